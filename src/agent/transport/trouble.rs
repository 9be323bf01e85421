//! Why a link is down, in words that say what to check.

use crate::{inspect::DropReason, wire::VERSION};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(super) enum Trouble {
    #[error("its address is being looked up")]
    LookingUp,
    #[error("its address cannot be found ({0}): check its name, or its interface after %")]
    Unresolved(String),
    #[error("another listed peer has the same address")]
    Duplicate,
    #[error("the host cannot send there ({0}): check its routes and its firewall")]
    CannotSend(String),
    #[error("its host says that no agent listens on that port")]
    Refused,
    #[error("its datagrams are not made with this key: give both the same one")]
    WrongKey,
    #[error("its datagrams are not sealed with an identity: give both an --identity, or neither")]
    NotSecure,
    #[error("its identity is not valid here: both must be from the same authority, or both be names that are keys")]
    Impostor,
    #[error("its identity has expired: issue it a new one, or check this host's clock")]
    Expired,
    #[error("its identity has been revoked")]
    Revoked,
    #[error("it uses wire version {0}, and this agent version {VERSION}: run the same release on both")]
    OtherVersion(u8),
    #[error("it has this node's name, or is this very agent")]
    SameName,
    #[error(
        "it is heard, but does not answer: check that it accepts this host's key or identity, and that UDP passes both ways"
    )]
    OneWay,
    #[error(
        "nothing comes from there: it must run with the same key or authority and list this host or --listen, and UDP must pass"
    )]
    Silent,
}

impl Trouble {
    /// What it means for a link that a secure node has refused a datagram for this reason.
    pub(super) fn of_refusal(reason: DropReason) -> Option<Self> {
        match reason {
            DropReason::Unauthenticated => Some(Self::NotSecure),
            DropReason::Impostor => Some(Self::Impostor),
            DropReason::Expired => Some(Self::Expired),
            DropReason::Revoked => Some(Self::Revoked),
            _ => None,
        }
    }
}
