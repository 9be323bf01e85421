//! How fast probes follow each other.
//!
//! A busy host adds to every latency, so each pair puts off the next one. A host on which hops turn out to be cheap is
//! probed faster, and one on which they are dear more slowly.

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
const PER_PAIR: Duration = Duration::from_millis(4);
const PER_HOP: Duration = Duration::from_millis(2);
const MOST_SHARE: f64 = 8.0;
/// Until a packet has arrived, the gaps are this many times the least ones.
const CAUTION: f64 = 1.5;
/// The pace follows the median of this many packets.
const RECENT: usize = 16;

/// How busy a host may be kept.
#[derive(Clone, Copy)]
struct Limits {
    /// The usual pace suits a host on which a hop costs this much.
    usual_hop: Duration,
    /// The first packets find an idle host, where hops look cheaper than they will be.
    least_share: f64,
}

impl Limits {
    /// Agents that share a process take less of the host for each packet.
    fn of(agents: Agents) -> Self {
        match agents {
            Agents::Shared => Self { usual_hop: Duration::from_micros(300), least_share: 0.36 },
            _ => Self { usual_hop: Duration::from_micros(200), least_share: 0.6 },
        }
    }
}

pub(crate) struct Pace {
    next_start: Mutex<Instant>,
    /// What a hop cost the latest packets, in seconds.
    hop_costs: Mutex<VecDeque<f64>>,
    /// The mean latency of a hop, to guess a pair's hops from its distance.
    hop_length: f64,
    nodes: f64,
    limits: Limits,
    least_gap: Duration,
}

impl Pace {
    pub(crate) fn new(graph: &Graph, pairs: &[Pair], agents: Agents, least_gap: Duration) -> Self {
        Self {
            next_start: Mutex::new(Instant::now()),
            hop_costs: Mutex::default(),
            hop_length: hop_length(graph, pairs),
            nodes: graph.len() as f64,
            limits: Limits::of(agents),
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
        let Limits { usual_hop, least_share } = self.limits;
        let wanted = hop_cost.map_or(CAUTION * least_share, |cost| cost.p50 / usual_hop.as_secs_f64());
        let share = wanted.clamp(least_share, MOST_SHARE);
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
        assert_eq!([1, 200, 400, 5000].map(gap_at), [3600.0, 6000.0, 12_000.0, 48_000.0]);
    }

    #[test]
    fn a_router_may_ask_for_a_longer_gap() {
        let pair = Pair { source: 0, target: 1, shortest: Cost(10_000) };
        let graph = Topology::from_edges("a b 10").graph();
        let gap = |least: u64| {
            Pace::new(&graph, &[pair], Agents::Processes, Duration::from_millis(least)).gap_after(pair).as_millis()
        };
        assert_eq!([2, 200].map(gap), [5, 200]);
    }
}
