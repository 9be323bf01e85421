//! How many hops a packet may take. Without a limit that follows the network, one packet with an explicit route that
//! loops could load a link thousands of times.

use super::{route::Version, routes::Routes};
use crate::Candidacy;

/// Any packet may take this many, since a node's table may be empty.
const FEWEST: usize = 64;
/// A first packet has three legs, and may start over twice. The longest route stands for a leg.
const LEGS: usize = 8;

/// Working it out reads the whole table. So that is done only for a packet that has come far, and once for each table.
#[derive(Debug)]
pub(super) struct HopLimit {
    candidacy: Candidacy,
    longest_route: usize,
    version: Version,
}

impl HopLimit {
    pub(super) fn new(candidacy: Candidacy) -> Self {
        Self { candidacy, longest_route: 0, version: 0 }
    }

    /// `n` is the number of nodes, as far as it is known.
    pub(super) fn allows(&mut self, routes: &Routes, n: usize, hops: usize) -> bool {
        if hops <= FEWEST {
            return true;
        }
        if self.version != routes.version() {
            self.version = routes.version();
            self.longest_route = routes.iter().map(|(_, route)| route.path.hops() + 1).max().unwrap_or(0);
        }
        let unseen = match self.candidacy {
            // The lot puts landmarks everywhere, so the routes to them show how far the network reaches.
            Candidacy::Lot => 0,
            // Chosen ones may be few, and the nodes behind one may all stand in a line.
            Candidacy::Volunteer | Candidacy::Decline => n / routes.landmarks().len().max(1),
        };
        hops <= FEWEST + LEGS * (self.longest_route + unseen).min(n)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NodeId;

    #[test]
    fn only_with_chosen_landmarks_does_n_raise_the_limit() {
        let routes = Routes::new(NodeId::from_bits(1), 0);
        let most = |candidacy| (0..).take_while(|hops| HopLimit::new(candidacy).allows(&routes, 1000, *hops)).last();
        assert_eq!([Candidacy::Lot, Candidacy::Decline].map(most), [Some(64), Some(8064)]);
    }
}
