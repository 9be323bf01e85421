//! What every way of judging convergence has in common.

use std::time::{Duration, Instant};

use anyhow::Result;
use disco_results::Outline;

use crate::view::LabView;

/// It is polled several times a second. After a change of the lab it is replaced by a new one.
pub(crate) trait Judge {
    fn poll(&mut self, view: &LabView) -> Result<Verdict>;

    /// How many nodes looked fine at the last poll, for a progress bar.
    fn progress(&self) -> usize {
        0
    }

    /// How long it takes whatever the network does, if that is long enough to add to a timeout.
    fn least_time(&self) -> Duration {
        Duration::ZERO
    }

    /// A better reason than the last verdict's, which may be costly to find.
    fn diagnose(&self, _network: &LabView) -> Option<String> {
        None
    }
}

pub(crate) enum Verdict {
    Converged(Converged),
    /// With what is wrong.
    NotYet(String),
    /// It needs more time to tell.
    Undecided,
}

pub(crate) struct Converged {
    /// When that began. Making sure of it takes a while longer.
    pub since: Instant,
    /// When it began for nine pairs in ten, if the judge pings pairs. A few stuck flows decide `since`, and not this.
    pub mostly_since: Option<Instant>,
    /// Of the nodes, if the judge has read their tables anyway.
    pub outlines: Option<Vec<Outline>>,
}

impl Converged {
    pub(super) fn since(since: Instant) -> Self {
        Self { since, mostly_since: None, outlines: None }
    }
}

/// For a router that cannot tell when its routes have stopped improving: it is given some time.
pub(crate) struct Pause(Instant);

impl Pause {
    pub(crate) fn of(span: Duration) -> Self {
        Self(Instant::now() + span)
    }
}

impl Judge for Pause {
    fn poll(&mut self, _: &LabView) -> Result<Verdict> {
        if Instant::now() < self.0 {
            return Ok(Verdict::Undecided);
        }
        Ok(Verdict::Converged(Converged::since(self.0)))
    }

    fn least_time(&self) -> Duration {
        self.0.saturating_duration_since(Instant::now())
    }
}
