//! Sharing a simulation out among the processor's cores.
//!
//! The nodes are divided into *regions*, with only long links between them. What a node does now cannot reach another
//! region before the shortest of those links has been crossed. So for that long, the *lookahead*, each region can run by
//! itself. The division changes how long a simulation takes, and nothing else.

use std::{cmp::Reverse, time::Duration};

use disco_topology::{Index, World};
use petgraph::unionfind::UnionFind;

/// A smaller region would have too little to do between two meetings with the others.
pub(super) const NODES_PER_REGION: usize = 128;
/// A region is made of at least this many clusters, from all over the network, so that all are busy at the same times.
const CLUSTERS_PER_REGION: usize = 16;

#[derive(Debug)]
pub(super) struct Regions {
    pub count: usize,
    /// By node.
    pub of: Vec<usize>,
    pub lookahead: Duration,
}

impl Regions {
    pub(super) fn one(nodes: usize) -> Self {
        Self { count: 1, of: vec![0; nodes], lookahead: Duration::MAX }
    }

    /// There is only one if links without delay hold too many nodes together.
    pub(super) fn divide(world: &World, count: usize) -> Self {
        let nodes = world.topology().len();
        if count <= 1 {
            return Self::one(nodes);
        }
        let (mut clusters, lookahead) = cluster(world, nodes / (count * CLUSTERS_PER_REGION));
        if lookahead.is_zero() {
            return Self::one(nodes);
        }
        let (mut of, mut sizes) = (vec![0; nodes], vec![0; count]);
        clusters.sort_by_key(|members| Reverse(members.len()));
        for members in clusters {
            let smallest = (0..count).min_by_key(|region| sizes[*region]).unwrap_or(0);
            sizes[smallest] += members.len();
            members.into_iter().for_each(|node| of[node] = smallest);
        }
        Self { count, of, lookahead }
    }

    /// Shortens the lookahead to that of these links, where they join two regions.
    pub(super) fn allow_for(&mut self, world: &World, links: impl Iterator<Item = usize>) {
        for link in links.filter(|link| world.has_carrier(*link)) {
            let [a, b] = world.topology().links[link].ends;
            if self.of[a] != self.of[b] {
                self.lookahead = self.lookahead.min(world.duplex(link).shortest_delay());
            }
        }
    }
}

/// Joins nodes along the shortest links, until a cluster would outgrow `largest`. Returns that link's delay too.
fn cluster(world: &World, largest: usize) -> (Vec<Vec<Index>>, Duration) {
    let topology = world.topology();
    let live = (0..topology.links.len()).filter(|link| world.has_carrier(*link));
    let with_delay = |link| (world.duplex(link).shortest_delay(), topology.links[link].ends);
    let mut links = Vec::from_iter(live.map(with_delay));
    links.sort_unstable();

    let (mut joined, mut sizes) = (UnionFind::new(topology.len()), vec![1; topology.len()]);
    let mut lookahead = Duration::MAX;
    for (delay, ends) in links {
        let [a, b] = ends.map(|node| joined.find_mut(node));
        if a == b {
            continue;
        }
        let size = sizes[a] + sizes[b];
        if size > largest {
            lookahead = delay;
            break;
        }
        joined.union(a, b);
        sizes[joined.find_mut(a)] = size;
    }
    let mut clusters = vec![Vec::new(); topology.len()];
    (0..topology.len()).for_each(|node| clusters[joined.find_mut(node)].push(node));
    (clusters, lookahead)
}

#[cfg(test)]
mod tests {
    use disco_topology::Topology;

    use super::*;

    #[test]
    fn regions_are_even_and_no_link_between_them_is_shorter_than_the_lookahead() {
        let world = World::new(Topology::load("geo512", 1).unwrap());
        let regions = Regions::divide(&world, 4);
        assert_eq!([0, 1, 2, 3].map(|region| regions.of.iter().filter(|of| **of == region).count()), [128; 4]);
        let links = world.topology().links.iter().enumerate();
        let between = links.filter(|(_, link)| regions.of[link.ends[0]] != regions.of[link.ends[1]]);
        let shortest = between.map(|(link, _)| world.shape(link).unwrap().shortest_delay()).min().unwrap();
        assert!(shortest >= regions.lookahead && regions.lookahead > Duration::from_millis(2));
    }

    #[test]
    fn links_without_delay_are_never_cut() {
        let line: String = (0..100).map(|node| format!("n{node} n{} 0\n", node + 1)).collect();
        assert_eq!(Regions::divide(&World::new(Topology::from_edges(&line)), 2).count, 1);
    }
}
