//! Watching a lab while it plays: its counters, its routers' lives, and whether it has healed.

use std::{
    sync::mpsc::{Receiver, RecvTimeoutError},
    time::{Duration, Instant},
};

use anyhow::Result;
use disco_scenario::{Count, Healed, Reading};

use crate::{
    convergence::Verdict,
    lab::Lab,
    wait::{POLL, Watch},
};

/// The counters are read this often, or less often if that would take more than a twentieth of the time.
const READING_PERIOD: Duration = Duration::from_millis(250);
const REST_PER_READING: u32 = 20;

/// Who looks for routers that have ended by themselves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patrol {
    Player,
    Supervisor,
}

/// The number of a batch of changes. The order to judge one replaces that for the one before.
pub(super) type Batch = u64;

pub(super) enum Observation {
    Reading(Reading),
    /// With the most that any agent slowed its clock meanwhile.
    Healed(Batch, Healed, Option<f64>),
}

pub(super) struct Observer {
    pub lab: Lab,
    pub start: Instant,
    pub patrol: Patrol,
}

impl Observer {
    pub(super) fn watch(&self, batches: &Receiver<Batch>, report: &dyn Fn(Observation)) -> Result<()> {
        let (mut judged, mut next_reading) = (None, Instant::now() + READING_PERIOD);
        loop {
            match batches.recv_timeout(POLL) {
                Ok(batch) => judged = Some((batches.try_iter().last().unwrap_or(batch), Watch::new(&self.lab))),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            let verdict = judged.as_mut().map(|(_, watch)| watch.poll()).transpose();
            // A death explains why a router could not be asked.
            if self.patrol == Patrol::Player {
                self.lab.check()?;
            }
            let converged = match verdict? {
                Some(Verdict::Converged(converged)) => judged.take().zip(Some(converged)),
                _ => None,
            };
            if converged.is_some() || Instant::now() >= next_reading {
                let began = Instant::now();
                report(Observation::Reading(read(&self.lab, self.start)?));
                next_reading = began + READING_PERIOD.max(REST_PER_READING * began.elapsed());
            }
            if let Some(((batch, watch), converged)) = converged {
                let since_start = |moment: Instant| moment.saturating_duration_since(self.start);
                let healed =
                    Healed { at: since_start(converged.since), mostly_at: converged.mostly_since.map(since_start) };
                report(Observation::Healed(batch, healed, self.lab.slowdown_since(watch.view().changed)));
            }
        }
    }
}

/// Its time is the middle of the time that it took.
pub(super) fn read(lab: &Lab, start: Instant) -> Result<Reading> {
    let (view, began) = (lab.view(), Instant::now());
    let pulses = lab.router().insight().tables().map(|tables| tables.pulses(&view)).transpose()?;
    let count = |(node, pulse): (_, disco_router::inspect::Pulse)| {
        Some(Count { node, boot: view.world.boot(node)?, messages: pulse.messages, bytes: pulse.bytes })
    };
    let counts = pulses.map(|pulses| pulses.into_iter().filter_map(count).collect());
    let link_bytes = Some(view.host.link_bytes()?);
    Ok(Reading { at: (began + began.elapsed() / 2).saturating_duration_since(start), counts, link_bytes })
}
