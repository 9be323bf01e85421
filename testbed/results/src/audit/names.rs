//! The audit of addresses, the database and the groups.

use disco_router::{Cost, NodeId};
use disco_topology::Index;

use super::component::{Component, route_to};
use crate::scheme::{Protocol, Reach};

impl Component<'_> {
    pub(super) fn check_address(&self, node: Index, protocol: Protocol) -> Result<(), String> {
        let outline = self.outlines[&node];
        let address = outline.address.as_ref().filter(|address| self.landmarks.contains(&address.landmark));
        let address = address.ok_or("has no address at a landmark")?;
        let is_right = if protocol.reach() == Reach::Cluster {
            route_to(self.tables[&node], address.landmark).map_or(Cost(0), |route| route.cost) == outline.depth
        } else {
            let walk = self.graph.walk(self.index[&address.landmark], address.route.iter().copied());
            walk.is_some_and(|(path, cost)| path.last() == Some(&node) && cost == outline.depth)
        };
        require!(is_right, "has an address that is no shortest path from its nearest landmark");
        let owner = *self.landmarks.range(outline.id..).next().or(self.landmarks.first()).unwrap_or(&address.landmark);
        let stored = self.outlines[&self.index[&owner]].database.get(&outline.id);
        require!(stored == Some(address), "does not have its address in the database at {}", self.name(owner));
        Ok(())
    }

    pub(super) fn check_groups(&self) -> Result<(), String> {
        // Nodes may disagree on the bits by one. Those who share the most are in one group in everybody's opinion.
        let bits = self.outlines.values().map(|outline| outline.group_bits).max().unwrap_or(0);
        self.check_each(|node| self.check_group(node, bits))
    }

    fn check_group(&self, node: Index, bits: u32) -> Result<(), String> {
        let snapshot = self.tables[&node];
        let in_group = |(id, _): &(&NodeId, &Index)| id.common_prefix(snapshot.id) >= bits;
        let below = self.index.range(..snapshot.id).rev().take_while(in_group);
        for (id, member) in below.chain(self.index.range(snapshot.id..).skip(1).take_while(in_group)) {
            let is_current = snapshot.group.get(id) == self.outlines[member].address.as_ref();
            require!(is_current, "lacks the current address of {}, which is in its group", self.names[*member]);
        }
        Ok(())
    }
}
