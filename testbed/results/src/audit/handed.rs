//! The audit of the routes that `disco3` hands to resolvers.

use disco_router::{Cost, NodeId, inspect::Snapshot};
use disco_topology::{Index, Search};

use super::component::{Component, route_to};
use crate::outline::Outline;

impl Component<'_> {
    /// That each route which was handed to a node leads to its target.
    pub(super) fn check_handed_routes(&self, node: Index) -> Result<(), String> {
        for (id, handed) in &self.tables[&node].handed {
            let is_open = |path: &[Index]| {
                path.iter().zip(&handed.route).all(|(&at, &port)| self.graph.edge(at, port).is_some_and(|edge| edge.up))
            };
            let walk = self.graph.walk(node, handed.route.iter().copied());
            let is_right = walk
                .is_some_and(|(path, cost)| path.last() == self.index.get(id) && cost == handed.cost && is_open(&path));
            require!(is_right, "was handed a route to {} that is out of date", self.name(*id));
        }
        Ok(())
    }

    /// That every first packet from the audited nodes has a stretch of 3 at most.
    pub(super) fn check_first_packets(&self) -> Result<(), String> {
        let widest = self.outlines.values().map(|outline| outline.radius).max().unwrap_or_default();
        let [mut from_target, mut from_landmark] = [Search::new(self.graph), Search::new(self.graph)];
        for target in self.outlines.values().filter(|outline| !outline.landmark) {
            // The target's own audit fails if it has none.
            let Some(&landmark) = target.address.as_ref().and_then(|address| self.index.get(&address.landmark)) else {
                continue;
            };
            from_landmark.from(landmark);
            // From farther away, the paper's route is within the bound.
            let near =
                from_target.from(target.node).skip(1).take_while(|(_, distance)| *distance < widest + target.depth);
            for (source, distance) in near {
                let Some((resolver, to_resolver)) = self.resolver(source, target) else { continue };
                let by_landmark = from_landmark.distance_to(resolver).unwrap_or(Search::UNSEEN) + target.depth;
                let handed = self.outlines[&resolver].handed.get(&target.id).copied().unwrap_or(Search::UNSEEN);
                let [resolver, target, source] = [resolver, target.node, source].map(|node| &self.names[node]);
                let is_within_bound = to_resolver + by_landmark.min(handed) <= distance + distance + distance;
                require!(is_within_bound, "{resolver} lacks the route to {target} that {source} needs");
            }
        }
        Ok(())
    }

    /// Where a source sends a first packet, and how far that is. `None` if it needs no resolver, has none, or is not
    /// being audited.
    fn resolver(&self, source: Index, target: &Outline) -> Option<(Index, Cost)> {
        let table = self.tables.get(&source).filter(|table| route_to(table, target.id).is_none())?;
        if table.group.contains_key(&target.id) {
            return Some((source, Cost(0)));
        }
        let (id, cost) = nearest_member(table, target)?;
        Some((*self.index.get(&id)?, cost))
    }
}

/// The nearest node of a vicinity that is in the target's group.
fn nearest_member(table: &Snapshot, target: &Outline) -> Option<(NodeId, Cost)> {
    let near = table.routes.iter().filter(|route| route.vicinity);
    let members = near.filter(|route| route.destination.common_prefix(target.id) >= target.resolver_bits);
    members.min_by_key(|route| (route.cost, route.destination.tie_break())).map(|route| (route.destination, route.cost))
}
