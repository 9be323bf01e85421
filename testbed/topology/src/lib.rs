//! Networks as data: presets, files, and shortest paths.

mod export;
mod file;
mod graph;
mod names;
mod position;
mod preset;
mod shape;
pub mod text;
mod world;

use std::path::Path;

use anyhow::Result;
use disco_router::{Cost, NodeId};
use serde::{Deserialize, Serialize};

pub use self::{
    export::Export,
    file::{Origin, ReadOptions, parse},
    graph::{Edge, Graph, Search},
    position::Position,
    shape::{QUEUE, Reshape, Shape},
    world::{Change, LinkAction, LinkStatus, NodeAction, NodeStatus, World},
};
use disco_console::{bad_input, warn};

/// A node's position in `Topology::names`.
pub type Index = usize;

/// The latency of a link that has none.
const DEFAULT_LATENCY: Cost = Cost(10_000);
pub const MAX_LATENCY: Cost = Cost(10_000_000);
const MAX_NODES: usize = 10_000_000;

pub fn milliseconds(cost: Cost) -> f64 {
    cost.0 as f64 / 1000.0
}

/// Rounds to a microsecond. The error says what is wrong with the value.
pub fn latency_from_ms(ms: f64) -> Result<Cost, String> {
    if (0.0..=milliseconds(MAX_LATENCY)).contains(&ms) {
        return Ok(Cost((ms * 1000.0).round() as u64));
    }
    Err(format!("a latency must be between 0 and {} ms, and this one is {ms}", milliseconds(MAX_LATENCY)))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub ends: [Index; 2],
    /// One way. A link of 0 adds no delay, and counts as a microsecond in routing and in stretch.
    pub latency: Cost,
}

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
    /// Reads a file, or generates a preset, as it is.
    pub fn load(topo: &str, seed: u64) -> Result<Self> {
        Ok(Self::load_with(topo, seed, &ReadOptions::default())?.0)
    }

    /// Also tells how a file was read. A preset has no origin.
    pub fn load_with(topo: &str, seed: u64, options: &ReadOptions) -> Result<(Self, Option<Origin>)> {
        let path = Path::new(topo);
        if let Some(preset) = preset::parse(topo).filter(|_| !path.is_file()) {
            if *options != ReadOptions::default() {
                return Err(bad_input!(
                    "{topo} is a preset, so the options for reading a file do not apply; --latency-scale changes its \
                     latencies, and --to chooses what `topo export` writes"
                ));
            }
            return Ok((preset.generate(seed)?, None));
        }
        if !path.exists() {
            return Err(bad_input!("{topo} is neither a file nor a preset; the presets are {}", preset::list()));
        }
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let (topology, origin) =
            parse(&text::read(path)?, &name, options).map_err(|error| bad_input!("{topo}:{error}"))?;
        origin.warnings.iter().for_each(|warning| warn(format_args!("{topo}:{warning}")));
        Ok((topology, Some(origin)))
    }

    /// The largest component, with every latency multiplied by `scale`.
    pub fn prepare(self, scale: f64) -> Result<Self> {
        let components = self.graph().components();
        let mut topology = self.restricted_to(&components[0]);
        if components.len() > 1 {
            let (kept, all) = (topology.len(), self.len());
            warn(format_args!(
                "the graph has {} components; running the largest, with {kept} of {all} nodes",
                components.len()
            ));
        }
        for link in &mut topology.links {
            let scaled = latency_from_ms(milliseconds(link.latency) * scale);
            link.latency = scaled.map_err(|error| bad_input!("with --latency-scale {scale}: {error}"))?;
        }
        Ok(topology)
    }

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

impl Topology {
    /// For tests: it panics unless the text is a sound edge list.
    #[doc(hidden)]
    pub fn from_edges(text: &str) -> Self {
        parse(text, "", &ReadOptions::default()).unwrap().0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_component_is_run_and_scaled() {
        let topology = Topology::from_edges("x y 1\na b 2\nb c 0.5").prepare(10.0).unwrap();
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
        let error = Topology::from_edges("a b 20").prepare(1000.0).unwrap_err();
        assert!(error.to_string().contains("between 0 and 10000 ms"), "{error}");
    }
}
