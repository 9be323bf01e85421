//! Finding the largest IP packet that a path carries, its MTU, by probing (RFC 8899). It needs no ICMP.
//!
//! The search tries Ethernet's size first, and then halves the range between a size that works and one that fails. While
//! large datagrams are sent, the size is checked again and again. If it stops working, the search starts over.

use crate::agent::{
    random::random,
    timers::{self, Ticks},
};

/// Every IPv4 host takes the first, and every IPv6 link carries the second.
const IPV4_FLOOR: u16 = 576;
const IPV6_FLOOR: u16 = 1280;
/// A node's packets are made to fit in it.
const CEILING: u16 = 1500;
/// A size fails when this many probes in a row go unanswered: the RFC's `MAX_PROBES`.
const MAX_TRIES: u8 = 3;

/// A padded datagram to send.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Probe {
    pub number: u64,
    pub size: u16,
    tries: u8,
}

#[derive(Debug)]
pub(super) struct Search {
    floor: u16,
    /// The largest size that is known to pass, and the smallest that is known not to.
    works: u16,
    fails: u16,
    probe: Option<Probe>,
    /// A datagram larger than the floor has been sent since the last check.
    is_in_use: bool,
    ticks: Ticks,
}

impl Search {
    pub(super) const SMALLEST: u16 = IPV4_FLOOR;

    pub(super) fn new(is_ipv4: bool) -> Self {
        Self::from_floor(if is_ipv4 { IPV4_FLOOR } else { IPV6_FLOOR })
    }

    fn from_floor(floor: u16) -> Self {
        Self { floor, works: floor, fails: CEILING + 1, probe: None, is_in_use: false, ticks: 0 }
    }

    pub(super) fn mtu(&self) -> u16 {
        self.works
    }

    pub(super) fn note_sent(&mut self, size: usize) {
        self.is_in_use |= size > self.floor.into();
    }

    pub(super) fn handle_tick(&mut self) -> Option<Probe> {
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(timers::SIZE_RAISE_PERIOD) {
            self.fails = CEILING + 1;
        }
        match &mut self.probe {
            Some(Probe { tries: MAX_TRIES, .. }) => self.handle_failure(),
            Some(probe) => {
                probe.tries += 1;
                self.probe
            }
            None => self.search_on().or_else(|| self.check()),
        }
    }

    /// Returns the next probe, if this answers the present one.
    pub(super) fn handle_answer(&mut self, number: u64) -> Option<Probe> {
        self.works = self.probe.take_if(|probe| probe.number == number)?.size;
        self.search_on()
    }

    /// The present probe is too large. Returns the next.
    pub(super) fn handle_failure(&mut self) -> Option<Probe> {
        let size = self.probe.take()?.size;
        if size == self.works {
            *self = Self::from_floor(self.floor);
        } else {
            self.fails = size;
        }
        self.search_on()
    }

    /// Returns the next probe, unless the search has ended.
    pub(super) fn search_on(&mut self) -> Option<Probe> {
        let size = if self.fails > CEILING { CEILING } else { self.works.midpoint(self.fails) };
        (size > self.works).then(|| self.start_probe(size))
    }

    fn check(&mut self) -> Option<Probe> {
        let is_due = self.ticks.is_multiple_of(timers::SIZE_CHECK_PERIOD) && std::mem::take(&mut self.is_in_use);
        is_due.then(|| self.start_probe(self.works))
    }

    fn start_probe(&mut self, size: u16) -> Probe {
        *self.probe.insert(Probe { number: random(), size, tries: 1 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs a busy link over a path that silently drops what is larger than `mtu`. Returns the number of probes.
    fn run(search: &mut Search, mtu: u16, ticks: Ticks) -> usize {
        let mut probes = 0;
        for _ in 0..ticks {
            search.note_sent(search.mtu().into());
            let mut next = search.handle_tick();
            while let Some(probe) = next {
                probes += 1;
                next = if probe.size <= mtu { search.handle_answer(probe.number) } else { None };
            }
        }
        probes
    }

    #[test]
    fn every_size_is_found_exactly_and_never_overestimated() {
        for mtu in IPV4_FLOOR..=CEILING {
            let mut search = Search::new(true);
            for _ in 0..35 {
                run(&mut search, mtu, 1);
                assert!(search.mtu() <= mtu);
            }
            assert_eq!(search.mtu(), mtu);
        }
    }

    #[test]
    fn the_size_follows_a_path_that_shrinks_and_grows() {
        let mut search = Search::new(false);
        assert_eq!((run(&mut search, 9000, 1), search.mtu()), (1, 1500));
        run(&mut search, 1420, 8);
        assert!(search.mtu() <= 1420);
        run(&mut search, 1420, 30);
        assert_eq!(search.mtu(), 1420);
        run(&mut search, 1500, timers::SIZE_RAISE_PERIOD);
        assert_eq!(search.mtu(), 1500);
    }

    #[test]
    fn an_idle_link_is_not_probed() {
        let mut search = Search::new(true);
        let probe = search.search_on().unwrap();
        assert_eq!(search.handle_answer(probe.number), None);
        assert!((0..100).all(|_| search.handle_tick().is_none()));
    }
}
