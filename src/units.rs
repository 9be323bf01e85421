//! Newtypes for ports, costs and times, and arithmetic on deadlines.

use std::{ops::Add, time::Duration};

use serde::{Deserialize, Serialize};

/// One of a node's links, numbered from 0 in the order they were added.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Port(pub u32);

impl Port {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// The length of a link or a path: its one-way latency in microseconds. Sums saturate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Cost(pub u64);

impl Cost {
    /// The cost as a time, for a timer. It is capped at the latency of the slowest link that a lab can have, since any
    /// member may have claimed it. A longer way only gets some retries too early.
    pub(crate) fn duration(self) -> Duration {
        Duration::from_micros(self.0).min(seconds(10))
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

/// A moment on the caller's monotonic clock, in microseconds from any origin.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub u64);

impl Time {
    /// A deadline that never comes.
    pub const NEVER: Self = Self(u64::MAX);

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_micros()).unwrap_or(u64::MAX)))
    }
}

/// The earliest of some deadlines.
pub(crate) fn earliest(deadlines: impl IntoIterator<Item = Time>) -> Time {
    deadlines.into_iter().min().unwrap_or(Time::NEVER)
}

pub(crate) const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub(crate) const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(crate) const fn minutes(count: u64) -> Duration {
    seconds(60 * count)
}
