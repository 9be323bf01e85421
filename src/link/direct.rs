//! Links that the routing does not see. Each carries only the packets between its own two ends.
//!
//! Two hosts behind NATs can reach each other once each has sent to the other's outside address, which is called
//! *hole punching*. They *knock* with small datagrams until an address has repeated a cookie. Only then does it get a
//! link, with the usual handshake and watch. The link is removed as soon as it goes down.

use std::{net::SocketAddr, time::Duration};

use super::{
    Endpoints, Links, Sending, Transmit, Transport,
    neighbor::{Link, Origin},
    timers,
};
use crate::{
    Cost, DropReason, NodeId, Outcome, Port, Time,
    inspect::Traffic,
    prefix::is_forwardable,
    wire::{Cookie, Knock, MAX_ADDRESSES, NO_COOKIE, Outer, PunchToken},
};

/// Of one punch's knocks, so many are answered.
const MAX_ANSWERS: u8 = 3 * MAX_ADDRESSES as u8;

/// An attempt at a direct link, on which both ends have agreed.
#[derive(Debug)]
pub(crate) struct Punch {
    pub token: PunchToken,
    /// Where the other end may be.
    pub addresses: Vec<SocketAddr>,
}

/// Whose knocks have this token.
#[derive(Debug)]
pub(super) struct Expected {
    peer: NodeId,
    answers: u8,
}

impl Links {
    /// Has each link keep asking its neighbour where this host's datagrams come from.
    pub(crate) fn learn_addresses(&mut self) {
        self.learns_addresses = true;
        self.links.iter_mut().for_each(|link| link.learns_address = true);
    }

    /// Where the neighbours see this host.
    pub(crate) fn outside_addresses(&self) -> Vec<SocketAddr> {
        let seen = self.links.iter().filter(|link| link.hop().is_some()).filter_map(|link| link.seen_at);
        usable(seen)
    }

    /// Answers this peer's knocks from now on.
    pub(crate) fn expect_knocks(&mut self, peer: NodeId, token: PunchToken) {
        self.knockers.insert(token, Expected { peer, answers: 0 });
    }

    pub(crate) fn ignore_knocks(&mut self, peer: NodeId) {
        self.knockers.retain(|_, expected| expected.peer != peer);
    }

    /// Sends one knock to each address that no link has.
    pub(crate) fn knock(&mut self, now: Time, Punch { token, addresses }: &Punch, sending: Sending) {
        for address in usable(addresses.iter().copied()) {
            let to = Endpoints::to(address);
            if self.hearing(to).is_none() {
                let challenge = self.cookies.demand(now, address, NO_COOKIE).unwrap_or_default();
                self.send_knock(to, Knock { token: *token, challenge, response: NO_COOKIE }, sending);
            }
        }
    }

    pub(super) fn handle_knock(&mut self, now: Time, from: Endpoints, knock: Knock) -> Outcome {
        let known = self.hearing(from);
        let expected = self.knockers.get_mut(&knock.token).filter(|_| from.transport == Transport::Udp);
        let Expected { peer, answers } = expected.ok_or(DropReason::Stranger)?;
        let peer = *peer;
        if known.is_some_and(|port| self.direct.get(&peer) != Some(&port)) {
            return Err(DropReason::Stranger);
        }
        let demand: Option<Cookie> = self.cookies.demand(now, from.remote, knock.response);
        if knock.challenge != NO_COOKIE && *answers < MAX_ANSWERS {
            *answers += 1;
            let answer = Knock { challenge: demand.unwrap_or(NO_COOKIE), response: knock.challenge, ..knock };
            self.send_knock(from, answer, Sending::Alone);
        }
        if demand.is_none() && known.is_none() {
            self.add_direct(now, peer, from);
        }
        Ok(())
    }

    fn send_knock(&mut self, to: Endpoints, knock: Knock, sending: Sending) {
        self.outbox.transmit(Traffic::Hello, Transmit { to, datagram: Outer::Knock(knock).emit(Vec::new()), sending });
    }

    /// The two ends may have been answered at different addresses first, so the link hears every one that has answered.
    fn add_direct(&mut self, now: Time, peer: NodeId, at: Endpoints) {
        let port = self.direct.get(&peer).copied().unwrap_or_else(|| {
            let port = self.add(now, Origin::Direct { peer, addresses: Vec::new() });
            self.links[port.index()].guard.iter_mut().for_each(|guard| guard.caller = Some(peer));
            self.set_endpoints(now, port, Some(at));
            self.direct.insert(peer, port);
            port
        });
        if let Origin::Direct { addresses, .. } = &mut self.links[port.index()].origin
            && addresses.len() < MAX_ADDRESSES
        {
            addresses.push(at.remote);
        }
    }

    /// The direct link to this peer, while it is up.
    pub(crate) fn direct_link(&self, peer: NodeId) -> Option<DirectLink> {
        let link = &self.links[self.direct.get(&peer)?.index()];
        link.neighbor.map(|_| DirectLink {
            port: link.port,
            cost: link.meter.latency().map(|_| link.cost),
            answers: !link.connection.liveness.is_in_doubt(),
        })
    }

    pub(crate) fn remove_direct(&mut self, now: Time, peer: NodeId) {
        self.direct.get(&peer).copied().into_iter().for_each(|port| self.remove(now, port));
    }

    /// Marks whether a direct link carries this host's packets, for its status.
    pub(crate) fn set_in_use(&mut self, port: Port, is_in_use: bool) {
        self.links[port.index()].is_in_use = is_in_use;
    }
}

/// What a flow needs to know of its direct link.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DirectLink {
    pub port: Port,
    /// Once it has been measured.
    pub cost: Option<Cost>,
    /// It is false well before the link is given up.
    pub answers: bool,
}

impl Link {
    /// The other end, if this is a direct link.
    pub(super) fn direct_peer(&self) -> Option<NodeId> {
        if let Origin::Direct { peer, .. } = self.origin { Some(peer) } else { None }
    }

    /// Whether it is a direct link that has gone down. Its other end may next be one that the routing should see.
    pub(super) fn is_spent(&self) -> bool {
        self.direct_peer().is_some() && self.former_neighbor.is_some()
    }

    /// How long until the neighbour is asked again where it sees this host.
    pub(super) fn address_interval(&self) -> Duration {
        if self.seen_at.is_some() { timers::ADDRESS_REFRESH } else { timers::UDP_PROBES }
    }
}

/// The first few that could be another host's, each once.
fn usable(addresses: impl Iterator<Item = SocketAddr>) -> Vec<SocketAddr> {
    let mut usable = Vec::new();
    for address in addresses.map(|address| Endpoints::to(address).remote) {
        let is_host = is_forwardable(address.ip()) && NodeId::from_ip(address.ip()).is_none() && address.port() != 0;
        if is_host && usable.len() < MAX_ADDRESSES && !usable.contains(&address) {
            usable.push(address);
        }
    }
    usable
}
