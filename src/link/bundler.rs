//! Putting the control messages for one neighbour into one datagram.
//!
//! Most of what a datagram costs is the waking of its receiver. While a network converges, many routed
//! control messages cross each link, so a link that is busy with them holds the next ones back for a moment.
//! Any other link sends them at once.

use super::timers;
use crate::{Time, inspect::Traffic, wire};

/// With a stamp, a seal, UDP and IPv6, this fits in a 1,500-byte frame.
const LARGEST_BUNDLE: usize = 1400;
/// How many datagrams a quiet link sends in a row before it counts as busy.
const BURST: u32 = 3;

/// The control datagrams that wait for one link.
#[derive(Debug, Default)]
pub(super) struct Bundler {
    waiting: Vec<(Traffic, Vec<u8>)>,
    bytes: usize,
    /// A leaky bucket. Each datagram adds `BUSY_LINK` to it, and this is when it will be empty.
    drained_at: Time,
}

impl Bundler {
    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(super) fn is_busy(&self, now: Time) -> bool {
        self.drained_at > now + timers::BUSY_LINK * (BURST - 1)
    }

    pub(super) fn has_room_for(&self, datagram: &[u8]) -> bool {
        self.bytes + wire::bundled_size(datagram) <= LARGEST_BUNDLE
    }

    pub(super) fn push(&mut self, traffic: Traffic, datagram: Vec<u8>) {
        self.bytes += wire::bundled_size(&datagram);
        self.waiting.push((traffic, datagram));
    }

    /// One datagram with all that is waiting. It counts as traffic of the kind that has waited longest.
    pub(super) fn take(&mut self, now: Time) -> Option<(Traffic, Vec<u8>)> {
        let mut waiting = std::mem::take(&mut self.waiting);
        let (traffic, _) = *waiting.first()?;
        self.bytes = 0;
        self.drained_at = (self.drained_at.max(now) + timers::BUSY_LINK).min(now + timers::BUSY_LINK * BURST);
        if waiting.len() == 1 {
            return waiting.pop();
        }
        Some((traffic, wire::bundle(waiting.iter().map(|(_, datagram)| &datagram[..]))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_busy_after_a_burst_and_until_it_has_rested() {
        let mut bundler = Bundler::default();
        for _ in 0..BURST {
            assert!(!bundler.is_busy(Time(0)));
            bundler.push(Traffic::Overlay, vec![2, 3]);
            assert_eq!(bundler.take(Time(0)), Some((Traffic::Overlay, vec![2, 3])));
        }
        assert!(bundler.is_busy(Time(0)));
        assert!(!bundler.is_busy(Time(0) + timers::BUSY_LINK));
    }

    #[test]
    fn a_bundle_fits_a_frame() {
        let (mut bundler, message) = (Bundler::default(), vec![0; 100]);
        while bundler.has_room_for(&message) {
            bundler.push(Traffic::Overlay, message.clone());
        }
        assert_eq!(bundler.take(Time(0)).unwrap().1.len(), 2 + 13 * 102);
    }
}
