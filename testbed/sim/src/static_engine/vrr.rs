//! Virtual Ring Routing (Caesar, Castro, Nightingale, O'Shea and Rowstron, 2006), as the paper evaluates it.
//!
//! Each node keeps a path to its two nearest nodes on either side in the order of ids, and every node along a path has
//! an entry for it. A packet heads for whichever endpoint, or neighbour, has the id closest to its destination's. Paths
//! are set up by that same rule as nodes join, so they depend on the order: outward from a random node.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::Result;
use disco_console::bad_input;
use disco_router::Cost;
use disco_topology::Index;
use fastrand::Rng;

use super::ground::{Ground, KEYS};

/// Virtual neighbours on each side: r = 4.
const SIDE: usize = 2;
/// About 2 GiB of tables.
const MAX_ENTRIES: usize = 1 << 25;
/// The number of the path to a neighbour. Among paths to one endpoint every node prefers the highest, so none loops.
const ONE_HOP: u32 = u32::MAX;

/// The next hop, by the endpoint's place on the ring and the path's number.
type Table = BTreeMap<(u32, u32), (Index, Cost)>;

#[derive(Debug, Default)]
pub(super) struct Vrr {
    tables: Vec<Table>,
    /// How many paths end at each node.
    ends: Vec<usize>,
}

impl Vrr {
    pub(super) fn new(ground: &Ground) -> Result<Self> {
        let (graph, n, place) = (ground.graph, ground.graph.len(), |node: Index| ground.places[node] as u32);
        let (mut vrr, mut rng) =
            (Self { tables: vec![Table::new(); n], ends: vec![0; n] }, Rng::with_seed(ground.seed ^ 0x76_7272));
        let (mut joined, mut paths) = (BTreeSet::<u32>::new(), HashMap::<[Index; 2], (u32, Vec<Index>)>::new());
        let (mut waiting, mut number, mut entries) = (vec![(rng.u32(..n as u32) as Index, None)], 0, 0);
        while !waiting.is_empty() {
            let (node, proxy) = waiting.swap_remove(rng.u32(..waiting.len() as u32) as usize);
            if joined.contains(&place(node)) {
                continue;
            }
            // Each virtual neighbour answers through the proxy, a neighbour that has joined.
            let members = virtual_neighbors(ground, &joined, node);
            let setup = |&member: &Index| {
                let (proxy, cost) = proxy?;
                Some([&[(member, Cost(0))], &vrr.route(ground, member, proxy)[..], &[(node, cost)]].concat())
            };
            for hops in members.iter().filter_map(setup).collect::<Vec<_>>() {
                let member = hops[0].0;
                for hop in hops.windows(2) {
                    let [(nearer, _), (further, cost)] = [hop[0], hop[1]];
                    vrr.tables[nearer].insert((place(node), number), (further, cost));
                    vrr.tables[further].insert((place(member), number), (nearer, cost));
                }
                [member, node].into_iter().for_each(|end| vrr.ends[end] += 1);
                paths.insert([member, node], (number, hops.iter().map(|hop| hop.0).collect()));
                (number, entries) = (number + 1, entries + 2 * hops.len());
            }
            joined.insert(place(node));
            for (peer, cost) in graph.neighbors(node) {
                if joined.contains(&place(peer)) {
                    vrr.tables[node].insert((place(peer), ONE_HOP), (peer, cost));
                    vrr.tables[peer].insert((place(node), ONE_HOP), (node, cost));
                } else {
                    waiting.push((peer, Some((node, cost))));
                }
            }
            // The newcomer has come between some of them.
            for &a in &members {
                let kept = virtual_neighbors(ground, &joined, a);
                for &b in members.iter().filter(|b| !kept.contains(b)) {
                    let Some((number, along)) = paths.remove(&[a, b]) else { continue };
                    for (&at, end) in along.iter().flat_map(|at| [(at, a), (at, b)]) {
                        vrr.tables[at].remove(&(place(end), number));
                    }
                    [a, b].into_iter().for_each(|end| vrr.ends[end] -= 1);
                    entries -= 2 * along.len();
                }
            }
            if entries > MAX_ENTRIES {
                return Err(bad_input!(
                    "VRR's tables pass the limit of {MAX_ENTRIES} entries on this graph; try a smaller one"
                ));
            }
        }
        Ok(vrr)
    }

    /// Each node after the source, with the cost of the link to it.
    pub(super) fn route(&self, ground: &Ground, source: Index, target: Index) -> Vec<(Index, Cost)> {
        let goal = ground.places[target] as u32;
        let remoteness = |place: &u32| {
            let gap = ground.key(ground.ring[*place as usize]).abs_diff(ground.key(target));
            (gap.min(KEYS - gap), *place)
        };
        let next = |node: Index| {
            let table = Some(&self.tables[node]).filter(|_| node != target)?;
            let above = table.range((goal, 0)..).next().or(table.first_key_value());
            let below = table.range(..(goal, 0)).next_back().or(table.last_key_value());
            let endpoint = above.into_iter().chain(below).map(|((place, _), _)| *place).min_by_key(remoteness)?;
            table.range(..=(endpoint, ONE_HOP)).next_back().map(|(_, hop)| *hop)
        };
        std::iter::successors(next(source), |&(node, _)| next(node)).collect()
    }

    /// A node's entries, for neighbours and paths, and how many of them lead two ways.
    pub(super) fn entries(&self, node: Index, degree: usize) -> (usize, usize) {
        let through = (self.tables[node].len() - degree - self.ends[node]) / 2;
        (degree + self.ends[node] + through, through)
    }
}

fn virtual_neighbors(ground: &Ground, joined: &BTreeSet<u32>, node: Index) -> BTreeSet<Index> {
    let place = ground.places[node] as u32;
    let round = || joined.range(place + 1..).chain(joined.range(..place));
    round().take(SIDE).chain(round().rev().take(SIDE)).map(|&place| ground.ring[place as usize]).collect()
}
