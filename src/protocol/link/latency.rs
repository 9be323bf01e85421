//! The cost of a link that was given none: half of its round-trip time.

use std::collections::VecDeque;

use crate::{Cost, Time, protocol::timers};

/// The cost until the first measurement.
pub(super) const UNMEASURED: Cost = Cost(1000);
/// The least of this many samples counts, since queues only ever add to a delay.
const WINDOW: usize = 5;
/// A new cost travels far, so it must differ from the old one by a quarter and by this much.
const SMALLEST_CHANGE: u64 = 300;

#[derive(Debug, Default)]
pub(super) struct Meter {
    samples: VecDeque<u64>,
    /// When the questions that are still open were asked.
    asked: VecDeque<Time>,
    due: Time,
}

impl Meter {
    pub(super) fn deadline(&self) -> Time {
        self.due
    }

    /// Notes that a question is being sent, and sets the deadline for the next.
    pub(super) fn note_question(&mut self, now: Time) {
        let is_starting = self.samples.len() + self.asked.len() < WINDOW;
        self.due = now + if is_starting { timers::FIRST_ECHO_PERIOD } else { timers::ECHO_PERIOD };
        self.asked.push_front(now);
        self.asked.truncate(WINDOW);
    }

    /// Takes the answer to the question asked at `asked`. Returns the link's new cost, if it should change.
    pub(super) fn handle_answer(&mut self, now: Time, asked: Time, current: Cost) -> Option<Cost> {
        let question = self.asked.iter().position(|time| *time == asked)?;
        self.asked.remove(question);
        self.samples.push_front((now.0.saturating_sub(asked.0) / 2).max(1));
        self.samples.truncate(WINDOW);
        let least = *self.samples.iter().min()?;
        let threshold = (current.0 / 4).max(SMALLEST_CHANGE);
        (least.abs_diff(current.0) > threshold).then_some(Cost(least))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cost_ignores_noise_and_follows_a_lasting_change() {
        let (mut meter, mut cost) = (Meter::default(), UNMEASURED);
        let mut after = |round_trip_ms: u64| {
            let now = meter.deadline();
            meter.note_question(now);
            cost = meter.handle_answer(Time(now.0 + round_trip_ms * 1000), now, cost).unwrap_or(cost);
            assert_eq!(meter.handle_answer(Time(now.0 + 1), now, cost), None, "a duplicate counts once");
            cost.0 / 1000
        };
        assert_eq!([20, 90, 17, 24, 23].map(&mut after), [10; 5]);
        assert_eq!([40, 40, 40, 40, 40, 8].map(&mut after), [10, 10, 10, 10, 20, 4]);
    }
}
