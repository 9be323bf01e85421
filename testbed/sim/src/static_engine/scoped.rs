//! `disco3`: where each node's announcement reaches, and the routes that resolvers are handed.

use std::collections::BTreeMap;

use disco_router::Cost;
use disco_topology::{Index, Search};
use rayon::prelude::*;

use super::{
    Network, Walker,
    forest::{Forest, label_bits},
};

#[derive(Debug, Clone, Copy)]
pub(super) struct Handed {
    pub resolver: Index,
    /// The node that handed it over. The route goes there, and on to the origin.
    pub by: Index,
    pub cost: Cost,
    pub bytes: usize,
}

#[derive(Debug, Default)]
struct Scope {
    /// In the order of the resolvers.
    handed: Vec<Handed>,
    nodes: usize,
    crossings: usize,
}

/// By origin.
#[derive(Debug, Default)]
pub(super) struct Scoped(Vec<Scope>);

impl Scoped {
    pub(super) fn new(network: &Network) -> Self {
        let mut scopes: Vec<Scope> = network.ring.iter().map(|_| Scope::default()).collect();
        let (core_bits, mut start) = (network.beliefs[0].core_bits, 0);
        while let Some(&first) = network.ring.get(start) {
            let core = &network.ring[network.span(first, core_bits)];
            let nearest = Forest::around(network.graph, core);
            let room = || (Walker::new(network), Search::new(network.graph), vec![0; network.graph.len()]);
            let found: Vec<Scope> = core
                .par_iter()
                .map_init(room, |(walker, flood, bits), &origin| {
                    announce(network, &nearest, origin, walker, flood, bits)
                })
                .collect();
            core.iter().zip(found).for_each(|(&origin, scope)| scopes[origin] = scope);
            start += core.len();
        }
        Self(scopes)
    }

    pub(super) fn handed(&self, resolver: Index, origin: Index) -> Option<Handed> {
        let handed = &self.0.get(origin)?.handed;
        handed.binary_search_by_key(&resolver, |handed| handed.resolver).ok().map(|at| handed[at])
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Handed> {
        self.0.iter().flat_map(|scope| &scope.handed)
    }

    pub(super) fn sizes(&self) -> impl Iterator<Item = [usize; 2]> {
        self.0.iter().map(|scope| [scope.nodes, scope.crossings])
    }
}

/// `nearest` leads to the origin's group, and `bits` is room for the size of each node's route back to the origin.
fn announce(
    network: &Network,
    nearest: &Forest,
    origin: Index,
    walker: &mut Walker,
    flood: &mut Search,
    bits: &mut [u32],
) -> Scope {
    let (graph, home) = (network.graph, network.homes[origin]);
    let (mut scope, mut best) = (Scope::default(), BTreeMap::<Index, Handed>::new());
    if home.root == origin {
        return scope;
    }
    (bits[origin], scope.crossings) = (0, graph.neighbors(origin).len());
    flood.from(origin).advance(|_, _| {});
    while flood.level() != Search::UNSEEN {
        let (distance, mut layer) = (flood.level(), std::mem::take(flood.layer()));
        layer.retain(|&node| {
            let (radius, core) = (network.radius(node, &mut walker.ball), nearest[node]);
            let has_core = network.rank(core.root, core.depth) <= radius;
            let by_landmark = core.depth + core.depth + walker.paths.distance(node, home.root) + home.depth;
            if has_core && by_landmark <= distance + distance + distance {
                return false;
            }
            let back = graph.downhill(node, |node| flood.label(node)).and_then(|(peer, _)| graph.edge_to(node, peer));
            bits[node] = back.map_or(0, |(port, edge)| bits[edge.peer] + label_bits(port));
            (scope.nodes, scope.crossings) = (scope.nodes + 1, scope.crossings + graph.neighbors(node).len() - 1);
            if network.rank(origin, distance) > radius {
                let resolver = match (network.overlay.holds(network, node, origin), has_core) {
                    (true, _) => Some((node, Cost(0), 0)),
                    (false, true) => Some((core.root, core.depth, core.label_bits)),
                    (false, false) => walker.resolver(node, origin).map(|resolver| {
                        let hops = walker.paths.route(node, resolver);
                        let senders = std::iter::once(node).chain(hops.iter().map(|hop| hop.0));
                        let ports = senders.zip(&hops).filter_map(|(from, (to, _))| graph.edge_to(*to, from));
                        (resolver, walker.paths.distance(node, resolver), ports.map(|(port, _)| label_bits(port)).sum())
                    }),
                };
                if let Some((resolver, cost, more)) = resolver.filter(|(resolver, ..)| *resolver != origin) {
                    let new = Handed {
                        resolver,
                        by: node,
                        cost: cost + distance,
                        bytes: (bits[node] + more).div_ceil(8) as usize,
                    };
                    best.entry(resolver)
                        .and_modify(|old| *old = std::cmp::min_by_key(*old, new, |handed| handed.cost))
                        .or_insert(new);
                }
            }
            true
        });
        *flood.layer() = layer;
        flood.advance(|_, _| {});
    }
    Scope { handed: best.into_values().collect(), ..scope }
}
