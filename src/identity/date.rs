//! The time of day, which certificates need and the rest of the protocol does not.

use std::{ops::Add, time::Duration};

use serde::{Deserialize, Serialize};

/// Milliseconds since the start of 1970, in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Date(pub u64);

impl Add<Duration> for Date {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_millis()).unwrap_or(u64::MAX)))
    }
}

#[cfg(feature = "agent")]
impl Date {
    /// Reads this host's clock.
    #[expect(clippy::disallowed_methods, reason = "this is where a driver gets the date")]
    pub fn now() -> Self {
        Self(0) + std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH).unwrap_or_default()
    }
}
