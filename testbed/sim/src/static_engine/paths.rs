//! Distances and shortest paths on demand, with the next hops that path vector would choose.

use std::sync::OnceLock;

use disco_router::Cost;
use disco_topology::{Graph, Index, Search};

/// The most distances that are kept, whatever n: 256 MiB of them.
const BUDGET: usize = 1 << 25;

/// Every node's distance to each destination that fits in the budget: all of them, the landmarks, or none.
#[derive(Debug, Default)]
pub(super) struct Trees(Vec<Option<OnceLock<Vec<Cost>>>>);

impl Trees {
    pub(super) fn new(n: usize, landmarks: &[Index]) -> Self {
        let mut trees = vec![(n * n <= BUDGET).then(OnceLock::new); n];
        if landmarks.len() * n <= BUDGET {
            landmarks.iter().for_each(|&landmark| trees[landmark] = Some(OnceLock::new()));
        }
        Self(trees)
    }

    pub(super) fn of(&self, graph: &Graph, destination: Index) -> Option<&[Cost]> {
        Some(self.0.get(destination)?.as_ref()?.get_or_init(|| {
            let mut search = Search::new(graph);
            search.from(destination);
            search.into_distances()
        }))
    }
}

/// Without a tree, it searches from both ends, which sees about √n nodes of a well-connected graph.
pub(super) struct Paths<'a> {
    graph: &'a Graph,
    trees: &'a Trees,
    forward: Search<'a>,
    backward: Search<'a>,
    /// The nodes at which the two searches have met on a shortest path.
    meetings: Vec<Index>,
}

impl<'a> Paths<'a> {
    pub(super) fn new(graph: &'a Graph, trees: &'a Trees) -> Self {
        Self { graph, trees, forward: Search::new(graph), backward: Search::new(graph), meetings: Vec::new() }
    }

    pub(super) fn distance(&mut self, from: Index, to: Index) -> Cost {
        self.within(from, to, Search::UNSEEN).unwrap_or(Search::UNSEEN)
    }

    /// The distance, if it is at most `limit`.
    pub(super) fn within(&mut self, from: Index, to: Index, limit: Cost) -> Option<Cost> {
        let distance = self.trees.of(self.graph, to).map_or_else(|| self.meet(from, to, limit), |tree| tree[from]);
        (distance <= limit).then_some(distance)
    }

    /// Each node after `from`, with the cost of the link to it.
    pub(super) fn route(&mut self, from: Index, to: Index) -> Vec<(Index, Cost)> {
        let (graph, tree) = (self.graph, self.trees.of(self.graph, to));
        if tree.is_none() {
            self.meet(from, to, Search::UNSEEN);
            // Every node of every shortest path gets its distance to the end, so that ties are all seen.
            while let Some(node) = self.meetings.pop() {
                for (peer, cost) in graph.neighbors(node) {
                    if self.forward.label(peer) + cost == self.forward.label(node)
                        && self.backward.lower(peer, self.backward.label(node) + cost)
                    {
                        self.meetings.push(peer);
                    }
                }
            }
        }
        let next =
            |node| graph.downhill(node, |node| tree.map_or_else(|| self.backward.label(node), |tree| tree[node]));
        std::iter::successors(next(from), |&(node, _)| next(node)).collect()
    }

    /// The distance, or anything larger than `limit` if it is.
    fn meet(&mut self, from: Index, to: Index, limit: Cost) -> Cost {
        let Self { graph, forward, backward, meetings, .. } = self;
        let (forward, backward) = (forward.from(from), backward.from(to));
        let mut best = if from == to { Cost(0) } else { Search::UNSEEN };
        meetings.clear();
        while forward.level() + backward.level() < best.min(limit) {
            let work = |search: &mut Search| {
                search.seen() + search.layer().iter().map(|&node| graph.neighbors(node).len()).sum::<usize>()
            };
            let (side, other) =
                if work(forward) <= work(backward) { (&mut *forward, &*backward) } else { (&mut *backward, &*forward) };
            side.advance(|node, label| {
                let total = label + other.label(node);
                if total < best {
                    best = total;
                    meetings.clear();
                }
                if total == best && total != Search::UNSEEN {
                    meetings.push(node);
                }
            });
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use disco_topology::Topology;

    use super::*;

    #[test]
    fn searching_from_both_ends_finds_the_trees_own_paths() {
        for topo in ["geo90", "gnm90", "grid90", "powerlaw90", "twolevel90", "ring30"] {
            let graph = Topology::load(topo, 1).unwrap().graph();
            let (all, none) = (Trees::new(graph.len(), &[]), Trees::default());
            let (mut by_tree, mut by_search) = (Paths::new(&graph, &all), Paths::new(&graph, &none));
            for (from, to) in (0..graph.len()).flat_map(|from| (0..graph.len()).map(move |to| (from, to))) {
                assert_eq!(by_search.route(from, to), by_tree.route(from, to), "{topo}");
                let distance = by_tree.distance(from, to);
                assert_eq!(by_search.within(from, to, distance), Some(distance));
                assert!(from == to || by_search.within(from, to, Cost(distance.0 - 1)).is_none());
            }
        }
    }
}
