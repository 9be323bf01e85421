//! A tree as rings around its centre, with an equal angle for every leaf.

use std::f64::consts::{FRAC_PI_2, TAU};

use disco_topology::{Graph, Index, Search};

use super::{Point, UNIT};

/// Returns the points in the order of `nodes`, which are one component.
pub(super) fn lay_out(graph: &Graph, nodes: &[Index]) -> Vec<Point> {
    if let [_] = nodes {
        return vec![[0.0; 2]];
    }
    let mut search = Search::new(graph);
    let mut farthest = |from: Index| search.from(from).last().map_or(from, |(node, _)| node);
    let start = farthest(nodes[0]);
    let end = farthest(start);
    let longest = search.path_to(end);
    let outwards: Vec<_> = search.from(longest[longest.len() / 2]).collect();

    let mut depth = vec![0.0; graph.len()];
    outwards.iter().for_each(|(node, cost)| depth[*node] = cost.0 as f64 / UNIT);
    let depth = &depth;
    let children =
        |node: Index| graph.edges(node).iter().map(|edge| edge.peer).filter(move |&peer| depth[peer] > depth[node]);
    let mut leaves = vec![0.0; graph.len()];
    for &(node, _) in outwards.iter().rev() {
        leaves[node] = children(node).map(|child| leaves[child]).sum::<f64>().max(1.0);
    }
    let mut leaves_before = vec![0.0; graph.len()];
    for &(node, _) in &outwards {
        let mut before = leaves_before[node];
        for child in children(node) {
            leaves_before[child] = before;
            before += leaves[child];
        }
    }
    let point = |&node: &Index| {
        // The quarter turn makes a line lie flat.
        let angle = TAU * (leaves_before[node] + leaves[node] / 2.0) / leaves[outwards[0].0] + FRAC_PI_2;
        [depth[node] * angle.cos(), depth[node] * angle.sin()]
    };
    nodes.iter().map(point).collect()
}
