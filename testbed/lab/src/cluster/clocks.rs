//! How the hosts' clocks differ, while packets are timed.
//!
//! Each host pings the first one, before the probes, every second during them, and afterwards. A ping gives the offset to
//! within half of its round trip, whichever way was slower. Until the next ping the offset may drift, by about as much as
//! two pings in a row differ. The error bound is the sum of the two, for both hosts of a pair.

use std::{
    sync::Mutex,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

use super::{
    connection::{Connection, call_all},
    protocol::Call,
};
use crate::{
    host::{HostId, PingResult},
    locking::Lock,
};

const REFERENCE: HostId = 0;
const PINGS: usize = 8;
const PERIOD: Duration = Duration::from_secs(1);

/// One host's clock, against the reference.
#[derive(Clone, Copy, Default)]
struct Clock {
    /// How far the reference was ahead of it, at the first and at the latest reading.
    first_ns: i64,
    latest_ns: i64,
    /// The worst of each so far.
    uncertainty: Duration,
    step: Duration,
}

impl Clock {
    fn new(ping: PingResult) -> Self {
        let mut clock = Self { first_ns: ping.offset_ns, latest_ns: ping.offset_ns, ..Self::default() };
        clock.read(ping);
        clock
    }

    fn read(&mut self, PingResult { round_trip, offset_ns, .. }: PingResult) {
        self.uncertainty = self.uncertainty.max(round_trip / 2);
        self.step = self.step.max(Duration::from_nanos(offset_ns.abs_diff(self.latest_ns)));
        self.latest_ns = offset_ns;
    }
}

#[derive(Default)]
struct Readings {
    /// By host.
    clocks: Vec<Clock>,
    /// When the first and the latest were taken.
    span: Option<(Instant, Instant)>,
}

impl Readings {
    fn add(&mut self, now: Instant, pings: Vec<PingResult>) {
        match &mut self.span {
            Some((_, latest)) => {
                *latest = now;
                self.clocks.iter_mut().zip(pings).for_each(|(clock, ping)| clock.read(ping));
            }
            None => *self = Self { clocks: pings.into_iter().map(Clock::new).collect(), span: Some((now, now)) },
        }
    }

    fn error(&self) -> Duration {
        let mut errors: Vec<Duration> = self.clocks.iter().map(|clock| clock.uncertainty + clock.step).collect();
        errors.sort_unstable();
        errors.iter().rev().take(2).sum()
    }

    fn drift_ppm(&self) -> f64 {
        let seconds = self.span.map_or(0.0, |(first, latest)| (latest - first).as_secs_f64());
        let most_ns = self.clocks.iter().map(|clock| clock.latest_ns.abs_diff(clock.first_ns)).max().unwrap_or(0);
        if seconds > 0.0 { most_ns as f64 / 1e3 / seconds } else { 0.0 }
    }
}

#[derive(Default)]
pub(super) struct Clocks {
    readings: Mutex<Readings>,
    /// How many timings are under way. It is held while the clocks are read.
    timings: Mutex<usize>,
}

impl Clocks {
    pub(super) fn begin(&self, workers: &[Connection]) -> Result<()> {
        let mut timings = self.timings.locked();
        if *timings == 0 {
            self.readings.locked().span = None;
        }
        *timings += 1;
        self.read(workers)
    }

    pub(super) fn end(&self, workers: &[Connection]) -> Result<()> {
        let mut timings = self.timings.locked();
        *timings = timings.saturating_sub(1);
        self.read(workers)
    }

    /// What to add to a time of the second host, in nanoseconds, to get the first one's.
    pub(super) fn shift(&self, workers: &[Connection], [to, from]: [HostId; 2]) -> Result<i64> {
        // While one caller reads the clocks, the others go on with the last reading.
        if let Ok(timings) = self.timings.try_lock() {
            let is_stale = self.readings.locked().span.is_some_and(|(_, latest)| latest.elapsed() >= PERIOD);
            if *timings > 0 && is_stale {
                self.read(workers)?;
            }
        }
        let readings = self.readings.locked();
        let behind = |host: HostId| readings.clocks.get(host).map_or(0, |clock| clock.latest_ns);
        Ok(behind(from) - behind(to))
    }

    /// The error bound of a one-way time, and the fastest drift in parts per million.
    pub(super) fn accuracy(&self) -> (Duration, f64) {
        let readings = self.readings.locked();
        (readings.error(), readings.drift_ppm())
    }

    fn read(&self, workers: &[Connection]) -> Result<()> {
        let others = &workers[REFERENCE + 1..];
        let replies: Vec<Option<PingResult>> =
            call_all(others.iter().map(|worker| (worker, Call::Ping(REFERENCE, PINGS))))?;
        let mut pings = vec![PingResult::default()];
        for (worker, reply) in others.iter().zip(replies) {
            let (host, reference) = (&worker.route.host, &workers[REFERENCE].route.host);
            pings.push(reply.with_context(|| format!("UDP from {host} no longer reaches {reference}"))?);
        }
        self.readings.locked().add(Instant::now(), pings);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_covers_the_round_trip_and_the_drift_of_both_hosts() {
        let (mut readings, start) = (Readings::default(), Instant::now());
        for second in 0..=10 {
            let host =
                |micros, offset_ns| PingResult { round_trip: Duration::from_micros(micros), offset_ns, frames_lost: 0 };
            let hosts = vec![host(0, 0), host(400, 50_000_000 + 100_000 * second), host(200, -7), host(60, 0)];
            readings.add(start + Duration::from_secs(second as u64), hosts);
        }
        assert_eq!(readings.clocks[1].latest_ns, 51_000_000);
        assert_eq!((readings.error(), readings.drift_ppm()), (Duration::from_micros(200 + 100 + 100), 100.0));
    }
}
