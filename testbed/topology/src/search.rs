//! Dijkstra's algorithm, one layer of equally distant nodes at a time.

use std::{cmp::Reverse, collections::BinaryHeap};

use disco_router::Cost;

use super::{Graph, Index};

/// Yields nodes nearest first, with their distances. Starting again costs only as much as the last search saw.
pub struct Search<'a> {
    graph: &'a Graph,
    labels: Vec<Cost>,
    touched: Vec<Index>,
    /// The nearest nodes whose links have yet to be followed, their distance, and how many the iterator has yielded.
    layer: Vec<Index>,
    level: Cost,
    yielded: usize,
    /// The nodes beyond them. Where all links are alike, those are simply the ones touched last.
    frontier: BinaryHeap<Reverse<(Cost, u32)>>,
}

impl<'a> Search<'a> {
    pub const UNSEEN: Cost = Cost(u64::MAX);

    pub fn new(graph: &'a Graph) -> Self {
        let (touched, layer, frontier) = Default::default();
        Self {
            graph,
            labels: vec![Self::UNSEEN; graph.len()],
            touched,
            layer,
            level: Self::UNSEEN,
            yielded: 0,
            frontier,
        }
    }

    /// Starts over. The source comes first.
    pub fn from(&mut self, source: Index) -> &mut Self {
        self.around(&[source])
    }

    /// Starts over, measuring from the nearest of these nodes.
    pub fn around(&mut self, sources: &[Index]) -> &mut Self {
        self.touched.drain(..).for_each(|node| self.labels[node] = Self::UNSEEN);
        self.frontier.clear();
        sources.iter().for_each(|&source| _ = self.lower(source, Cost(0)));
        sources.clone_into(&mut self.layer);
        (self.level, self.yielded) = (if sources.is_empty() { Self::UNSEEN } else { Cost(0) }, 0);
        self
    }

    /// The distance of the current layer, or `UNSEEN` at the end.
    pub fn level(&self) -> Cost {
        self.level
    }

    /// The current layer, in no order. The search does not go on from nodes that are taken out of it.
    pub fn layer(&mut self) -> &mut Vec<Index> {
        &mut self.layer
    }

    /// How many nodes have a label.
    pub fn seen(&self) -> usize {
        self.touched.len()
    }

    /// The length of the best path found so far. Up to the current level, that is the distance.
    pub fn label(&self, node: Index) -> Cost {
        self.labels[node]
    }

    /// Returns whether this is less than the node's label was.
    pub fn lower(&mut self, node: Index, label: Cost) -> bool {
        let old = self.labels[node];
        if label < old {
            self.labels[node] = label;
            if old == Self::UNSEEN {
                self.touched.push(node);
            }
        }
        label < old
    }

    /// Moves on to the next layer, and reports each label that it lowers on the way.
    pub fn advance(&mut self, mut lowered: impl FnMut(Index, Cost)) {
        let (graph, seen, mut layer) = (self.graph, self.touched.len(), std::mem::take(&mut self.layer));
        for node in layer.drain(..) {
            for (peer, cost) in graph.neighbors(node) {
                let label = self.level + cost;
                if self.lower(peer, label) {
                    lowered(peer, label);
                    if !graph.uniform {
                        self.frontier.push(Reverse((label, peer as u32)));
                    }
                }
            }
        }
        if graph.uniform {
            layer.extend(&self.touched[seen..]);
        }
        while let Some(&Reverse((label, node))) = self.frontier.peek()
            && layer.first().is_none_or(|&first| self.labels[first] == label)
        {
            self.frontier.pop();
            if self.labels[node as Index] == label {
                layer.push(node as Index);
            }
        }
        (self.level, self.yielded) = (layer.first().map_or(Self::UNSEEN, |&node| self.labels[node]), 0);
        self.layer = layer;
    }

    /// Goes on until the distance to `node` is known.
    pub fn distance_to(&mut self, node: Index) -> Option<Cost> {
        while self.level < self.labels[node] {
            self.advance(|_, _| {});
        }
        Some(self.labels[node]).filter(|distance| *distance != Self::UNSEEN)
    }

    /// A shortest path from the source, both ends included. It is empty if there is none.
    pub fn path_to(&mut self, node: Index) -> Vec<Index> {
        let last = self.distance_to(node).map(|_| node);
        let parent = |&node: &Index| Some(self.graph.downhill(node, |node| self.labels[node])?.0);
        let mut path: Vec<Index> = std::iter::successors(last, parent).collect();
        path.reverse();
        path
    }

    /// Every node's distance.
    pub fn into_distances(mut self) -> Vec<Cost> {
        while self.level != Self::UNSEEN {
            self.advance(|_, _| {});
        }
        self.labels
    }
}

/// Ties are broken as the routers break them.
impl Iterator for Search<'_> {
    type Item = (Index, Cost);

    fn next(&mut self) -> Option<Self::Item> {
        if self.yielded == self.layer.len() {
            self.advance(|_, _| {});
        }
        if self.yielded == 0 {
            self.layer.sort_unstable_by_key(|&node| self.graph.tie_break(node));
        }
        let node = *self.layer.get(self.yielded)?;
        self.yielded += 1;
        Some((node, self.level))
    }
}

impl Graph {
    /// The routers' next hop from a node towards the place that `distance` is measured from, and the link's cost.
    pub fn downhill(&self, node: Index, distance: impl Fn(Index) -> Cost) -> Option<(Index, Cost)> {
        let here = distance(node);
        let closer =
            self.neighbors(node).filter(|&(peer, cost)| here != Search::UNSEEN && distance(peer) + cost == here);
        closer.min_by_key(|&(peer, _)| self.order[peer])
    }

    /// The connected components, largest first, each in the order of its nodes.
    pub fn components(&self) -> Vec<Vec<Index>> {
        let (mut search, mut seen, mut components) = (Search::new(self), vec![false; self.len()], Vec::new());
        for node in 0..self.len() {
            if !seen[node] {
                let mut component: Vec<Index> = search.from(node).map(|(node, _)| node).collect();
                component.sort_unstable();
                component.iter().for_each(|&node| seen[node] = true);
                components.push(component);
            }
        }
        components.sort_by_key(|component| Reverse(component.len()));
        components
    }
}
