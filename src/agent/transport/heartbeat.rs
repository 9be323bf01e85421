//! Small probes at a steady pace, which measure a link's round trip and loss.

use std::{collections::VecDeque, time::Duration};

use crate::agent::random::random;

/// The loss is that of this many heartbeats.
const WINDOW: usize = 100;

#[derive(Debug)]
struct Beat {
    number: u64,
    sent: Duration,
    round_trip: Option<Duration>,
}

/// The latest comes first.
#[derive(Debug, Default)]
pub(super) struct Heartbeats(VecDeque<Beat>);

impl Heartbeats {
    /// Returns the number for a probe that is being sent.
    pub(super) fn beat(&mut self, now: Duration) -> u64 {
        let number = random();
        self.0.truncate(WINDOW - 1);
        self.0.push_front(Beat { number, sent: now, round_trip: None });
        number
    }

    pub(super) fn handle_answer(&mut self, now: Duration, number: u64) {
        if let Some(beat) = self.0.iter_mut().find(|beat| beat.number == number) {
            beat.round_trip.get_or_insert(now - beat.sent);
        }
    }

    pub(super) fn round_trip(&self) -> Option<Duration> {
        self.0.iter().find_map(|beat| beat.round_trip)
    }

    /// The latest heartbeat counts only once it is answered, since it may be on its way.
    pub(super) fn loss(&self) -> Option<f64> {
        let pending = usize::from(self.0.front()?.round_trip.is_none());
        let lost = self.0.iter().skip(pending).filter(|beat| beat.round_trip.is_none()).count();
        let counted = self.0.len() - pending;
        (counted > 0).then(|| lost as f64 / counted as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::agent::clock::real_time;

    #[test]
    fn a_late_answer_is_no_loss_and_nor_is_one_on_its_way() {
        let (mut heartbeats, start) = (Heartbeats::default(), real_time());
        let numbers = [(); 5].map(|()| heartbeats.beat(start));
        for (beat, ms) in [(1, 10), (3, 20), (0, 4000), (3, 30)] {
            heartbeats.handle_answer(start + Duration::from_millis(ms), numbers[beat]);
        }
        assert_eq!((heartbeats.round_trip(), heartbeats.loss()), (Some(Duration::from_millis(20)), Some(0.25)));
    }
}
