//! Each node's nearest among some roots, and the way from there: its address, when the roots are the landmarks.

use disco_router::{Cost, Port};
use disco_topology::{Graph, Index, Search};

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Home {
    pub root: Index,
    pub depth: Cost,
    pub parent: Index,
    /// The size of the explicit route from the root: in the routers' labels, and with ⌈log degree⌉ bits a hop.
    pub label_bits: u32,
    pub tight_bits: u32,
}

impl Home {
    pub(super) fn route_bytes(&self) -> usize {
        self.label_bits.div_ceil(8) as usize
    }
}

/// A label takes four bits for every three of the port.
pub(super) fn label_bits(port: Port) -> u32 {
    4 * (port.0.checked_ilog(8).unwrap_or(0) + 1)
}

#[derive(Debug, Default)]
pub(super) struct Forest(Vec<Home>);

impl Forest {
    pub(super) fn around(graph: &Graph, roots: &[Index]) -> Self {
        let (mut homes, mut search) = (vec![Home::default(); graph.len()], Search::new(graph));
        search.around(roots);
        while let Some((node, depth)) = search.next() {
            let closer = graph.edges(node).iter().filter(|edge| search.label(edge.peer) + edge.cost == depth);
            let best = closer.min_by_key(|edge| [homes[edge.peer].root, edge.peer].map(|node| graph.tie_break(node)));
            homes[node] = best.map_or(Home { root: node, parent: node, ..Home::default() }, |edge| {
                let above = homes[edge.peer];
                Home {
                    root: above.root,
                    depth,
                    parent: edge.peer,
                    label_bits: above.label_bits + label_bits(edge.peer_port),
                    tight_bits: above.tight_bits + graph.edges(edge.peer).len().next_power_of_two().ilog2(),
                }
            });
        }
        Self(if roots.is_empty() { Vec::new() } else { homes })
    }

    /// `None` if there are no roots.
    pub(super) fn get(&self, node: Index) -> Option<&Home> {
        self.0.get(node)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Home> {
        self.0.iter()
    }

    /// The hops from a node's root to the node.
    pub(super) fn descent(&self, node: Index) -> Vec<(Index, Cost)> {
        let upwards =
            std::iter::successors(Some(node), |&node| Some(self[node].parent)).take_while(|&at| at != self[at].root);
        let mut hops: Vec<_> = upwards.map(|at| (at, Cost(self[at].depth.0 - self[self[at].parent].depth.0))).collect();
        hops.reverse();
        hops
    }
}

impl std::ops::Index<Index> for Forest {
    type Output = Home;

    fn index(&self, node: Index) -> &Home {
        &self.0[node]
    }
}
