//! Following peers, interfaces and the configuration as they change.

use std::net::SocketAddr;

use super::{
    Found, Key, Transport,
    discovery::Interface,
    link::{LinkEnd, Origin},
    listing::Listing,
    socket::Path,
};
use crate::{
    Node, Port, Time,
    agent::{Config, Peer, timers},
};

impl Transport {
    /// Closes the links that this configuration no longer wants. The node's goodbyes must be sent before `adopt`.
    pub(in crate::agent) fn prune(&mut self, now: Time, node: &mut Node, config: &Config) {
        let is_unwanted = |end: &LinkEnd| match &end.origin {
            Origin::Listed(listing) => !config.peers.iter().any(|peer| listing.is_for(peer)),
            Origin::Discovered => !config.interfaces.iter().any(|name| end.interface.as_ref() == Some(name)),
            Origin::Caller => !config.listen,
            Origin::Given | Origin::Vacant => false,
        };
        self.links.ports_where(is_unwanted).into_iter().for_each(|port| self.links.remove(now, node, port));
    }

    /// Takes on a configuration's peers, interfaces and `listen`.
    pub(in crate::agent) fn adopt(&mut self, now: Time, node: &mut Node, config: &Config) {
        self.listens = config.listen;
        self.interfaces.iter_mut().for_each(|interface| interface.leave(&self.outlet.socket));
        self.interfaces = config.interfaces.iter().cloned().map(Interface::new).collect();
        for peer in &config.peers {
            match self.port_of(peer) {
                Some(port) => node.set_cost(now, port, peer.cost),
                None => {
                    let origin = Origin::Listed(Listing::new(peer.clone()).into());
                    self.links.add(now, node, LinkEnd::new(origin, None, None), peer.cost);
                }
            }
        }
    }

    pub(in crate::agent) fn close_all(&mut self, now: Time, node: &mut Node) {
        self.links.ports_where(|_| true).into_iter().for_each(|port| self.links.remove(now, node, port));
    }

    pub(in crate::agent) fn handle_carrier(&mut self, now: Time, node: &mut Node, name: &str, is_up: bool) {
        let ports = self.links.ports_where(|end| end.interface.as_deref() == Some(name));
        ports.into_iter().for_each(|port| node.handle_carrier(now, port, is_up));
        let fallen = self.interfaces.iter_mut().filter(|interface| interface.name == name && !is_up);
        fallen.for_each(|interface| interface.leave(&self.outlet.socket));
    }

    /// Tells the links which neighbours have come or gone.
    pub(in crate::agent) fn note_neighbors(&mut self, node: &mut Node) {
        if std::mem::replace(&mut self.changes_seen, node.neighbor_changes()) != node.neighbor_changes() {
            for (port, end) in self.links.iter_mut() {
                let neighbor = node.neighbor(port);
                end.handle_neighbor(&mut self.outlet.on(node, port), neighbor);
            }
        }
    }

    /// An agent whose links all have a given size, as in a lab, is never woken for ticks.
    pub(in crate::agent) fn needs_ticks(&self) -> bool {
        self.listens || !self.interfaces.is_empty() || self.links.iter().any(|(_, end)| end.needs_ticks())
    }

    /// Returns the peers to look up.
    pub(in crate::agent) fn handle_tick(&mut self, now: Time, node: &mut Node) -> Vec<Peer> {
        if self.ticks.is_multiple_of(timers::BEACON_PERIOD) {
            let beacon = self.outlet.key.as_ref().map_or(Vec::new(), Key::beacon);
            self.interfaces.iter_mut().for_each(|each| each.send_beacon(&self.outlet.socket, self.udp_port, &beacon));
        }
        if self.ticks.is_multiple_of(timers::COOKIE_PERIOD) {
            self.cookies.renew();
        }
        self.ticks = self.ticks.wrapping_add(1);
        let ports = self.links.ports_where(LinkEnd::needs_ticks);
        ports.into_iter().filter_map(|port| self.look_after(now, node, port)).collect()
    }

    pub(in crate::agent) fn handle_found(&mut self, now: Time, node: &mut Node, (peer, found): Found) {
        let Some(port) = self.port_of(&peer) else { return };
        let end = &mut self.links[port];
        let Origin::Listed(listing) = &mut end.origin else { return };
        let gone = listing.handle_found(&found);
        if end.path().is_none_or(|path| gone.contains(&path.remote)) {
            self.try_next_address(now, node, port);
        }
    }

    fn port_of(&self, peer: &Peer) -> Option<Port> {
        self.links.iter().find_map(|(port, end)| end.listing()?.is_for(peer).then_some(port))
    }

    /// Returns the link's peer, if it is time to look it up.
    fn look_after(&mut self, now: Time, node: &mut Node, port: Port) -> Option<Peer> {
        let end = &mut self.links[port];
        end.handle_tick(&mut self.outlet.on(node, port), self.ticks);
        if self.ticks.is_multiple_of(timers::TROUBLE_MEMORY) {
            end.log_trouble(port, node);
        }
        let is_up = end.is_up();
        if !is_up && end.is_unlisted() && end.silence >= timers::LINK_LIFETIME {
            self.links.remove(now, node, port);
        } else if !is_up && !end.is_unlisted() && end.silence >= timers::SILENCE_TO_TRY_ELSEWHERE {
            self.try_elsewhere(now, node, port);
        }
        let Origin::Listed(listing) = &mut self.links[port].origin else { return None };
        listing.handle_tick(is_up)
    }

    /// Tries each of the peer's addresses in turn, and each from two of this host's: the one that the kernel chooses, and
    /// the one that a stranger last sent to. That stranger may be the peer, at an address that it is not listed under.
    fn try_elsewhere(&mut self, now: Time, node: &mut Node, port: Port) {
        let end = &mut self.links[port];
        let Some(path) = end.path() else { return };
        let sought_at = self.sought_at.filter(|local| path.local.is_none() && local.is_ipv4() == path.remote.is_ipv4());
        end.send_from(sought_at);
        end.silence = 0;
        if sought_at.is_none() {
            self.try_next_address(now, node, port);
        }
    }

    /// A listed peer takes over from a link that it had as a caller, or by discovery.
    fn try_next_address(&mut self, now: Time, node: &mut Node, port: Port) {
        let Some(listing) = self.links[port].listing() else { return };
        let other_link = |address: SocketAddr| self.links.sending_to(address).filter(|other| *other != port);
        let is_free = |address: &SocketAddr| other_link(*address).is_none_or(|other| self.links[other].is_unlisted());
        let next = listing.addresses_after(self.links[port].path().map(|path| path.remote)).find(is_free);
        if let Some(other) = next.and_then(other_link) {
            self.links.remove(now, node, other);
        }
        self.links.set_path(port, next.map(Path::to));
    }
}
