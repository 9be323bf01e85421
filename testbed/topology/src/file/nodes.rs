//! A file's nodes: keyed by id, named by label, and placed by their coordinates.

use std::collections::{HashMap, HashSet};

use disco_router::NodeId;

use super::{
    attribute::{Attribute, find},
    flaw::{Flaw, Read, quoted},
    ids::Ids,
    limits,
    options::{Axes, ReadOptions},
    units,
};
use crate::{Index, Position, Topology, names::printable};

/// Leaves room within a name's 255 bytes for what makes it unique.
const MAX_LABEL: usize = 200;
const MAX_SUFFIX: usize = 32;

/// What a list of nodes says of one.
#[derive(Debug, Default, PartialEq)]
struct Node {
    label: Option<String>,
    /// Latitude and longitude. Each may come from another record.
    degrees: [Option<f64>; 2],
    xy: [Option<f64>; 2],
}

impl Node {
    fn geographic(&self) -> Option<Position> {
        Position::geographic(self.degrees[0]?, self.degrees[1]?)
    }

    fn xy(&self) -> Option<[f64; 2]> {
        Some([self.xy[0]?, self.xy[1]?]).filter(|xy| xy.iter().all(|value| value.is_finite()))
    }
}

#[derive(Debug, Default)]
pub(super) struct Nodes {
    ids: Ids,
    /// Where each is first mentioned, and whether a list of nodes has it.
    places: Vec<usize>,
    declared: Vec<bool>,
    /// Only for those of which something is said.
    details: HashMap<Index, Node>,
}

impl Nodes {
    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }

    pub(super) fn contains(&self, id: &str) -> bool {
        self.ids.find(id).is_some()
    }

    /// Makes the node if it is new.
    pub(super) fn index(&mut self, id: &str, at: usize, options: &ReadOptions) -> Read<Index> {
        if let Some(node) = self.ids.find(id) {
            return Ok(node);
        }
        if id.is_empty() {
            return Err(Flaw::new(at, "a node has an empty name; fill it in, or remove the line"));
        }
        limits::check_nodes(self.len() + 1, options, at)?;
        self.places.try_reserve(1).map_err(|_| limits::out_of_memory(at))?;
        self.places.push(at);
        self.declared.push(false);
        self.ids.push(id).map_err(|_| limits::out_of_memory(at))
    }

    /// A later record of the same node overrides what it repeats.
    pub(super) fn declare(&mut self, index: Index, attributes: &[Attribute]) -> Read {
        self.declared[index] = true;
        let mut node = self.details.remove(&index).unwrap_or_default();
        let label = find(attributes, &["label", "name", "hostname"]).map(|label| label.value.trim());
        if let Some(label) = label.filter(|label| !label.is_empty()) {
            node.label = Some(shortened(label, MAX_LABEL));
        }
        let value = |keys: &[&str]| find(attributes, keys).map(|attribute| &*attribute.value);
        let mut pos = value(&["pos", "position"]).unwrap_or_default().split(|c| "[](),! \t\n".contains(c));
        let xy = ["x", "y"].map(|key| value(&[key]).or(pos.find(|part| !part.is_empty())));
        let degrees = [value(&["latitude", "lat"]), value(&["longitude", "lon", "lng", "long"])];
        for (coordinate, text) in node.degrees.iter_mut().zip(degrees).chain(node.xy.iter_mut().zip(xy)) {
            let given = text.filter(|text| !units::is_missing(text));
            *coordinate = given.map(|text| units::number(text).unwrap_or(f64::NAN)).or(*coordinate);
        }
        if node != Node::default() {
            self.details.try_reserve(1).map_err(|_| limits::out_of_memory(self.places[index]))?;
            self.details.insert(index, node);
        }
        Ok(())
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = Flaw> {
        let has_list = self.declared.contains(&true);
        let is_off_globe = |node: &Node| node.degrees.iter().all(Option::is_some) && node.geographic().is_none();
        let is_misplaced = |node: Index| self.details.get(&node).is_some_and(is_off_globe);
        let warnings = [
            self.warning(is_misplaced, "has no position, as its latitude and longitude are not decimal degrees"),
            self.warning(|node| has_list && !self.declared[node], "is not among the file's nodes, and was added"),
            if has_list { None } else { self.look_alikes() },
        ];
        warnings.into_iter().flatten()
    }

    /// One warning for all the nodes that it is true of.
    fn warning(&self, applies: impl Fn(Index) -> bool, what: &str) -> Option<Flaw> {
        let mut nodes = (0..self.len()).filter(|node| applies(*node));
        let first = nodes.next()?;
        let others = match nodes.count() {
            0 => String::new(),
            count => format!("; the same goes for {count} more"),
        };
        Some(Flaw::new(self.places[first], format!("{} {what}{others}", quoted(self.ids.get(first)))))
    }

    /// Where no list of nodes catches it, a slip such as `RENO` for `Reno` quietly makes another node.
    fn look_alikes(&self) -> Option<Flaw> {
        let mut seen = HashMap::new();
        let ids = (0..self.len()).map(|node| (self.ids.get(node), self.places[node]));
        ids.filter(|(id, _)| id.contains(char::is_alphabetic)).find_map(|(id, at)| {
            let plain = deunicode::deunicode(id).trim_matches([' ', '.']).to_ascii_lowercase();
            let [this, other] = [id, seen.insert(plain, id)?].map(quoted);
            Some(Flaw::new(at, format!("{this} and {other} were read as two nodes; spell them alike if they are one")))
        })
    }

    /// A topology without links. `usual` is the format's habit, which holds only if it puts every node on the globe.
    pub(super) fn finish(self, chosen: Option<Axes>, usual: Axes) -> Read<Topology> {
        let positions = match chosen {
            Some(axes) => self.positions(axes)?,
            None => self.positions(usual).or_else(|_| self.positions(Axes::Plane))?,
        };
        let names = self.names();
        let id = |(name, &at): (&String, &usize)| {
            NodeId::from_name(name).map_err(|error| Flaw::new(at, format!("{error}; shorten {}", quoted(name))))
        };
        let ids = names.iter().zip(&self.places).map(id).collect::<Read<_>>()?;
        Ok(Topology { names, ids, links: Vec::new(), positions })
    }

    fn positions(&self, axes: Axes) -> Read<Vec<Option<Position>>> {
        let has_degrees = self.details.values().any(|node| node.geographic().is_some());
        if !has_degrees && self.details.values().all(|node| node.xy().is_none()) {
            return Ok(Vec::new());
        }
        let place = |index: Index| {
            let Some(node) = self.details.get(&index) else { return Ok(None) };
            let Some([x, y]) = node.xy().filter(|_| !has_degrees) else { return Ok(node.geographic()) };
            let position = match axes {
                Axes::Plane => Some(Position::Planar { x, y }),
                Axes::LonLat => Position::geographic(y, x),
                Axes::LatLon => Position::geographic(x, y),
            };
            let off_globe = || Flaw::new(self.places[index], format!("{x}, {y} is not on the globe; check --xy"));
            position.map(Some).ok_or_else(off_globe)
        };
        (0..self.len()).map(place).collect()
    }

    /// The first node to want a name gets it, those without a label before the others. The rest add their id.
    fn names(&self) -> Vec<String> {
        let label = |node: Index| self.details.get(&node)?.label.as_ref();
        let wanted = |node: Index| label(node).cloned().unwrap_or_else(|| printable(self.ids.get(node)));
        let mut names: Vec<String> = (0..self.len()).map(wanted).collect();
        // Ids differ already.
        if names.iter().enumerate().all(|(node, name)| name == self.ids.get(node)) {
            return names;
        }
        let mut order: Vec<Index> = (0..names.len()).collect();
        order.sort_by_key(|&node| label(node).is_some());
        let mut taken = HashSet::with_capacity(names.len());
        order.retain(|&node| !taken.insert(names[node].clone()));
        let mut numbers = 2..;
        for node in order {
            let (stem, id) = (shortened(&names[node], MAX_LABEL), shortened(self.ids.get(node), MAX_SUFFIX));
            let numbered = numbers.by_ref().map(|number| format!("{stem} ({id}, {number})"));
            let mut candidates = std::iter::once(format!("{stem} ({id})")).chain(numbered);
            names[node] = candidates.find(|name| taken.insert(name.clone())).unwrap_or_default();
        }
        names
    }
}

fn shortened(text: &str, bytes: usize) -> String {
    let mut text = printable(&text[..text.floor_char_boundary(bytes)]);
    text.truncate(text.floor_char_boundary(bytes));
    text
}
