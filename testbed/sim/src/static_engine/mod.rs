//! The `static` engine: a converged network, computed from the graph. It shares no routing code with the routers.
//!
//! Only what is linear in n is kept for every node. A vicinity is kept as its radius, and a route is found when a packet
//! needs it. It makes the routers' random draws and breaks ties as they do, so given their estimate of n it finds the
//! same paths.

mod count;
mod forest;
mod overlay;
mod paths;
mod scoped;
mod vrr;
mod walk;

use std::sync::OnceLock;

use anyhow::Result;
use disco_router::{Cost, NodeId};
use fastrand::Rng;
use rayon::prelude::*;

pub use self::walk::{Walk, Walker};
use disco_console::bad_input;
use disco_results::scheme::{Protocol, Scheme};
use disco_topology::{Graph, Index, Search};

use self::{forest::Forest, overlay::Overlay, paths::Trees, scoped::Scoped, vrr::Vrr};

/// The most nodes for work that has to visit every node's vicinity or group.
pub const MAX_EXHAUSTIVE: usize = 1 << 16;

/// A place in the order of nearness: the distance, and what breaks ties.
type Rank = (Cost, u32);

/// What a node makes of its estimate of n.
#[derive(Debug, Clone, Copy)]
struct Belief {
    n: u64,
    vicinity: usize,
    bits: u32,
    /// The prefix match that it asks of a resolver.
    core_bits: u32,
}

impl Belief {
    fn of(n: u64) -> Self {
        let bits = |n: f64| if n < 4.0 { 0 } else { (n / n.log2()).sqrt().log2() as u32 };
        let real = n as f64;
        Self { n, vicinity: (real * real.log2()).sqrt().ceil() as usize, bits: bits(real), core_bits: bits(1.1 * real) }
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

/// A connected graph, with a protocol that has converged on it.
pub struct Network<'a> {
    graph: &'a Graph,
    ids: &'a [NodeId],
    scheme: Scheme,
    seed: u64,
    beliefs: Vec<Belief>,
    /// Every node in the order of their ids, and each node's place there.
    ring: Vec<Index>,
    places: Vec<usize>,
    /// In the order of their ids.
    landmarks: Vec<Index>,
    /// Each node's nearest landmark.
    homes: Forest,
    radii: Vec<OnceLock<Rank>>,
    trees: Trees,
    overlay: Overlay,
    scoped: Scoped,
    vrr: Vrr,
}

impl<'a> Network<'a> {
    pub fn new(graph: &'a Graph, ids: &'a [NodeId], scheme: Scheme, seed: u64, estimate: Estimate) -> Result<Self> {
        let n = graph.len();
        for (wanted, what) in
            [(scheme.protocol == Protocol::Disco3, "disco3"), (estimate.error > 0.0, "--estimate-error")]
        {
            if wanted && n > MAX_EXHAUSTIVE {
                return Err(bad_input!(
                    "the static engine runs {what} on up to {MAX_EXHAUSTIVE} nodes, and this graph has {n}"
                ));
            }
        }
        let mut rng = Rng::with_seed(seed ^ 0x65_7272_6f72);
        let mut believed = || estimate.n as f64 * (1.0 + estimate.error * (2.0 * rng.f64() - 1.0));
        let beliefs = (0..n).map(|_| Belief::of((believed().round() as u64).max(2))).collect();
        let (mut ring, mut places): (Vec<Index>, _) = ((0..n).collect(), vec![0; n]);
        ring.par_sort_unstable_by_key(|&node| ids[node]);
        ring.iter().enumerate().for_each(|(place, &node)| places[node] = place);

        let (landmarks, homes, trees, overlay, scoped, vrr) = Default::default();
        let radii = vec![OnceLock::new(); n];
        let mut network = Self {
            graph,
            ids,
            scheme,
            seed,
            beliefs,
            ring,
            places,
            landmarks,
            homes,
            radii,
            trees,
            overlay,
            scoped,
            vrr,
        };
        if scheme.protocol.has_landmarks() {
            network.landmarks = network.elect();
            network.homes = Forest::around(graph, &network.landmarks);
        }
        network.trees = Trees::new(n, &network.landmarks);
        if scheme.protocol.has_groups() {
            network.overlay = Overlay::new(&network, estimate.error > 0.0);
        }
        match scheme.protocol {
            Protocol::Disco3 => network.scoped = Scoped::new(&network),
            Protocol::Vrr => network.vrr = Vrr::new(&network)?,
            _ => {}
        }
        Ok(network)
    }

    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The tables do not depend on the heuristic, so one network serves them all.
    pub fn set_shortcuts(&mut self, shortcuts: disco_results::scheme::Shortcuts) {
        self.scheme.shortcuts = shortcuts;
    }

    /// The size of each node's explicit route with ⌈log degree⌉ bits a hop, as the paper has it, and as the routers do.
    pub fn address_bytes(&self) -> impl Iterator<Item = [f64; 2]> {
        self.homes.iter().map(|home| [f64::from(home.tight_bits) / 8.0, home.route_bytes() as f64])
    }

    /// How many nodes each `disco3` announcement reaches, and how many links it crosses.
    pub fn scopes(&self) -> impl Iterator<Item = [usize; 2]> {
        self.scoped.sizes()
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
        // In a larger network, the chance that any vicinity lacks one is below 1%.
        let nodes = (0..if self.graph.len() <= MAX_EXHAUSTIVE { self.graph.len() } else { 0 }).into_par_iter();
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
    fn key(&self, node: Index) -> u128 {
        self.ids[node].ipv6().to_bits() & (KEYS - 1)
    }

    fn shared_bits(&self, a: Index, b: Index) -> u32 {
        self.ids[a].common_prefix(self.ids[b])
    }

    /// The places on the ring of the nodes that share this many bits with a node.
    fn span(&self, node: Index, bits: u32) -> std::ops::Range<usize> {
        let (place, shares) = (self.places[node], |other: &Index| self.shared_bits(node, *other) >= bits);
        self.ring[..place].partition_point(|other| !shares(other))..place + self.ring[place..].partition_point(shares)
    }

    fn is_landmark(&self, node: Index) -> bool {
        self.homes.get(node).is_some_and(|home| home.root == node)
    }

    /// The landmark that holds a node's entry in the database.
    fn owner(&self, node: Index) -> Index {
        let above = self.landmarks.partition_point(|&landmark| self.ids[landmark] < self.ids[node]);
        self.landmarks[above % self.landmarks.len()]
    }

    fn rank(&self, node: Index, distance: Cost) -> Rank {
        (distance, self.graph.tie_break(node))
    }

    /// The rank of the last member of a node's vicinity.
    fn radius(&self, node: Index, search: &mut Search) -> Rank {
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
}

/// How many ids there are.
const KEYS: u128 = 1 << 112;
