//! Checks the nodes' tables against the graph, which the nodes themselves never see.

use std::collections::{BTreeMap, BTreeSet};

use disco_router::{
    Cost, NodeId,
    inspect::{Route, Snapshot},
};

use crate::topology::{Graph, Index, Search};

macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err(format!($($message)*));
        }
    };
}

/// The first way in which the network differs from converged Disco. A node that is not running has no snapshot, and
/// its links are down in `graph`.
pub(crate) fn audit(graph: &Graph, names: &[String], snapshots: &[Option<Snapshot>]) -> Result<(), String> {
    for component in graph.components().into_iter().filter(|component| component.len() > 1) {
        let nodes: BTreeMap<Index, &Snapshot> =
            component.iter().filter_map(|&node| Some((node, snapshots[node].as_ref()?))).collect();
        let index = nodes.iter().map(|(node, snapshot)| (snapshot.id, *node)).collect();
        let landmarks = nodes.values().filter(|snapshot| snapshot.landmark).map(|snapshot| snapshot.id).collect();
        Component { graph, names, nodes, index, landmarks }.check()?;
    }
    Ok(())
}

struct Component<'a> {
    graph: &'a Graph,
    names: &'a [String],
    nodes: BTreeMap<Index, &'a Snapshot>,
    index: BTreeMap<NodeId, Index>,
    landmarks: BTreeSet<NodeId>,
}

fn route_to(snapshot: &Snapshot, destination: NodeId) -> Option<&Route> {
    snapshot.routes.binary_search_by_key(&destination, |route| route.destination).ok().map(|at| &snapshot.routes[at])
}

impl Component<'_> {
    fn check(&self) -> Result<(), String> {
        let estimates: BTreeSet<_> = self.nodes.values().map(|snapshot| snapshot.estimate).collect();
        require!(estimates.len() == 1 && !estimates.contains(&None), "the nodes do not agree on an estimate of n");
        let mut search = Search::new(self.graph);
        for &landmark in &self.landmarks {
            for (node, distance) in search.from(self.index[&landmark]).skip(1) {
                self.check_route(node, landmark, distance).map_err(|error| format!("{} {error}", self.names[node]))?;
            }
        }
        // Nodes may disagree on the bits by one. Those who share the most are in one group in everybody's opinion.
        let bits = self.nodes.values().map(|snapshot| snapshot.group_bits).max().unwrap_or(0);
        self.nodes.keys().try_for_each(|&node| {
            let checks = self
                .check_vicinity(node, &mut search)
                .and_then(|()| self.check_address(node))
                .and_then(|()| self.check_group(node, bits));
            checks.map_err(|error| format!("{} {error}", self.names[node]))
        })
    }

    fn name(&self, id: NodeId) -> String {
        self.index.get(&id).map_or(format!("the absent node {id}"), |&node| self.names[node].clone())
    }

    fn check_route(&self, node: Index, destination: NodeId, distance: Cost) -> Result<(), String> {
        let name = || self.name(destination);
        let route = route_to(self.nodes[&node], destination).ok_or_else(|| format!("has no route to {}", name()))?;
        require!(
            route.cost == distance,
            "has a route of {} µs to {}, which is {} µs away",
            route.cost.0,
            name(),
            distance.0
        );
        require!(route.landmark == self.landmarks.contains(&destination), "is wrong about {} being a landmark", name());
        let onward = self.graph.edge(node, route.port).filter(|edge| edge.up).and_then(|edge| {
            let next = self.nodes[&edge.peer];
            Some(edge.cost + if next.id == destination { Cost(0) } else { route_to(next, destination)?.cost })
        });
        require!(onward == Some(distance), "has a next hop to {} that is not on a shortest path", name());
        Ok(())
    }

    fn check_vicinity(&self, node: Index, search: &mut Search) -> Result<(), String> {
        let snapshot = self.nodes[&node];
        let neighbors = self.graph.edges(node).iter().map(|edge| edge.up.then(|| self.nodes[&edge.peer].id));
        require!(neighbors.eq(snapshot.neighbors.iter().copied()), "does not have the right neighbours");
        let mut vicinity = BTreeSet::new();
        for (member, distance) in search.from(node).skip(1).take(snapshot.vicinity_size) {
            self.check_route(node, self.nodes[&member].id, distance)?;
            vicinity.insert(self.nodes[&member].id);
        }
        for &Route { destination, vicinity: near, .. } in &snapshot.routes {
            let rightful = near == vicinity.contains(&destination) && (near || self.landmarks.contains(&destination));
            require!(rightful, "has a route to {} that it should not have", self.name(destination));
        }
        require!(snapshot.landmark || !vicinity.is_disjoint(&self.landmarks), "has no landmark in its vicinity");
        Ok(())
    }

    fn check_address(&self, node: Index) -> Result<(), String> {
        let snapshot = self.nodes[&node];
        let address = snapshot.address.as_ref().filter(|address| self.landmarks.contains(&address.landmark));
        let address = address.ok_or("has no address at a landmark")?;
        let distances = snapshot.routes.iter().filter(|route| route.landmark).map(|route| route.cost);
        let nearest = if snapshot.landmark { Some(Cost(0)) } else { distances.min() };
        let walk = self.graph.walk(self.index[&address.landmark], address.route.iter().copied());
        let right = walk.is_some_and(|(path, cost)| path.last() == Some(&node) && Some(cost) == nearest);
        require!(right, "has an address that is no shortest path from its nearest landmark");
        let owner = *self.landmarks.range(snapshot.id..).next().or(self.landmarks.first()).unwrap_or(&address.landmark);
        let stored = self.nodes[&self.index[&owner]].database.get(&snapshot.id);
        require!(stored == Some(address), "does not have its address in the database at {}", self.name(owner));
        Ok(())
    }

    fn check_group(&self, node: Index, bits: u32) -> Result<(), String> {
        let snapshot = self.nodes[&node];
        let in_group = |(id, _): &(&NodeId, &Index)| id.common_prefix(snapshot.id) >= bits;
        let below = self.index.range(..snapshot.id).rev().take_while(in_group);
        for (id, member) in below.chain(self.index.range(snapshot.id..).skip(1).take_while(in_group)) {
            let current = snapshot.group.get(id) == self.nodes[member].address.as_ref();
            require!(current, "lacks the current address of {}, which is in its group", self.names[*member]);
        }
        Ok(())
    }
}
