//! Scenarios on the virtual clock.

use std::time::Duration;

use anyhow::Result;
use disco_results::{Outline, probe::Pair};
use disco_router::Time;
use disco_scenario::{Engine, Healed};
use disco_topology::{Change, World};

use crate::events::Simulation;

pub struct Simulated<'a> {
    network: &'a mut Simulation,
    start: Time,
}

impl<'a> Simulated<'a> {
    pub fn new(network: &'a mut Simulation) -> Self {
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

    fn outlines(&self) -> Result<Option<Vec<Outline>>> {
        Ok(Some(Outline::of_all(&self.network.snapshots())))
    }

    fn healed(&mut self) -> Result<Option<Healed>> {
        let verdict = self.network.verify().inspect_err(|reason| tracing::debug!("at {:.1?}, {reason}", self.clock()));
        Ok(verdict.is_ok().then(|| Healed { at: self.clock(), mostly_at: None }))
    }

    fn ping(&mut self, number: usize, pair: Pair, sequence: u16) -> Result<()> {
        self.network.echo(pair.source, pair.target, number as u16, sequence);
        Ok(())
    }

    fn arrivals(&mut self) -> Result<Vec<(usize, u16)>> {
        Ok(self.network.take_traces().into_iter().map(|(_, trace)| (trace.identifier.into(), trace.sequence)).collect())
    }
}
