//! A file's nodes: keyed by id, named by label, and placed by their coordinates.

use std::collections::{HashMap, HashSet};

use disco_router::NodeId;

use super::{Attribute, Flaw, Read, find, quoted, units};
use crate::topology::{Index, MAX_NODES, Position, Topology, names::printable};

/// Leaves room within a name's 255 bytes for what makes it unique.
const MAX_LABEL: usize = 200;
const MAX_SUFFIX: usize = 32;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Axes {
    /// A drawing, which gives no latencies
    #[default]
    Plane,
    /// Longitude, then latitude
    LonLat,
    /// Latitude, then longitude
    LatLon,
}

#[derive(Debug, Default)]
struct Node {
    id: String,
    at: usize,
    declared: bool,
    label: Option<String>,
    geographic: Option<Position>,
    xy: Option<[f64; 2]>,
}

#[derive(Debug, Default)]
pub(super) struct Nodes {
    nodes: Vec<Node>,
    by_id: HashMap<String, Index>,
    /// The first latitude and longitude that are not a place.
    misplaced: Option<Flaw>,
}

impl Nodes {
    pub(super) fn contains(&self, id: &str) -> bool {
        self.by_id.contains_key(id)
    }

    /// Makes the node if it is new.
    pub(super) fn index(&mut self, id: &str, at: usize) -> Read<Index> {
        if let Some(&node) = self.by_id.get(id) {
            return Ok(node);
        }
        if id.is_empty() {
            return Err(Flaw::new(at, "a node has an empty name; fill it in, or remove the line"));
        }
        check_count(self.nodes.len() + 1, at)?;
        self.by_id.insert(id.into(), self.nodes.len());
        self.nodes.push(Node { id: id.into(), at, ..Node::default() });
        Ok(self.nodes.len() - 1)
    }

    /// A later record of the same node overrides what it repeats.
    pub(super) fn declare(&mut self, id: &str, at: usize, attributes: &[Attribute]) -> Read {
        let index = self.index(id, at)?;
        let node = &mut self.nodes[index];
        node.declared = true;
        let label = find(attributes, &["label", "name", "hostname"]).map(|label| label.value.trim());
        if let Some(label) = label.filter(|label| !label.is_empty()) {
            node.label = Some(shortened(label, MAX_LABEL));
        }
        let both = |first, second| Some([&*find(attributes, first)?.value, &*find(attributes, second)?.value]);
        if let Some(texts) = both(&["latitude", "lat"], &["longitude", "lon", "lng", "long"]) {
            node.geographic =
                numbers(texts).and_then(|[latitude, longitude]| Position::geographic(latitude, longitude));
            if node.geographic.is_none() && self.misplaced.is_none() {
                let [latitude, longitude] = texts.map(quoted);
                let message = format!(
                    "latitude {latitude} and longitude {longitude} are not a place, so such nodes have no position; \
                     write them in decimal degrees"
                );
                self.misplaced = Some(Flaw::new(at, message));
            }
        }
        let pos = || {
            let mut parts = find(attributes, &["pos", "position"])?
                .value
                .split(|c| "[](),! \t\n".contains(c))
                .filter(|part| !part.is_empty());
            Some([parts.next()?, parts.next()?])
        };
        node.xy = both(&["x"], &["y"]).or_else(pos).and_then(numbers).or(node.xy);
        Ok(())
    }

    pub(super) fn warnings(&mut self) -> impl Iterator<Item = Flaw> {
        let mut undeclared = self.nodes.iter().filter(|node| !node.declared);
        let first = undeclared.next().filter(|_| self.nodes.iter().any(|node| node.declared));
        let undeclared = first.map(|Node { id, at, .. }| {
            let others = match undeclared.count() {
                0 => String::new(),
                count => format!(", with {count} more like it"),
            };
            Flaw::new(*at, format!("{} is not among the file's nodes, and was added{others}", quoted(id)))
        });
        self.misplaced.take().into_iter().chain(undeclared)
    }

    /// A topology without links. `usual` is the format's habit, which holds only if it puts every node on the globe.
    pub(super) fn finish(self, chosen: Option<Axes>, usual: Axes) -> Read<Topology> {
        let positions = match chosen {
            Some(axes) => self.positions(axes)?,
            None => self.positions(usual).or_else(|_| self.positions(Axes::Plane))?,
        };
        let names = self.names();
        let id = |(name, node): (&String, &Node)| {
            NodeId::from_name(name).map_err(|error| Flaw::new(node.at, format!("{error}; shorten {}", quoted(name))))
        };
        let ids = names.iter().zip(&self.nodes).map(id).collect::<Read<_>>()?;
        Ok(Topology { names, ids, links: Vec::new(), positions })
    }

    fn positions(&self, axes: Axes) -> Read<Vec<Option<Position>>> {
        let has_degrees = self.nodes.iter().any(|node| node.geographic.is_some());
        if !has_degrees && self.nodes.iter().all(|node| node.xy.is_none()) {
            return Ok(Vec::new());
        }
        let place = |node: &Node| {
            let Some([x, y]) = node.xy.filter(|_| !has_degrees) else { return Ok(node.geographic) };
            let position = match axes {
                Axes::Plane => Some(Position::Planar { x, y }),
                Axes::LonLat => Position::geographic(y, x),
                Axes::LatLon => Position::geographic(x, y),
            };
            position.map(Some).ok_or_else(|| Flaw::new(node.at, format!("{x}, {y} is not on the globe; check --xy")))
        };
        self.nodes.iter().map(place).collect()
    }

    /// The first node to want a name gets it, those without a label before the others. The rest add their id.
    fn names(&self) -> Vec<String> {
        let mut names: Vec<String> =
            self.nodes.iter().map(|node| node.label.clone().unwrap_or_else(|| printable(&node.id))).collect();
        let mut order: Vec<Index> = (0..names.len()).collect();
        order.sort_by_key(|&node| self.nodes[node].label.is_some());
        let mut taken = HashSet::with_capacity(names.len());
        order.retain(|&node| !taken.insert(names[node].clone()));
        let mut numbers = 2..;
        for node in order {
            let (stem, id) = (shortened(&names[node], MAX_LABEL), shortened(&self.nodes[node].id, MAX_SUFFIX));
            let numbered = numbers.by_ref().map(|number| format!("{stem} ({id}, {number})"));
            let mut candidates = std::iter::once(format!("{stem} ({id})")).chain(numbered);
            names[node] = candidates.find(|name| taken.insert(name.clone())).unwrap_or_default();
        }
        names
    }
}

pub(super) fn check_count(nodes: usize, at: usize) -> Read {
    if nodes > MAX_NODES {
        return Err(Flaw::new(
            at,
            format!("there are more nodes than the limit of {MAX_NODES}; use a part of the graph"),
        ));
    }
    Ok(())
}

fn numbers(texts: [&str; 2]) -> Option<[f64; 2]> {
    let [first, second] = texts.map(|text| units::number(text).filter(|number| number.is_finite()));
    Some([first?, second?])
}

fn shortened(text: &str, bytes: usize) -> String {
    let mut text = printable(&text[..text.floor_char_boundary(bytes)]);
    text.truncate(text.floor_char_boundary(bytes));
    text
}
