//! The two engines that can play a scenario.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use disco_router::{Time, inspect::Snapshot};

use super::Engine;
use crate::{
    failure::check_interrupt,
    lab::{Convergence, Lab},
    probe::{Pair, echo::Echoes},
    sim::events::Network,
    topology::{Change, World},
};

pub(crate) struct InLab<'a> {
    lab: &'a mut Lab,
    start: Instant,
    convergence: Convergence,
    echoes: BTreeMap<usize, Echoes>,
}

impl<'a> InLab<'a> {
    pub(crate) fn new(lab: &'a mut Lab) -> Self {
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

pub(crate) struct Simulated<'a> {
    network: &'a mut Network,
    start: Time,
}

impl<'a> Simulated<'a> {
    pub(crate) fn new(network: &'a mut Network) -> Self {
        Self { start: network.now(), network }
    }
}

impl Engine for Simulated<'_> {
    fn world(&self) -> &World {
        self.network.world()
    }

    fn apply(&mut self, changes: &[Change]) -> Result<()> {
        self.network.apply(changes)
    }

    fn clock(&self) -> Duration {
        Duration::from_micros(self.network.now().0 - self.start.0)
    }

    fn run_until(&mut self, time: Duration) -> Result<()> {
        // The virtual clock counts whole microseconds, and must not stop short.
        self.network.run_for(time.saturating_sub(self.clock()) + Duration::from_nanos(999));
        Ok(())
    }

    fn snapshots(&self) -> Result<Vec<Option<Snapshot>>> {
        Ok(self.network.snapshots())
    }

    fn has_converged(&mut self) -> Result<bool> {
        Ok(self.network.verify().inspect_err(|reason| tracing::debug!("at {:.1?}, {reason}", self.clock())).is_ok())
    }

    fn ping(&mut self, number: usize, pair: Pair, sequence: u16) -> Result<()> {
        self.network.echo(pair.source, pair.target, number as u16, sequence);
        Ok(())
    }

    fn arrivals(&mut self) -> Result<Vec<(usize, u16)>> {
        Ok(self.network.take_traces().into_iter().map(|(_, trace)| (trace.identifier.into(), trace.sequence)).collect())
    }
}
