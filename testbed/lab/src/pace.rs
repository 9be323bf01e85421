//! How fast probes follow each other.
//!
//! A busy host adds to every latency, so each pair puts off the next one. A host on which hops turn out to be cheap is
//! probed faster, and one on which they are dear more slowly. The gaps grow with the square of a hop's cost. A host is
//! then left more room the dearer its hops are, and a large lab backs off before queues build up.

use std::{
    collections::VecDeque,
    sync::Mutex,
    time::{Duration, Instant},
};

use disco_results::{
    Agents, Distribution,
    probe::{Pair, Trip},
};
use disco_topology::{Graph, Search};

use crate::locking::Lock;

/// At the usual pace, a pair gets this much for the work at its ends, and this much for each hop, which a dozen of its
/// packets cross.
const PER_PAIR: Duration = Duration::from_millis(9);
const PER_HOP: Duration = Duration::from_micros(1600);
/// The usual pace suits a host on which a hop costs this much.
const USUAL_HOP: Duration = Duration::from_micros(175);
const MOST_SHARE: f64 = 8.0;
/// The pace follows the median of this many packets.
const RECENT: usize = 16;

/// Agents that share a process keep their timing on a busier host, since a packet that finds the process awake waits for
/// no scheduler.
fn least_share(agents: Agents) -> f64 {
    if agents == Agents::Shared { 0.36 } else { 0.5 }
}

pub(crate) struct Pace {
    next_start: Mutex<Instant>,
    /// What a hop cost the latest packets, in seconds.
    hop_costs: Mutex<VecDeque<f64>>,
    /// The mean latency of a hop, to guess a pair's hops from its distance.
    hop_length: f64,
    nodes: f64,
    least_share: f64,
    least_gap: Duration,
}

impl Pace {
    pub(crate) fn new(graph: &Graph, pairs: &[Pair], agents: Agents, least_gap: Duration) -> Self {
        Self {
            next_start: Mutex::new(Instant::now()),
            hop_costs: Mutex::default(),
            hop_length: hop_length(graph, pairs),
            nodes: graph.len() as f64,
            least_share: least_share(agents),
            least_gap,
        }
    }

    pub(crate) async fn await_turn(&self, pair: Pair) {
        tokio::time::sleep_until(self.book_turn(pair).into()).await;
    }

    fn book_turn(&self, pair: Pair) -> Instant {
        let mut next_start = self.next_start.locked();
        let turn = Instant::now().max(*next_start);
        *next_start = turn + self.gap_after(pair);
        turn
    }

    /// Takes note of a packet that has arrived. One without a path tells nothing.
    pub(crate) fn observe(&self, trip: &Trip) {
        let mut costs = self.hop_costs.locked();
        costs.extend(trip.hop_cost().map(|cost| cost.as_secs_f64()));
        if costs.len() > RECENT {
            costs.pop_front();
        }
    }

    fn gap_after(&self, pair: Pair) -> Duration {
        let hops = (pair.shortest.0 as f64 / self.hop_length).min(self.nodes);
        let hop_cost = Distribution::of(self.hop_costs.locked().iter().copied());
        let wanted = match hop_cost {
            Some(cost) => (cost.p50 / USUAL_HOP.as_secs_f64()).powi(2),
            None => 2.0 * self.least_share,
        };
        let share = wanted.clamp(self.least_share, MOST_SHARE);
        (PER_PAIR + PER_HOP.mul_f64(hops)).mul_f64(share).max(self.least_gap)
    }
}

/// The mean length of a hop on the way between these pairs.
fn hop_length(graph: &Graph, pairs: &[Pair]) -> f64 {
    let mut search = Search::new(graph);
    let (mut length, mut hops) = (0, 0);
    for pair in pairs.iter().step_by(pairs.len().div_ceil(32).max(1)) {
        length += pair.shortest.0;
        hops += search.from(pair.source).path_to(pair.target).len().saturating_sub(1);
    }
    length.max(1) as f64 / hops.max(1) as f64
}

#[cfg(test)]
mod tests {
    use disco_results::probe::Timing;
    use disco_router::Cost;
    use disco_topology::Topology;

    use super::*;

    #[test]
    fn the_pace_follows_the_cost_of_a_hop_within_its_limits() {
        let pair = Pair { source: 0, target: 1, shortest: Cost(10_000) };
        let pace = Pace::new(&Topology::from_edges("a b 10").graph(), &[pair], Agents::Processes, Duration::ZERO);
        let gap_at = |hop_cost: u64| {
            let one_way = Duration::from_micros(10_000 + hop_cost);
            let trip =
                Trip { path: vec![0, 1], cost: pair.shortest, ..Trip::timed(Timing { one_way, round_trip: one_way }) };
            (0..RECENT).for_each(|_| pace.observe(&trip));
            (pace.gap_after(pair).as_secs_f64() * 1e6).round()
        };
        assert_eq!([1, 175, 350, 5000].map(gap_at), [5300.0, 10_600.0, 42_400.0, 84_800.0]);
    }

    #[test]
    fn a_router_may_ask_for_a_longer_gap() {
        let pair = Pair { source: 0, target: 1, shortest: Cost(10_000) };
        let graph = Topology::from_edges("a b 10").graph();
        let gap = |least: u64| {
            Pace::new(&graph, &[pair], Agents::Processes, Duration::from_millis(least)).gap_after(pair).as_millis()
        };
        assert_eq!([5, 200].map(gap), [10, 200]);
    }
}
