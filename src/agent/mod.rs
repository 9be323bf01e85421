//! A [`Node`](crate::Node) on Linux: a TUN device, UDP to the neighbours, and a control socket.

mod alarm;
mod clock;
mod config;
pub mod control;
mod device;
mod dns;
mod driver;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod loopback;
mod metrics;
mod offload;
mod random;
mod status;
mod sys;
mod timers;
mod traces;
mod transport;
mod watcher;

pub use config::{Config, Link, Peer};
pub use driver::Agent;
pub use error::Error;
pub use random::entropy;
pub use status::{LinkStatus, Status};
pub use transport::Key;
