//! One probed pair, as its two rows of `pairs.csv` give it.

use disco_topology::Index;
use serde::Serialize;

#[derive(Clone, Serialize)]
pub(crate) struct Pair {
    pub ends: [Index; 2],
    pub shortest_ms: f64,
    /// A lost packet is `None`.
    pub trips: [Option<Trip>; 2],
}

#[derive(Clone, Serialize)]
pub(crate) struct Trip {
    pub path: Vec<Index>,
    pub path_ms: f64,
    pub one_way_ms: Option<f64>,
    pub stretch: f64,
}

impl Pair {
    pub(crate) fn is_delivered(&self) -> bool {
        self.trips.iter().all(Option::is_some)
    }
}
