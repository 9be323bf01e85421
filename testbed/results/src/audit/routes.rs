//! The audit of neighbours and routes.

use std::collections::{BTreeMap, BTreeSet};

use disco_router::{Candidacy, Cost, inspect::Route};
use disco_topology::{Index, Search};

use super::component::{Component, route_to};
use crate::outline::Outline;

/// The nodes that should be in a vicinity, each with its distance.
type Vicinity = BTreeMap<Index, Cost>;

impl Component<'_> {
    pub(super) fn check_neighbors(&self) -> Result<(), String> {
        self.check_each(|node| {
            let neighbors = self.graph.edges(node).iter().map(|edge| edge.up.then(|| self.id(edge.peer)));
            require!(neighbors.eq(self.tables[&node].neighbors.iter().copied()), "does not have the right neighbours");
            Ok(())
        })
    }

    pub(super) fn check_landmark_routes(&self) -> Result<(), String> {
        let mut search = Search::new(self.graph);
        for landmark in &self.landmarks {
            self.check_routes_to(self.index[landmark], Search::UNSEEN, &mut search)?;
        }
        Ok(())
    }

    /// That exactly the nodes within each node's scope have a route to it.
    pub(super) fn check_scopes(&self, scope: impl Fn(&Outline) -> Cost) -> Result<(), String> {
        let mut search = Search::new(self.graph);
        let mut rightful = vec![0; self.graph.len()];
        for (&destination, outline) in &self.outlines {
            for node in self.check_routes_to(destination, scope(outline), &mut search)? {
                rightful[node] += 1;
            }
        }
        self.check_each(|node| {
            require!(self.tables[&node].routes.len() == rightful[node], "has a route that it should not have");
            Ok(())
        })
    }

    /// Returns the nodes that it checked: those within `scope` of the destination.
    fn check_routes_to(&self, destination: Index, scope: Cost, search: &mut Search) -> Result<Vec<Index>, String> {
        let near = search.from(destination).skip(1).take_while(|(_, distance)| *distance <= scope);
        let nodes: Vec<Index> = near.map(|(node, _)| node).filter(|node| self.tables.contains_key(node)).collect();
        for &node in &nodes {
            let checked = self.check_route(node, destination, search.label(node), |peer| Some(search.label(peer)));
            self.about(node, checked)?;
        }
        Ok(nodes)
    }

    /// `rightful_cost` gives the length of the route that a neighbour should have, for one whose table is not here.
    fn check_route(
        &self,
        node: Index,
        destination: Index,
        distance: Cost,
        rightful_cost: impl FnOnce(Index) -> Option<Cost>,
    ) -> Result<(), String> {
        let (id, name) = (self.id(destination), &self.names[destination]);
        let route = route_to(self.tables[&node], id).ok_or_else(|| format!("has no route to {name}"))?;
        require!(
            route.cost == distance,
            "has a route of {} µs to {name}, which is {} µs away",
            route.cost.0,
            distance.0
        );
        require!(route.landmark == self.landmarks.contains(&id), "is wrong about {name} being a landmark");
        let by_next_hop = self.graph.edge(node, route.port).filter(|edge| edge.up).and_then(|edge| {
            let onward = match self.tables.get(&edge.peer) {
                _ if edge.peer == destination => Cost(0),
                Some(table) => route_to(table, id)?.cost,
                None => rightful_cost(edge.peer)?,
            };
            Some(edge.cost + onward)
        });
        require!(by_next_hop == Some(distance), "has a next hop to {name} that is not on a shortest path");
        Ok(())
    }

    pub(super) fn check_vicinities(&self) -> Result<(), String> {
        let mut search = Search::new(self.graph);
        let mut vicinity_of =
            |node: Index| -> Vicinity { search.from(node).skip(1).take(self.outlines[&node].vicinity_size).collect() };
        let neighbors = self.tables.keys().flat_map(|&node| self.graph.neighbors(node)).map(|(peer, _)| peer);
        let outside: BTreeSet<Index> = neighbors.filter(|peer| !self.tables.contains_key(peer)).collect();
        let of_outsiders = outside.into_iter().map(|peer| (peer, vicinity_of(peer))).collect();
        self.check_each(|node| self.check_vicinity(node, &vicinity_of(node), &of_outsiders))
    }

    fn check_vicinity(
        &self,
        node: Index,
        vicinity: &Vicinity,
        of_outsiders: &BTreeMap<Index, Vicinity>,
    ) -> Result<(), String> {
        let is_landmark = |node: &Index| self.outlines[node].landmark;
        // The routes to landmarks have been checked.
        for (&member, &distance) in vicinity.iter().filter(|(member, _)| !is_landmark(member)) {
            self.check_route(node, member, distance, |peer| of_outsiders[&peer].get(&member).copied())?;
        }
        for &Route { destination, vicinity: is_marked_near, .. } in &self.tables[&node].routes {
            let is_near = self.index.get(&destination).is_some_and(|member| vicinity.contains_key(member));
            let is_rightful = is_marked_near == is_near && (is_near || self.landmarks.contains(&destination));
            require!(is_rightful, "has a route to {} that it should not have", self.name(destination));
        }
        let has_declined = self.tables[&node].candidacy == Candidacy::Decline;
        require!(
            has_declined || is_landmark(&node) || vicinity.keys().any(is_landmark),
            "has no landmark in its vicinity"
        );
        Ok(())
    }
}
