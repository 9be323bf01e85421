//! `disco3`: where each node's announcement reaches, and the routes that resolvers are handed.

use std::collections::BTreeMap;

use disco_router::Cost;
use disco_topology::{Index, Search};
use rayon::prelude::*;

use super::{
    forest::{Forest, label_bits},
    ground::Ground,
    overlay::Overlay,
    paths::Paths,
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
    pub(super) fn new(ground: &Ground, overlay: &Overlay) -> Self {
        let mut scopes: Vec<Scope> = ground.ring.iter().map(|_| Scope::default()).collect();
        let (core_bits, mut start) = (ground.beliefs[0].core_bits, 0);
        while let Some(&first) = ground.ring.get(start) {
            let core = &ground.ring[ground.span(first, core_bits)];
            let nearest = Forest::around(ground.graph, core);
            let room = || Room::new(ground);
            let found: Vec<Scope> = core
                .par_iter()
                .map_init(room, |room, &origin| announce(ground, overlay, &nearest, origin, room))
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

/// One thread's room for searching.
struct Room<'a> {
    paths: Paths<'a>,
    ball: Search<'a>,
    flood: Search<'a>,
    /// The size of each node's route back to the origin.
    bits: Vec<u32>,
}

impl<'a> Room<'a> {
    fn new(ground: &'a Ground) -> Self {
        let (ball, flood) = (Search::new(ground.graph), Search::new(ground.graph));
        Self { paths: Paths::new(ground.graph, &ground.trees), ball, flood, bits: vec![0; ground.graph.len()] }
    }
}

/// `nearest` leads to the origin's group.
fn announce(
    ground: &Ground,
    overlay: &Overlay,
    nearest: &Forest,
    origin: Index,
    Room { paths, ball, flood, bits }: &mut Room,
) -> Scope {
    let (graph, home) = (ground.graph, ground.homes[origin]);
    let (mut scope, mut best) = (Scope::default(), BTreeMap::<Index, Handed>::new());
    if home.root == origin {
        return scope;
    }
    (bits[origin], scope.crossings) = (0, graph.neighbors(origin).len());
    flood.from(origin).advance(|_, _| {});
    while flood.level() != Search::UNSEEN {
        let (distance, mut layer) = (flood.level(), std::mem::take(flood.layer()));
        layer.retain(|&node| {
            let (radius, core) = (ground.radius(node, ball), nearest[node]);
            let has_core = ground.rank(core.root, core.depth) <= radius;
            let by_landmark = core.depth + core.depth + paths.distance(node, home.root) + home.depth;
            if has_core && by_landmark <= distance + distance + distance {
                return false;
            }
            let back = graph.downhill(node, |node| flood.label(node)).and_then(|(peer, _)| graph.edge_to(node, peer));
            bits[node] = back.map_or(0, |(port, edge)| bits[edge.peer] + label_bits(port));
            (scope.nodes, scope.crossings) = (scope.nodes + 1, scope.crossings + graph.neighbors(node).len() - 1);
            if ground.rank(origin, distance) > radius {
                let resolver = match (overlay.holds(ground, node, origin), has_core) {
                    (true, _) => Some((node, Cost(0), 0)),
                    (false, true) => Some((core.root, core.depth, core.label_bits)),
                    (false, false) => ground.resolver(node, origin, ball, paths).map(|resolver| {
                        let hops = paths.route(node, resolver);
                        let senders = std::iter::once(node).chain(hops.iter().map(|hop| hop.0));
                        let ports = senders.zip(&hops).filter_map(|(from, (to, _))| graph.edge_to(*to, from));
                        (resolver, paths.distance(node, resolver), ports.map(|(port, _)| label_bits(port)).sum())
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
