//! Adjacency by port.

use disco_router::{Cost, NodeId, Port};

use super::{Index, Link, Shape};

/// One direction of a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Edge {
    pub peer: Index,
    /// The link's port at the peer.
    pub peer_port: Port,
    /// Its position in `Topology::links`.
    pub link: usize,
    pub cost: Cost,
    pub up: bool,
}

#[derive(Debug, Clone)]
pub struct Graph {
    edges: Vec<Vec<Edge>>,
    /// Each node's place in the order that breaks ties.
    pub(crate) order: Vec<u32>,
    /// The peer and the cost of each edge that is up, packed for searching, and where each node's edges start.
    pub(crate) arcs: Vec<(u32, u32)>,
    pub(crate) starts: Vec<usize>,
    /// Every link has the same cost.
    pub(crate) uniform: bool,
}

impl Graph {
    /// A link that is not up keeps its ports, and carries no path.
    pub fn new(ids: &[NodeId], links: impl Iterator<Item = (Link, bool)>) -> Self {
        let mut edges = vec![Vec::new(); ids.len()];
        for (link, (Link { ends: [a, b], latency }, up)) in links.enumerate() {
            let [at_a, at_b] = [a, b].map(|node| Port(edges[node].len() as u32));
            let cost = Shape::delay(latency).cost();
            edges[a].push(Edge { peer: b, peer_port: at_b, link, cost, up });
            edges[b].push(Edge { peer: a, peer_port: at_a, link, cost, up });
        }
        let mut sorted: Vec<Index> = (0..ids.len()).collect();
        sorted.sort_unstable_by_key(|&node| ids[node].tie_break());
        let mut order = vec![0; ids.len()];
        (0..).zip(sorted).for_each(|(place, node)| order[node] = place);
        let (mut arcs, mut starts) = (Vec::new(), vec![0]);
        for edges in &edges {
            arcs.extend(edges.iter().filter(|edge| edge.up).map(|edge| (edge.peer as u32, edge.cost.0 as u32)));
            starts.push(arcs.len());
        }
        let uniform = arcs.iter().all(|(_, cost)| *cost == arcs[0].1);
        Self { edges, order, arcs, starts, uniform }
    }

    #[expect(clippy::len_without_is_empty, reason = "it counts nodes, and no caller has a use for an empty network")]
    pub fn len(&self) -> usize {
        self.edges.len()
    }

    /// A node's links, by port.
    pub fn edges(&self, node: Index) -> &[Edge] {
        &self.edges[node]
    }

    /// A node's neighbours over links that are up, each with the link's cost.
    pub fn neighbors(&self, node: Index) -> impl ExactSizeIterator<Item = (Index, Cost)> {
        self.arcs[self.starts[node]..self.starts[node + 1]]
            .iter()
            .map(|&(peer, cost)| (peer as Index, Cost(cost.into())))
    }

    /// Of nodes at the same distance, the routers prefer the one for which this is least.
    pub fn tie_break(&self, node: Index) -> u32 {
        self.order[node]
    }

    /// The direction of a link from one node to another. It is quickest from the one with fewer links.
    pub fn edge_to(&self, from: Index, to: Index) -> Option<(Port, &Edge)> {
        self.ports(from).find(|(_, edge)| edge.peer == to)
    }

    pub fn ports(&self, node: Index) -> impl Iterator<Item = (Port, &Edge)> {
        (0..).map(Port).zip(&self.edges[node])
    }

    pub fn edge(&self, node: Index, port: Port) -> Option<&Edge> {
        self.edges[node].get(port.0 as usize)
    }

    /// The nodes met by leaving `from` through these ports in turn, `from` included, and the cost of the walk.
    pub fn walk(&self, from: Index, ports: impl IntoIterator<Item = Port>) -> Option<(Vec<Index>, Cost)> {
        let (mut nodes, mut at, mut cost) = (vec![from], from, Cost(0));
        for port in ports {
            let edge = self.edge(at, port)?;
            (at, cost) = (edge.peer, cost + edge.cost);
            nodes.push(at);
        }
        Some((nodes, cost))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Search, Topology};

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
