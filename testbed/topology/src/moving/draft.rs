//! A timeline that is being read. Its errors lack their line, which only the reader knows.

use std::collections::HashMap;

use disco_router::{Cost, NodeId};

use super::{
    Motion, Read, at_line,
    timeline::{Row, State, Timeline, Way},
};
use crate::{
    Index, Link, Reshape, Shapes, Topology,
    file::{Format, Origin, ReadOptions, quoted},
    link::{DEFAULT_LATENCY, MAX_NODES},
    milliseconds,
    names::printable,
};

/// Each takes 32 bytes.
pub(super) const MAX_ROWS: usize = 50_000_000;
/// As many as a lab has addresses for.
const MAX_LINKS: usize = 1 << 21;

/// What a file says of one link at one time. What it leaves out stays as it was.
#[derive(Debug, Clone, Copy)]
pub(super) struct Setting {
    pub state: Option<State>,
    pub reshape: Reshape,
    /// The shape is only for the direction in which the ends are named.
    pub one_way: bool,
}

impl Setting {
    pub(super) fn state(state: State) -> Self {
        Self { state: Some(state), reshape: Reshape::default(), one_way: false }
    }
}

pub(super) struct Draft<'a> {
    options: &'a ReadOptions,
    pub origin: Origin,
    /// Its rows are those after the first state.
    timeline: Timeline,
    node_named: HashMap<String, Index>,
    /// By its ends, the lesser first.
    link_between: HashMap<[Index; 2], usize>,
    /// By link.
    first: Vec<Row>,
    latest: Vec<Row>,
}

impl<'a> Draft<'a> {
    pub(super) fn new(options: &'a ReadOptions) -> Self {
        let (origin, node_named, link_between, first, latest) = Default::default();
        let timeline = Timeline::of(Topology::default(), &Shapes::default());
        Self { options, origin, timeline, node_named, link_between, first, latest }
    }

    pub(super) fn nodes(&self) -> usize {
        self.timeline.topology.len()
    }

    /// The node of that name, which is made if there is none.
    pub(super) fn node(&mut self, name: &str) -> Result<Index, String> {
        let name = printable(name);
        if let Some(node) = self.node_named.get(&name) {
            return Ok(*node);
        }
        let (node, most) = (self.nodes(), self.options.lab_nodes.unwrap_or(MAX_NODES));
        if node >= most {
            return Err(format!("there are more nodes than the limit of {most}; use a part of the network"));
        }
        let id = NodeId::from_name(&name).map_err(|error| format!("{error}; change {}", quoted(&name)))?;
        self.timeline.topology.ids.push(id);
        self.timeline.topology.names.push(name.clone());
        self.node_named.insert(name, node);
        Ok(node)
    }

    /// It must be called in the order of the times. A link is down until it is first set, and then up unless it says.
    pub(super) fn set(&mut self, micros: u64, [a, b]: [Index; 2], setting: Setting) -> Result<(), String> {
        let known = self.link_between.get(&[a.min(b), a.max(b)]).copied();
        let link = known.map_or_else(|| self.add_link([a, b], setting), Ok)?;
        let before = self.latest[link];
        let mut ways = before.ways;
        for (side, shape) in self.timeline.shapes(&before).0.into_iter().enumerate() {
            if !setting.one_way || self.timeline.topology.links[link].ends[side] == a {
                ways[side] = self.timeline.way_of(setting.reshape.applied_to(shape)?, Some(ways[side]));
            }
        }
        let state = match setting.state {
            Some(state) => self.as_asked(state),
            None if known.is_none() => State::Up,
            None => before.state,
        };
        let row = Row { state, ways, ..before };
        self.latest[link] = row;
        if micros == 0 {
            self.first[link] = row;
            return Ok(());
        }
        if known.is_none() {
            self.first[link] = Row { state: before.state, ..row };
        }
        if row == before {
            return Ok(());
        }
        if self.timeline.rows.len() >= MAX_ROWS {
            return Err(format!("there are more changes than the limit of {MAX_ROWS}; use a shorter time"));
        }
        // A row for the way back completes the one before it.
        self.timeline.rows.pop_if(|last| setting.one_way && (last.micros, last.link) == (micros, row.link));
        self.timeline.rows.push(Row { micros, ..row });
        Ok(())
    }

    fn as_asked(&self, state: State) -> State {
        if state == State::Down && self.options.silent { State::Silent } else { state }
    }

    fn default_latency(&self) -> Cost {
        self.options.default_latency.unwrap_or(DEFAULT_LATENCY)
    }

    fn add_link(&mut self, [a, b]: [Index; 2], setting: Setting) -> Result<usize, String> {
        let (link, latency) = (self.first.len(), self.default_latency());
        if link >= MAX_LINKS {
            return Err(format!("there are more links than the limit of {MAX_LINKS}; use a part of the network"));
        }
        match setting.reshape.latency_ms {
            Some(_) => self.origin.latency.attribute += 1,
            None => self.origin.latency.default += 1,
        }
        let state = self.as_asked(State::Down);
        let row =
            Row { micros: 0, link: link as u32, state, ways: [Way { latency: latency.0 as u32, impairment: 0 }; 2] };
        self.first.push(row);
        self.latest.push(row);
        self.timeline.topology.links.push(Link { ends: [a, b], latency });
        self.link_between.insert([a.min(b), a.max(b)], link);
        Ok(link)
    }

    pub(super) fn finish(self, format: Format, motion: Option<Motion>) -> Read<(Timeline, Origin)> {
        let default_ms = milliseconds(self.default_latency());
        let Self { mut timeline, mut origin, first, .. } = self;
        if first.is_empty() {
            return Err(at_line(1, "the network never has a link, so there is nothing to run"));
        }
        if first.iter().all(|row| row.state != State::Up) {
            origin.warnings.push(at_line(1, "no link is up at time 0, so the network starts without any"));
        }
        timeline.rows.splice(..0, first);
        timeline.take_first_latencies();
        timeline.topology.positions = motion.as_ref().map_or(Vec::new(), |motion| motion.positions_at(0.0));
        timeline.motion = motion;

        origin.format = format.to_string();
        origin.latency.default_ms = default_ms;
        let reading = if format == Format::Timeline { "latency_ms" } else { "distances at the speed of light" };
        let given = origin.latency.attribute;
        origin.latency.readings.extend((given > 0).then(|| (reading.into(), given)));
        Ok((timeline, origin))
    }
}
