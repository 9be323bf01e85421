//! What agents send each other. `docs/protocol.md` describes the layout.

pub(crate) mod codec;
mod header;
mod labels;
mod message;
mod path;
mod stamp;

pub(crate) use header::{Header, Stop, Trail};
pub(crate) use labels::Labels;
pub(crate) use message::*;
pub(crate) use path::Path;
pub(crate) use stamp::Stamp;

const VERSION: u8 = 1;

/// The second byte of every datagram.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A [`Frame`] for the neighbour itself. Every other kind is routed, and has a [`Header`].
    Link = 0,
    Ip = 1,
    Resolution = 2,
    Overlay = 3,
    Handshake = 4,
}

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

/// Splits a datagram into its kind and the bytes after it.
pub(crate) fn open(datagram: &[u8]) -> Result<(Kind, &[u8]), WireError> {
    let [version, kind, rest @ ..] = datagram else { return Err(WireError::Truncated) };
    if *version != VERSION {
        return Err(WireError::Version(*version));
    }
    let kinds = [Kind::Link, Kind::Ip, Kind::Resolution, Kind::Overlay, Kind::Handshake];
    Ok((*kinds.get(usize::from(*kind)).ok_or(WireError::Invalid("kind"))?, rest))
}

/// Whether it is a further copy of a control datagram.
pub(crate) fn is_repeat(datagram: &[u8]) -> bool {
    open(datagram)
        .is_ok_and(|(kind, bytes)| kind != Kind::Ip && Stamp::split(bytes).is_ok_and(|(_, stamp)| stamp.repeat))
}

pub(crate) fn link_datagram(frame: &Frame) -> Vec<u8> {
    let mut datagram = vec![VERSION, Kind::Link as u8];
    codec::encode_into(frame, &mut datagram);
    datagram
}
