//! Networks as data: presets, files, and shortest paths.

mod edge_list;
mod graph;
mod names;
mod preset;
mod shape;
pub(crate) mod text;
mod world;

use std::{collections::HashMap, path::Path};

use anyhow::Result;
use disco_router::{Cost, NodeId};
use serde::{Deserialize, Serialize};

pub(crate) use self::{
    graph::{Edge, Graph, Search},
    shape::{QUEUE, Reshape, Shape},
    world::{Change, LinkAction, LinkStatus, NodeAction, NodeStatus, World},
};
use crate::{failure::bad_input, progress::warn};

/// A node's position in `Topology::names`.
pub(crate) type Index = usize;

/// The latency of a link that has none.
const DEFAULT_LATENCY: Cost = Cost(10_000);
pub(crate) const MAX_LATENCY: Cost = Cost(10_000_000);

pub(crate) fn milliseconds(cost: Cost) -> f64 {
    cost.0 as f64 / 1000.0
}

/// Rounds to a microsecond. The error says what is wrong with the value.
pub(crate) fn latency_from_ms(ms: f64) -> Result<Cost, String> {
    if (0.0..=milliseconds(MAX_LATENCY)).contains(&ms) {
        return Ok(Cost((ms * 1000.0).round() as u64));
    }
    Err(format!("a latency must be between 0 and {} ms, and this one is {ms}", milliseconds(MAX_LATENCY)))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Link {
    pub ends: [Index; 2],
    /// One way. A link of 0 adds no delay, and counts as a microsecond in routing and in stretch.
    pub latency: Cost,
}

/// An undirected simple graph with named nodes. A node's ports number its links in the order of `links`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Topology {
    pub names: Vec<String>,
    pub ids: Vec<NodeId>,
    pub links: Vec<Link>,
}

impl Topology {
    /// Reads a file, or generates a preset, as it is.
    pub(crate) fn load(topo: &str, seed: u64) -> Result<Self> {
        let path = Path::new(topo);
        if let Some(preset) = preset::parse(topo).filter(|_| !path.is_file()) {
            return preset.generate(seed);
        }
        if !path.exists() {
            return Err(bad_input!("{topo} is neither a file nor a preset; the presets are {}", preset::list()));
        }
        edge_list::parse(&text::read(path)?).map_err(|error| bad_input!("{topo}:{error}"))
    }

    /// The largest component, with every latency multiplied by `scale`.
    pub(crate) fn prepare(self, scale: f64) -> Result<Self> {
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

    pub(crate) fn len(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn graph(&self) -> Graph {
        Graph::new(&self.ids, self.links.iter().map(|link| (*link, true)))
    }

    pub(crate) fn restricted_to(&self, nodes: &[Index]) -> Self {
        let mut position = vec![None; self.len()];
        nodes.iter().enumerate().for_each(|(new, &old)| position[old] = Some(new));
        let link = |link: &Link| Some(Link { ends: [position[link.ends[0]]?, position[link.ends[1]]?], ..*link });
        Self {
            names: nodes.iter().map(|&node| self.names[node].clone()).collect(),
            ids: nodes.iter().map(|&node| self.ids[node]).collect(),
            links: self.links.iter().filter_map(link).collect(),
        }
    }

    /// The form of `topology.json`.
    pub(crate) fn node_link(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct NodeLink<'a> {
            nodes: Vec<JsonNode<'a>>,
            links: Vec<JsonLink<'a>>,
        }
        #[derive(Serialize)]
        struct JsonNode<'a> {
            id: &'a str,
        }
        #[derive(Serialize)]
        struct JsonLink<'a> {
            source: &'a str,
            target: &'a str,
            latency_ms: f64,
        }
        let link = |&Link { ends: [a, b], latency }| JsonLink {
            source: &self.names[a],
            target: &self.names[b],
            latency_ms: milliseconds(latency),
        };
        NodeLink {
            nodes: self.names.iter().map(|id| JsonNode { id }).collect(),
            links: self.links.iter().map(link).collect(),
        }
    }
}

/// Collects named nodes and links into a simple graph.
#[derive(Debug, Default)]
struct Builder {
    topology: Topology,
    nodes: HashMap<String, Index>,
    links: HashMap<[Index; 2], usize>,
}

impl Builder {
    fn node(&mut self, name: &str) -> Result<Index, String> {
        if let Some(&node) = self.nodes.get(name) {
            return Ok(node);
        }
        self.topology.ids.push(NodeId::from_name(name).map_err(|error| error.to_string())?);
        self.topology.names.push(name.to_owned());
        self.nodes.insert(name.to_owned(), self.nodes.len());
        Ok(self.nodes.len() - 1)
    }

    /// Drops a self-loop. Of parallel links it keeps the shortest, which is the one that a router would use.
    fn link(&mut self, a: Index, b: Index, latency: Cost) {
        if a == b {
            return;
        }
        let links = &mut self.topology.links;
        let index = *self.links.entry([a.min(b), a.max(b)]).or_insert_with(|| {
            links.push(Link { ends: [a, b], latency });
            links.len() - 1
        });
        links[index].latency = links[index].latency.min(latency);
    }
}

#[cfg(test)]
impl Topology {
    pub(crate) fn from_edges(text: &str) -> Self {
        edge_list::parse(text).unwrap()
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
    fn a_scale_cannot_exceed_the_longest_latency() {
        let error = Topology::from_edges("a b 20").prepare(1000.0).unwrap_err();
        assert!(error.to_string().contains("between 0 and 10000 ms"), "{error}");
    }
}
