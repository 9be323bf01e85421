//! A [`Node`](crate::Node) on Linux: a TUN device, UDP to the neighbours, and a control socket.

mod alarm;
mod auth;
mod batch;
mod carrier;
mod clock;
mod config;
pub mod control;
mod device;
mod dns;
mod driver;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod offload;
mod random;
mod sys;
mod timers;
mod traces;
mod transport;

pub use auth::Key;
pub use config::{Config, Link};
pub use driver::Agent;
pub use error::Error;
