//! Finding the largest IP packet that a path carries, its MTU, by probing (RFC 8899). It needs no ICMP.
//!
//! The search tries Ethernet's size first, and then halves the range between a size that works and one that fails. While
//! large datagrams are sent, the size is checked again and again. If it stops working, the search starts over.

use super::timers;
use crate::Time;

/// Every IPv4 host takes the first, and every IPv6 link carries the second.
const IPV4_FLOOR: u16 = 576;
const IPV6_FLOOR: u16 = 1280;
/// A node's packets are made to fit in it.
const CEILING: u16 = 1500;
/// A size fails when this many probes in a row go unanswered: the RFC's `MAX_PROBES`.
const MAX_TRIES: u8 = 3;

#[derive(Debug, Clone, Copy)]
struct Probe {
    size: u16,
    tries: u8,
}

#[derive(Debug)]
pub(super) struct Size {
    floor: u16,
    /// The largest size that is known to pass, and the smallest that is known not to.
    works: u16,
    fails: u16,
    probe: Option<Probe>,
    due: Time,
    /// When to look for a larger size.
    raise_at: Time,
}

impl Size {
    /// A path of a known size, which is never probed.
    pub(super) fn given(mtu: u16) -> Self {
        let mtu = mtu.max(IPV4_FLOOR);
        Self { floor: u16::MAX, works: mtu, fails: mtu, probe: None, due: Time::NEVER, raise_at: Time::NEVER }
    }

    pub(super) fn unknown(now: Time, is_ipv4: bool) -> Self {
        let floor = if is_ipv4 { IPV4_FLOOR } else { IPV6_FLOOR };
        Self { floor, works: floor, fails: CEILING + 1, probe: None, due: now, raise_at: now + timers::SIZE_RAISE }
    }

    pub(super) fn is_given(&self) -> bool {
        self.raise_at == Time::NEVER
    }

    pub(super) fn mtu(&self) -> u16 {
        self.works
    }

    pub(super) fn deadline(&self) -> Time {
        self.due
    }

    pub(super) fn note_sent(&mut self, now: Time, size: usize) {
        if size.min(self.works.into()) > self.floor.into() {
            self.due = self.due.min(now + timers::SIZE_CHECK);
        }
    }

    /// Returns the size of a probe to send.
    pub(super) fn handle_timeout(&mut self, now: Time) -> Option<u16> {
        if now < self.due {
            return None;
        }
        if now >= self.raise_at {
            (self.fails, self.raise_at) = (CEILING + 1, now + timers::SIZE_RAISE);
        }
        if let Some(Probe { tries: MAX_TRIES, .. }) = self.probe {
            self.handle_failure(now);
            return None;
        }
        let size = self.untried().unwrap_or(self.works);
        let probe = self.probe.get_or_insert(Probe { size, tries: 0 });
        probe.tries += 1;
        self.due = now + timers::SIZE_PROBE_WAIT;
        Some(probe.size)
    }

    pub(super) fn handle_answer(&mut self, now: Time, size: u16) {
        if self.probe.take_if(|probe| probe.size == size).is_some() {
            self.works = size;
            self.search_on(now);
        }
    }

    pub(super) fn is_probing(&self, size: usize) -> bool {
        self.probe.is_some_and(|probe| usize::from(probe.size) == size)
    }

    /// The present probe is too large.
    pub(super) fn handle_failure(&mut self, now: Time) {
        let Some(Probe { size, .. }) = self.probe.take() else { return };
        if size == self.works {
            (self.works, self.fails) = (self.floor, CEILING + 1);
        } else {
            self.fails = size;
        }
        self.search_on(now);
    }

    fn search_on(&mut self, now: Time) {
        self.due = if self.untried().is_some() { now } else { self.raise_at };
    }

    /// The next size to try, unless the search has ended.
    fn untried(&self) -> Option<u16> {
        let size = if self.fails > CEILING { CEILING } else { self.works.midpoint(self.fails) };
        (size > self.works).then_some(size)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Runs a busy link over a path that silently drops what is larger than `mtu`. Returns the number of probes.
    fn run(size: &mut Size, now: &mut Time, mtu: u16, seconds: u64) -> usize {
        let mut probes = 0;
        for _ in 0..seconds {
            size.note_sent(*now, size.mtu().into());
            while size.deadline() <= *now {
                let probe = size.handle_timeout(*now);
                probes += usize::from(probe.is_some());
                probe.into_iter().filter(|probe| *probe <= mtu).for_each(|probe| size.handle_answer(*now, probe));
            }
            *now = *now + Duration::from_secs(1);
        }
        probes
    }

    #[test]
    fn every_size_is_found_exactly_and_never_overestimated() {
        for mtu in IPV4_FLOOR..=CEILING {
            let (mut size, mut now) = (Size::unknown(Time(0), true), Time(0));
            for _ in 0..35 {
                run(&mut size, &mut now, mtu, 1);
                assert!(size.mtu() <= mtu);
            }
            assert_eq!(size.mtu(), mtu);
        }
    }

    #[test]
    fn the_size_follows_a_path_that_shrinks_and_grows() {
        let (mut size, mut now) = (Size::unknown(Time(0), false), Time(0));
        assert_eq!((run(&mut size, &mut now, 9000, 1), size.mtu()), (1, 1500));
        run(&mut size, &mut now, 1420, 8);
        assert!(size.mtu() <= 1420);
        run(&mut size, &mut now, 1420, 30);
        assert_eq!(size.mtu(), 1420);
        run(&mut size, &mut now, 1500, timers::SIZE_RAISE.as_secs());
        assert_eq!(size.mtu(), 1500);
    }

    #[test]
    fn an_idle_link_rests_and_one_of_a_given_size_is_never_probed() {
        let mut size = Size::unknown(Time(0), true);
        assert_eq!(size.handle_timeout(Time(0)), Some(1500));
        size.handle_answer(Time(0), 1500);
        assert_eq!(size.deadline(), Time(0) + timers::SIZE_RAISE);
        assert_eq!(run(&mut Size::given(1500), &mut Time(0), 1500, 1000), 0);
    }
}
