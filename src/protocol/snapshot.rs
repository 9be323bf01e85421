//! Reading a node's state from outside.

use super::{Node, scoped::Scoped};
use crate::{
    NodeId, Protocol, Time,
    inspect::{Address, Flow, Handed, Route, Snapshot},
    wire::Rank,
};

impl Node {
    /// Whether the node has done all that it knows to do: its neighbours have all its news, its address is
    /// registered, and its group has gone quiet. A network has not converged until this holds for every node at once.
    pub fn is_settled(&self) -> bool {
        let idle = [self.routes.deadline(), self.election.deadline()] == [Time::NEVER; 2]
            && self.neighbors.is_settled(&self.routes, &self.synopsis);
        let placed = self.synopsis.is_settled()
            && self.publisher.is_settled()
            && self.registration.is_settled()
            && (self.overlay.is_settled() || !self.options.protocol.has_groups())
            && self.scoped.as_ref().is_none_or(Scoped::is_settled);
        idle && (placed || self.neighbors.is_alone() || self.options.protocol == Protocol::PathVector)
    }

    /// What the node has learnt about a peer from handshakes.
    pub fn flow(&self, peer: NodeId) -> Flow {
        let flow = self.flows.get(peer);
        let established = self.routes.get(peer).is_some() || flow.is_some_and(|flow| flow.is_established());
        Flow { cached: flow.is_some(), established }
    }

    /// A copy of the node's tables and counters.
    pub fn snapshot(&self) -> Snapshot {
        let radius = self.routes.vicinity().radius();
        let routes = self.routes.iter().filter_map(|(destination, route)| {
            let vicinity = radius.contains(Rank { cost: route.cost, id: destination });
            Some(Route {
                destination,
                port: route.port()?,
                cost: route.cost,
                landmark: route.landmark.is_some(),
                vicinity,
            })
        });
        let addresses = self.overlay.addresses();
        let handed = addresses.iter().filter_map(|(id, _)| {
            let handed = self.scoped.as_ref()?.handed().get(id, addresses.record(id)?)?;
            Some((
                id,
                Handed { route: handed.route.ports(), route_bytes: handed.route.as_bytes().len(), cost: handed.cost },
            ))
        });
        Snapshot {
            id: self.id,
            protocol: self.options.protocol,
            estimate: self.synopsis.estimate(),
            vicinity_size: self.routes.vicinity().size(),
            group_bits: self.group.bits(),
            resolver_bits: self.group.core_bits(),
            landmark: self.election.is_landmark(),
            address: self.publisher.record().map(|record| Address::of(&record.address)),
            neighbors: self.neighbors.ids().collect(),
            link_costs: self.neighbors.costs().collect(),
            routes: routes.collect(),
            handed: handed.collect(),
            group: addresses.iter().map(|(id, address)| (id, Address::of(address))).collect(),
            database: self.database.iter().map(|(id, address)| (id, Address::of(address))).collect(),
            overlay: self.overlay.neighbors().collect(),
            counters: self.outbox.counters.clone(),
        }
    }
}
