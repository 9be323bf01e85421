//! Waiting until the agents say that they are settled, and their tables bear it out.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use disco_console::{Phase, check_interrupt};
use disco_results::audit;
use disco_router::inspect::Snapshot;
use disco_topology::Index;

use super::Lab;

/// Agents that have yet to notice a silent failure look settled, and reading all their tables is costly.
const AUDIT_PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct Convergence {
    /// The next agent to ask, and how many before it were settled at the last look.
    node: Index,
    streak: usize,
    last_audit: Option<Instant>,
}

impl Convergence {
    pub(crate) const POLL: Duration = Duration::from_millis(100);

    /// The converged state, if every agent is settled in one round and the tables are right.
    pub(crate) fn poll(&mut self, lab: &Lab) -> Result<Option<Vec<Option<Snapshot>>>> {
        check_interrupt()?;
        if self.last_audit.is_some_and(|audit| audit.elapsed() < AUDIT_PAUSE) {
            return Ok(None);
        }
        let nodes = lab.topology().len();
        for streak in 0..nodes {
            self.streak = streak;
            // Staying with a busy agent until it is done keeps the questions from slowing the others down.
            if !lab.is_settled(self.node)? {
                return Ok(None);
            }
            self.node = (self.node + 1) % nodes;
        }
        let snapshots = lab.snapshots()?;
        let verdict = audit(lab.graph(), &lab.topology().names, &snapshots);
        self.last_audit = Some(Instant::now());
        Ok(verdict
            .inspect_err(|reason| tracing::debug!("every agent is settled, but {reason}"))
            .ok()
            .map(|()| snapshots))
    }

    /// The same, but it fails once `patience` has passed since `start`.
    pub(crate) fn poll_within(
        &mut self,
        lab: &Lab,
        start: Instant,
        patience: Duration,
    ) -> Result<Option<Vec<Option<Snapshot>>>> {
        match self.poll(lab)? {
            None if start.elapsed() >= patience => Err(self.failure(lab, patience)),
            state => Ok(state),
        }
    }

    fn failure(&self, lab: &Lab, patience: Duration) -> anyhow::Error {
        let names = &lab.topology().names;
        let reason = lab
            .snapshots()
            .map_err(|error| format!("{error:#}"))
            .and_then(|snapshots| audit(lab.graph(), names, &snapshots));
        let reason = reason.err().unwrap_or(format!("{} is still busy", names[self.node]));
        anyhow!("the network did not converge in {} s: {reason}", patience.as_secs_f64().round())
    }
}

impl Lab {
    /// Returns the converged state. `phase` counts the agents found settled one after another.
    pub fn converge(&mut self, patience: Duration, phase: &Phase) -> Result<Vec<Option<Snapshot>>> {
        let (start, mut convergence) = (Instant::now(), Convergence::default());
        loop {
            self.check()?;
            if let Some(snapshots) = convergence.poll_within(self, start, patience)? {
                return Ok(snapshots);
            }
            phase.set(convergence.streak);
            thread::sleep(Convergence::POLL);
        }
    }
}
