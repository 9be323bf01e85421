//! Checks the nodes' tables against the graph, which the nodes themselves never see.

use std::collections::{BTreeMap, BTreeSet};

use disco_router::{
    Cost, NodeId,
    inspect::{Route, Snapshot},
};
use disco_topology::{Graph, Index, Search};

use crate::scheme::{Protocol, Reach};

macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err(format!($($message)*));
        }
    };
}

/// The first way in which the network differs from its protocol's converged state. A node that is not running has no snapshot, and
/// its links are down in `graph`.
pub fn audit(graph: &Graph, names: &[String], snapshots: &[Option<Snapshot>]) -> Result<(), String> {
    for component in graph.components().into_iter().filter(|component| component.len() > 1) {
        let nodes: BTreeMap<Index, &Snapshot> =
            component.iter().filter_map(|&node| Some((node, snapshots[node].as_ref()?))).collect();
        let index = nodes.iter().map(|(node, snapshot)| (snapshot.id, *node)).collect();
        let landmarks = nodes.values().filter(|snapshot| snapshot.landmark).map(|snapshot| snapshot.id).collect();
        let near = nodes.values().flat_map(|snapshot| &snapshot.routes).filter(|route| route.vicinity);
        let widest = near.map(|route| route.cost).max().unwrap_or_default();
        Component { graph, names, nodes, index, landmarks, widest }.check()?;
    }
    Ok(())
}

struct Component<'a> {
    graph: &'a Graph,
    names: &'a [String],
    nodes: BTreeMap<Index, &'a Snapshot>,
    index: BTreeMap<NodeId, Index>,
    landmarks: BTreeSet<NodeId>,
    /// The largest radius of a vicinity.
    widest: Cost,
}

fn route_to(snapshot: &Snapshot, destination: NodeId) -> Option<&Route> {
    snapshot.routes.binary_search_by_key(&destination, |route| route.destination).ok().map(|at| &snapshot.routes[at])
}

/// A node's distance from its nearest landmark.
fn depth(snapshot: &Snapshot) -> Cost {
    let distances = snapshot.routes.iter().filter(|route| route.landmark).map(|route| route.cost);
    if snapshot.landmark { Cost(0) } else { distances.min().unwrap_or(Search::UNSEEN) }
}

impl Component<'_> {
    fn check(&self) -> Result<(), String> {
        let protocol = self.nodes.values().next().map_or(Protocol::Disco, |snapshot| Protocol::of(snapshot.protocol));
        let mut search = Search::new(self.graph);
        for (&node, snapshot) in &self.nodes {
            let neighbors = self.graph.edges(node).iter().map(|edge| edge.up.then(|| self.nodes[&edge.peer].id));
            require!(
                neighbors.eq(snapshot.neighbors.iter().copied()),
                "{} does not have the right neighbours",
                self.names[node]
            );
        }
        if protocol.reach() == Reach::Paths {
            return self.check_scopes(&mut search, |_| Search::UNSEEN);
        }
        let estimates: BTreeSet<_> = self.nodes.values().map(|snapshot| snapshot.estimate).collect();
        require!(estimates.len() == 1 && !estimates.contains(&None), "the nodes do not agree on an estimate of n");
        for &landmark in &self.landmarks {
            for (node, distance) in search.from(self.index[&landmark]).skip(1) {
                self.check_route(node, landmark, distance).map_err(|error| format!("{} {error}", self.names[node]))?;
            }
        }
        // Nodes may disagree on the bits by one. Those who share the most are in one group in everybody's opinion.
        let bits = self.nodes.values().map(|snapshot| snapshot.group_bits).max().unwrap_or(0);
        for &node in self.nodes.keys() {
            self.check_node(node, protocol, bits, &mut search)
                .map_err(|error| format!("{} {error}", self.names[node]))?;
        }
        if protocol.reach() == Reach::Cluster {
            self.check_scopes(&mut search, |node| if node.landmark { Search::UNSEEN } else { depth(node) })?;
        }
        if protocol == Protocol::Disco3 {
            self.nodes.keys().try_for_each(|&node| self.check_handed(node, &mut search))?;
        }
        Ok(())
    }

    fn check_node(&self, node: Index, protocol: Protocol, group_bits: u32, search: &mut Search) -> Result<(), String> {
        if protocol.has_vicinities() {
            self.check_vicinity(node, search)?;
        }
        self.check_address(node, protocol)?;
        if protocol.has_groups() {
            self.check_group(node, group_bits)?;
        }
        Ok(())
    }

    /// That exactly the nodes within each node's scope have a route to it.
    fn check_scopes(&self, search: &mut Search, scope: impl Fn(&Snapshot) -> Cost) -> Result<(), String> {
        let mut rightful = BTreeMap::<Index, usize>::new();
        for (&destination, snapshot) in &self.nodes {
            let scope = scope(snapshot);
            for (node, distance) in search.from(destination).skip(1).take_while(|(_, distance)| *distance <= scope) {
                self.check_route(node, snapshot.id, distance)
                    .map_err(|error| format!("{} {error}", self.names[node]))?;
                *rightful.entry(node).or_default() += 1;
            }
        }
        for (node, snapshot) in &self.nodes {
            let right = snapshot.routes.len() == rightful.get(node).copied().unwrap_or(0);
            require!(right, "{} has a route that it should not have", self.names[*node]);
        }
        Ok(())
    }

    /// That the routes handed over for a node lead to it, and give every first packet to it a stretch of 3 at most.
    fn check_handed(&self, target: Index, search: &mut Search) -> Result<(), String> {
        let (snapshot, name) = (self.nodes[&target], &self.names[target]);
        for (id, handed) in &snapshot.handed {
            let walk = self.graph.walk(target, handed.route.iter().copied());
            let open = |path: &[Index]| {
                path.iter().zip(&handed.route).all(|(&at, &port)| self.graph.edge(at, port).is_some_and(|edge| edge.up))
            };
            let right = walk
                .is_some_and(|(path, cost)| path.last() == self.index.get(id) && cost == handed.cost && open(&path));
            require!(right, "{name} was handed a route to {} that is out of date", self.name(*id));
        }
        let Some(address) = snapshot.address.as_ref().filter(|_| !snapshot.landmark) else { return Ok(()) };
        let (depth, bits) = (depth(snapshot), snapshot.resolver_bits);
        // From farther away, the paper's route is within the bound.
        for (source, distance) in
            search.from(target).skip(1).take_while(|(_, distance)| *distance < self.widest + depth)
        {
            let at = self.nodes[&source];
            let cost_to = |from: &Snapshot, id| route_to(from, id).map_or(Cost(0), |route| route.cost);
            let members =
                at.routes.iter().filter(|route| route.vicinity && route.destination.common_prefix(snapshot.id) >= bits);
            let nearest =
                members.min_by_key(|route| (route.cost, route.destination.tie_break())).map(|route| route.destination);
            let resolver = if at.group.contains_key(&snapshot.id) { Some(at.id) } else { nearest };
            let Some(resolver) = resolver.filter(|_| route_to(at, snapshot.id).is_none()) else { continue };
            let there = self.nodes[&self.index[&resolver]];
            let onward = (cost_to(there, address.landmark) + depth)
                .min(there.handed.get(&snapshot.id).map_or(Search::UNSEEN, |handed| handed.cost));
            require!(
                cost_to(at, resolver) + onward <= distance + distance + distance,
                "{} lacks the route to {name} that {} needs",
                self.name(resolver),
                self.names[source]
            );
        }
        Ok(())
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

    fn check_address(&self, node: Index, protocol: Protocol) -> Result<(), String> {
        let snapshot = self.nodes[&node];
        let address = snapshot.address.as_ref().filter(|address| self.landmarks.contains(&address.landmark));
        let address = address.ok_or("has no address at a landmark")?;
        let right = if protocol.reach() == Reach::Cluster {
            route_to(snapshot, address.landmark).map_or(Cost(0), |route| route.cost) == depth(snapshot)
        } else {
            let walk = self.graph.walk(self.index[&address.landmark], address.route.iter().copied());
            walk.is_some_and(|(path, cost)| path.last() == Some(&node) && cost == depth(snapshot))
        };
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
