//! The pairs of nodes whose pings show that a network has converged.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, HashMap, HashSet},
};

use disco_router::Cost;
use disco_topology::{Edge, Graph, Index, Search, World};
use fastrand::Rng;

use crate::view::unordered;

/// The most pairs that are added for faults. Each holds a socket.
pub(crate) const MOST_AROUND_FAULTS: usize = 256;

/// In each connected part, a random circle through all nodes, and the pairs that a fault is most likely to have hit.
/// The circle keeps the `spared` pairs apart if it can.
pub(super) fn choose(world: &World, spared: &HashSet<[Index; 2]>, seed: u64) -> Vec<[Index; 2]> {
    let mut rng = Rng::with_seed(seed);
    let graph = world.graph();
    let components = graph.components();
    let around_faults = around_faults(&world.topology().graph(), graph, &mut rng);
    let circles =
        components.into_iter().filter(|nodes| nodes.len() > 1).flat_map(|nodes| circle(nodes, spared, &mut rng));
    circles.chain(around_faults).collect()
}

/// Each node pings the next, and the last pings the first.
fn circle(mut nodes: Vec<Index>, spared: &HashSet<[Index; 2]>, rng: &mut Rng) -> Vec<[Index; 2]> {
    rng.shuffle(&mut nodes);
    let (first, last_place) = (nodes[0], nodes.len() - 1);
    for place in 1..=last_place {
        let is_free = |a: Index, b: Index| !spared.contains(&unordered([a, b]));
        let can_follow = |other: &usize| is_free(nodes[place - 1], nodes[*other]);
        let next = (place..=last_place).find(can_follow).unwrap_or(place);
        nodes.swap(place, next);
    }
    nodes.windows(2).map(|pair| [pair[0], pair[1]]).chain([[nodes[last_place], first]]).collect()
}

/// For each node that has lost a link, the node that the link did most to bring nearer. A router that has not noticed
/// the loss still sends that pair's packets into it. `intact` has every link up.
fn around_faults(intact: &Graph, graph: &Graph, rng: &mut Rng) -> BTreeSet<[Index; 2]> {
    let is_connected = |node: &Index| graph.neighbors(*node).len() > 0;
    let lost_by = |node: Index| graph.edges(node).iter().filter(|edge| !edge.up).map(move |edge| (node, *edge));
    let mut lost: Vec<(Index, Edge)> = (0..graph.len()).filter(is_connected).flat_map(lost_by).collect();
    rng.shuffle(&mut lost);
    lost.truncate(MOST_AROUND_FAULTS);

    let (mut now, mut before) = (Search::new(graph), Search::new(intact));
    let worst_hit = |(node, edge): (Index, Edge)| {
        let beyond_link: HashMap<Index, Cost> = before.from(edge.peer).collect();
        let saving = |(target, distance): &(Index, Cost)| {
            let over_lost_link = edge.cost + beyond_link[target];
            i128::from(distance.0) - i128::from(over_lost_link.0)
        };
        // Of equals, this takes the nearest.
        let (target, _) = now.from(node).skip(1).min_by_key(|candidate| Reverse(saving(candidate)))?;
        Some(unordered([node, target]))
    };
    lost.into_iter().filter_map(worst_hit).collect()
}

#[cfg(test)]
mod tests {
    use disco_topology::{Change, LinkAction, NodeAction, Reshape, Topology};

    use super::*;

    fn witnesses(world: &World, spared: &[[Index; 2]]) -> Vec<[Index; 2]> {
        choose(world, &spared.iter().copied().collect(), 1)
    }

    #[test]
    fn every_node_pings_and_is_pinged_and_spared_pairs_stay_cold() {
        let spared: Vec<[Index; 2]> = (1..40).map(|node| [node - 1, node]).collect();
        let pairs = witnesses(&World::new(Topology::load("ring40", 1).unwrap()), &spared);
        for end in [0, 1] {
            assert_eq!(pairs.iter().map(|pair| pair[end]).collect::<BTreeSet<_>>().len(), 40);
        }
        // Only the last two steps of the circle have no choice.
        assert!(pairs.iter().filter(|pair| spared.contains(&unordered(**pair))).count() <= 2);
    }

    #[test]
    fn a_dead_node_is_watched_by_a_pair_whose_shortest_path_crossed_it() {
        // Of the hub's neighbours, only a and c needed it.
        let world = World::new(Topology::from_edges("hub a 2\nhub b 9\nhub c 2\na b 5\nb c 5"));
        let kill = Change::Node(NodeAction::Kill, "hub".into(), Vec::new(), Reshape::default());
        assert!(witnesses(&world.after(&[kill]).unwrap(), &[])[3..].contains(&[1, 3]));
    }

    #[test]
    fn faults_get_their_own_pairs_and_no_pair_crosses_a_split() {
        let ring = World::new(Topology::load("ring8", 1).unwrap());
        let mute = Reshape { loss_percent: Some(100.0), ..Reshape::default() };
        let silence = Change::Link(LinkAction::Set, ["n0".into(), "n1".into()], mute);
        let kill = Change::Node(NodeAction::Kill, "n4".into(), Vec::new(), Reshape::default());
        assert_eq!(witnesses(&ring.after(std::slice::from_ref(&silence)).unwrap(), &[])[8..], [[0, 1]]);
        assert_eq!(witnesses(&ring.after(std::slice::from_ref(&kill)).unwrap(), &[])[7..], [[3, 5]]);

        let split = witnesses(&ring.after(&[silence, kill]).unwrap(), &[]);
        assert!(split.len() >= 7);
        assert!(split.iter().all(|[a, b]| (1..4).contains(a) == (1..4).contains(b)));
    }
}
