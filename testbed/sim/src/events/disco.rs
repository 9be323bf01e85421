//! What a simulation can tell when its routers run Disco.

use std::time::Duration;

use anyhow::{Result, anyhow};
use disco_console::check_interrupt;
use disco_results::{Setup, audit};
use disco_router::inspect::{Flow, Snapshot};
use disco_topology::{Index, World};
use rayon::prelude::*;

use super::{Simulation, underlay::Hosts};

impl Simulation {
    /// Starts every node at time 0.
    pub fn new(world: World, seed: u64, setup: impl Into<Setup>) -> Self {
        Self::start(world, seed, setup.into(), Setup::options, Hosts::default())
    }

    pub fn snapshots(&self) -> Vec<Option<Snapshot>> {
        Vec::from_iter(self.routers()).into_par_iter().map(|router| Some(router?.tables())).collect()
    }

    pub fn flow(&self, from: Index, to: Index) -> Option<Flow> {
        let router = self.router(from)?;
        Some(router.routing.flow(&router.links, self.world().topology().ids[to]))
    }

    /// Why the network has not converged, unless every node is settled and its tables are right.
    pub(crate) fn verify(&self) -> Result<(), String> {
        self.verify_settled()?;
        audit(self.graph(), &self.world().topology().names, &self.snapshots())
    }

    /// Runs until the network has converged, and returns how long that took.
    pub fn converge(&mut self, patience: Duration) -> Result<Duration> {
        let start = self.now();
        self.run_until(patience, |network| network.verify().is_ok() || check_interrupt().is_err());
        check_interrupt()?;
        self.verify().map_err(|reason| {
            anyhow!("the network did not converge in {} virtual seconds: {reason}", patience.as_secs())
        })?;
        Ok(Duration::from_micros(self.now().0 - start.0))
    }
}
