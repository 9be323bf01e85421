//! Accepting each of a sender's numbered messages once, in whatever order they come.

use crate::{DropReason, Outcome};

/// How far a message may be overtaken.
const WINDOW: u64 = 2048;

#[derive(Debug, Default)]
pub(crate) struct ReplayWindow {
    highest: u64,
    /// A ring, with a bit for each of the latest numbers.
    seen: [u64; WINDOW as usize / 64],
}

impl ReplayWindow {
    /// In a network with keys, the number must have been authenticated, or a forger could move the window.
    pub(crate) fn admit(&mut self, number: u64) -> Outcome {
        for fresh in (self.highest..number).take(WINDOW as usize) {
            let (word, bit) = position(fresh + 1);
            self.seen[word] &= !bit;
        }
        self.highest = self.highest.max(number);
        let (word, bit) = position(number);
        if self.highest - number >= WINDOW || self.seen[word] & bit != 0 {
            return Err(DropReason::Replayed);
        }
        self.seen[word] |= bit;
        Ok(())
    }
}

fn position(number: u64) -> (usize, u64) {
    ((number % WINDOW / 64) as usize, 1 << (number % 64))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_of_all_numbers() {
        let (mut window, mut all, mut rng) = (ReplayWindow::default(), BTreeSet::new(), fastrand::Rng::with_seed(1));
        for _ in 0..100_000 {
            let highest: u64 = all.last().copied().unwrap_or(0);
            let leap = if rng.u8(..) == 0 { 3 * WINDOW } else { 9 };
            let number = rng.u64(highest.saturating_sub(WINDOW + 9)..highest + leap);
            let is_new = number + WINDOW > highest && all.insert(number);
            assert_eq!(window.admit(number).is_ok(), is_new, "{number} after {highest}");
        }
        assert_eq!([window.admit(u64::MAX), window.admit(u64::MAX)], [Ok(()), Err(DropReason::Replayed)]);
    }
}
