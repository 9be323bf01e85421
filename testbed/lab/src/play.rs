//! The two engines that can play a scenario.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use disco_console::check_interrupt;
use disco_results::probe::Pair;
use disco_router::inspect::Snapshot;
use disco_scenario::Engine;
use disco_topology::{Change, World};

use crate::{Convergence, Lab, echo::Echoes};

pub struct InLab<'a> {
    lab: &'a mut Lab,
    start: Instant,
    convergence: Convergence,
    echoes: BTreeMap<usize, Echoes>,
}

impl<'a> InLab<'a> {
    pub fn new(lab: &'a mut Lab) -> Self {
        Self { lab, start: Instant::now(), convergence: Convergence::default(), echoes: BTreeMap::new() }
    }
}

impl Engine for InLab<'_> {
    fn world(&self) -> &World {
        self.lab.world()
    }

    fn apply(&mut self, changes: &[Change]) -> Result<()> {
        self.lab.apply(changes)
    }

    fn clock(&self) -> Duration {
        self.start.elapsed()
    }

    fn run_until(&mut self, time: Duration) -> Result<()> {
        thread::sleep(time.saturating_sub(self.clock()));
        check_interrupt()?;
        self.lab.check()
    }

    fn snapshots(&self) -> Result<Vec<Option<Snapshot>>> {
        self.lab.snapshots()
    }

    fn has_converged(&mut self) -> Result<bool> {
        Ok(self.convergence.poll(self.lab)?.is_some())
    }

    fn ping(&mut self, number: usize, pair: Pair, sequence: u16) -> Result<()> {
        match self.echoes.entry(number) {
            Entry::Occupied(echoes) => echoes.into_mut(),
            Entry::Vacant(slot) => slot.insert(Echoes::new(self.lab, pair)?),
        }
        .send(sequence)
    }

    fn arrivals(&mut self) -> Result<Vec<(usize, u16)>> {
        let mut arrivals = Vec::new();
        for (number, echoes) in &mut self.echoes {
            arrivals.extend(echoes.take_arrived()?.into_iter().map(|sequence| (*number, sequence)));
        }
        Ok(arrivals)
    }
}
