//! A graph with named nodes.

use anyhow::Result;
use disco_console::warn;
use disco_router::NodeId;
use serde::{Deserialize, Serialize};

use crate::{
    graph::Graph,
    link::{Index, Link, scaled},
    position::Position,
};

/// An undirected simple graph with named nodes. A node's ports number its links in the order of `links`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Topology {
    pub names: Vec<String>,
    pub ids: Vec<NodeId>,
    pub links: Vec<Link>,
    /// All of one kind. Nodes past its end have none, so it is empty for a graph without positions.
    pub positions: Vec<Option<Position>>,
}

impl Topology {
    /// The part that is run. It warns if there are others.
    pub fn largest_component(&self) -> Self {
        let components = self.graph().components();
        let topology = self.restricted_to(&components[0]);
        if components.len() > 1 {
            let (kept, all) = (topology.len(), self.len());
            warn(format_args!(
                "the graph has {} components; running the largest, with {kept} of {all} nodes. \
                 --all-components keeps them all",
                components.len()
            ));
        }
        topology
    }

    /// With every latency multiplied by `scale`.
    pub fn scaled(mut self, scale: f64) -> Result<Self> {
        for link in &mut self.links {
            link.latency = scaled(link.latency, scale)?;
        }
        Ok(self)
    }

    #[expect(clippy::len_without_is_empty, reason = "it counts nodes, and no caller has a use for an empty network")]
    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn position(&self, node: Index) -> Option<Position> {
        self.positions.get(node).copied().flatten()
    }

    pub fn graph(&self) -> Graph {
        Graph::new(&self.ids, self.links.iter().map(|link| (*link, true)))
    }

    pub fn restricted_to(&self, nodes: &[Index]) -> Self {
        let mut position = vec![None; self.len()];
        nodes.iter().enumerate().for_each(|(new, &old)| position[old] = Some(new));
        let link = |link: &Link| Some(Link { ends: [position[link.ends[0]]?, position[link.ends[1]]?], ..*link });
        let placed = if self.positions.is_empty() { &[] } else { nodes };
        Self {
            names: nodes.iter().map(|&node| self.names[node].clone()).collect(),
            ids: nodes.iter().map(|&node| self.ids[node]).collect(),
            links: self.links.iter().filter_map(link).collect(),
            positions: placed.iter().map(|&node| self.position(node)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Change, NodeAction, Reshape, World};

    #[test]
    fn the_largest_component_is_run_and_scaled() {
        let topology = Topology::from_edges("x y 1\na b 2\nb c 0.5").largest_component().scaled(10.0).unwrap();
        assert_eq!(topology, Topology::from_edges("a b 20\nb c 5"));
    }

    #[test]
    fn positions_follow_their_nodes() {
        let grid = Topology::load("grid6", 1).unwrap();
        let planar = |x, y| Some(Position::Planar { x, y });
        assert_eq!(grid.restricted_to(&[5, 1]).positions, [planar(2.0, 1.0), planar(1.0, 0.0)]);
        assert_eq!(serde_json::from_value::<Topology>(serde_json::to_value(&grid).unwrap()).unwrap(), grid);
        let add = Change::Node(NodeAction::Add, "new".into(), vec!["n0".into()], Reshape::default());
        let grown = World::new(grid).after(&[add]).unwrap().working();
        assert_eq!(grown.restricted_to(&[6, 3]).positions, [None, planar(0.0, 1.0)]);
    }

    #[test]
    fn a_scale_cannot_exceed_the_longest_latency() {
        let error = Topology::from_edges("a b 20").scaled(1000.0).unwrap_err();
        assert!(error.to_string().contains("between 0 and 10000 ms"), "{error}");
    }
}
