//! One probed pair, as its two rows of `pairs.csv` give it.

use disco_results::probe::Miss;
use disco_topology::Index;
use serde::Serialize;

#[derive(Clone, Serialize)]
pub(crate) struct Pair {
    pub ends: [Index; 2],
    pub shortest_ms: f64,
    /// A packet that was not delivered is `None`.
    pub trips: [Option<Trip>; 2],
    /// Why one was not, if the folder says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub miss: Option<Miss>,
}

#[derive(Clone, Serialize)]
pub(crate) struct Trip {
    pub path: Vec<Index>,
    pub path_ms: f64,
    /// Half of its round trip, where the summary says so.
    pub one_way_ms: Option<f64>,
    pub stretch: f64,
}

impl Pair {
    pub(crate) fn is_delivered(&self) -> bool {
        self.trips.iter().all(Option::is_some)
    }
}
