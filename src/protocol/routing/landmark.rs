//! Whether this node is a landmark (paper, section 4.2).

use std::time::Duration;

use crate::{Candidacy, Time, protocol::timers};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Status {
    Ordinary,
    /// A landmark by its draw.
    Elected,
    /// A landmark because its vicinity had none.
    Volunteer,
}

/// The chance that a node is elected, in a network of `n`.
pub(super) fn probability(n: u64) -> f64 {
    ((n as f64).log2() / n as f64).sqrt()
}

#[derive(Debug)]
pub(super) struct Election {
    candidacy: Candidacy,
    /// Uniform in [0, 1), drawn once.
    draw: f64,
    status: Status,
    /// The estimate of n at which the status last changed.
    decided_at: Option<u64>,
    volunteer_at: Time,
}

impl Election {
    pub(super) fn new(candidacy: Candidacy, draw: f64) -> Self {
        Self { candidacy, draw, status: Status::Ordinary, decided_at: None, volunteer_at: Time::NEVER }
    }

    pub(super) fn is_landmark(&self) -> bool {
        self.status != Status::Ordinary
    }

    pub(super) fn deadline(&self) -> Time {
        self.volunteer_at
    }

    /// Elects by the draw, but flips only once n has changed by a factor of 2 since the last flip.
    pub(super) fn handle_estimate(&mut self, n: u64) {
        let is_elected = match self.candidacy {
            Candidacy::Lot => self.draw < probability(n),
            Candidacy::Volunteer => true,
            Candidacy::Decline => false,
        };
        let drawn = if is_elected { Status::Elected } else { Status::Ordinary };
        let decides = match self.decided_at {
            None => true,
            Some(then) => drawn != self.status && (n / 2 >= then || then / 2 >= n),
        };
        if decides {
            self.status = drawn;
            self.decided_at = Some(n);
        }
    }

    /// Decides as if `n` were the first estimate, since lies may have led to the present status. A volunteer that is
    /// still needed stays one.
    pub(super) fn start_afresh(&mut self, n: u64, lacks_landmark: bool) {
        self.volunteer_at = Time::NEVER;
        if !(self.status == Status::Volunteer && lacks_landmark) {
            self.decided_at = None;
            self.handle_estimate(n);
        }
    }

    /// The stretch bounds need a landmark in every vicinity, which chance alone does not give a small network. So a
    /// node whose vicinity goes on lacking one volunteers.
    pub(super) fn watch_vicinity(&mut self, now: Time, n: u64, lacks_landmark: bool, radius: Duration) {
        if self.is_landmark() || !lacks_landmark || self.candidacy == Candidacy::Decline {
            self.volunteer_at = Time::NEVER;
        } else if self.volunteer_at == Time::NEVER {
            // News of another volunteer takes longer to cross a wide vicinity.
            let spread = timers::VOLUNTEER_SPREAD + 8 * radius;
            self.volunteer_at = now + timers::VOLUNTEER_DELAY + spread.mul_f64(self.draw);
        } else if now >= self.volunteer_at {
            self.status = Status::Volunteer;
            self.decided_at = Some(n);
            self.volunteer_at = Time::NEVER;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn status_flips_only_after_a_factor_of_two() {
        // The threshold is 0.0988 at n = 1,024.
        let mut election = Election::new(Candidacy::Lot, 0.098);
        for (n, landmark) in [(1024, true), (2047, true), (2048, false), (1025, false), (1024, true)] {
            election.handle_estimate(n);
            assert_eq!(election.is_landmark(), landmark, "n = {n}");
        }
    }

    #[test]
    fn a_node_volunteers_only_if_the_lack_lasts() {
        let mut election = Election::new(Candidacy::Lot, 0.5);
        election.handle_estimate(1024);
        election.watch_vicinity(Time(0), 1024, true, Duration::ZERO);
        assert_eq!(election.deadline(), Time(4_500_000));
        election.watch_vicinity(Time(4_000_000), 1024, false, Duration::ZERO);
        election.watch_vicinity(Time(8_000_000), 1024, true, Duration::ZERO);
        assert!(!election.is_landmark());
        election.watch_vicinity(election.deadline(), 1024, true, Duration::ZERO);
        assert!(election.is_landmark());
        // It had been cut off with a few others, and now the network is whole again.
        [4, 1024].into_iter().for_each(|n| election.handle_estimate(n));
        assert!(!election.is_landmark());
    }
}
