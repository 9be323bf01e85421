//! The overlay of successors, predecessors and fingers, and who gets whose address through it.

use disco_results::state::spread;
use disco_topology::Index;
use fastrand::Rng;
use rayon::prelude::*;

use super::ground::{Ground, KEYS};

/// Keys that a node tries for one finger.
const DRAWS: usize = 3;

/// Nodes go by their place on the ring.
#[derive(Debug, Default)]
pub(super) struct Overlay {
    neighbors: Vec<Vec<u32>>,
    /// Where estimates of n differ: those who hold each node's address, in order. Otherwise that is its whole group.
    holders: Vec<Vec<u32>>,
}

impl Overlay {
    pub(super) fn new(ground: &Ground, sloppy: bool) -> Self {
        let (ring, mut rng) = (&ground.ring, Rng::with_seed(ground.seed ^ 0x6669_6e67_6572));
        let mut neighbors = vec![Vec::new(); ring.len()];
        for (place, &node) in ring.iter().enumerate() {
            let belief = ground.beliefs[node];
            let (group, width, own) = (ground.span(node, belief.bits), KEYS >> belief.bits, ground.key(node));
            // Symphony's harmonic distribution of distances, from half of the mean gap to half of the group.
            let mut draw = || {
                let distance = (width as f64 / 2.0 / ((belief.n >> belief.bits).max(2) as f64).powf(rng.f64())) as u128;
                let key =
                    own / width * width + if rng.bool() { own + distance } else { own + width - distance } % width;
                let above = ring.partition_point(|&other| ground.key(other) < key);
                [above.saturating_sub(1), above.min(ring.len() - 1)]
                    .into_iter()
                    .min_by_key(|&at| ground.key(ring[at]).abs_diff(key))
            };
            let fits = |other: &usize| *other != place && group.contains(other);
            let fingers = (0..ground.scheme.fingers).filter_map(|_| (0..DRAWS).find_map(|_| draw().filter(fits)));
            for other in [place.wrapping_sub(1), place + 1].into_iter().filter(fits).chain(fingers) {
                neighbors[place].push(other as u32);
                neighbors[other].push(place as u32);
            }
        }
        let mut overlay = Self { neighbors, holders: Vec::new() };
        if sloppy {
            let sorted = |&node: &Index| {
                let mut holders = overlay.waves(ground, node).concat();
                holders.sort_unstable();
                holders
            };
            overlay.holders = ring.par_iter().map(sorted).collect();
        }
        overlay
    }

    /// The places that a node's announcement reaches after 1, 2, ... hops.
    pub(super) fn waves(&self, ground: &Ground, origin: Index) -> Vec<Vec<u32>> {
        let accepts = |place: &u32| in_group(ground, ground.ring[*place as usize], origin);
        let neighbors = |place: u32| self.neighbors.get(place as usize).into_iter().flatten().copied().filter(accepts);
        spread(ground.places[origin] as u32, neighbors)
    }

    /// Whether a node has another's address.
    pub(super) fn holds(&self, ground: &Ground, node: Index, member: Index) -> bool {
        let reached = |holders: &Vec<u32>| holders.binary_search(&(ground.places[node] as u32)).is_ok();
        in_group(ground, node, member) && self.holders.get(ground.places[member]).is_none_or(reached)
    }

    pub(super) fn is_sloppy(&self) -> bool {
        !self.holders.is_empty()
    }
}

/// In the first node's opinion.
fn in_group(ground: &Ground, node: Index, other: Index) -> bool {
    ground.shared_bits(node, other) >= ground.beliefs[node].bits
}
