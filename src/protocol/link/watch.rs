//! Watching a link closely while it carries packets, so that a failure without a signal is noticed within a second.
//!
//! An end that has sent a packet expects to hear something back, whatever it is. If it does not, it asks, several times
//! in quick succession. An end that only receives a stream of packets speaks up unasked, because the stream may be
//! crowding out the questions. A link without packets costs nothing here.

use std::time::Duration;

use crate::{Time, protocol::timers};

/// Unanswered questions after which a link that has always answered at once counts as dead.
const PATIENCE: u32 = 8;
const MAX_PATIENCE: u32 = 64;

/// What the link should do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Wait,
    Ask,
    /// Send an answer to no question.
    Reassure,
    GiveUp,
}

/// Packets that have arrived at short intervals, while this end sent none.
#[derive(Debug, Clone, Copy)]
struct Stream {
    since: Time,
    latest: Time,
}

#[derive(Debug)]
pub(super) struct Watch {
    /// When to ask, or to give up.
    due: Time,
    asked: u32,
    patience: u32,
    /// The neighbour was given up, and has not been heard since.
    has_given_up: bool,
    stream: Option<Stream>,
}

impl Watch {
    pub(super) fn new() -> Self {
        Self { due: Time::NEVER, asked: 0, patience: PATIENCE, has_given_up: false, stream: None }
    }

    pub(super) fn deadline(&self) -> Time {
        self.due
    }

    /// An IPv6 packet is leaving.
    pub(super) fn handle_departure(&mut self, now: Time, round_trip: Duration) {
        self.stream = None;
        if self.due == Time::NEVER {
            self.due = now + round_trip + timers::USED_LINK_SILENCE;
        }
    }

    /// An IPv6 packet has arrived.
    pub(super) fn handle_arrival(&mut self, now: Time) -> Step {
        let ongoing = self.stream.filter(|stream| now < stream.latest + timers::STREAM_GAP);
        let since = ongoing.map_or(now, |stream| stream.since);
        let is_due = now >= since + timers::REASSURANCE_PERIOD;
        self.stream = Some(Stream { since: if is_due { now } else { since }, latest: now });
        if is_due { Step::Reassure } else { Step::Wait }
    }

    /// Something has come from the neighbour, or it is known to have gone.
    pub(super) fn stand_down(&mut self) {
        self.due = Time::NEVER;
        self.asked = 0;
        self.has_given_up = false;
    }

    /// A question has been answered. A link that needed several, or that answers after it was given up, is lossy or
    /// slow, and gets more from now on. Each prompt answer takes one of them back.
    pub(super) fn handle_answer(&mut self) {
        let earned = if self.has_given_up { 2 * self.patience } else { PATIENCE + 2 * self.asked.saturating_sub(1) };
        self.patience = (self.patience - 1).max(earned).min(MAX_PATIENCE);
        self.stand_down();
    }

    pub(super) fn handle_timeout(&mut self, now: Time, round_trip: Duration) -> Step {
        if now < self.due {
            return Step::Wait;
        }
        if self.asked >= self.patience {
            self.stand_down();
            self.has_given_up = true;
            return Step::GiveUp;
        }
        self.asked += 1;
        // The first question is usually answered. The others go out without waiting for each other's answers.
        self.due = match self.asked {
            1 => now + round_trip + timers::QUESTION_INTERVAL,
            asked if asked < self.patience => now + timers::QUESTION_INTERVAL,
            _ => now + round_trip + timers::LINK_SLACK,
        };
        Step::Ask
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUND_TRIP: Duration = Duration::from_millis(20);

    /// Sends a packet into a dead link. Returns how many questions follow, and the milliseconds until it is given up.
    fn lose(watch: &mut Watch) -> (u32, u64) {
        watch.handle_departure(Time(0), ROUND_TRIP);
        let mut questions = 0;
        loop {
            let now = watch.deadline();
            match watch.handle_timeout(now, ROUND_TRIP) {
                Step::Ask => questions += 1,
                _ => return (questions, now.0 / 1000),
            }
        }
    }

    #[test]
    fn a_dead_link_is_given_up_within_a_second() {
        assert_eq!(lose(&mut Watch::new()), (8, 930));
    }

    #[test]
    fn a_link_that_was_only_slow_gets_twice_the_questions() {
        let mut watch = Watch::new();
        lose(&mut watch);
        watch.handle_answer();
        assert_eq!(lose(&mut watch).0, 16);
    }

    #[test]
    fn a_stream_is_answered_and_single_packets_are_not() {
        let reassurances = |interval: u64| {
            let mut watch = Watch::new();
            (0..100).filter(|packet| watch.handle_arrival(Time(packet * interval)) == Step::Reassure).count()
        };
        assert_eq!([10_000, 1_000_000].map(reassurances), [6, 0]);
    }
}
