//! How much longer the overlay's round trips take than the routes say that they should.
//!
//! When queues build up in the network, retrying on time only adds to them. Peers then look dead, their replacements
//! are sent whole tables, and the load feeds itself. Messages echo each other's timestamps, so an outage, after which
//! only the last try is answered, does not count as lag.

use std::time::Duration;

use crate::{Time, protocol::timers};

/// One answer counts as at most this many times too late.
const MOST: f64 = 32.0;
/// An answer may take this many times as long as recent ones did.
const MARGIN: f64 = 1.5;

pub(super) fn timestamp(now: Time) -> u16 {
    (now.0 / 1000) as u16
}

#[derive(Debug, Default)]
pub(super) struct Lag {
    /// Recent round trips over the time allowed for them, as it was at `since`.
    ratio: f64,
    since: Time,
}

impl Lag {
    pub(super) fn handle_echo(&mut self, now: Time, echo: u16, allowed: Duration) {
        let round_trip = Duration::from_millis(timestamp(now).wrapping_sub(echo).into());
        let sample = round_trip.div_duration_f64(allowed).min(MOST);
        // A slower answer counts in full at once, and a faster one by an eighth.
        let faded = self.faded(now);
        let smoothed = faded + (sample - faded) / 8.0;
        self.ratio = sample.max(smoothed);
        self.since = now;
    }

    /// What to multiply the time allowed for an answer by.
    pub(super) fn factor(&self, now: Time) -> f64 {
        (MARGIN * self.faded(now)).max(1.0)
    }

    fn faded(&self, now: Time) -> f64 {
        let half_lives = Duration::from_micros(now.0 - self.since.0).div_duration_f64(timers::LAG_HALF_LIFE);
        self.ratio / half_lives.exp2()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_answers_stretch_the_wait_for_a_while() {
        let (mut lag, second) = (Lag::default(), Duration::from_secs(1));
        lag.handle_echo(Time(65_600_000), timestamp(Time(65_000_000)), second);
        assert_eq!(lag.factor(Time(65_600_000)), 1.0);
        lag.handle_echo(Time(70_000_000), timestamp(Time(66_000_000)), second);
        assert_eq!([70, 90, 170].map(|seconds| lag.factor(Time(seconds * 1_000_000))), [6.0, 3.0, 1.0]);
    }
}
