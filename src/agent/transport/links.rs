//! The table of links, by port and by address.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    ops::{Index, IndexMut},
};

use super::{
    link::{LinkEnd, Origin},
    socket::Path,
};
use crate::{Cost, Node, Port, Time};

#[derive(Default)]
pub(super) struct Links {
    /// By port.
    ends: Vec<LinkEnd>,
    /// By the address that each link sends to.
    ports: BTreeMap<SocketAddr, Port>,
}

impl Links {
    /// A link takes a vacant port if there is one, since a route's labels grow with the ports' numbers.
    pub(super) fn add(&mut self, now: Time, node: &mut Node, end: LinkEnd, cost: Option<Cost>) -> Port {
        let Some(port) = (0..).map(Port).zip(&self.ends).find_map(|(port, end)| end.is_vacant().then_some(port)) else {
            self.ends.push(end);
            return node.add_link(now, cost);
        };
        self[port] = end;
        node.set_cost(now, port, cost);
        node.handle_carrier(now, port, true);
        port
    }

    /// The link keeps its path until its port is taken, so that the node's goodbye gets there.
    pub(super) fn remove(&mut self, now: Time, node: &mut Node, port: Port) {
        node.close_link(now, port);
        self.ports.retain(|_, other| *other != port);
        self[port].origin = Origin::Vacant;
    }

    /// No other link may have that address.
    pub(super) fn set_path(&mut self, port: Port, path: Option<Path>) {
        if let Some(old) = self[port].path() {
            self.ports.remove(&old.remote);
        }
        self.ports.extend(path.map(|path| (path.remote, port)));
        self[port].set_path(path);
    }

    /// The link that sends to this address.
    pub(super) fn sending_to(&self, address: SocketAddr) -> Option<Port> {
        self.ports.get(&address).copied()
    }

    /// The link that a datagram from this address belongs to. A listed peer may use any of its addresses.
    pub(super) fn hearing(&self, address: SocketAddr) -> Option<Port> {
        let lists = |end: &LinkEnd| end.listing().is_some_and(|listing| listing.addresses.contains(&address));
        self.sending_to(address).or_else(|| self.iter().find_map(|(port, end)| lists(end).then_some(port)))
    }

    /// Those that are not vacant.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Port, &LinkEnd)> {
        (0..).map(Port).zip(&self.ends).filter(|(_, end)| !end.is_vacant())
    }

    /// Vacant ones too.
    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (Port, &mut LinkEnd)> {
        (0..).map(Port).zip(&mut self.ends)
    }

    pub(super) fn ports_where(&self, holds: impl Fn(&LinkEnd) -> bool) -> Vec<Port> {
        self.iter().filter(|(_, end)| holds(end)).map(|(port, _)| port).collect()
    }
}

impl Index<Port> for Links {
    type Output = LinkEnd;

    fn index(&self, port: Port) -> &LinkEnd {
        &self.ends[port.index()]
    }
}

impl IndexMut<Port> for Links {
    fn index_mut(&mut self, port: Port) -> &mut LinkEnd {
        &mut self.ends[port.index()]
    }
}
