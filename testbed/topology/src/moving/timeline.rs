//! A network whose links change with time. It holds each change once, so its size does not depend on the steps.

use std::time::Duration;

use anyhow::Result;
use disco_router::Cost;

use super::{Motion, table};
use crate::{Change, LinkAction, LinkStatus, Reshape, Shape, Topology, World, link::scaled};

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
    pub fn of(topology: Topology) -> Self {
        let row = |(link, latency): (u32, Cost)| Row {
            micros: 0,
            link,
            state: State::Up,
            latency: latency.0 as u32,
            impairment: 0,
        };
        let rows = (0..).zip(topology.links.iter().map(|link| link.latency)).map(row).collect();
        Self { topology, rows, impairments: vec![Shape::default()], motion: None }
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
        let changes = self.way_to_start(&world);
        world.apply(&changes).expect("a timeline has only valid shapes, for its own links");
        world
    }

    /// What gives the timeline's links their first state, in a world that began as this timeline's.
    pub fn way_to_start(&self, world: &World) -> Vec<Change> {
        let mut changes = Vec::new();
        for row in &self.rows[..self.topology.links.len()] {
            let (status, shape) = (world.link_status(row.link as usize), world.configured_shape(row.link as usize));
            if status == LinkStatus::Removed {
                changes.push(self.change(LinkAction::Add, row));
            }
            let wanted = if row.state == State::Down { LinkStatus::Down } else { LinkStatus::Up };
            if (status, shape) != (wanted, self.effective_shape(row)) {
                changes.push(self.change(row.state.action(), row));
            }
        }
        changes
    }

    /// Each moment after the start at which something changes, with those changes.
    pub fn steps(&self) -> impl Iterator<Item = (Duration, Vec<Change>)> {
        self.later_rows().chunk_by(|a, b| a.micros == b.micros).map(|rows| {
            let changes = rows.iter().map(|row| self.change(row.state.action(), row));
            (Duration::from_micros(rows[0].micros), changes.collect())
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
        for row in &mut self.rows {
            row.latency = scaled(Cost(row.latency.into()), scale)?.0 as u32;
        }
        Ok(Self { topology: self.topology.scaled(scale)?, ..self })
    }

    /// Writes it as a table, which reads back to the same timeline without its positions.
    pub fn write(&self, out: &mut dyn std::io::Write) -> std::io::Result<()> {
        table::write(self, out)
    }

    fn later_rows(&self) -> &[Row] {
        &self.rows[self.topology.links.len()..]
    }

    /// As its file has it, whatever the state.
    pub(super) fn shape(&self, row: &Row) -> Shape {
        Shape { latency: Cost(row.latency.into()), ..self.impairments[row.impairment as usize] }
    }

    fn effective_shape(&self, row: &Row) -> Shape {
        let shape = self.shape(row);
        if row.state == State::Silent { Shape { loss: 1.0, ..shape } } else { shape }
    }

    fn change(&self, action: LinkAction, row: &Row) -> Change {
        let names = self.topology.links[row.link as usize].ends.map(|node| self.topology.names[node].clone());
        Change::Link(action, names, Reshape::to(self.effective_shape(row)))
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
