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
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod offload;
mod sys;
mod traces;
mod transport;

use std::{
    hash::{BuildHasher, RandomState},
    io,
};

pub use auth::Key;
pub use config::{Config, Link};
pub use driver::Agent;

/// Why an agent could not start or go on.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: String,
    cause: io::Error,
}

impl Error {
    /// The kind of the underlying failure. A configuration at fault gives [`io::ErrorKind::InvalidInput`].
    pub fn kind(&self) -> io::ErrorKind {
        self.cause.kind()
    }
}

/// A number that nobody can foresee: a keyed hash, whose key comes from the operating system and differs each time.
fn random() -> u64 {
    RandomState::new().hash_one(0)
}

trait Action<T> {
    fn to(self, action: impl Into<String>) -> Result<T, Error>;
}

impl<T> Action<T> for io::Result<T> {
    fn to(self, action: impl Into<String>) -> Result<T, Error> {
        self.map_err(|cause| Error { action: action.into(), cause })
    }
}

impl<T> Action<T> for Result<T, rtnetlink::Error> {
    fn to(self, action: impl Into<String>) -> Result<T, Error> {
        let convert = |error| match error {
            rtnetlink::Error::NetlinkError(message) => message.to_io(),
            other => io::Error::other(other),
        };
        self.map_err(convert).to(action)
    }
}
