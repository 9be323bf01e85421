//! What the hosts of one lab send each other over UDP: frames in VXLAN (RFC 7348), and the pings that measure the way.

use std::time::Duration;

/// A host's position in a lab's list of them.
pub(crate) type HostId = usize;

pub(super) const HEADER: usize = 8;
/// The flag that a valid VXLAN header has. A ping lacks it, so no other VXLAN endpoint takes one for a frame.
const HAS_NETWORK: u8 = 0x08;
const PING: u64 = 1;
const PONG: u64 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Datagram<'a> {
    /// An Ethernet frame. The link's position in the topology is its VXLAN network.
    Frame {
        link: usize,
        bytes: &'a [u8],
    },
    Ping(Call),
    Pong(Call, Pong),
}

/// A ping, which its answer repeats.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Call {
    /// A random number that only the lab's own hosts have been told.
    pub lab: u64,
    pub from: HostId,
    pub to: HostId,
    /// On the caller's clock.
    pub sent: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Pong {
    pub clock: Duration,
    /// How many of the caller's frames had arrived.
    pub frames: u64,
}

impl<'a> Datagram<'a> {
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[flags, _, _, _, high, middle, low, _], rest) = bytes.split_first_chunk::<HEADER>()?;
        if flags & HAS_NETWORK != 0 {
            return Some(Self::Frame { link: u32::from_be_bytes([0, high, middle, low]) as usize, bytes: rest });
        }
        let (words, []) = bytes.as_chunks() else { return None };
        let [kind, lab, from, to, sent, clock, frames] = <[_; 7]>::try_from(words).ok()?.map(u64::from_be_bytes);
        let call = Call { lab, from: from as HostId, to: to as HostId, sent: Duration::from_nanos(sent) };
        match kind {
            PING => Some(Self::Ping(call)),
            PONG => Some(Self::Pong(call, Pong { clock: Duration::from_nanos(clock), frames })),
            _ => None,
        }
    }

    pub(super) fn to_bytes(self) -> Vec<u8> {
        let (kind, Call { lab, from, to, sent }, Pong { clock, frames }) = match self {
            Self::Frame { link, bytes } => {
                let [_, high, middle, low] = (link as u32).to_be_bytes();
                return [&[HAS_NETWORK, 0, 0, 0, high, middle, low, 0], bytes].concat();
            }
            Self::Ping(call) => (PING, call, Pong { clock: Duration::ZERO, frames: 0 }),
            Self::Pong(call, pong) => (PONG, call, pong),
        };
        let words = [kind, lab, from as u64, to as u64, sent.as_nanos() as u64, clock.as_nanos() as u64, frames];
        words.map(u64::to_be_bytes).concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn datagrams_in_both_directions() {
        let frame = Datagram::Frame { link: 0x01_0203, bytes: b"frame" };
        assert_eq!(frame.to_bytes(), b"\x08\0\0\0\x01\x02\x03\0frame");
        let call = Call { lab: u64::MAX, from: 1, to: 2, sent: Duration::from_nanos(3) };
        let pong = Datagram::Pong(call, Pong { clock: Duration::from_secs(4), frames: 5 });
        for datagram in [frame, Datagram::Ping(call), pong] {
            assert_eq!(Datagram::parse(&datagram.to_bytes()), Some(datagram));
        }
        let bytes = pong.to_bytes();
        assert!((0..bytes.len()).all(|end| Datagram::parse(&bytes[..end]).is_none()));
    }
}
