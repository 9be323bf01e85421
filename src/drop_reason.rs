//! The reasons for which any layer drops a packet or refuses an announcement.

use serde::{Deserialize, Serialize};

/// What has become of a packet or a message.
pub(crate) type Outcome<T = ()> = Result<T, DropReason>;

/// Why a packet was dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DropReason {
    /// It could not be parsed.
    Malformed,
    /// It came from something that is not a neighbour.
    Stranger,
    /// It was not made with the network's key, or with that of its session.
    Unauthenticated,
    /// It had been seen before, or could not be shown to be new.
    Replayed,
    /// It was larger than the MTU.
    TooBig,
    /// It was not IPv6 from its sender's Disco address to another.
    NotDisco,
    /// It has taken more hops than any way through this network needs.
    HopLimit,
    /// The database has no address for its destination.
    UnknownName,
    /// Every way to its destination ended early.
    NoRoute,
    /// The operating system did not take it.
    SendFailed,
    /// A route or an address in it was longer than any network has. The rest of the datagram counted.
    TooLong,
    /// There was no room for a route, an address or a flow in it. The rest of the datagram counted.
    TableFull,
    /// Its sender's key does not own the name that it claims, in this network.
    Impostor,
    /// Its sender's identity has expired, or a record in it has.
    Expired,
    /// Its sender's identity has been revoked.
    Revoked,
    /// It had a wrong signature, or a record, a term or a revocation in it had.
    Forged,
    /// It held a record that its owner has replaced, or was encrypted for a key in one.
    Outdated,
    /// Its sender may not open a flow to this node.
    NotAllowed,
    /// It was for keys that this node does not have, or it waited in vain for a handshake.
    NoSession,
    /// It needed a handshake or a signature to be checked, and there have been too many of those.
    Throttled,
    /// This node has been told to drop what it should pass on.
    BlackHole,
    /// A plugin has sent it round a loop.
    Loop,
    /// It came from a neighbour that runs another protocol than this node's plugin.
    OtherProtocol,
    /// Its source address does not belong to the name that has sent it.
    Spoofed,
    /// It has come for an address that this host does not share.
    NotShared,
}
