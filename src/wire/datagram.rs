//! The two bytes that start every datagram: the version and the kind.

use super::{Frame, WireError, codec};

pub(crate) const VERSION: u8 = 2;

/// The second byte of every datagram.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A [`Frame`] for the neighbour itself. The next four kinds are routed, and have a [`Header`](super::Header).
    Link = 0,
    Ip = 1,
    Resolution = 2,
    Overlay = 3,
    Handshake = 4,
    /// Several control datagrams, each without its stamp and after its length in two bytes.
    Bundle = 5,
    /// Routed too. The kinds 7 to 9 belong to the agent, and never reach a node.
    RollCall = 6,
    /// Routed. It asks for its destination's signed record, and has no payload.
    Fetch = 10,
    /// Routed. It holds an id and that node's signed record. Kind 12 is a secure link's [`Envelope`](super::Envelope).
    Record = 11,
}

pub(crate) fn check_version(datagram: &[u8]) -> Result<(), WireError> {
    match datagram.first() {
        Some(&VERSION) => Ok(()),
        Some(&other) => Err(WireError::Version(other)),
        None => Err(WireError::Truncated),
    }
}

/// Splits a datagram into its kind and the bytes after it.
pub(crate) fn open(datagram: &[u8]) -> Result<(Kind, &[u8]), WireError> {
    use Kind::*;
    let [_, code, rest @ ..] = datagram else { return Err(WireError::Truncated) };
    check_version(datagram)?;
    let kinds = [Link, Ip, Resolution, Overlay, Handshake, Bundle, RollCall, Fetch, Record];
    let kind = kinds.into_iter().find(|kind| *kind as u8 == *code).ok_or(WireError::Invalid("kind"))?;
    Ok((kind, rest))
}

/// Whether it is a further copy of a control datagram.
#[cfg(feature = "agent")]
pub(crate) fn is_repeat(datagram: &[u8]) -> bool {
    let Ok((kind, bytes)) = open(super::Envelope::inside(datagram).unwrap_or(datagram)) else { return false };
    kind != Kind::Ip && super::Stamp::split(bytes).is_ok_and(|(_, stamp)| stamp.repeat)
}

pub(crate) fn link_datagram(frame: &Frame) -> Vec<u8> {
    let mut datagram = vec![VERSION, Kind::Link as u8];
    codec::encode_into(frame, &mut datagram);
    datagram
}

/// The room that a datagram takes in a bundle.
pub(crate) fn bundled_size(datagram: &[u8]) -> usize {
    size_of::<u16>() + datagram.len()
}

/// The datagrams must be short enough to share a frame.
pub(crate) fn bundle<'a>(datagrams: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut bundle = vec![VERSION, Kind::Bundle as u8];
    for datagram in datagrams {
        bundle.extend((datagram.len() as u16).to_be_bytes());
        bundle.extend(datagram);
    }
    bundle
}

/// Takes the first datagram off what is left of a bundle, and splits it as [`open`] does.
pub(crate) fn open_bundled<'a>(bundle: &mut &'a [u8]) -> Result<(Kind, &'a [u8]), WireError> {
    let (length, rest) = bundle.split_first_chunk().ok_or(WireError::Truncated)?;
    let (datagram, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into()).ok_or(WireError::Truncated)?;
    *bundle = rest;
    match open(datagram)? {
        (Kind::Ip | Kind::Bundle, _) => Err(WireError::Invalid("kind in a bundle")),
        opened => Ok(opened),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bundle_in_both_directions() {
        let bytes = bundle([&[2, 0, 7][..], &[2, 3]].into_iter());
        assert_eq!(bytes, [2, 5, 0, 3, 2, 0, 7, 0, 2, 2, 3]);
        let (_, mut rest) = open(&bytes).unwrap();
        assert_eq!(open_bundled(&mut rest), Ok((Kind::Link, &[7][..])));
        assert_eq!(open_bundled(&mut rest), Ok((Kind::Overlay, &[][..])));
        assert_eq!(open_bundled(&mut rest), Err(WireError::Truncated));
    }

    #[test]
    fn a_bundle_holds_no_bundle_and_no_packet() {
        for kind in [Kind::Ip, Kind::Bundle] {
            assert_eq!(open_bundled(&mut &[0, 2, 2, kind as u8][..]), Err(WireError::Invalid("kind in a bundle")));
        }
    }
}
