//! The link layer's datagrams.
//!
//! What crosses the network is an [`Outer`]. Once it is known whose that is, and its seal and its
//! [`Stamp`](super::Stamp) are off, what remains is a [`Piece`], a [`bundle`] or an [`Inner`].

use std::net::SocketAddr;

use super::{
    Body, Envelope, Frame, Knock, WireError, codec,
    datagram::{VERSION, split_kind},
    reader::Reader,
};
use crate::{Cost, Time, identity::Revocation};

/// A buffer gets this much for headers and a stamp, so that it never has to grow.
const SPARE_ROOM: usize = 56;

// These share their numbers with `Kind`.
const FRAME: u8 = 0;
const BUNDLE: u8 = 5;
const PROBE: u8 = 7;
const ANSWER: u8 = 8;
const PIECE: u8 = 9;
const ENVELOPE: u8 = 12;
const CHALLENGE: u8 = 13;
const CALL: u8 = 14;
const SIZE_PROBE: u8 = 15;
const SIZE_ANSWER: u8 = 16;
const BEACON: u8 = 17;
const REVOCATION: u8 = 19;
const UDP_PROBE: u8 = 21;
const UDP_ANSWER: u8 = 22;
const KNOCK: u8 = 23;

/// What a listener asks a stranger to repeat.
pub(crate) type Cookie = [u8; 8];
pub(crate) const NO_COOKIE: Cookie = [0; _];

/// What a caller must sign to get a place at a listener.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Challenge {
    pub cookie: Cookie,
    /// It follows from the cookie and the listener's key.
    pub listener: [u8; 8],
}

impl Challenge {
    pub(crate) fn to_bytes(self) -> Vec<u8> {
        [self.cookie, self.listener].concat()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outer<'a> {
    /// Announces an agent on an interface. The bytes tell its network's key from any other.
    Beacon([u8; 16]),
    /// The first message of a link's handshake.
    Call(Cookie, &'a [u8]),
    /// Has a caller call again. `call` is the start of its message, which a forger has not seen.
    Challenge { challenge: Challenge, call: [u8; 8] },
    /// Tells the other end of a handshake that it has been revoked.
    Revocation(Revocation),
    /// The second message of the handshake, or a datagram that is sealed with its session.
    Envelope(Envelope<'a>),
    /// Opens a way through NATs for a direct link.
    Knock(Knock),
    /// A whole datagram of a network without keys.
    Plain(&'a [u8]),
}

impl<'a> Outer<'a> {
    pub(crate) fn parse(datagram: &'a [u8]) -> Result<Self, WireError> {
        let (kind, rest) = split_kind(datagram)?;
        let mut reader = Reader(rest);
        Ok(match kind {
            BEACON => Self::Beacon(reader.array()?),
            CALL => Self::Call(reader.array()?, reader.0),
            CHALLENGE => {
                let challenge = Challenge { cookie: reader.array()?, listener: reader.array()? };
                Self::Challenge { challenge, call: reader.array()? }
            }
            REVOCATION => Self::Revocation(codec::decode(rest)?),
            KNOCK => Self::Knock(codec::decode(rest)?),
            ENVELOPE => Self::Envelope(Envelope::parse(rest)?),
            _ => Self::Plain(datagram),
        })
    }

    /// The stamped datagram inside one that is sealed. It is not checked.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn inside(datagram: &'a [u8]) -> Option<&'a [u8]> {
        let Ok(Self::Envelope(Envelope::Sealed(_, rest))) = Self::parse(datagram) else { return None };
        rest.split_last_chunk::<{ super::TAG }>().map(|(inner, _)| inner)
    }

    /// Appends it to `out`.
    pub(crate) fn emit(self, mut out: Vec<u8>) -> Vec<u8> {
        match self {
            Self::Beacon(network) => put(&mut out, BEACON, &[&network]),
            Self::Call(cookie, message) => put(&mut out, CALL, &[&cookie, message]),
            Self::Challenge { challenge, call } => put(&mut out, CHALLENGE, &[&challenge.to_bytes(), &call]),
            Self::Revocation(revocation) => put(&mut out, REVOCATION, &[&codec::encode(&revocation)]),
            Self::Knock(knock) => put(&mut out, KNOCK, &[&codec::encode(&knock)]),
            Self::Envelope(envelope) => {
                put(&mut out, ENVELOPE, &[]);
                envelope.emit(&mut out);
            }
            Self::Plain(datagram) => out.extend(datagram),
        }
        out
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Inner<'a> {
    Frame(Frame),
    /// Asks for the sender's time back, and tells what the sender has measured.
    Probe(Time, Reading),
    Answer(Time),
    /// It is padded to make an IP packet of this size, and asks for that number back.
    SizeProbe(u16),
    SizeAnswer(u16),
    /// These two always go over UDP. The answer says where the probe's sender is seen.
    UdpProbe,
    UdpAnswer(SocketAddr),
    /// A whole datagram for the routing above the link.
    Routed(&'a [u8]),
}

/// What one end has measured of a link.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Reading {
    /// Half of the round trip, once it is known.
    pub latency: Option<Cost>,
    /// The percentage of the latest datagrams to this end that did not arrive.
    pub loss: u8,
    /// The percentage of loss that counts in the cost. It changes seldom.
    pub penalty: u8,
}

/// One of the `count` parts of a datagram that was too large for the path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Piece<'a> {
    /// The datagram's.
    pub number: u32,
    pub index: u8,
    pub count: u8,
    pub bytes: &'a [u8],
}

impl<'a> Piece<'a> {
    /// What comes before its bytes.
    pub(crate) const HEADER: usize = 8;

    /// `None` for a datagram that is whole.
    pub(crate) fn parse(datagram: &'a [u8]) -> Result<Option<Self>, WireError> {
        let Some(mut reader) = datagram.strip_prefix(&[VERSION, PIECE]).map(Reader) else { return Ok(None) };
        let (number, [index, count]) = (u32::from_be_bytes(reader.array()?), reader.array()?);
        if index < count {
            Ok(Some(Self { number, index, count, bytes: reader.0 }))
        } else {
            Err(WireError::Invalid("piece"))
        }
    }

    pub(crate) fn emit(self) -> Vec<u8> {
        [&[VERSION, PIECE][..], &self.number.to_be_bytes(), &[self.index, self.count], self.bytes].concat()
    }
}

impl<'a> Inner<'a> {
    pub(crate) fn parse(datagram: &'a [u8]) -> Result<Self, WireError> {
        let (kind, rest) = split_kind(datagram)?;
        let mut reader = Reader(rest);
        Ok(match kind {
            FRAME => Self::Frame(codec::decode(rest)?),
            PROBE => {
                let (sent, latency, [loss, penalty]) = (reader.u64()?, reader.u64()?, reader.array()?);
                Self::Probe(Time(sent), Reading { latency: (latency > 0).then_some(Cost(latency)), loss, penalty })
            }
            ANSWER => Self::Answer(Time(reader.u64()?)),
            SIZE_PROBE => Self::SizeProbe(reader.u16()?),
            SIZE_ANSWER => Self::SizeAnswer(reader.u16()?),
            UDP_PROBE => Self::UdpProbe,
            UDP_ANSWER => Self::UdpAnswer(codec::decode(rest)?),
            _ => Self::Routed(datagram),
        })
    }

    pub(crate) fn emit(&self) -> Vec<u8> {
        let payload = match self {
            Self::Frame(Frame { body: Body::Data { segment: Some(segment), .. }, .. }) => segment.bytes.len(),
            _ => 0,
        };
        let mut out = Vec::with_capacity(SPARE_ROOM + payload);
        match *self {
            Self::Frame(ref frame) => {
                put(&mut out, FRAME, &[]);
                codec::encode_into(frame, &mut out);
            }
            Self::Probe(sent, Reading { latency, loss, penalty }) => {
                let latency = latency.unwrap_or_default();
                put(&mut out, PROBE, &[&sent.0.to_be_bytes(), &latency.0.to_be_bytes(), &[loss, penalty]]);
            }
            Self::Answer(sent) => put(&mut out, ANSWER, &[&sent.0.to_be_bytes()]),
            Self::SizeProbe(size) => put(&mut out, SIZE_PROBE, &[&size.to_be_bytes()]),
            Self::SizeAnswer(size) => put(&mut out, SIZE_ANSWER, &[&size.to_be_bytes()]),
            Self::UdpProbe => put(&mut out, UDP_PROBE, &[]),
            Self::UdpAnswer(seen_at) => put(&mut out, UDP_ANSWER, &[&codec::encode(&seen_at)]),
            Self::Routed(datagram) => out.extend(datagram),
        }
        out
    }
}

fn put(out: &mut Vec<u8>, kind: u8, parts: &[&[u8]]) {
    out.extend([VERSION, kind]);
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

/// The room that a datagram takes in a bundle.
pub(crate) fn bundled_size(datagram: &[u8]) -> usize {
    size_of::<u16>() + datagram.len()
}

/// Several datagrams as one, each after its length. They must be short enough to share a frame.
pub(crate) fn bundle<'a>(datagrams: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<u8> {
    let mut bundle = Vec::with_capacity(SPARE_ROOM + datagrams.clone().map(bundled_size).sum::<usize>());
    bundle.extend([VERSION, BUNDLE]);
    for datagram in datagrams {
        bundle.extend((datagram.len() as u16).to_be_bytes());
        bundle.extend(datagram);
    }
    bundle
}

/// The datagrams in a bundle, or else the datagram itself. Nothing follows an error.
pub(crate) fn unbundle(datagram: &[u8]) -> impl Iterator<Item = Result<&[u8], WireError>> {
    let bundled = datagram.strip_prefix(&[VERSION, BUNDLE]);
    let mut reader = Reader(bundled.unwrap_or_default());
    let next = move || (!reader.0.is_empty()).then(|| reader.counted().inspect_err(|_| reader.0 = &[]));
    bundled.is_none().then_some(Ok(datagram)).into_iter().chain(std::iter::from_fn(next))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        NodeId,
        wire::{Body, SessionIndex, Token},
    };

    #[test]
    fn each_outer_datagram_in_both_directions() {
        let challenge = Challenge { cookie: [5; 8], listener: [4; 8] };
        let knock = Knock { token: [1; 8], challenge: [2; 8], response: [3; 8] };
        for (outer, bytes) in [
            (Outer::Beacon([5; 16]), [&[3, 17][..], &[5; 16]].concat()),
            (Outer::Call([5; 8], &[7]), [&[3, 14][..], &[5; 8], &[7]].concat()),
            (Outer::Challenge { challenge, call: [6; 8] }, [&[3, 13][..], &[5; 8], &[4; 8], &[6; 8]].concat()),
            (Outer::Envelope(Envelope::Answer(SessionIndex([5; 4]), &[7])), vec![3, 12, 2, 5, 5, 5, 5, 7]),
            (Outer::Knock(knock), [&[3, 23][..], &[1; 8], &[2; 8], &[3; 8]].concat()),
            (Outer::Plain(&[3, 0, 3]), vec![3, 0, 3]),
        ] {
            assert_eq!((Outer::parse(&bytes), &outer.emit(Vec::new())), (Ok(outer), &bytes));
        }
        assert_eq!(Outer::parse(&[2, 12]), Err(WireError::Version(2)));
    }

    #[test]
    fn each_inner_datagram_in_both_directions() {
        let hello = Frame { from: Token(7), to: Token(0), body: Body::Hello { id: NodeId::from_bits(9), reply: true } };
        let reading = Reading { latency: Some(Cost(258)), loss: 11, penalty: 9 };
        for (inner, bytes) in [
            (Inner::Frame(hello), &[3, 0, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 9, 1][..]),
            (Inner::Probe(Time(5), reading), &[3, 7, 0, 0, 0, 0, 0, 0, 0, 5, 0, 0, 0, 0, 0, 0, 1, 2, 11, 9]),
            (Inner::Answer(Time(6)), &[3, 8, 0, 0, 0, 0, 0, 0, 0, 6]),
            (Inner::SizeProbe(1500), &[3, 15, 5, 220]),
            (Inner::SizeAnswer(1500), &[3, 16, 5, 220]),
            (Inner::UdpProbe, &[3, 21]),
            (Inner::UdpAnswer(([192, 0, 2, 1], 9).into()), &[3, 22, 0, 192, 0, 2, 1, 9]),
            (Inner::Routed(&[3, 1, 3]), &[3, 1, 3]),
        ] {
            assert_eq!((&inner.emit()[..], Inner::parse(bytes)), (bytes, Ok(inner)));
        }
        assert_eq!(Inner::parse(&[3, 7, 0]), Err(WireError::Truncated));
    }

    #[test]
    fn a_piece_in_both_directions() {
        let (piece, bytes) = (Piece { number: 258, index: 1, count: 2, bytes: &[7] }, [3, 9, 0, 0, 1, 2, 1, 2, 7]);
        assert_eq!((&piece.emit()[..], Piece::parse(&bytes)), (&bytes[..], Ok(Some(piece))));
        assert_eq!(Piece::parse(&[3, 9, 0, 0, 0, 0, 2, 2]), Err(WireError::Invalid("piece")));
    }

    #[test]
    fn a_bundle_in_both_directions() {
        let (first, second) = (&[3, 0, 7][..], &[3, 3][..]);
        let bytes = bundle([first, second].into_iter());
        assert_eq!(bytes, [3, 5, 0, 3, 3, 0, 7, 0, 2, 3, 3]);
        assert_eq!(Vec::from_iter(unbundle(&bytes)), [Ok(first), Ok(second)]);
        assert_eq!(Vec::from_iter(unbundle(&bytes[..10])), [Ok(first), Err(WireError::Truncated)]);
        assert_eq!(Vec::from_iter(unbundle(first)), [Ok(first)]);
    }
}
