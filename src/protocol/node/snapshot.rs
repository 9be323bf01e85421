//! Reading a node's state from outside.

use super::Node;
use crate::{
    NodeId,
    inspect::{Address, Flow, Handed, Pulse, Route, Snapshot, Traffic},
    protocol::{
        forwarding::tunnel::Tunnel,
        names::{Location, group::ResolverChoice},
    },
    wire::Rank,
};

impl Node {
    /// Whether the node has done all that it knows to do: its neighbours have all its news, its address is
    /// registered, and its group has gone quiet. A network has not converged until this holds for every node at once.
    pub fn is_settled(&self) -> bool {
        let is_idle = self.neighbors.is_settled() && self.routing.is_idle();
        let has_joined = self.routing.has_counted() && self.names.is_settled();
        // A node with no neighbours has no network to join.
        is_idle && (has_joined || self.neighbors.is_alone())
    }

    /// What the node has learnt about a peer from handshakes, and how it would reach the peer without them.
    pub fn flow(&self, peer: NodeId) -> Flow {
        let routes = self.routing.routes();
        let flow = self.flows.get(peer);
        let has_route = routes.get(peer).is_some();
        let tunnel = self.secure.as_ref().and_then(|secure| secure.tunnels.get(peer));
        let can_send = self.secure.is_none() || tunnel.is_some_and(Tunnel::is_open);
        let established = can_send && (has_route || flow.is_some_and(|flow| flow.is_established()));
        let goes_by_name = peer != self.id && !has_route && !flow.is_some_and(|flow| flow.has_address());
        let distant_resolver = goes_by_name
            && matches!(self.names.locate(routes, peer), Location::Resolver(ResolverChoice::DistantLandmark(_)));
        Flow { cached: flow.is_some() || tunnel.is_some(), established, distant_resolver }
    }

    /// How far the node has come.
    pub fn pulse(&self) -> Pulse {
        let vicinity = self.routing.routes().vicinity();
        let control = self.outbox.counters.sent.iter().filter(|(traffic, _)| **traffic != Traffic::Data);
        Pulse {
            settled: self.is_settled(),
            landmark: self.routing.is_landmark(),
            estimate: self.routing.estimate(),
            vicinity: vicinity.members().count(),
            vicinity_size: vicinity.size(),
            messages: control.map(|(_, volume)| volume.messages).sum(),
        }
    }

    /// A copy of the node's tables and counters.
    pub fn snapshot(&self) -> Snapshot {
        let radius = self.routing.routes().vicinity().radius();
        let routes = self.routing.routes().iter().filter_map(|(destination, route)| {
            let vicinity = radius.contains(Rank { cost: route.cost, id: destination });
            Some(Route {
                destination,
                port: route.port()?,
                cost: route.cost,
                landmark: route.landmark.is_some(),
                vicinity,
            })
        });
        let addresses = self.names.overlay.addresses();
        let handed = addresses.iter().filter_map(|(id, _)| {
            let handed = self.names.scoped.as_ref()?.handed().get(id, addresses.record(id)?)?;
            let route_bytes = handed.route.as_bytes().len();
            Some((id, Handed { route: handed.route.ports(), route_bytes, cost: handed.cost }))
        });
        Snapshot {
            id: self.id,
            protocol: self.options.protocol,
            estimate: self.routing.estimate(),
            vicinity_size: self.routing.routes().vicinity().size(),
            group_bits: self.names.group.bits(),
            resolver_bits: self.names.group.core_bits(),
            landmark: self.routing.is_landmark(),
            candidacy: self.options.candidacy,
            address: self.names.record().map(|record| Address::of(&record.address)),
            neighbors: self.neighbors.ids().collect(),
            link_costs: self.neighbors.costs().collect(),
            routes: routes.collect(),
            handed: handed.collect(),
            group: addresses.iter().map(|(id, address)| (id, Address::of(address))).collect(),
            database: self.names.database.iter().map(|(id, address)| (id, Address::of(address))).collect(),
            overlay: self.names.overlay.neighbors().collect(),
            counters: self.outbox.counters.clone(),
        }
    }
}
