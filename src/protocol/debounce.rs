//! Waiting for a burst of changes to end, so that a node acts on it once.

use std::time::Duration;

use crate::Time;

/// How long a burst is waited out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Wait {
    /// The burst is over when there has been no change for this long.
    pub quiet: Duration,
    /// Changes that never stop are acted on this long after the first.
    pub at_most: Duration,
}

#[derive(Debug, Clone, Copy)]
struct Burst {
    first: Time,
    last: Time,
}

/// The changes that have yet to be acted on.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Debounce(Option<Burst>);

impl Debounce {
    pub(crate) fn note_change(&mut self, now: Time) {
        let burst = self.0.get_or_insert(Burst { first: now, last: now });
        burst.last = now;
    }

    /// The changes so far have been acted on.
    pub(crate) fn clear(&mut self) {
        self.0 = None;
    }

    /// Counts `at_most` afresh from now, while the burst goes on.
    pub(crate) fn extend(&mut self, now: Time) {
        if let Some(burst) = &mut self.0 {
            burst.first = now;
        }
    }

    pub(crate) fn is_idle(self) -> bool {
        self.0.is_none()
    }

    /// When the burst will be over, if nothing else changes.
    pub(crate) fn quiet_at(self, wait: Wait) -> Time {
        self.0.map_or(Time::NEVER, |burst| burst.last + wait.quiet)
    }

    /// When to act: at the end of the burst, or at the limit.
    pub(crate) fn deadline(self, wait: Wait) -> Time {
        let limit = self.0.map_or(Time::NEVER, |burst| burst.first + wait.at_most);
        self.quiet_at(wait).min(limit)
    }
}
