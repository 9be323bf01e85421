//! A limit on how often something is done, which allows a burst.

use std::time::Duration;

use crate::{DropReason, Outcome, Time};

/// On average one in each interval, and `burst` at once.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rate {
    pub interval: Duration,
    pub burst: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Budget {
    /// When everything so far would have been done, had each waited for its interval.
    busy_until: Time,
}

impl Budget {
    pub(crate) fn spend(&mut self, now: Time, rate: Rate) -> Outcome {
        if self.busy_until >= now + rate.burst * rate.interval {
            return Err(DropReason::Throttled);
        }
        self.charge(now, rate, 1);
        Ok(())
    }

    /// Counts work that is done in any case. It may leave a debt.
    pub(crate) fn charge(&mut self, now: Time, rate: Rate, count: u32) {
        self.busy_until = self.busy_until.max(now) + rate.interval * count;
    }
}
