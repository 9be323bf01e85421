//! A network whose links change with time. It holds each change once, so its size does not depend on the steps.

use std::time::Duration;

use anyhow::Result;
use disco_router::Cost;

use super::{Motion, table};
use crate::{Change, Duplex, Edit, LinkAction, LinkStatus, Reshape, Shape, Shapes, Topology, World, link::scaled};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Up,
    /// It has no carrier.
    Down,
    /// It has a carrier, and passes nothing.
    Silent,
}

/// How one link is from some time on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Row {
    pub micros: u64,
    pub link: u32,
    pub state: State,
    /// From the link's first end, and back.
    pub ways: [Way; 2],
}

/// One direction's shape, in little room.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Way {
    /// In microseconds.
    pub latency: u32,
    /// The position of its jitter, loss and rate in `Timeline::impairments`.
    pub impairment: u32,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Timeline {
    /// Every node, and every link that there will be.
    pub(super) topology: Topology,
    /// In the order of their times. The first state has a row for each link, in the order of the links.
    pub(super) rows: Vec<Row>,
    /// Shapes without their latencies. Few rows have a new one.
    pub(super) impairments: Vec<Shape>,
    pub(super) motion: Option<Motion>,
}

impl Timeline {
    /// A graph that never changes.
    pub fn of(topology: Topology, shapes: &Shapes) -> Self {
        let mut timeline = Self { topology, rows: Vec::new(), impairments: vec![Shape::default()], motion: None };
        for link in 0..timeline.topology.links.len() {
            let duplex = shapes.of(&timeline.topology, &timeline.topology.links[link]);
            let ways = duplex.0.map(|shape| timeline.way_of(shape, None));
            timeline.rows.push(Row { micros: 0, link: link as u32, state: State::Up, ways });
        }
        timeline
    }

    /// `before` is the way that this direction had until now, whose impairment it most likely keeps.
    pub(super) fn way_of(&mut self, shape: Shape, before: Option<Way>) -> Way {
        let (impairment, known) = (Shape { latency: Cost(0), ..shape }, &mut self.impairments);
        let likely = [before.map_or(0, |way| way.impairment as usize), 0, known.len() - 1];
        let place = likely.into_iter().find(|place| known[*place] == impairment).unwrap_or_else(|| {
            known.push(impairment);
            known.len() - 1
        });
        Way { latency: shape.latency.0 as u32, impairment: place as u32 }
    }

    /// Every node, and every link that there will be, with its first latency.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// Where its nodes are at each moment, if its file says.
    pub fn motion(&self) -> Option<&Motion> {
        self.motion.as_ref()
    }

    /// How many there are after the first state.
    pub fn changes(&self) -> usize {
        self.later_rows().len()
    }

    pub fn last_change(&self) -> Duration {
        Duration::from_micros(self.rows.last().map_or(0, |row| row.micros))
    }

    /// The links that come later are in it too, and down.
    pub fn first_world(&self) -> World {
        let mut world = World::new(self.topology.clone());
        let edits = self.way_to_start(&world);
        world.edit(&edits).expect("a timeline has only valid shapes, for its own links");
        world
    }

    /// What gives the timeline's links their first state, in a world that began as this timeline's.
    pub fn way_to_start(&self, world: &World) -> Vec<Edit> {
        let mut edits = Vec::new();
        for row in &self.rows[..self.topology.links.len()] {
            let (status, shapes) = (world.link_status(row.link as usize), world.duplex(row.link as usize));
            if status == LinkStatus::Removed {
                edits.extend(self.edits(LinkAction::Add, row));
            }
            let wanted = if row.state == State::Down { LinkStatus::Down } else { LinkStatus::Up };
            if (status, shapes) != (wanted, self.effective_shapes(row)) {
                edits.extend(self.edits(row.state.action(), row));
            }
        }
        edits
    }

    /// Each moment after the start at which something changes, with those changes.
    pub fn steps(&self) -> impl Iterator<Item = (Duration, Vec<Edit>)> {
        self.later_rows().chunk_by(|a, b| a.micros == b.micros).map(|rows| {
            let edits = rows.iter().flat_map(|row| self.edits(row.state.action(), row));
            (Duration::from_micros(rows[0].micros), edits.collect())
        })
    }

    /// Without what happens after `end`, and without the links that are first needed then.
    pub fn until(mut self, end: Duration) -> Self {
        self.rows.truncate(self.rows.partition_point(|row| u128::from(row.micros) <= end.as_micros()));
        let mut is_needed = vec![false; self.topology.links.len()];
        for row in self.rows.iter().filter(|row| row.state != State::Down || row.micros > 0) {
            is_needed[row.link as usize] = true;
        }
        let mut new_place = Vec::new();
        for (link, is_needed) in std::mem::take(&mut self.topology.links).into_iter().zip(&is_needed) {
            new_place.push(self.topology.links.len() as u32);
            self.topology.links.extend(is_needed.then_some(link));
        }
        self.rows.retain(|row| is_needed[row.link as usize]);
        self.rows.iter_mut().for_each(|row| row.link = new_place[row.link as usize]);
        self
    }

    /// With every latency multiplied by `scale`. The times of its changes stay.
    pub fn scaled(mut self, scale: f64) -> Result<Self> {
        for way in self.rows.iter_mut().flat_map(|row| &mut row.ways) {
            way.latency = scaled(Cost(way.latency.into()), scale)?.0 as u32;
        }
        self.take_first_latencies();
        Ok(self)
    }

    /// Changes the jitter, loss or rate of every link, at all times.
    pub(crate) fn impair(&mut self, change: impl Fn(Shape) -> Shape) {
        self.impairments.iter_mut().for_each(|shape| *shape = change(*shape));
    }

    pub(super) fn take_first_latencies(&mut self) {
        for link in 0..self.topology.links.len() {
            self.topology.links[link].latency = self.shapes(&self.rows[link]).latency();
        }
    }

    /// Writes it as a table, which reads back to the same timeline without its positions.
    pub fn write(&self, out: &mut dyn std::io::Write) -> std::io::Result<()> {
        table::write(self, out)
    }

    fn later_rows(&self) -> &[Row] {
        &self.rows[self.topology.links.len()..]
    }

    /// As its file has it, whatever the state.
    pub(super) fn shapes(&self, row: &Row) -> Duplex {
        Duplex(
            row.ways
                .map(|way| Shape { latency: Cost(way.latency.into()), ..self.impairments[way.impairment as usize] }),
        )
    }

    fn effective_shapes(&self, row: &Row) -> Duplex {
        self.shapes(row).map(|shape| if row.state == State::Silent { Shape { loss: 1.0, ..shape } } else { shape })
    }

    /// The way back takes one of its own, if it differs.
    fn edits(&self, action: LinkAction, row: &Row) -> impl Iterator<Item = Edit> + use<> {
        let [a, b] = self.topology.links[row.link as usize].ends.map(|node| self.topology.names[node].clone());
        let [there, back] = self.effective_shapes(row).0;
        let way_back = (back != there).then(|| Edit::OneWay([b.clone(), a.clone()], Reshape::to(back)));
        [Edit::Change(Change::Link(action, [a, b], Reshape::to(there)))].into_iter().chain(way_back)
    }
}

impl State {
    fn action(self) -> LinkAction {
        match self {
            Self::Up | Self::Silent => LinkAction::Up,
            Self::Down => LinkAction::Down,
        }
    }
}
