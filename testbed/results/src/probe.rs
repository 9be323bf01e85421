//! Sending first and later packets between pairs of nodes, and what comes of it.

use std::{collections::HashSet, str::FromStr, time::Duration};

use disco_console::bad_input;
use disco_router::{
    Cost,
    inspect::{Stage, Trace},
};
use disco_topology::{Graph, Index, Search};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum PairCount {
    All,
    Some(usize),
}

impl FromStr for PairCount {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(count @ 1..) => Ok(Self::Some(count)),
            _ if text == "all" => Ok(Self::All),
            _ => Err("expected a positive number, or `all`"),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pair {
    pub source: Index,
    pub target: Index,
    pub shortest: Cost,
}

/// One packet that arrived.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Trip {
    /// From the source to the target. Another router does not record it, and leaves it empty.
    pub path: Vec<Index>,
    /// The configured latency of that path.
    pub cost: Cost,
    pub turns: Vec<(u16, Stage)>,
    pub timing: Option<Timing>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timing {
    pub one_way: Duration,
    pub round_trip: Duration,
}

impl Timing {
    /// What measured stretch compares with the shortest path. See `Summary::half_round_trips`.
    pub(crate) fn for_stretch(self, half_round_trips: bool) -> Duration {
        if half_round_trips { self.round_trip / 2 } else { self.one_way }
    }
}

/// What came of probing one pair.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub pair: Pair,
    /// `None` for a packet that did not arrive in time.
    pub first: Option<Trip>,
    pub later: Option<Trip>,
    pub replies: Replies,
    /// The first packet went to a resolver outside its source's vicinity, which is always a landmark.
    pub landmark_resolver: bool,
}

/// Whether a pair's packets were all answered. The simulators send no replies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Replies {
    InTime,
    /// One of them only after `patience`.
    Late,
    Missing,
}

/// Why a pair was not delivered. `docs/measuring.md` defines each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Miss {
    Late,
    Lost,
    Unmeasured,
}

impl Sample {
    /// With no packet arrived yet.
    pub fn of(pair: Pair) -> Self {
        Self { pair, first: None, later: None, replies: Replies::Missing, landmark_resolver: false }
    }

    pub fn is_delivered(&self) -> bool {
        self.first.is_some() && self.later.is_some()
    }

    /// `None` for a pair that was delivered.
    pub fn miss(&self) -> Option<Miss> {
        match self.replies {
            _ if self.is_delivered() => None,
            Replies::InTime => Some(Miss::Unmeasured),
            Replies::Late => Some(Miss::Late),
            Replies::Missing => Some(Miss::Lost),
        }
    }

    pub fn trips(&self) -> [Option<&Trip>; 2] {
        [self.first.as_ref(), self.later.as_ref()]
    }
}

impl Trip {
    /// A packet of a router that does not record paths.
    pub fn timed(timing: Timing) -> Self {
        Self { path: Vec::new(), cost: Cost(0), turns: Vec::new(), timing: Some(timing) }
    }

    /// The latency of its path, if that is known.
    pub(crate) fn path_cost(&self) -> Option<Cost> {
        (!self.path.is_empty()).then_some(self.cost)
    }

    /// The time that the host added to each hop, if the packet's path and time are known.
    pub fn hop_cost(&self) -> Option<Duration> {
        let excess = self.timing?.one_way.saturating_sub(Duration::from_micros(self.cost.0));
        excess.checked_div(self.path.len().saturating_sub(1) as u32)
    }

    /// Follows a trace backwards from the target. One that does not end at the source is no evidence of anything.
    pub fn from_trace(graph: &Graph, pair: Pair, trace: &Trace, timing: Option<Timing>) -> Option<Self> {
        let (mut path, cost) = graph.walk(pair.target, trace.arrivals.iter().rev().copied())?;
        path.reverse();
        (path[0] == pair.source).then(|| Self { path, cost, turns: trace.turns.clone(), timing })
    }
}

/// The most pairs that `choose` returns: all pairs of 4,096 nodes.
const MAX_PAIRS: usize = 1 << 24;

fn pairs_in(component: &[Index]) -> usize {
    component.len() * (component.len() - 1)
}

impl PairCount {
    /// How many pairs that is in this graph.
    pub fn resolve(self, graph: &Graph) -> anyhow::Result<usize> {
        let total = graph.components().iter().map(|nodes| pairs_in(nodes)).sum();
        let count = match self {
            Self::Some(count) => count.min(total),
            Self::All => total,
        };
        match count {
            0 => anyhow::bail!("no two running nodes are connected, so there is nothing to probe"),
            count @ ..=MAX_PAIRS => Ok(count),
            count => Err(bad_input!("{count} pairs are more than the limit of {MAX_PAIRS}; give a smaller --pairs")),
        }
    }
}

/// Distinct ordered pairs of connected nodes, uniformly at random. The same seed gives every engine the same pairs.
pub fn draw(graph: &Graph, count: PairCount, seed: u64) -> anyhow::Result<Vec<[Index; 2]>> {
    let components = graph.components();
    let (count, total) = (count.resolve(graph)?, components.iter().map(|nodes| pairs_in(nodes)).sum::<usize>());
    // Floyd's algorithm for a subset. The constant keeps these draws apart from those that made the graph.
    let (mut rng, mut taken) = (Rng::with_seed(seed ^ 0x70_6169_7273), HashSet::new());
    let draw = |last: usize| [rng.u64(..=last as u64) as usize, last].into_iter().find(|number| taken.insert(*number));
    let mut numbers: Vec<usize> = (total - count..total).filter_map(draw).collect();
    numbers.sort_unstable();

    let (mut pairs, mut first_number) = (Vec::new(), 0);
    for component in &components {
        let (range, others) = (first_number..first_number + pairs_in(component), component.len() - 1);
        for number in numbers.iter().filter(|number| range.contains(number)).map(|number| number - range.start) {
            let (row, column) = (number / others, number % others);
            pairs.push([component[row], component[column + usize::from(column >= row)]]);
        }
        first_number = range.end;
    }
    Ok(pairs)
}

/// The pairs that `draw` gives, with their distances.
pub fn choose(graph: &Graph, count: PairCount, seed: u64) -> anyhow::Result<Vec<Pair>> {
    Ok(with_distances(graph, &draw(graph, count, seed)?))
}

/// The same, but a graph in which no two nodes are connected gives none. A timeline may start or end like that.
pub fn choose_if_any(graph: &Graph, count: PairCount, seed: u64) -> anyhow::Result<Vec<Pair>> {
    let has_links = (0..graph.len()).any(|node| graph.neighbors(node).len() > 0);
    if has_links { choose(graph, count, seed) } else { Ok(Vec::new()) }
}

/// Leaves out pairs that are not connected. It is quickest if those with one source are together.
pub fn with_distances(graph: &Graph, ends: &[[Index; 2]]) -> Vec<Pair> {
    let (mut pairs, mut search) = (Vec::new(), Search::new(graph));
    for run in ends.chunk_by(|a, b| a[0] == b[0]) {
        search.from(run[0][0]);
        pairs.extend(
            run.iter()
                .filter_map(|&[source, target]| Some(Pair { source, target, shortest: search.distance_to(target)? })),
        );
    }
    pairs
}

/// Greetings warm both directions. So a pair whose reverse is probed too waits for the second round, by when the
/// nodes can have forgotten each other.
pub fn rounds(pairs: &[Pair]) -> [Vec<Pair>; 2] {
    let all: HashSet<_> = pairs.iter().map(|pair| (pair.source, pair.target)).collect();
    let reversed = |pair: &Pair| all.contains(&(pair.target, pair.source));
    let (second, mut first): (Vec<Pair>, _) =
        pairs.iter().partition(|pair| pair.source > pair.target && reversed(pair));
    first.sort_by_key(|pair| !reversed(pair));
    [first, second]
}

pub fn in_order(mut samples: Vec<Sample>) -> Vec<Sample> {
    samples.sort_by_key(|sample| (sample.pair.source, sample.pair.target));
    samples
}

/// How long to wait for a packet: the worst stretch there and back, twice over, and a margin for a busy host.
pub fn patience(pair: Pair) -> Duration {
    Duration::from_secs(5) + 28 * Duration::from_micros(pair.shortest.0)
}

#[cfg(test)]
mod tests {
    use disco_topology::Topology;

    use super::*;

    #[test]
    fn all_pairs_are_the_connected_ones() {
        let graph = Topology::from_edges("a b 1\nb c 2\nx y 4").graph();
        let pairs = choose(&graph, PairCount::Some(1000), 1).unwrap();
        let found: Vec<_> = pairs.iter().map(|pair| (pair.source, pair.target, pair.shortest.0 / 1000)).collect();
        assert_eq!(found, [(0, 1, 1), (0, 2, 3), (1, 0, 1), (1, 2, 2), (2, 0, 3), (2, 1, 2), (3, 4, 4), (4, 3, 4)]);
        assert!(rounds(&pairs)[0].iter().all(|pair| pair.source < pair.target));
    }

    #[test]
    fn a_sample_is_distinct_and_follows_the_seed() {
        let graph = Topology::load("ring40", 1).unwrap().graph();
        let sample = |seed| choose(&graph, PairCount::Some(1000), seed).unwrap();
        assert_eq!(sample(1).iter().map(|pair| (pair.source, pair.target)).collect::<HashSet<_>>().len(), 1000);
        assert_eq!(sample(1), sample(1));
        assert_ne!(sample(1), sample(2));
    }
}
