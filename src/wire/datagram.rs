//! The two bytes that start every datagram: the version and the kind.

use super::WireError;

pub(crate) const VERSION: u8 = 3;

/// The kinds that Disco routes. Each has a [`Header`](super::Header). The others are in `link.rs`,
/// `carrier.rs` and `direct.rs`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Ip = 1,
    Resolution = 2,
    Overlay = 3,
    /// A [`Greeting`](super::Greeting). In a secure network, also a step of a flow's handshake that has no packet.
    Greeting = 4,
    RollCall = 6,
    /// It asks for its destination's signed record, and has no payload.
    Fetch = 10,
    /// It holds an id and that node's signed record.
    Record = 11,
    /// A [`GossipMessage`](super::GossipMessage).
    Gossip = 18,
}

/// Splits a datagram into the number of its kind and the bytes after it.
pub(super) fn split_kind(datagram: &[u8]) -> Result<(u8, &[u8]), WireError> {
    match datagram {
        [VERSION, kind, rest @ ..] => Ok((*kind, rest)),
        [] | [VERSION] => Err(WireError::Truncated),
        [other, ..] => Err(WireError::Version(*other)),
    }
}

/// Splits a routed datagram into its kind and the bytes after it.
pub(crate) fn open(datagram: &[u8]) -> Result<(Kind, &[u8]), WireError> {
    use Kind::*;
    let (code, rest) = split_kind(datagram)?;
    let kinds = [Ip, Resolution, Overlay, Greeting, RollCall, Fetch, Record, Gossip];
    let kind = kinds.into_iter().find(|kind| *kind as u8 == code).ok_or(WireError::Invalid("kind"))?;
    Ok((kind, rest))
}
