//! How much of a link's loss counts in its cost.
//!
//! The *penalty* is one of a few percentages. It rises within seconds, and falls only when the loss has been a twentieth
//! of it for over a minute, so that a steady loss does not move routes about. Loss beside a queue of this node's own
//! packets does not count: it would stop as soon as they had left for another route, and they would come back.

use std::{collections::VecDeque, time::Duration};

use super::repeater::Gaps;
use crate::Cost;

const PENALTIES: [u8; 4] = [5, 10, 20, 40];
/// The penalty rises with the loss among this many datagrams, and falls with that among the longer run.
const RECENT: usize = 120;
const HISTORY: usize = 800;
/// It rises only if this many of the last 16 rounds have lost something, so that a single burst does not count.
const LOSSY_ROUNDS: u32 = 5;

#[derive(Debug, Default)]
pub(super) struct Loss {
    pub penalty: u8,
    /// Whether each datagram that counts was lost. The latest is first.
    history: VecDeque<bool>,
    /// The neighbour's count of datagrams at the start and at the end of the previous round.
    previous: [u64; 2],
    /// How many of the rounds to come are too near a queue to be judged.
    spoilt: u8,
    /// A bit for each round since then, set if it lost something.
    lossy_rounds: u16,
}

impl Loss {
    /// What was lost while the link was down does not count.
    pub(super) fn resume(&mut self, gaps: &Gaps) {
        self.previous = [gaps.sent; 2];
    }

    /// Judges the round before the one that has ended. By now its late datagrams have come, and a queue that began to
    /// fill during it has shown.
    pub(super) fn end_round(&mut self, gaps: &Gaps, mean_queue: Duration) {
        let [start, end] = self.previous;
        self.previous = [end, gaps.sent];
        self.spoilt = self.spoilt.saturating_sub(1).max(rounds_spoilt_by(mean_queue));
        if self.spoilt > 0 {
            self.lossy_rounds = 0;
            return;
        }
        let judged = (start..end).filter_map(|number| gaps.is_missing(number));
        self.lossy_rounds = self.lossy_rounds << 1 | u16::from(judged.clone().any(|lost| lost));
        judged.for_each(|lost| self.history.push_front(lost));
        self.history.truncate(HISTORY);

        let percent =
            |among: usize| 100.0 * self.history.iter().take(among).filter(|lost| **lost).count() as f64 / among as f64;
        let earned = PENALTIES.into_iter().rfind(|penalty| percent(RECENT) >= f64::from(*penalty)).unwrap_or(0);
        let has_recovered = 20.0 * percent(HISTORY) < f64::from(self.penalty);
        let has_worsened = earned > self.penalty && self.lossy_rounds.count_ones() >= LOSSY_ROUNDS;
        if has_worsened || has_recovered {
            self.penalty = earned;
        }
    }
}

/// Less than 2 ms is taken for the noise of a busy host. A queue spoils its own round and those beside it. A long one is
/// remembered longer, because a queue that fills again and again also drops most of the probes that would show it.
fn rounds_spoilt_by(mean_queue: Duration) -> u8 {
    match mean_queue.as_millis() {
        0..2 => 0,
        2..10 => 3,
        _ => 20,
    }
}

/// TCP's rate falls with the round trip and with the square root of the loss (Mathis and others, 1997). So a lossy link
/// costs as much as one that would give the same rate at a loss of 0.1%. A millisecond is added first, so that even the
/// shortest link is not worth a heavy loss.
pub(super) fn cost(latency: Cost, penalty: u8) -> Cost {
    if penalty == 0 {
        return latency;
    }
    Cost(((latency.0 as f64 + 1000.0) * (10.0 * f64::from(penalty)).sqrt()) as u64)
}
