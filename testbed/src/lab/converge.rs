//! Waiting until the agents say that they are settled, and their tables bear it out.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use disco_router::{agent::control::Client, inspect::Snapshot};

use super::Lab;
use crate::{audit::audit, failure::check_interrupt, progress::Phase};

const POLL: Duration = Duration::from_millis(100);

impl Lab {
    /// Returns the converged state. `phase` counts the agents found settled one after another.
    pub(crate) fn converge(&mut self, patience: Duration, phase: &Phase) -> Result<Vec<Option<Snapshot>>> {
        let (deadline, nodes) = (Instant::now() + patience, self.topology.len());
        let (mut node, mut streak) = (0, 0);
        loop {
            check_interrupt()?;
            phase.set(streak);
            // Staying with a busy agent until it is done keeps the questions from slowing the others down.
            if streak < nodes && self.ask(node, Client::is_settled)? {
                (node, streak) = ((node + 1) % nodes, streak + 1);
                continue;
            }
            let late = Instant::now() >= deadline;
            if streak == nodes || late {
                let snapshots = self.snapshots()?;
                let busy = || {
                    if streak == nodes { Ok(()) } else { Err(format!("{} is still busy", self.topology.names[node])) }
                };
                match audit(&self.graph, &self.topology.names, &snapshots).and_then(|()| busy()) {
                    Ok(()) => return Ok(snapshots),
                    Err(reason) if late => bail!("the network did not converge in {} s: {reason}", patience.as_secs()),
                    Err(reason) => tracing::debug!("every agent is settled, but {reason}"),
                }
            }
            streak = 0;
            self.check()?;
            thread::sleep(POLL);
        }
    }
}
