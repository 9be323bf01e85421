//! Why bytes could not be decoded.

use crate::DropReason;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum WireError {
    #[error("the datagram ends early")]
    Truncated,
    #[error("protocol version {0} is not supported")]
    Version(u8),
    #[error("invalid {0}")]
    Invalid(&'static str),
    #[error("invalid control message: {0}")]
    Control(String),
}

impl From<WireError> for DropReason {
    fn from(error: WireError) -> Self {
        tracing::debug!("dropped a datagram: {error}");
        Self::Malformed
    }
}
