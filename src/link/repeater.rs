//! Stamping datagrams, and what a neighbour's stamps tell: whether it hears this end, and how many datagrams are lost.
//!
//! Retransmitting from end to end is not enough under heavy loss: a round trip of 20 hops that each lose a tenth
//! succeeds one time in eight. So each receiver counts the gaps in its neighbour's serial numbers, asks for enough copies
//! of control datagrams to make up for them, and drops the spare ones. Unlike a timeout, a gap cannot be caused by a busy
//! host, so a link that loses nothing never carries a copy. A link's cost follows the same gaps.

use crate::{crypto::ReplayWindow, wire::Stamp};

/// A serial number that is this far from the latest belongs to a neighbour that has restarted.
const FARTHEST: u32 = 1024;

/// Which copy of a datagram has arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Arrival {
    First,
    Duplicate,
}

#[derive(Debug, Default)]
pub(super) struct Repeater {
    next: u32,
    /// How many further copies the neighbour has asked for.
    owed: u8,
    /// How many datagrams have come, and how many of this end's had come to the neighbour at its last word.
    heard: u16,
    confirmed: u16,
    latest: u32,
    /// The datagrams of which any copy has arrived, numbered as in `gaps`, from `FARTHEST` up.
    arrived: ReplayWindow,
    pub gaps: Gaps,
}

/// Which of the neighbour's latest control datagrams are missing, whatever became of their further copies.
#[derive(Debug, Default)]
pub(super) struct Gaps {
    /// How many it is known to have sent.
    pub sent: u64,
    /// The latest is in the lowest bit.
    missing: u128,
}

impl Gaps {
    pub(super) fn count(&self) -> u32 {
        self.missing.count_ones()
    }

    pub(super) fn percent(&self) -> u8 {
        (100.0 * f64::from(self.count()) / self.sent.clamp(1, u128::BITS.into()) as f64).round() as u8
    }

    /// Of the datagram that had this many before it. `None` if that is too long ago.
    pub(super) fn is_missing(&self, number: u64) -> Option<bool> {
        let age = u32::try_from(self.sent.checked_sub(number + 1)?).ok()?;
        self.missing.checked_shr(age).map(|bits| bits & 1 == 1)
    }
}

impl Repeater {
    pub(super) fn new(start: u32) -> Self {
        Self { next: start, ..Self::default() }
    }

    /// For a datagram that is sent once, and whose loss goes unnoticed.
    pub(super) fn stamp(&self) -> Stamp {
        // Enough to bring the loss on this link down to about 0.2%.
        let wanted = match self.gaps.count() {
            0 => 0,
            1..=5 => 1,
            6..=19 => 2,
            _ => 3,
        };
        Stamp { serial: None, repeat: false, wanted, heard: self.heard }
    }

    /// A stamp for each copy of the next control datagram.
    pub(super) fn stamps(&mut self) -> impl ExactSizeIterator<Item = Stamp> + use<> {
        self.next = self.next.wrapping_add(1);
        let first = Stamp { serial: Some(self.next), ..self.stamp() };
        (0..self.owed + 1).map(move |copy| Stamp { repeat: copy > 0, ..first })
    }

    /// Whether the neighbour has heard this end since its previous stamp.
    pub(super) fn take_proof(&mut self, stamp: Stamp) -> bool {
        std::mem::replace(&mut self.confirmed, stamp.heard) != stamp.heard
    }

    pub(super) fn admit(&mut self, Stamp { serial, repeat, wanted, .. }: Stamp) -> Arrival {
        self.heard = self.heard.wrapping_add(1);
        self.owed = wanted;
        let Some(serial) = serial else { return Arrival::First };
        let ahead = serial.wrapping_sub(self.latest).cast_signed();
        let (distance, age) = (ahead.unsigned_abs(), ahead.min(0).unsigned_abs());
        if distance >= FARTHEST {
            (self.latest, self.arrived, self.gaps.missing) = (serial, ReplayWindow::default(), 0);
            return self.arrive(0);
        }
        if ahead > 0 {
            self.latest = serial;
            self.gaps.sent += u64::from(distance);
            self.gaps.missing = !(!self.gaps.missing).unbounded_shl(distance);
        }
        if !repeat {
            self.gaps.missing &= !1u128.unbounded_shl(age);
        }
        self.arrive(age)
    }

    /// Of the datagram that is this far behind the latest.
    fn arrive(&mut self, age: u32) -> Arrival {
        let number = self.gaps.sent + u64::from(FARTHEST - age);
        if self.arrived.admit(number).is_ok() { Arrival::First } else { Arrival::Duplicate }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends 2,000 datagrams each way, and returns how many of `a`'s arrived, and in how many copies they were sent.
    fn exchange([a, b]: &mut [Repeater; 2], loss: f64) -> (usize, usize) {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut send = |from: &mut Repeater, to: &mut Repeater| {
            let stamps = from.stamps();
            let copies = stamps.len();
            let admitted = stamps.filter(|stamp| rng.f64() >= loss && to.admit(*stamp) == Arrival::First).count();
            assert!(admitted <= 1);
            (admitted, copies)
        };
        (0..2000).fold((0, 0), |(arrived, copies), _| {
            let ((admitted, sent), _) = (send(a, b), send(b, a));
            (arrived + admitted, copies + sent)
        })
    }

    #[test]
    fn copies_come_with_loss_and_go_with_it() {
        let mut ends = [u32::MAX - 500, 1 << 20].map(Repeater::new);
        assert_eq!(exchange(&mut ends, 0.0), (2000, 2000));
        assert!(exchange(&mut ends, 0.1).0 >= 1990);
        exchange(&mut ends, 0.0);
        assert_eq!(exchange(&mut ends, 0.0), (2000, 2000));
    }

    #[test]
    fn a_restart_is_not_loss() {
        let mut ends = [1 << 24, 1 << 20].map(Repeater::new);
        exchange(&mut ends, 0.0);
        ends[0] = Repeater::new(1 << 22);
        assert_eq!(exchange(&mut ends, 0.0), (2000, 2000));
    }
}
