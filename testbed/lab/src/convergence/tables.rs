//! Convergence from the inside: the nodes say that they are settled, and their tables bear it out.

use std::time::{Duration, Instant};

use anyhow::Result;
use disco_topology::Index;

use super::judge::{Converged, Judge, Verdict};
use crate::{
    tables::{Audited, Tables},
    view::LabView,
};

/// Nodes that have yet to notice a silent failure look settled, and reading all their tables is costly.
const AUDIT_PAUSE: Duration = Duration::from_secs(1);

/// A host is asked about this many nodes in one call.
const NODES_PER_CALL: usize = 256;

/// Every node is settled, in one round of questions.
pub(crate) struct Quiet<'a> {
    tables: &'a dyn Tables,
    /// The next node to ask.
    node: Index,
    /// How many before it were settled at the last look.
    streak: usize,
}

impl<'a> Quiet<'a> {
    pub(crate) fn new(tables: &'a dyn Tables) -> Self {
        Self { tables, node: 0, streak: 0 }
    }
}

impl Judge for Quiet<'_> {
    fn poll(&mut self, view: &LabView) -> Result<Verdict> {
        let mut nodes = view.running_nodes();
        let next = nodes.partition_point(|node| *node < self.node);
        nodes.rotate_left(next);
        // Staying with a busy node until it is done keeps the questions from slowing the others down.
        let (first, others) = nodes.split_at(nodes.len().min(1));
        for some in std::iter::once(first).chain(others.chunks(NODES_PER_CALL)) {
            if let Some(busy) = self.tables.first_busy(view, some)? {
                self.node = busy;
                self.streak = nodes.iter().take_while(|node| **node != busy).count();
                return Ok(Verdict::NotYet(format!("{} is busy", view.name(busy))));
            }
        }
        self.streak = nodes.len();
        Ok(Verdict::Converged(Converged::since(Instant::now())))
    }

    fn progress(&self) -> usize {
        self.streak
    }
}

/// The network is quiet, and every table agrees with the graph.
pub(crate) struct Audit<'a> {
    quiet: Quiet<'a>,
    last_audit: Option<Instant>,
}

impl<'a> Audit<'a> {
    pub(crate) fn new(tables: &'a dyn Tables) -> Self {
        Self { quiet: Quiet::new(tables), last_audit: None }
    }

    fn check_tables(&self, view: &LabView, since: Instant) -> Result<Verdict> {
        Ok(match self.quiet.tables.audit(view)? {
            Audited::Right(outlines) => {
                Verdict::Converged(Converged { outlines: Some(outlines), ..Converged::since(since) })
            }
            Audited::Wrong(reason) => Verdict::NotYet(reason),
        })
    }
}

impl Judge for Audit<'_> {
    fn poll(&mut self, view: &LabView) -> Result<Verdict> {
        if self.last_audit.is_some_and(|audit| audit.elapsed() < AUDIT_PAUSE) {
            return Ok(Verdict::Undecided);
        }
        let quiet_since = match self.quiet.poll(view)? {
            Verdict::Converged(quiet) => quiet.since,
            busy => return Ok(busy),
        };
        let verdict = self.check_tables(view, quiet_since)?;
        if let Verdict::NotYet(reason) = &verdict {
            tracing::debug!("every agent is settled, but {reason}");
        }
        self.last_audit = Some(Instant::now());
        Ok(verdict)
    }

    fn progress(&self) -> usize {
        self.quiet.progress()
    }

    /// What a table lacks says more than who is busy.
    fn diagnose(&self, view: &LabView) -> Option<String> {
        match self.check_tables(view, Instant::now()) {
            Ok(Verdict::NotYet(reason)) => Some(reason),
            Ok(_) => None,
            Err(error) => Some(format!("{error:#}")),
        }
    }
}
