//! The agent's error: what it was trying to do, and what went wrong.

use std::io;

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

/// Adds the action to a failure, as in `bind(port).to("listen on UDP")`.
pub(super) trait Action<T> {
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
