//! A router on Linux: a TUN device, UDP or TCP to the neighbours, and a control socket.

mod alarm;
mod batch;
mod bypass;
mod clock;
mod config;
pub mod control;
mod device;
mod discovery;
mod dns;
mod driver;
mod error;
mod facade;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod journal;
mod listing;
mod loopback;
mod metrics;
mod networks;
mod offload;
mod random;
mod socket;
mod status;
mod streams;
mod sys;
mod timers;
mod traces;
mod watcher;

pub use config::{Config, Peer};
pub use error::Error;
pub use facade::Agent;
pub use random::entropy;
pub use status::Status;

pub use crate::{
    crypto::Key,
    gateway::Route,
    link::{DirectStatus, LinkSettings as Link, LinkStatus},
    prefix::{Prefix, PrefixError},
};
