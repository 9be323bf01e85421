//! Why a link is down, in words that say what to check.

use super::{
    neighbor::{Link, Origin},
    timers,
};
use crate::{
    DropReason, NodeId, Time,
    wire::{Outer, VERSION},
};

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
    #[error("only one end has keys: give both the same --key-file, or both an --identity")]
    OneKey,
    #[error(
        "its identity is not valid here: both must be from the same authority, both be names that are keys, or neither have one"
    )]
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
    #[error("nothing comes over UDP, and TCP fails too ({0}): it must run with --tcp, and its port must be open")]
    NoTcp(String),
}

impl Trouble {
    /// What it means for a link that a datagram was refused for this reason.
    pub(super) fn of_refusal(reason: DropReason, datagram: Outer, has_keys: bool) -> Option<Self> {
        match reason {
            DropReason::Unauthenticated if !has_keys || matches!(datagram, Outer::Plain(_)) => Some(Self::OneKey),
            DropReason::Unauthenticated => Some(Self::WrongKey),
            DropReason::Impostor => Some(Self::Impostor),
            DropReason::Expired => Some(Self::Expired),
            DropReason::Revoked => Some(Self::Revoked),
            _ => None,
        }
    }
}

/// The signs since a link went down.
#[derive(Debug)]
pub(super) struct Diagnosis {
    since: Time,
    /// The latest, and when it stops counting.
    sign: (Trouble, Time),
    /// Why a listed peer has no address, while it has none.
    pub lookup: Trouble,
    /// Why its last TCP connection has failed.
    pub tcp_failure: Option<String>,
    logged: Option<Trouble>,
}

impl Diagnosis {
    pub(super) fn new(now: Time) -> Self {
        Self { since: now, sign: (Trouble::Silent, now), lookup: Trouble::LookingUp, tcp_failure: None, logged: None }
    }
}

impl Link {
    pub(super) fn note(&mut self, now: Time, trouble: Trouble) {
        // That a datagram has come is the weakest sign, so it replaces no other.
        let says_less = trouble == Trouble::OneWay && now < self.diagnosis.sign.1 && self.diagnosis.sign.0 != trouble;
        if self.neighbor.is_some() || says_less {
            return;
        }
        if let Trouble::OtherVersion(_) = trouble {
            self.log_trouble(trouble.clone());
        }
        self.diagnosis.sign = (trouble, now + timers::TROUBLE_MEMORY);
    }

    /// `None` while the link is up.
    pub(super) fn trouble(&self, now: Time) -> Option<Trouble> {
        let Diagnosis { sign: (sign, until), lookup, tcp_failure, .. } = &self.diagnosis;
        match &self.origin {
            _ if self.neighbor.is_some() => None,
            Origin::Listed { addresses, .. } if addresses.is_empty() => Some(lookup.clone()),
            _ if self.way().is_none() && !self.is_unlisted() => Some(Trouble::Duplicate),
            _ if self.connection.peer().is_some() => Some(Trouble::SameName),
            _ if now < *until => Some(sign.clone()),
            _ => Some(tcp_failure.clone().map_or(Trouble::Silent, Trouble::NoTcp)),
        }
    }

    /// Says why a listed peer is still down.
    pub(super) fn log_lasting_trouble(&mut self, now: Time) {
        let has_lasted = now >= self.diagnosis.since + timers::TROUBLE_MEMORY;
        if let (Origin::Listed { .. }, true, Some(trouble)) = (&self.origin, has_lasted, self.trouble(now)) {
            self.log_trouble(trouble);
        }
    }

    // Users filter logs by target, and know these lines as the agent's.
    fn log_trouble(&mut self, trouble: Trouble) {
        if self.diagnosis.logged.as_ref() != Some(&trouble) {
            tracing::warn!(target: "disco_router::agent", "the peer {} is not up: {trouble}", self.name());
            self.diagnosis.logged = Some(trouble);
        }
    }

    /// A lab or a simulation has thousands of links, so fixed ones say less.
    pub(super) fn log_neighbor(&self, id: NodeId, news: &str) {
        if self.is_fixed() {
            tracing::debug!("the neighbour {} on port {} {news}", id.ipv6(), self.port.0);
        } else if self.direct_peer().is_some() {
            tracing::info!(target: "disco_router::agent", "the direct path to {} at {} {news}", id.ipv6(), self.name());
        } else {
            tracing::info!(target: "disco_router::agent", "the neighbour {} at {} {news}", id.ipv6(), self.name());
        }
    }
}
