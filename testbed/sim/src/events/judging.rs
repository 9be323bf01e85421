//! Reading a simulation's tables, and telling when it has converged.

use std::time::Duration;

use anyhow::{Result, anyhow};
use disco_console::check_interrupt;
use disco_results::{
    Setup, audit,
    plugins::loop_remark,
    probe::{self, PairCount},
};
use disco_router::{
    inspect::{DropReason, Flow, Snapshot},
    unstable::{AnyRouting, Router, TestPacket},
};
use disco_topology::{Index, Topology, World};
use rayon::prelude::*;

use super::{Simulation, underlay::Hosts};

/// A plugin has converged when test packets arrive between this many random pairs for each node.
const PAIRS_PER_NODE: usize = 16;

impl Simulation {
    /// Starts every node at time 0.
    pub fn new(world: World, seed: u64, setup: impl Into<Setup>) -> Self {
        Self::start(world, seed, setup.into(), Setup::choice, Hosts::default())
    }

    pub fn snapshots(&self) -> Vec<Option<Snapshot>> {
        Vec::from_iter(self.routers()).into_par_iter().map(|router| Some(router?.tables())).collect()
    }

    pub fn flow(&self, from: Index, to: Index) -> Option<Flow> {
        let router = self.router(from)?;
        Some(router.routing.flow(&router.links, self.world().topology().ids[to]))
    }

    /// Where packets have gone round a loop, if any have.
    pub fn loops(&self) -> Option<String> {
        let loops = |node| self.router(node)?.links.counters().dropped.get(&DropReason::Loop).copied();
        let names = self.world().topology().names.iter().enumerate();
        loop_remark(names.filter_map(|(node, name)| Some((name.as_str(), loops(node)?))))
    }

    /// Why the network has not converged, unless every node is settled, its tables are right and a plugin's packets
    /// arrive.
    pub(crate) fn verify(&self) -> Result<(), String> {
        self.verify_settled()?;
        self.verify_delivery()?;
        audit(self.graph(), &self.world().topology().names, &self.snapshots())
    }

    /// As `verify`, but what is wrong with a plugin's packets says more than who is busy.
    pub(crate) fn diagnose(&self) -> Result<(), String> {
        self.verify_delivery().and_then(|()| self.verify())
    }

    /// Disco passes, since its tables tell all.
    pub(crate) fn verify_delivery(&self) -> Result<(), String> {
        if self.setup.plugin().is_none() {
            return Ok(());
        }
        let count = PairCount::Some(PAIRS_PER_NODE * self.graph().len());
        // A network without links has no pairs.
        let pairs = probe::draw(self.graph(), count, self.seed).unwrap_or_default();
        pairs.into_iter().try_for_each(|ends| self.follow_test_packet(ends))
    }

    /// It takes no time and no link loses it, so it disturbs no measurement.
    fn follow_test_packet(&self, [source, target]: [Index; 2]) -> Result<(), String> {
        let Topology { names, ids, .. } = self.world().topology();
        let (mut packet, mut node) = (TestPacket::to(ids[target]), source);
        while node != target {
            let fate =
                |what: &str| format!("a packet from {} to {} {what} {}", names[source], names[target], names[node]);
            let Some(Router { links, routing: AnyRouting::Plugin(plugin), .. }) = self.router(node) else {
                return Err(fate("finds no router at"));
            };
            let link = plugin.pass_on(links, &mut packet).map_err(|reason| match reason {
                DropReason::Loop => fate("goes round a loop through"),
                _ => fate("finds no route at"),
            })?;
            let next = self.graph().neighbors(node).map(|(peer, _)| peer).find(|peer| ids[*peer] == link.neighbor);
            node = next.ok_or_else(|| fate("is sent into a dead link by"))?;
        }
        Ok(())
    }

    /// Runs until the network has converged, and returns how long that took.
    pub fn converge(&mut self, patience: Duration) -> Result<Duration> {
        let start = self.now();
        let must_stop = |network: &Self| check_interrupt().is_err() || network.check_faults().is_err();
        self.run_until(patience, |network| network.verify().is_ok() || must_stop(network));
        check_interrupt()?;
        self.check_faults()?;
        self.diagnose().map_err(|reason| {
            anyhow!("the network did not converge in {} virtual seconds: {reason}", patience.as_secs())
        })?;
        Ok(Duration::from_micros(self.now().0 - start.0))
    }
}
