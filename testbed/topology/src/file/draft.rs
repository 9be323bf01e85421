//! Collects what a reader finds, and makes a simple graph of it.

use std::collections::{HashMap, hash_map::Entry};

use disco_router::Cost;

use super::{
    attribute::{Attribute, find, is_any},
    directions::{self, Listed},
    flaw::{Flaw, Read},
    format::Format,
    latency::{Latencies, Reading, Stated},
    limits,
    nodes::Nodes,
    options::{Axes, ReadOptions},
    origin::{FLOOR, Origin, Sources},
    shaping::{self, Shaping},
    units::{RateUnit, Unit},
};
use crate::{
    Demands, Details, Index, Link, Shapes, Topo, Topology,
    link::DEFAULT_LATENCY,
    milliseconds,
    names::printable,
    traffic::{Demand, End},
};

/// About what the finished graph, and what commands first make of it, take for each node and each link.
const BYTES_PER_NODE: usize = 160;
const BYTES_PER_LINK: usize = 160;

const SHADOWS_HOST_LIMITS: [&str; 4] = ["host_bandwidth_up", "host_bandwidth_down", "bandwidthup", "bandwidthdown"];
const HOST_LIMITS_NOTE: &str = "the nodes' own bandwidths are left out, since only links have rates";

pub(super) struct Draft<'a> {
    text: &'a str,
    format: Format,
    pub options: &'a ReadOptions,
    /// What `x` and `y` mean in this kind of file.
    pub axes: Axes,
    nodes: Nodes,
    links: Vec<([u32; 2], Option<Stated>)>,
    latencies: Latencies<'a>,
    shaping: Shaping,
    pub demands: Demands,
    /// Its byte and its line.
    latest_demand: (usize, usize),
    warnings: Vec<Flaw>,
    origin: Origin,
    /// A link that it lists both ways round has two directions, and is no pair of parallel links.
    pub has_directions: bool,
}

#[derive(Debug, Clone, Copy)]
enum Source {
    Stated(Reading),
    Coordinates,
    Default,
}

impl Source {
    /// Whether it comes from a distance.
    fn is_worked_out(self) -> bool {
        match self {
            Self::Stated(reading) => reading.unit.is_length(),
            Self::Coordinates => true,
            Self::Default => false,
        }
    }
}

impl<'a> Draft<'a> {
    pub(super) fn new(text: &'a str, format: Format, options: &'a ReadOptions) -> Self {
        let (axes, nodes, links, demands, warnings, origin) = Default::default();
        Self {
            text,
            format,
            options,
            axes,
            nodes,
            links,
            latencies: Latencies::new(options),
            shaping: Shaping::new(format, options.own_keys),
            demands,
            latest_demand: (0, 1),
            warnings,
            origin,
            has_directions: format.has_directions(),
        }
    }

    pub(super) fn warn(&mut self, at: usize, message: impl Into<String>) {
        self.warnings.push(Flaw::new(at, message));
    }

    /// Tells the user of a choice that was made.
    pub(super) fn note(&mut self, note: impl Into<String>) {
        self.origin.notes.push(note.into());
    }

    /// For a matrix. `is_bare` if nothing says what its values are.
    pub(super) fn note_matrix(&mut self, is_bare: bool) {
        if is_bare {
            self.note("the values are taken as one-way latencies, so use --latency-scale 0.5 if they are round trips");
        }
    }

    pub(super) fn took_ends(&mut self, ends: [String; 2]) {
        self.origin.ends = Some(ends.map(|end| printable(&end)));
    }

    pub(super) fn default_unit(&mut self, unit: Unit) {
        self.latencies.usual_unit = Some(unit);
    }

    /// For capacities and demands.
    pub(super) fn default_rate_unit(&mut self, at: usize, word: &str) {
        match shaping::rate_unit(word) {
            Ok(unit) => self.shaping.usual_rate_unit = Some(unit),
            Err(_) if word.trim().is_empty() => {}
            Err(error) => self.shaping.refuse(at, &error),
        }
    }

    /// Makes a node, without saying that the file has a list of them.
    pub(super) fn mention(&mut self, id: &str, at: usize) -> Read {
        self.nodes.index(id, at, self.options).map(drop)
    }

    /// Takes attributes of the whole graph.
    pub(super) fn graph(&mut self, attributes: &[Attribute]) {
        self.latencies.declare(attributes);
        if let Some(said) = find(attributes, &["directed", "edgedefault", "defaultedgetype"]) {
            self.has_directions = is_any(&said.value, &["1", "true", "directed"]);
        }
    }

    pub(super) fn has_node(&self, id: &str) -> bool {
        self.nodes.contains(id)
    }

    pub(super) fn node(&mut self, id: &str, at: usize, attributes: &[Attribute]) -> Read {
        limits::ATTRIBUTES.check(attributes.len(), at)?;
        let is_shadows_limit = |attribute: &Attribute| is_any(&attribute.key, &SHADOWS_HOST_LIMITS);
        if attributes.iter().any(is_shadows_limit) && !self.origin.notes.iter().any(|note| note == HOST_LIMITS_NOTE) {
            self.note(HOST_LIMITS_NOTE);
        }
        let index = self.nodes.index(id, at, self.options)?;
        self.nodes.declare(index, attributes)
    }

    /// The ends are ids. They need not be declared, now or later.
    pub(super) fn link(&mut self, [a, b]: [&str; 2], at: usize, attributes: &[Attribute]) -> Read {
        limits::ATTRIBUTES.check(attributes.len(), at)?;
        let ends = [self.nodes.index(a, at, self.options)?, self.nodes.index(b, at, self.options)?];
        self.links.try_reserve(1).map_err(|_| limits::out_of_memory(at))?;
        self.shaping.take(self.links.len(), attributes, &self.latencies);
        self.links.push((ends.map(|node| node as u32), self.latencies.stated(attributes)?));
        Ok(())
    }

    /// For a link whose ends are among its attributes.
    pub(super) fn link_record(&mut self, at: usize, attributes: &[Attribute]) -> Read {
        self.link(ends(at, attributes)?, at, attributes)
    }

    /// A mistake in a demand matters only to a run that uses the demands.
    pub(super) fn demand(&mut self, ends: [&str; 2], at: usize, amount: &str) {
        // Demands come in the order of the text, so the lines before the last one need not be counted again.
        let (from, line) = self.latest_demand;
        let lines = self.text.as_bytes().get(from..at).unwrap_or_default().iter().filter(|byte| **byte == b'\n');
        self.latest_demand = (at, line + lines.count());
        let unit = self.shaping.usual_rate_unit.unwrap_or(RateUnit::MBIT);
        self.demands.add(Demand::of_matrix(self.latest_demand.1, ends.map(End::named), amount, unit));
    }

    /// Drops self-loops. Of parallel links it keeps the shortest, which is the one that a router would use.
    pub(super) fn finish(mut self) -> Read<(Topo, Origin)> {
        let format = self.format;
        if self.options.columns.is_some() && self.origin.ends.is_none() {
            return Err(Flaw::new(
                0,
                format!("this was read as {format}, which has no columns to choose; leave out --columns"),
            ));
        }
        limits::check_room(self.nodes.len() * BYTES_PER_NODE + self.links.len() * BYTES_PER_LINK, self.text.len())?;
        self.warnings.extend(self.nodes.warnings());
        let mut topology = std::mem::take(&mut self.nodes).finish(self.options.xy, self.axes)?;
        let mut origin = Origin { format: format.to_string(), ..std::mem::take(&mut self.origin) };
        let mut unequal = 0;
        let (mut known, mut sources) = (HashMap::with_capacity(self.links.len()), Vec::new());
        for &(ends, stated) in &self.links {
            let ends @ [a, b] = ends.map(|node| node as Index);
            let (latency, source) = self.latency(&topology, ends, stated)?;
            match known.entry([a.min(b), a.max(b)]) {
                _ if a == b => origin.self_loops += 1,
                Entry::Vacant(entry) => {
                    entry.insert(sources.len());
                    topology.links.push(Link { ends, latency });
                    sources.push(source);
                }
                Entry::Occupied(entry) => {
                    origin.parallel_links += 1;
                    unequal += usize::from(latency != topology.links[*entry.get()].latency);
                    if latency < topology.links[*entry.get()].latency {
                        (topology.links[*entry.get()].latency, sources[*entry.get()]) = (latency, source);
                    }
                }
            }
        }
        if topology.links.is_empty() {
            let fix = match format {
                Format::Edges => "write one a line, as `A B` or `A B MS`".into(),
                _ => format!("it was read as {format}; add links between different nodes, or check --format"),
            };
            return Err(Flaw::new(0, format!("there is no link in this file; {fix}")));
        }
        self.latencies.check()?;
        origin.latency = self.floor_and_count(&mut topology.links, &sources);
        if self.has_directions && unequal > 0 && !self.options.shapes {
            let pairs = if unequal == 1 { "pair differs" } else { "pairs differ" };
            origin.notes.push(format!("{unequal} {pairs} by direction, and the shorter was kept"));
        }
        let mut shapes = Shapes::default();
        if !self.shaping.is_empty() || (self.has_directions && unequal > 0) {
            shapes = self.shapes(&topology, &known, &mut origin)?;
            shapes.set_latencies(&mut topology);
        }
        origin.warnings = self.warnings.iter().map(|warning| warning.located(self.text)).collect();
        Ok((Topo { topology, details: Details { timeline: None, shapes, demands: self.demands } }, origin))
    }

    /// It has none unless they were asked for. Either way, the origin gets a note on them.
    fn shapes(&mut self, topology: &Topology, known: &HashMap<[Index; 2], usize>, origin: &mut Origin) -> Read<Shapes> {
        let (mut listed, mut by_default) = (Vec::new(), 0);
        for (record, &(ends, stated)) in self.links.iter().enumerate() {
            let ends @ [a, b] = ends.map(|node| node as Index);
            let Some(&link) = known.get(&[a.min(b), a.max(b)]) else { continue };
            let (latency, source) = self.latency(topology, ends, stated)?;
            let latency = if source.is_worked_out() { latency.max(FLOOR) } else { latency };
            by_default += usize::from(matches!(source, Source::Default));
            let (there, back) = self.shaping.shapes_of(record, latency);
            let back = back.or((!self.has_directions).then_some(there));
            listed.push(Listed { link, side: usize::from(topology.links[link].ends != ends), there, back });
        }
        let merged = directions::merge(topology.links.len(), listed);
        if !self.options.shapes {
            origin.notes.extend(merged.left_out(self.shaping.take_flaw(&self.latencies).is_some()));
            return Ok(Shapes::default());
        }
        self.shaping.take_flaw(&self.latencies).map_or(Ok(()), Err)?;
        origin.notes.extend(merged.applied(&self.shaping.readings()));
        if self.has_directions && by_default > origin.latency.default && origin.latency.default < topology.links.len() {
            origin.notes.push(format!("{by_default} of the listed directions have no latency, and got the default"));
        }
        Ok(Shapes::along(topology, merged.links.into_iter()))
    }

    fn default_latency(&self) -> Cost {
        self.options.default_latency.unwrap_or(DEFAULT_LATENCY)
    }

    fn latency(&self, topology: &Topology, [a, b]: [Index; 2], stated: Option<Stated>) -> Read<(Cost, Source)> {
        if let Some(stated) = stated {
            let (latency, reading) = self.latencies.resolve(stated)?;
            return Ok((latency, Source::Stated(reading)));
        }
        Ok(match topology.position(a).zip(topology.position(b)).and_then(|(a, b)| a.kilometres_to(b)) {
            Some(km) => (Cost((Unit::Km.in_ms(km) * 1000.0).round() as u64), Source::Coordinates),
            None => (self.default_latency(), Source::Default),
        })
    }

    fn floor_and_count(&self, links: &mut [Link], sources: &[Source]) -> Sources {
        let mut counts = Sources { default_ms: milliseconds(self.default_latency()), ..Sources::default() };
        let mut readings = HashMap::new();
        for (link, source) in links.iter_mut().zip(sources) {
            let count = match source {
                Source::Stated(_) if source.is_worked_out() => &mut counts.distance,
                Source::Stated(_) => &mut counts.attribute,
                Source::Coordinates => &mut counts.coordinates,
                Source::Default => &mut counts.default,
            };
            *count += 1;
            if source.is_worked_out() && link.latency < FLOOR {
                link.latency = FLOOR;
                counts.floored += 1;
            }
            if let Source::Stated(reading) = source {
                *readings.entry(*reading).or_insert(0) += 1;
            }
        }
        let mut readings: Vec<_> = readings.into_iter().collect();
        readings.sort_by_key(|(reading, _)| (reading.unit.is_length(), *reading));
        counts.readings =
            readings.into_iter().map(|(reading, count)| (self.latencies.describe(reading), count)).collect();
        if counts.default == links.len() && self.options.latency_attr.is_none() {
            counts.unused = self.latencies.unused().into_iter().map(printable).collect();
        }
        counts
    }
}

/// The ids of a link's ends.
fn ends<'b>(at: usize, attributes: &'b [Attribute]) -> Read<[&'b str; 2]> {
    let end = |keys: &[&str]| match find(attributes, keys) {
        Some(end) => Ok(&*end.value),
        None => Err(Flaw::new(at, format!("this link has no `{}`; give it the id of a node", keys[0]))),
    };
    Ok([end(&["source", "from", "src"])?, end(&["target", "to", "dst", "dest", "destination"])?])
}
