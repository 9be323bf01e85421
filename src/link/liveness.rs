//! The failure detector: when to ask whether a peer is there, and when to give it up.
//!
//! Only proof that the peer hears this end counts. A peer that keeps talking, but has heard nothing new, is given up
//! like a silent one. The questions come quickly while a packet is unconfirmed, so a failure under traffic is noticed
//! within a second.

use std::time::Duration;

use super::timers;
use crate::Time;

/// Unanswered tries after which a peer that has always answered at once counts as gone.
pub(super) const PATIENCE: u32 = 8;
const MAX_PATIENCE: u32 = 40;

#[derive(Debug)]
pub(crate) struct Liveness {
    proved_at: Time,
    /// How long after a proof the peer is asked, if nothing else is sent.
    pub(super) rest: Duration,
    /// When to try again. It is `NEVER` while no answer is awaited.
    due: Time,
    /// While a packet is unconfirmed: the link's round trip.
    urgent: Option<Duration>,
    /// Since the last proof.
    tries: u32,
    patience: u32,
}

impl Liveness {
    pub(super) fn new(now: Time) -> Self {
        Self { proved_at: Time::NEVER, rest: Duration::ZERO, due: now, urgent: None, tries: 0, patience: PATIENCE }
    }

    /// It keeps what it has learnt about the way to the peer.
    pub(super) fn start_over(&mut self, now: Time) {
        *self = Self { patience: self.patience, ..Self::new(now) };
    }

    pub(super) fn deadline(&self) -> Time {
        if self.tries == 0 { self.due.min(self.proved_at + self.rest) } else { self.due }
    }

    pub(super) fn tries(&self) -> u32 {
        self.tries
    }

    /// Whether the peer has used up half of its tries.
    pub(crate) fn is_doubtful(&self) -> bool {
        self.tries > self.patience / 2
    }

    /// Whether it is time to look for another way. That is as soon for a peer that has earned more tries.
    pub(super) fn is_in_doubt(&self) -> bool {
        self.tries > PATIENCE / 2
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.tries >= self.patience
    }

    /// Has the next try made by then.
    pub(super) fn try_by(&mut self, at: Time) {
        self.due = self.due.min(at);
    }

    pub(super) fn handle_packet_sent(&mut self, now: Time, round_trip: Duration) {
        if self.urgent.replace(round_trip).is_none() {
            self.try_by(now + round_trip + timers::USED_LINK_SILENCE);
        }
    }

    /// Has the questions that are due now follow each other as quickly as under a packet.
    pub(super) fn hasten(&mut self, now: Time, round_trip: Duration) {
        if now >= self.deadline() {
            self.urgent = Some(round_trip);
        }
    }

    /// Something has been sent that the peer must answer, usually by `unhurried`.
    pub(super) fn count_try(&mut self, now: Time, unhurried: Time) {
        self.tries += 1;
        // The first question is usually answered. The others go out without waiting for each other's answers.
        self.due = match self.urgent {
            None => unhurried,
            Some(round_trip) if self.tries == 1 => now + round_trip + timers::QUESTION_INTERVAL,
            Some(round_trip) if self.is_exhausted() => now + round_trip + timers::SLACK,
            Some(_) => now + timers::QUESTION_INTERVAL,
        };
    }

    /// A peer that needed several tries is behind loss or overload. It gets four more for each retry before it counts as
    /// gone, and loses one of them with each later answer.
    pub(super) fn handle_proof(&mut self, now: Time) {
        if self.tries > 0 || self.urgent.is_some() {
            let earned = PATIENCE + 4 * self.tries.saturating_sub(1);
            self.patience = (self.patience - 1).max(earned).min(MAX_PATIENCE);
        }
        self.handle_meeting(now);
    }

    /// A peer has been met. The tries before it say nothing of the way, since the peer may not have been running.
    pub(super) fn handle_meeting(&mut self, now: Time) {
        *self = Self { proved_at: now, due: Time::NEVER, urgent: None, tries: 0, ..*self };
    }

    /// A peer that was given up has answered after all, so it was only slow.
    pub(super) fn handle_late_answer(&mut self) {
        self.patience = (2 * self.patience).min(MAX_PATIENCE);
    }
}
