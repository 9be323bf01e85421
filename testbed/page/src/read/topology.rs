//! `topology.json`.

use std::{
    collections::{HashMap, HashSet},
    path::Path,
};

use anyhow::Result;
use disco_results::Summary;
use disco_router::{Cost, NodeId};
use disco_topology::{Duplex, Graph, Index, Link, Reshape, Shape, latency_from_ms};
use serde::Deserialize;

use super::damaged::{damaged, read_json};

/// A larger graph gets no map, and its file is not opened.
pub(crate) const MAX_NODES: usize = 4096;
pub(crate) const MAX_LINKS: usize = 1 << 17;

/// A node's coordinates, as far as the file gives them.
#[derive(Default, Clone, Copy)]
pub(crate) struct Place {
    /// Longitude and latitude.
    pub geographic: Option<[f64; 2]>,
    pub planar: Option<[f64; 2]>,
}

pub(crate) struct StoredTopology {
    pub names: Vec<String>,
    pub ids: Vec<NodeId>,
    pub places: Vec<Place>,
    pub links: Vec<Link>,
    positions: HashMap<String, Index>,
    linked: HashSet<[Index; 2]>,
}

#[derive(Deserialize)]
struct File {
    nodes: Vec<FileNode>,
    links: Vec<FileLink>,
}

#[derive(Deserialize)]
struct FileNode {
    id: String,
    latitude: Option<f64>,
    longitude: Option<f64>,
    x: Option<f64>,
    y: Option<f64>,
}

#[derive(Deserialize)]
struct FileLink {
    source: String,
    target: String,
    latency_ms: f64,
    #[serde(default)]
    reverse: Reshape,
}

impl FileLink {
    /// Half of its round trip.
    fn latency(&self) -> Result<Cost, String> {
        let there = Shape::delay(latency_from_ms(self.latency_ms)?);
        Ok(Duplex([there, self.reverse.applied_to(there)?]).latency())
    }
}

impl FileNode {
    fn place(&self) -> Place {
        let within = |value: Option<f64>, most: f64| value.filter(|value| value.abs() <= most);
        Place {
            geographic: within(self.longitude, 360.0).zip(within(self.latitude, 90.0)).map(Into::into),
            planar: within(self.x, 1e15).zip(within(self.y, 1e15)).map(Into::into),
        }
    }
}

/// The same for both directions.
pub(super) fn link_between(a: Index, b: Index) -> [Index; 2] {
    [a.min(b), a.max(b)]
}

impl StoredTopology {
    pub(super) fn read(path: &Path, summary: &Summary) -> Result<Option<Self>> {
        let (nodes, links) = (summary.topology.nodes, summary.topology.links);
        if nodes > MAX_NODES || links > MAX_LINKS {
            return Ok(None);
        }
        let file: File = read_json(path)?;
        let found = (file.nodes.len(), file.links.len());
        if found != (nodes, links) {
            let cause =
                format!("it has {} nodes and {} links, and summary.json says {nodes} and {links}", found.0, found.1);
            return Err(damaged(path, cause));
        }
        Self::of(&file).map(Some).map_err(|cause| damaged(path, cause))
    }

    fn of(file: &File) -> Result<Self, String> {
        let names: Vec<String> = file.nodes.iter().map(|node| node.id.clone()).collect();
        let mut topology = Self {
            ids: names.iter().map(NodeId::from_name).collect::<Result<_, _>>().map_err(|error| error.to_string())?,
            places: file.nodes.iter().map(FileNode::place).collect(),
            positions: names.iter().cloned().zip(0..).collect(),
            names,
            links: Vec::new(),
            linked: HashSet::new(),
        };
        match topology.names.iter().enumerate().find(|(node, name)| topology.positions[*name] != *node) {
            Some((_, name)) => return Err(format!("two nodes are named {name:?}")),
            None if topology.names.is_empty() => return Err("it has no nodes".into()),
            None => {}
        }
        for link in &file.links {
            let ends = [topology.find(&link.source)?, topology.find(&link.target)?];
            if ends[0] == ends[1] || !topology.linked.insert(link_between(ends[0], ends[1])) {
                return Err(format!("the link from {:?} to {:?} is a loop or a repeat", link.source, link.target));
            }
            topology.links.push(Link { ends, latency: link.latency()? });
        }
        Ok(topology)
    }

    pub(super) fn find(&self, name: &str) -> Result<Index, String> {
        self.positions.get(name).copied().ok_or_else(|| format!("{name:?} is not among topology.json's nodes"))
    }

    pub(super) fn has_path(&self, path: &[Index]) -> bool {
        path.windows(2).all(|hop| self.linked.contains(&link_between(hop[0], hop[1])))
    }

    pub(crate) fn graph(&self) -> Graph {
        Graph::new(&self.ids, self.links.iter().map(|link| (*link, true)))
    }
}
