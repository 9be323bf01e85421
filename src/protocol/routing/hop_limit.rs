//! How many hops a packet may take. Without a limit that follows the network, one packet with an explicit route that
//! loops could load a link thousands of times.

use super::{route::Version, routes::Routes};

/// Any packet may take this many, since a node's table may be empty.
const FEWEST: usize = 64;
/// A first packet has three legs, and may start over twice. The longest route stands for a leg.
const LEGS: usize = 8;

/// Working it out reads the whole table. So that is done only for a packet that has come far, and once for each table.
#[derive(Debug, Default)]
pub(super) struct HopLimit {
    longest_route: usize,
    version: Version,
}

impl HopLimit {
    /// `n` is the number of nodes, as far as it is known.
    pub(super) fn allows(&mut self, routes: &Routes, n: usize, hops: usize) -> bool {
        if hops <= FEWEST {
            return true;
        }
        if self.version != routes.version() {
            self.version = routes.version();
            self.longest_route = routes.iter().map(|(_, route)| route.path.hops() + 1).max().unwrap_or(0);
        }
        // The table shows nothing of the nodes behind a landmark. They may all stand in a line.
        let unseen = n / routes.landmarks().len().max(1);
        hops <= FEWEST + LEGS * (self.longest_route + unseen).min(n)
    }
}
