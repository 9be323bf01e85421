//! The router's time. It is real time, suspension included, so that keys age while a laptop sleeps.
//!
//! Only in a lab may it run slower. A thousand agents on two cores cannot all keep their timers. On a true clock they
//! would retransmit, give up on healthy neighbours and flood the news of it, each of which adds to the load. So a lab's
//! agent whose timers fire late slows its clock. Every interval of the protocol stretches by the same factor, and the
//! network does what it would do on an idle host, later. Packets are never held back.

use std::time::Duration;

use nix::time::ClockId;

use crate::Time;

/// Lateness up to this is ordinary noise.
const TOLERANCE: Duration = Duration::from_millis(3);
/// Each further amount of this much asks for one more unit of slowdown.
const STEP: Duration = Duration::from_millis(5);
/// Four thousand agents on two cores need about 50. The busiest ask for far more, and would keep the others waiting.
const MAX_SLOWDOWN: f64 = 80.0;
/// Below this, the clock runs at its true speed.
const MIN_SLOWDOWN: f64 = 1.1;
/// One timer asks for at most this many times as much again, so that a single hiccup of the host is soon forgotten.
const MAX_RISE: f64 = 12.0;
/// The weight of one late timer.
const GAIN: f64 = 0.25;
/// The slowdown falls towards what is asked with this time constant, and a slowed clock is looked at this often.
const RECOVERY: Duration = Duration::from_secs(2);

/// A moment of real time, as the time since the host booted.
pub(super) type Moment = Duration;

pub(super) fn real_time() -> Moment {
    ClockId::CLOCK_BOOTTIME.now().expect("Linux always has this clock").into()
}

#[derive(Debug)]
pub(super) struct Clock {
    /// The router's time at `anchor`, since when the slowdown has not changed.
    time: Time,
    anchor: Moment,
    slowdown: f64,
    may_slow: bool,
    /// The past slowdowns that were greater than all later ones, in tenths, each with its end.
    peaks: Vec<(u32, Moment)>,
}

impl Clock {
    pub(super) fn new(may_slow: bool) -> Self {
        Self { time: Time(0), anchor: real_time(), slowdown: 1.0, may_slow, peaks: Vec::new() }
    }

    /// Makes this moment `Time(0)`.
    pub(super) fn start(&mut self) {
        self.anchor = real_time();
    }

    pub(super) fn read(&self, now: Moment) -> Time {
        self.time + (now - self.anchor).div_f64(self.slowdown)
    }

    /// The greatest slowdown from that moment on, to a tenth.
    pub(super) fn slowdown_since(&self, since: Moment) -> f64 {
        let peak = self.peaks.iter().find(|(_, end)| *end >= since).map_or(0, |(peak, _)| *peak);
        f64::from(peak.max(self.tenths())) / 10.0
    }

    fn tenths(&self) -> u32 {
        (10.0 * self.slowdown).round() as u32
    }

    pub(super) fn is_slowed(&self) -> bool {
        self.slowdown > 1.0
    }

    /// When to wake for a deadline.
    pub(super) fn wake_for(&self, deadline: Time) -> Moment {
        let longest = if self.is_slowed() { RECOVERY } else { Duration::MAX };
        // Rounded up, so that the deadline has come by then.
        let wait = Duration::from_micros(deadline.0.saturating_sub(self.time.0).saturating_add(1));
        self.anchor + wait.mul_f64(self.slowdown).min(longest)
    }

    /// Takes note that a timer for `due` has fired at `now`.
    pub(super) fn adjust(&mut self, due: Moment, now: Moment) {
        if !self.may_slow {
            return;
        }
        let ending = self.tenths();
        self.peaks.retain(|(peak, _)| *peak > ending);
        self.peaks.push((ending, now));

        let lateness = (now - due).saturating_sub(TOLERANCE);
        let asked = 1.0 + lateness.div_duration_f64(STEP);
        let target = asked.min(MAX_SLOWDOWN).min(self.slowdown + MAX_RISE * self.slowdown);
        let change = target - self.slowdown;
        let recovered = 1.0 - (-(now - self.anchor).div_duration_f64(RECOVERY)).exp();
        let weight = if change > 0.0 { GAIN } else { recovered };
        let slowdown = self.slowdown + weight * change;
        self.time = self.read(now);
        self.anchor = now;
        self.slowdown = if slowdown < MIN_SLOWDOWN { 1.0 } else { slowdown };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Fires timers 50 protocol milliseconds apart, each `late`, and returns the real time that the last one waited.
    fn run(clock: &mut Clock, timers: usize, late: Duration) -> Duration {
        let mut waited = Duration::ZERO;
        for _ in 0..timers {
            let deadline = clock.time + Duration::from_millis(50);
            let due = clock.wake_for(deadline);
            waited = due - clock.anchor;
            clock.adjust(due, due + late);
            assert!(clock.time >= deadline);
        }
        waited
    }

    #[test]
    fn the_slowdown_follows_lasting_lateness_however_seldom_timers_fire() {
        let mut clock = Clock::new(true);
        let mut after = |timers: usize, late: u64| {
            for _ in 0..timers {
                let due = clock.anchor + RECOVERY;
                clock.adjust(due, due + Duration::from_millis(late));
            }
            clock.slowdown.round()
        };
        assert_eq!([after(1, 60_000), after(4, 0), after(30, 248), after(8, 0)], [4.0, 1.0, 50.0, 1.0]);
    }

    #[test]
    fn outside_a_lab_the_clock_keeps_real_time_however_late_its_timers_are() {
        let mut clock = Clock::new(false);
        let (start, late) = (clock.anchor, Duration::from_secs(60));
        (1..100).for_each(|step| clock.adjust(start + late * step, start + late * (step + 1)));
        assert_eq!((clock.read(start + late * 100), clock.slowdown_since(start)), (Time(0) + late * 100, 1.0));
    }

    #[test]
    fn it_tells_the_greatest_slowdown_since_any_moment() {
        let mut clock = Clock::new(true);
        let starts = [150, 0, 20, 0].map(|late| {
            let start = clock.anchor + Duration::from_micros(1);
            run(&mut clock, 400, Duration::from_millis(late));
            start
        });
        let since = [starts[0], starts[2], clock.anchor].map(|moment| clock.slowdown_since(moment));
        assert_eq!(since, [30.4, 4.4, 1.0]);
    }

    #[test]
    fn the_clock_slows_under_load_and_recovers() {
        let mut clock = Clock::new(true);
        assert_eq!(run(&mut clock, 100, Duration::from_millis(2)).as_millis(), 50);
        assert!(run(&mut clock, 20, Duration::from_millis(150)).as_millis() > 250);
        assert_eq!(run(&mut clock, 200, Duration::from_millis(2)).as_millis(), 50);
    }
}
