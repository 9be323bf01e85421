//! The clock by which hosts are compared.
//!
//! It is the monotonic one. The time of day can be set while a lab runs, and a step would look like a packet's delay.

use std::time::{Duration, SystemTime};

use nix::time::ClockId;

pub(super) fn now() -> Duration {
    ClockId::CLOCK_MONOTONIC.now().map(Duration::from).unwrap_or_default()
}

/// Converts one of the kernel's recent stamps, which are in the time of day.
pub(crate) fn from_time_of_day(stamp: Duration) -> Duration {
    let read_both = |_| (now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), now());
    // The thread may lose its core between two readings, so the closest of a few counts.
    let closest = (0..3).map(read_both).min_by_key(|(before, _, after)| *after - *before);
    closest.map_or(stamp, |(before, time_of_day, _)| (before + stamp).saturating_sub(time_of_day))
}
