//! Probing a link, and the cost that follows from what both ends have measured.
//!
//! Each probe carries its sender's reading. Both ends work the cost out from the same two readings, so they agree.

use std::time::Duration;

use fastrand::Rng;

use super::{latency::Latency, loss::Loss, repeater::Gaps, timers};
use crate::{Cost, Time, wire::Reading};

/// A *round* is this many answers.
const ROUND: u32 = 5;

#[derive(Debug, Default)]
struct Round {
    answers: u32,
    queued: Duration,
    packets: u64,
    least: Option<Duration>,
}

#[derive(Debug, Default)]
pub(super) struct Meter {
    pub due: Time,
    /// How many quick probes are left. They follow the start, and each change of this end's reading.
    quick: u32,
    /// When the latest probe left, and the latest that was answered.
    asked: Time,
    answered: Option<Time>,
    /// The round trip of that one.
    pub round_trip: Option<Duration>,
    /// The packets in both directions since that answer came, and when the last of all passed.
    packets: u64,
    last_packet: Option<Time>,
    round: Round,
    latency: Latency,
    loss: Loss,
    /// The neighbour's latest reading, and the time on its clock when it left.
    theirs: Reading,
    their_time: Time,
}

impl Meter {
    /// A neighbour has come. If it is the one that left, both penalties stay, since loss may be why it left.
    pub(super) fn start(&mut self, now: Time, gaps: &Gaps, is_same_neighbor: bool) {
        let old = std::mem::replace(self, Self { due: now, quick: ROUND, ..Self::default() });
        if is_same_neighbor {
            (self.loss, self.theirs.penalty) = (old.loss, old.theirs.penalty);
        }
        self.loss.resume(gaps);
    }

    /// The lesser of the two latencies, since noise only ever adds.
    pub(super) fn latency(&self) -> Option<Cost> {
        self.latency.value.into_iter().chain(self.theirs.latency).min()
    }

    /// The worse direction decides.
    pub(super) fn penalty(&self) -> u8 {
        self.loss.penalty.max(self.theirs.penalty)
    }

    /// The share of round trips that would fail.
    pub(super) fn loss(&self, gaps: &Gaps) -> f64 {
        let arriving = |percent: u8| 100 - u32::from(percent.min(100));
        f64::from(10_000 - arriving(gaps.percent()) * arriving(self.theirs.loss)) / 10_000.0
    }

    pub(super) fn count_packet(&mut self, now: Time) {
        self.packets += 1;
        self.last_packet = Some(now);
    }

    /// Returns what the probe that is due should say. Only a link whose cost is measured has a use for quicker probes.
    pub(super) fn probe(&mut self, now: Time, gaps: &Gaps, decides_cost: bool, rng: &mut Rng) -> Reading {
        let is_lossy = gaps.count() > 0 || self.penalty() > 0;
        let is_used = self.last_packet.is_some_and(|last| now < last + timers::IDLE_PROBES);
        let interval = match decides_cost {
            true if self.quick > 0 || is_lossy => timers::QUICK_PROBES,
            true if is_used => timers::USED_PROBES,
            _ => timers::IDLE_PROBES,
        };
        // Probes that kept step with a steady stream could all meet the same fate.
        (self.asked, self.due) = (now, now + interval.mul_f64(0.8 + 0.2 * rng.f64()));
        self.quick = self.quick.saturating_sub(1);
        Reading { latency: self.latency.value, loss: gaps.percent(), penalty: self.loss.penalty }
    }

    pub(super) fn handle_probe(&mut self, sent: Time, reading: Reading) {
        if sent >= self.their_time {
            (self.their_time, self.theirs) = (sent, reading);
        }
    }

    pub(super) fn handle_answer(&mut self, now: Time, asked: Time, gaps: &Gaps) {
        if asked > self.asked || Some(asked) <= self.answered {
            return;
        }
        let before = (self.latency.value, self.loss.penalty);
        let previous_answer = self.answered.unwrap_or(asked) + self.round_trip.unwrap_or_default();
        let (round_trip, packets) = (now.since(asked), std::mem::take(&mut self.packets));
        let load = packets as f64 / now.since(previous_answer).max(timers::TICK).as_secs_f64();
        (self.answered, self.round_trip) = (Some(asked), Some(round_trip));

        self.round.answers += 1;
        self.round.queued += self.latency.handle_sample(now, round_trip, load);
        self.round.packets += packets;
        self.round.least = self.round.least.into_iter().chain([round_trip]).min();
        if self.round.answers == ROUND {
            self.end_round(gaps);
        }
        if before != (self.latency.value, self.loss.penalty) {
            self.quick = self.quick.max(1);
            self.due = self.due.min(self.asked + timers::QUICK_PROBES);
        }
    }

    fn end_round(&mut self, gaps: &Gaps) {
        let Round { queued, packets, least, .. } = std::mem::take(&mut self.round);
        self.loss.end_round(gaps, queued / ROUND);
        // The path itself may have become a little longer.
        if packets == 0 {
            self.latency.floor = least;
        }
    }
}
