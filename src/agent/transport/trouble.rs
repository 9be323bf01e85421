//! Why a link is down, in words that say what to check.

use crate::wire::VERSION;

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
    #[error("it uses wire version {0}, and this agent version {VERSION}: run the same release on both")]
    OtherVersion(u8),
    #[error("it has this node's name, or is this very agent")]
    SameName,
    #[error("it is heard, but does not answer: check that both have the same key, and that UDP passes both ways")]
    OneWay,
    #[error(
        "nothing comes from there: it must run with the same key and list this host or --listen, and UDP must pass"
    )]
    Silent,
}
