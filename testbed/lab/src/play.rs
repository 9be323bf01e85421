//! Scenarios in a lab.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use disco_console::check_interrupt;
use disco_results::{Outline, probe::Pair};
use disco_scenario::{Engine, Healed};
use disco_topology::{Change, World};

use crate::{convergence::Verdict, echoes::Echoes, lab::Lab, view::LabView, wait::Watch};

pub struct InLab<'a> {
    lab: &'a Lab,
    view: Arc<LabView>,
    start: Instant,
    watch: Watch<'a>,
    /// By the number of their pair.
    echoes: BTreeMap<usize, Echoes>,
    slowdowns: Vec<Option<f64>>,
}

impl<'a> InLab<'a> {
    pub fn new(lab: &'a Lab) -> Self {
        let (echoes, slowdowns) = Default::default();
        Self { lab, view: lab.view(), start: Instant::now(), watch: Watch::new(lab), echoes, slowdowns }
    }

    /// For each event that was played, the most that any agent slowed its clock while it healed.
    pub fn into_slowdowns(self) -> Vec<Option<f64>> {
        self.slowdowns
    }
}

impl Engine for InLab<'_> {
    fn world(&self) -> &World {
        &self.view.world
    }

    fn apply(&mut self, changes: &[Change]) -> Result<()> {
        self.lab.apply(changes)?;
        self.view = self.lab.view();
        self.watch = Watch::new(self.lab);
        self.watch.begin()
    }

    fn clock(&self) -> Duration {
        self.start.elapsed()
    }

    fn run_until(&mut self, time: Duration) -> Result<()> {
        thread::sleep(time.saturating_sub(self.clock()));
        check_interrupt()?;
        self.lab.check()
    }

    fn outlines(&self) -> Result<Option<Vec<Outline>>> {
        self.lab.outlines(&self.view)
    }

    fn healed(&mut self) -> Result<Option<Healed>> {
        Ok(match self.watch.poll()? {
            Verdict::Converged(converged) => Some(Healed {
                at: converged.since - self.start,
                mostly_at: converged.mostly_since.map(|since| since - self.start),
            }),
            Verdict::NotYet(_) | Verdict::Undecided => None,
        })
    }

    fn end_event(&mut self) {
        self.slowdowns.push(self.lab.slowdown_since(self.view.changed));
    }

    fn ping(&mut self, number: usize, pair: Pair, sequence: u16) -> Result<()> {
        let echoes = match self.echoes.entry(number) {
            Entry::Occupied(echoes) => echoes.into_mut(),
            Entry::Vacant(slot) => slot.insert(Echoes::timed(&self.view, [pair.source, pair.target])?),
        };
        echoes.send(sequence)
    }

    fn arrivals(&mut self) -> Result<Vec<(usize, u16)>> {
        let mut arrivals = Vec::new();
        for (number, echoes) in &mut self.echoes {
            arrivals.extend(echoes.take_arrived()?.into_iter().map(|sequence| (*number, sequence)));
        }
        Ok(arrivals)
    }
}
