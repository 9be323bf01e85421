//! A peer that the user has listed, and the addresses that its name stands for.

use std::{io, net::SocketAddr};

use super::{socket::canonical, trouble::Trouble};
use crate::{
    NodeId,
    agent::{
        Peer,
        timers::{self, Ticks},
    },
};

/// The outcome of `look_up`.
pub(in crate::agent) type Found = (Peer, io::Result<Vec<SocketAddr>>);

/// Asks the host's resolver, which also turns the interface in `fe80::2%eth1` into its present index.
pub(in crate::agent) async fn look_up(peer: Peer) -> Found {
    let found = tokio::net::lookup_host((peer.host.clone(), peer.port)).await;
    (peer, found.map(Vec::from_iter))
}

#[derive(Debug)]
pub(super) struct Listing {
    pub peer: Peer,
    /// From the last lookup that succeeded. They stay in use while the resolver fails.
    pub addresses: Vec<SocketAddr>,
    /// Why there are no addresses, while there are none.
    pub trouble: Trouble,
    lookup: Lookup,
}

#[derive(Debug, Clone, Copy)]
enum Lookup {
    UnderWay,
    EndedAgo(Ticks),
}

impl Listing {
    pub(super) fn new(peer: Peer) -> Self {
        Self { peer, addresses: Vec::new(), trouble: Trouble::LookingUp, lookup: Lookup::EndedAgo(Ticks::MAX) }
    }

    pub(super) fn is_for(&self, peer: &Peer) -> bool {
        (&self.peer.host, self.peer.port) == (&peer.host, peer.port)
    }

    /// Returns the peer, if it is time to look it up.
    pub(super) fn handle_tick(&mut self, is_up: bool) -> Option<Peer> {
        let Lookup::EndedAgo(ticks) = &mut self.lookup else { return None };
        *ticks = ticks.saturating_add(1);
        if *ticks < if is_up { timers::LOOKUP_PERIOD_UP } else { timers::LOOKUP_PERIOD_DOWN } {
            return None;
        }
        self.lookup = Lookup::UnderWay;
        Some(self.peer.clone())
    }

    /// Returns the addresses that the name no longer stands for.
    pub(super) fn handle_found(&mut self, found: &io::Result<Vec<SocketAddr>>) -> Vec<SocketAddr> {
        self.lookup = Lookup::EndedAgo(0);
        match found.as_ref().map_err(ToString::to_string).and_then(|addresses| usable(addresses)) {
            Ok(addresses) => {
                let mut gone = std::mem::replace(&mut self.addresses, addresses);
                gone.retain(|address| !self.addresses.contains(address));
                gone
            }
            Err(cause) => {
                self.trouble = Trouble::Unresolved(cause);
                Vec::new()
            }
        }
    }

    /// All the addresses, starting after this one.
    pub(super) fn addresses_after(&self, last: Option<SocketAddr>) -> impl Iterator<Item = SocketAddr> {
        let start = self.addresses.iter().position(|address| Some(*address) == last).map_or(0, |place| place + 1);
        self.addresses[start..].iter().chain(&self.addresses[..start]).copied()
    }
}

/// A link to a Disco address would carry itself.
fn usable(addresses: &[SocketAddr]) -> Result<Vec<SocketAddr>, String> {
    let is_disco =
        |address: &SocketAddr| matches!(address, SocketAddr::V6(v6) if NodeId::from_ipv6(*v6.ip()).is_some());
    let usable: Vec<SocketAddr> =
        addresses.iter().filter(|address| !is_disco(address)).copied().map(canonical).collect();
    if usable.is_empty() { Err("it has no address outside Disco's own".into()) } else { Ok(usable) }
}
