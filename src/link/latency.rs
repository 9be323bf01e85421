//! A link's latency: half of its round trip, without the time that this node's own packets make it queue.

use std::time::Duration;

use super::timers;
use crate::{Cost, Time};

/// A new cost travels far, so a latency must differ from the old one by a quarter and by this much.
const SMALLEST_CHANGE: u64 = 300;
/// A delay is put down to the link's own packets if this many of them were sent during it. By Little's law, that is how
/// many are waiting.
const BACKLOG: f64 = 4.0;

#[derive(Debug, Default)]
pub(crate) struct Latency {
    pub value: Option<Cost>,
    /// The round trip through an empty queue.
    pub floor: Option<Duration>,
    /// Since when every sample has been well above `value`, and the least of those.
    rise: Option<(Time, Duration)>,
}

impl Latency {
    /// A fall counts at once, since queues only ever add to a delay. A rise must last, and have no other explanation.
    ///
    /// Returns how long the probe has queued behind the link's own packets.
    pub(crate) fn handle_sample(&mut self, now: Time, round_trip: Duration, packets_per_second: f64) -> Duration {
        let floor = self.floor.map_or(round_trip, |floor| floor.min(round_trip));
        self.floor = Some(floor);
        let delay = round_trip - floor;
        let has_backlog = delay.as_secs_f64() * packets_per_second >= BACKLOG;
        let (sample, rise) = (half(round_trip), self.rise.take());
        match self.value {
            Some(value) if sample.0.abs_diff(value.0) <= (value.0 / 4).max(SMALLEST_CHANGE) => {}
            Some(value) if sample > value && has_backlog => {}
            Some(value) if sample > value => {
                let (since, least) = rise.map_or((now, round_trip), |(since, least)| (since, least.min(round_trip)));
                if now < since + timers::LASTING_RISE {
                    self.rise = Some((since, least));
                } else {
                    (self.value, self.floor) = (Some(half(least)), Some(least));
                }
            }
            _ => self.value = Some(sample),
        }
        if has_backlog { delay } else { Duration::ZERO }
    }
}

fn half(round_trip: Duration) -> Cost {
    Cost((round_trip.as_micros() as u64 / 2).max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The latency in milliseconds after each of these round trips, which are 3 s apart.
    fn follow<const N: usize>(round_trips: [u64; N], packets_per_second: f64) -> [u64; N] {
        let (mut latency, mut now) = (Latency::default(), Time(0));
        round_trips.map(|milliseconds| {
            now = now + timers::IDLE_PROBES;
            latency.handle_sample(now, Duration::from_millis(milliseconds), packets_per_second);
            latency.value.unwrap().0 / 1000
        })
    }

    #[test]
    fn it_ignores_noise_and_follows_a_lasting_change() {
        assert_eq!(follow([20, 90, 17, 24, 23], 0.0), [10; 5]);
        assert_eq!(follow([20, 44, 40, 50, 60, 70, 8], 0.0), [10, 10, 10, 10, 10, 20, 4]);
    }

    #[test]
    fn a_rise_counts_under_a_trickle_of_packets_and_not_under_enough_to_explain_it() {
        let round_trips = [20, 120, 120, 120, 120, 120, 120];
        assert_eq!([30.0, 50.0].map(|load| follow(round_trips, load)[6]), [60, 10]);
    }
}
