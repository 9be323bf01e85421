//! What the two ends of a flow exchange to get a direct link, and what they then send on it.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::{Cookie, VERSION};

/// What comes before a packet on a direct link. Its kind shares its numbers with `Kind`.
pub(crate) const DIRECT_PACKET: [u8; 2] = [VERSION, 24];

/// A host offers at most this many of its addresses, and tries as many of another's.
pub(crate) const MAX_ADDRESSES: usize = 4;

/// A random number that names one attempt at a direct link.
pub(crate) type PunchToken = [u8; 8];

/// It travels on the flow's route, as the payload of an IPv6 packet.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Signal {
    /// Each has the addresses at which its sender's neighbours see it.
    Offer(PunchToken, Vec<SocketAddr>),
    Accept(PunchToken, Vec<SocketAddr>),
    /// Asks for the sender's time back, to measure the route.
    Ping(u64),
    Pong(u64),
}

/// It goes straight to an address. An answer is another knock.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Knock {
    pub token: PunchToken,
    /// What the receiver should repeat, or zeros if it has done so.
    pub challenge: Cookie,
    /// The receiver's own challenge, or zeros.
    pub response: Cookie,
}
