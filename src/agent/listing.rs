//! The peers that the user has listed, and looking up the addresses that their names stand for.

use std::{io, net::SocketAddr};

use tokio::task::JoinSet;

use super::{Error, Peer, error::Action, timers};
use crate::{NodeId, Port, Time, link::Links};

/// The addresses, or why there are none.
type Found = Result<Vec<SocketAddr>, String>;

#[derive(Debug)]
struct Listing {
    peer: Peer,
    port: Port,
    /// When the last lookup ended. It is `NEVER` while one is under way.
    looked_up: Option<Time>,
}

#[derive(Debug, Default)]
pub(super) struct Listings {
    all: Vec<Listing>,
    lookups: JoinSet<(Peer, Found)>,
}

impl Listings {
    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Adds and removes links, until they are those to these peers.
    pub(super) fn follow(&mut self, now: Time, links: &mut Links, peers: &[Peer]) {
        let unwanted = self.all.extract_if(.., |listing| !peers.iter().any(|peer| listing.is_for(peer)));
        unwanted.for_each(|listing| links.remove(now, listing.port));
        for peer in peers {
            let known = self.all.iter().find(|listing| listing.is_for(peer)).map(|listing| listing.port);
            let port = known.unwrap_or_else(|| {
                let port = links.add_listed(now, peer.to_string());
                self.all.push(Listing { peer: peer.clone(), port, looked_up: None });
                port
            });
            links.set_cost(now, port, peer.cost);
        }
    }

    /// Starts the lookups that are due.
    pub(super) fn look_up(&mut self, now: Time, links: &Links) {
        for Listing { peer, port, looked_up } in &mut self.all {
            let period = if links.hop(*port).is_some() { timers::LOOKUP_PERIOD_UP } else { timers::LOOKUP_PERIOD_DOWN };
            if looked_up.is_none_or(|then| now >= then + period) {
                *looked_up = Some(Time::NEVER);
                self.lookups.spawn(resolve(peer.clone()));
            }
        }
    }

    /// `None` while no lookup is under way.
    pub(super) async fn next(&mut self) -> Option<(Peer, Found)> {
        self.lookups.join_next().await?.ok()
    }

    pub(super) fn handle_found(&mut self, now: Time, links: &mut Links, (peer, found): (Peer, Found)) {
        if let Some(listing) = self.all.iter_mut().find(|listing| listing.is_for(&peer)) {
            listing.looked_up = Some(now);
            links.set_addresses(now, listing.port, found);
        }
    }
}

impl Listing {
    fn is_for(&self, peer: &Peer) -> bool {
        (&self.peer.host, self.peer.port) == (&peer.host, peer.port)
    }
}

/// Looks all peers up, and fails if none is found. A default route is about to hide the name server until a link is up.
pub(super) async fn resolve_first(peers: &[Peer]) -> Result<Vec<(Peer, Found)>, Error> {
    let all = JoinSet::from_iter(peers.iter().cloned().map(resolve)).join_all().await;
    match all.first() {
        Some((peer, Err(cause))) if all.iter().all(|(_, found)| found.is_err()) => {
            Err(io::Error::other(cause.clone())).to(format!("look up {peer} before adding a default route"))
        }
        _ => Ok(all),
    }
}

/// Asks the host's resolver, which also turns the interface in `fe80::2%eth1` into its present index.
async fn resolve(peer: Peer) -> (Peer, Found) {
    let found = tokio::net::lookup_host((peer.host.clone(), peer.port)).await;
    (peer, found.map_err(|error| error.to_string()).and_then(usable))
}

/// A link to a Disco address would carry itself.
fn usable(addresses: impl Iterator<Item = SocketAddr>) -> Found {
    let is_disco =
        |address: &SocketAddr| matches!(address, SocketAddr::V6(v6) if NodeId::from_ipv6(*v6.ip()).is_some());
    let usable: Vec<SocketAddr> = addresses.filter(|address| !is_disco(address)).collect();
    if usable.is_empty() { Err("it has no address outside Disco's own".into()) } else { Ok(usable) }
}
