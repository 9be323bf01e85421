//! The two bytes that start every datagram: the version and the kind.

use super::{Frame, WireError, codec};

pub(super) const VERSION: u8 = 1;

/// The second byte of every datagram.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A [`Frame`] for the neighbour itself. Every other kind is routed, and has a [`Header`](super::Header).
    Link = 0,
    Ip = 1,
    Resolution = 2,
    Overlay = 3,
    Handshake = 4,
}

/// Splits a datagram into its kind and the bytes after it.
pub(crate) fn open(datagram: &[u8]) -> Result<(Kind, &[u8]), WireError> {
    let [version, kind, rest @ ..] = datagram else { return Err(WireError::Truncated) };
    if *version != VERSION {
        return Err(WireError::Version(*version));
    }
    let kinds = [Kind::Link, Kind::Ip, Kind::Resolution, Kind::Overlay, Kind::Handshake];
    let kind = kinds.get(usize::from(*kind)).ok_or(WireError::Invalid("kind"))?;
    Ok((*kind, rest))
}

/// Whether it is a further copy of a control datagram.
#[cfg(feature = "agent")]
pub(crate) fn is_repeat(datagram: &[u8]) -> bool {
    let Ok((kind, bytes)) = open(datagram) else { return false };
    kind != Kind::Ip && super::Stamp::split(bytes).is_ok_and(|(_, stamp)| stamp.repeat)
}

pub(crate) fn link_datagram(frame: &Frame) -> Vec<u8> {
    let mut datagram = vec![VERSION, Kind::Link as u8];
    codec::encode_into(frame, &mut datagram);
    datagram
}
