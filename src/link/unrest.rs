//! Watching links closely around a node whose neighbours come and go without a carrier to tell of it.
//!
//! One such change makes another likely, since it usually means that something moves. So all of the node's links get
//! quick hellos, which slow down again the longer nothing happens.

use std::time::Duration;

use super::{Links, timers};
use crate::Time;

/// The keepalive is the time since the last change, divided by this. A change then goes unnoticed for only a small
/// part of the time between two.
const HELLOS_PER_CALM: u32 = 16;

impl Links {
    /// Gives each link the keepalive that suits this moment.
    pub(super) fn adjust_watch(&mut self, now: Time) {
        let hurried = self.hurried_keepalive(now);
        for link in &mut self.links {
            link.connection.set_keepalive(hurried.unwrap_or(self.keepalive));
            if hurried.is_some() && link.neighbor.is_some() {
                link.connection.liveness.hasten(now, link.round_trip());
            }
        }
    }

    /// A host that is too busy to keep its timers gets none, since it would take its own delays for more changes.
    fn hurried_keepalive(&self, now: Time) -> Option<Duration> {
        let routed = self.links.iter().filter(|link| link.direct_peer().is_none());
        let last_change = routed.filter_map(|link| link.last_silent_change).max()?;
        let keepalive = (now.since(last_change) / HELLOS_PER_CALM).max(timers::SHORTEST_KEEPALIVE);
        (keepalive < self.keepalive && !self.is_slowed).then_some(keepalive)
    }
}
