//! Adjacency by port, and Dijkstra's algorithm.

use std::{cmp::Reverse, collections::BinaryHeap};

use disco_router::{Cost, NodeId, Port};

use super::{Index, Link};

/// One direction of a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Edge {
    pub peer: Index,
    /// The link's port at the peer.
    pub peer_port: Port,
    /// Its position in `Topology::links`.
    pub link: usize,
    pub cost: Cost,
    pub up: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Graph {
    edges: Vec<Vec<Edge>>,
    /// Each node's place in the order that breaks ties.
    order: Vec<u32>,
}

impl Graph {
    /// A link that is not up keeps its ports, and carries no path.
    pub(crate) fn new(ids: &[NodeId], links: impl Iterator<Item = (Link, bool)>) -> Self {
        let mut edges = vec![Vec::new(); ids.len()];
        for (link, (Link { ends: [a, b], latency }, up)) in links.enumerate() {
            let [at_a, at_b] = [a, b].map(|node| Port(edges[node].len() as u32));
            let cost = latency.max(Cost(1));
            edges[a].push(Edge { peer: b, peer_port: at_b, link, cost, up });
            edges[b].push(Edge { peer: a, peer_port: at_a, link, cost, up });
        }
        let mut sorted: Vec<Index> = (0..ids.len()).collect();
        sorted.sort_unstable_by_key(|&node| ids[node].tie_break());
        let mut order = vec![0; ids.len()];
        (0..).zip(sorted).for_each(|(place, node)| order[node] = place);
        Self { edges, order }
    }

    pub(crate) fn len(&self) -> usize {
        self.edges.len()
    }

    /// A node's links, by port.
    pub(crate) fn edges(&self, node: Index) -> &[Edge] {
        &self.edges[node]
    }

    pub(crate) fn ports(&self, node: Index) -> impl Iterator<Item = (Port, &Edge)> {
        (0..).map(Port).zip(&self.edges[node])
    }

    pub(crate) fn edge(&self, node: Index, port: Port) -> Option<&Edge> {
        self.edges[node].get(port.0 as usize)
    }

    /// The nodes met by leaving `from` through these ports in turn, `from` included, and the cost of the walk.
    pub(crate) fn walk(&self, from: Index, ports: impl IntoIterator<Item = Port>) -> Option<(Vec<Index>, Cost)> {
        let (mut nodes, mut at, mut cost) = (vec![from], from, Cost(0));
        for port in ports {
            let edge = self.edge(at, port)?;
            (at, cost) = (edge.peer, cost + edge.cost);
            nodes.push(at);
        }
        Some((nodes, cost))
    }

    /// The connected components, largest first, each in the order of its nodes.
    pub(crate) fn components(&self) -> Vec<Vec<Index>> {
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

const UNSEEN: Cost = Cost(u64::MAX);

/// Yields nodes nearest first, with their distances. Starting again costs only as much as the last search saw.
pub(crate) struct Search<'a> {
    graph: &'a Graph,
    distance: Vec<Cost>,
    touched: Vec<Index>,
    frontier: BinaryHeap<Reverse<(Cost, u32, u32)>>,
}

impl<'a> Search<'a> {
    pub(crate) fn new(graph: &'a Graph) -> Self {
        Self { graph, distance: vec![UNSEEN; graph.len()], touched: Vec::new(), frontier: BinaryHeap::new() }
    }

    /// Starts over. The source comes first.
    pub(crate) fn from(&mut self, source: Index) -> &mut Self {
        self.touched.drain(..).for_each(|node| self.distance[node] = UNSEEN);
        self.frontier.clear();
        self.reach(source, Cost(0));
        self
    }

    /// Goes on until the distance to `node` is known.
    pub(crate) fn distance_to(&mut self, node: Index) -> Option<Cost> {
        while self.frontier.peek().is_some_and(|Reverse((nearest, ..))| *nearest < self.distance[node]) {
            self.next();
        }
        Some(self.distance[node]).filter(|distance| *distance != UNSEEN)
    }

    /// A shortest path from the source, both ends included. It is empty if there is none.
    pub(crate) fn path_to(&mut self, node: Index) -> Vec<Index> {
        let last = self.distance_to(node).map(|_| node);
        let mut path: Vec<Index> = std::iter::successors(last, |&node| self.parent(node)).collect();
        path.reverse();
        path
    }

    /// The next hop towards the source from a node whose distance is known, with ties broken as the routers do.
    fn parent(&self, node: Index) -> Option<Index> {
        let edges = self
            .graph
            .edges(node)
            .iter()
            .filter(|edge| edge.up && self.distance[edge.peer] + edge.cost == self.distance[node]);
        edges.map(|edge| edge.peer).min_by_key(|&peer| self.graph.order[peer])
    }

    fn reach(&mut self, node: Index, distance: Cost) {
        if distance < self.distance[node] {
            if std::mem::replace(&mut self.distance[node], distance) == UNSEEN {
                self.touched.push(node);
            }
            self.frontier.push(Reverse((distance, self.graph.order[node], node as u32)));
        }
    }
}

impl Iterator for Search<'_> {
    type Item = (Index, Cost);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let Reverse((distance, _, node)) = self.frontier.pop()?;
            let node = node as Index;
            if distance == self.distance[node] {
                for edge in self.graph.edges(node).iter().filter(|edge| edge.up) {
                    self.reach(edge.peer, distance + edge.cost);
                }
                return Some((node, distance));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::Topology;

    #[test]
    fn distances_walks_and_components() {
        let graph = Topology::from_edges("a b 5\na c 1\nc b 1\nx y 1").graph();
        let mut search = Search::new(&graph);
        assert_eq!(search.from(0).collect::<Vec<_>>(), [(0, Cost(0)), (2, Cost(1000)), (1, Cost(2000))]);
        assert_eq!([1, 2, 3].map(|node| search.from(0).distance_to(node)), [Some(Cost(2000)), Some(Cost(1000)), None]);
        assert_eq!(graph.walk(0, [Port(0), Port(1)]), Some((vec![0, 1, 2], Cost(6000))));
        assert_eq!(search.from(0).path_to(1), [0, 2, 1]);
        assert_eq!(graph.walk(0, [Port(2)]), None);
        assert_eq!(graph.components(), [vec![0, 1, 2], vec![3, 4]]);
    }
}
