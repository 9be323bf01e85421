//! What every protocol stands on: the nodes' beliefs, the ring of ids, the landmarks and the vicinities.

use std::{collections::BTreeSet, sync::OnceLock};

use disco_results::scheme::{Protocol, Resolver, Scheme};
use disco_router::{Cost, NodeId, VicinityFactor};
use disco_topology::{Graph, Index, Search};
use fastrand::Rng;
use rayon::prelude::*;

use super::{
    forest::Forest,
    paths::{Paths, Trees},
};

/// The most nodes for work that has to visit every node's vicinity or group.
pub const MAX_EXHAUSTIVE: usize = 1 << 16;

/// A place in the order of nearness: the distance, and what breaks ties.
pub(super) type Rank = (Cost, u32);

/// What a node makes of its estimate of n.
#[derive(Debug, Clone, Copy)]
pub(super) struct Belief {
    pub(super) n: u64,
    pub(super) vicinity: usize,
    pub(super) bits: u32,
    /// The prefix match that it asks of a resolver.
    pub(super) core_bits: u32,
}

impl Belief {
    pub(super) fn of(n: u64, factor: VicinityFactor) -> Self {
        let bits = |n: f64| if n < 4.0 { 0 } else { (n / n.log2()).sqrt().log2() as u32 };
        let real = n as f64;
        let vicinity = (factor.get() * (real * real.log2()).sqrt()).ceil() as usize;
        Self { n, vicinity, bits: bits(real), core_bits: bits(1.1 * real) }
    }
}

/// What the nodes take n to be.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub n: u64,
    /// Each node is off by a uniformly random share of n, up to this.
    pub error: f64,
}

impl Estimate {
    pub fn exact(graph: &Graph) -> Self {
        Self { n: graph.len() as u64, error: 0.0 }
    }
}

/// A connected graph, with its landmarks elected.
pub(super) struct Ground<'a> {
    pub(super) graph: &'a Graph,
    pub(super) ids: &'a [NodeId],
    pub(super) scheme: Scheme,
    pub(super) seed: u64,
    pub(super) beliefs: Vec<Belief>,
    /// Every node in the order of their ids, and each node's place there.
    pub(super) ring: Vec<Index>,
    pub(super) places: Vec<usize>,
    /// In the order of their ids.
    pub(super) landmarks: Vec<Index>,
    /// Each node's nearest landmark.
    pub(super) homes: Forest,
    pub(super) radii: Vec<OnceLock<Rank>>,
    pub(super) trees: Trees,
}

impl<'a> Ground<'a> {
    pub(super) fn new(
        graph: &'a Graph,
        ids: &'a [NodeId],
        scheme: Scheme,
        seed: u64,
        estimate: Estimate,
        chosen: Option<&BTreeSet<NodeId>>,
    ) -> Self {
        let n = graph.len();
        let mut rng = Rng::with_seed(seed ^ 0x65_7272_6f72);
        let mut believed = || estimate.n as f64 * (1.0 + estimate.error * (2.0 * rng.f64() - 1.0));
        let beliefs = (0..n).map(|_| Belief::of((believed().round() as u64).max(2), scheme.vicinity_factor)).collect();
        let (mut ring, mut places): (Vec<Index>, _) = ((0..n).collect(), vec![0; n]);
        ring.par_sort_unstable_by_key(|&node| ids[node]);
        ring.iter().enumerate().for_each(|(place, &node)| places[node] = place);

        let (landmarks, homes, trees) = Default::default();
        let radii = vec![OnceLock::new(); n];
        let mut ground = Self { graph, ids, scheme, seed, beliefs, ring, places, landmarks, homes, radii, trees };
        if scheme.protocol.has_landmarks() {
            ground.landmarks = match chosen {
                Some(chosen) => ground.ring.iter().copied().filter(|&node| chosen.contains(&ids[node])).collect(),
                None => ground.elect(),
            };
            ground.homes = Forest::around(graph, &ground.landmarks);
        }
        ground.trees = Trees::new(n, &ground.landmarks);
        ground
    }

    /// The draw that a router makes from the seed and its id: its second.
    fn draw(&self, node: Index) -> f64 {
        let mut rng = Rng::with_seed(Rng::with_seed(self.seed).u64(..) ^ self.key(node) as u64);
        rng.u64(..);
        rng.f64()
    }

    /// Those that chance elects, and then those that find none in their vicinity, in the order in which they would.
    fn elect(&self) -> Vec<Index> {
        let chance = |node: Index| ((self.beliefs[node].n as f64).log2() / self.beliefs[node].n as f64).sqrt();
        let mut landmark: Vec<bool> = (0..self.graph.len()).map(|node| self.draw(node) < chance(node)).collect();
        let lacks = |search: &mut Search, landmark: &[bool], node: Index| match self.scheme.protocol {
            Protocol::S4 => !landmark.contains(&true),
            _ => !search.from(node).take(1 + self.beliefs[node].vicinity).any(|(near, _)| landmark[near]),
        };
        // In a larger network, the chance that any vicinity of the usual size lacks one is below 1%.
        let may_lack = self.graph.len() <= MAX_EXHAUSTIVE || self.scheme.vicinity_factor < VicinityFactor::default();
        let nodes = (0..if may_lack { self.graph.len() } else { 0 }).into_par_iter();
        let check = |search: &mut Search, node| lacks(search, &landmark, node).then_some(node);
        let mut lacking: Vec<Index> = nodes.map_init(|| Search::new(self.graph), check).flatten_iter().collect();
        lacking.sort_by(|&a, &b| self.draw(a).total_cmp(&self.draw(b)));
        let mut search = Search::new(self.graph);
        for node in lacking {
            landmark[node] = lacks(&mut search, &landmark, node);
        }
        self.ring.iter().copied().filter(|&node| landmark[node]).collect()
    }

    /// A node's id as a number.
    pub(super) fn key(&self, node: Index) -> u128 {
        self.ids[node].ipv6().to_bits() & (KEYS - 1)
    }

    pub(super) fn shared_bits(&self, a: Index, b: Index) -> u32 {
        self.ids[a].common_prefix(self.ids[b])
    }

    /// The places on the ring of the nodes that share this many bits with a node.
    pub(super) fn span(&self, node: Index, bits: u32) -> std::ops::Range<usize> {
        let (place, shares) = (self.places[node], |other: &Index| self.shared_bits(node, *other) >= bits);
        self.ring[..place].partition_point(|other| !shares(other))..place + self.ring[place..].partition_point(shares)
    }

    pub(super) fn is_landmark(&self, node: Index) -> bool {
        self.homes.get(node).is_some_and(|home| home.root == node)
    }

    /// The landmark that holds a node's entry in the database.
    pub(super) fn owner(&self, node: Index) -> Index {
        let above = self.landmarks.partition_point(|&landmark| self.ids[landmark] < self.ids[node]);
        self.landmarks[above % self.landmarks.len()]
    }

    pub(super) fn rank(&self, node: Index, distance: Cost) -> Rank {
        (distance, self.graph.tie_break(node))
    }

    /// The rank of the last member of a node's vicinity.
    pub(super) fn radius(&self, node: Index, search: &mut Search) -> Rank {
        *self.radii[node].get_or_init(|| {
            let mut left = self.beliefs[node].vicinity + 1;
            search.from(node);
            while search.level() != Search::UNSEEN && search.layer().len() < left {
                left -= search.layer().len();
                search.advance(|_, _| {});
            }
            if search.level() == Search::UNSEEN {
                return (Search::UNSEEN, u32::MAX);
            }
            let last = *search.layer().select_nth_unstable_by_key(left - 1, |&node| self.graph.tie_break(node)).1;
            self.rank(last, search.level())
        })
    }

    /// The node that a source asks for an address, unless it has to ask the database.
    pub(super) fn resolver(&self, source: Index, target: Index, ball: &mut Search, paths: &mut Paths) -> Option<Index> {
        let belief = self.beliefs[source];
        let shared = |node: Index| self.shared_bits(node, target);
        let mut longest: Option<Index> = None;
        for (member, _) in ball.from(source).skip(1).take(belief.vicinity) {
            if self.scheme.resolver == Resolver::Nearest && shared(member) >= belief.core_bits {
                return Some(member);
            }
            longest = longest.filter(|&best| shared(best) >= shared(member)).or(Some(member));
        }
        longest.filter(|&member| shared(member) >= belief.bits).or_else(|| {
            let landmarks = self
                .landmarks
                .iter()
                .copied()
                .filter(|&landmark| landmark != source && shared(landmark) >= belief.core_bits);
            landmarks.min_by_key(|&landmark| self.rank(landmark, paths.distance(source, landmark)))
        })
    }
}

/// How many ids there are.
pub(super) const KEYS: u128 = 1 << 112;
