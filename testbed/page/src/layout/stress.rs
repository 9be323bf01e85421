//! A layout in which distances on the page resemble those in the graph.
//!
//! A few far-flung pivots stand in for all distant nodes. Their distances give a first picture by classical scaling
//! (pivot MDS), which stress majorisation then refines.

use disco_topology::{Graph, Index, Search};
use fastrand::Rng;

use super::{Point, UNIT, distance, extent, sunflower};

const PIVOTS: usize = 96;
/// Each node also keeps its true distance from this many of its nearest.
const NEAREST: usize = 12;
const ROUNDS: usize = 40;

/// A pivot, and its distance from each node. Here nodes are numbered within their component.
type Pivot = (usize, Vec<f64>);

/// A node's wish to be some way from another.
struct Spring {
    other: usize,
    length: f64,
    weight: f64,
}

/// Returns the points in the order of `nodes`, which are one component, in rising order.
pub(super) fn lay_out(graph: &Graph, nodes: &[Index]) -> Vec<Point> {
    let mut search = Search::new(graph);
    let local = |node: Index| nodes.partition_point(|other| *other < node);
    let (mut pivots, mut nearest_pivot) = (Vec::<Pivot>::new(), vec![(f64::MAX, 0); nodes.len()]);
    while pivots.len() < PIVOTS.min(nodes.len()) {
        // Ties are scattered by the golden ratio; in order, they would crowd one side of a ring.
        let remoteness = |&node: &usize| (nearest_pivot[node].0.to_bits(), (node as u32).wrapping_mul(0x9e37_79b9));
        let pivot = (0..nodes.len()).max_by_key(remoteness).unwrap_or(0);
        let mut lengths = vec![0.0; nodes.len()];
        for (node, cost) in search.from(nodes[pivot]) {
            let (node, length) = (local(node), cost.0 as f64 / UNIT);
            lengths[node] = length;
            if length < nearest_pivot[node].0 {
                nearest_pivot[node] = (length, pivots.len());
            }
        }
        pivots.push((pivot, lengths));
    }

    let mut regions = vec![Vec::new(); pivots.len()];
    nearest_pivot.iter().for_each(|&(length, pivot)| regions[pivot].push(length));
    regions.iter_mut().for_each(|region| region.sort_by(f64::total_cmp));
    let springs_of = |(node, &global): (usize, &Index)| {
        let spring = |other, length: f64, nodes: usize| Spring { other, length, weight: nodes as f64 / length.powi(2) };
        let links = graph.edges(global).iter().map(|edge| (edge.peer, edge.cost));
        let near = search.from(global).skip(1).take(NEAREST).chain(links);
        // A pivot pulls for those of its region that are nearer to it than half of the way to this node.
        let far =
            pivots.iter().zip(&regions).filter(|((pivot, _), _)| *pivot != node).map(|((pivot, lengths), region)| {
                spring(*pivot, lengths[node], region.partition_point(|length| *length <= lengths[node] / 2.0))
            });
        near.map(|(other, cost)| spring(local(other), cost.0 as f64 / UNIT, 1)).chain(far).collect()
    };
    let springs: Vec<Vec<Spring>> = nodes.iter().enumerate().map(springs_of).collect();

    let mut points = scaled(&pivots, nodes.len());
    for _ in 0..ROUNDS {
        for (node, springs) in springs.iter().enumerate() {
            points[node] = relaxed(points[node], springs, &points);
        }
    }
    level(&points)
}

/// Turns the picture so that it is largest on a map that is half again as wide as it is high.
fn level(points: &[Point]) -> Vec<Point> {
    let turned = |degrees: u8| {
        let (sin, cos) = f64::from(degrees).to_radians().sin_cos();
        let points: Vec<Point> = points.iter().map(|[x, y]| [x * cos - y * sin, x * sin + y * cos]).collect();
        let (_, [width, height]) = extent(&points);
        (height.max(width / 1.5), points)
    };
    (0..180).step_by(2).map(turned).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default().1
}

/// The weighted mean of where each spring would have the point.
fn relaxed(point: Point, springs: &[Spring], points: &[Point]) -> Point {
    let (mut sum, mut weights) = ([0.0; 2], 0.0);
    for spring in springs {
        let other = points[spring.other];
        let reach = spring.length / distance(point, other).max(1e-9);
        sum = [0, 1].map(|axis| sum[axis] + spring.weight * (other[axis] + reach * (point[axis] - other[axis])));
        weights += spring.weight;
    }
    sum.map(|sum| sum / weights)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The two main axes of the centred squared distances, found by power iteration.
fn scaled(pivots: &[Pivot], nodes: usize) -> Vec<Point> {
    let mut rows: Vec<Vec<f64>> =
        pivots.iter().map(|(_, lengths)| lengths.iter().map(|length| length.powi(2)).collect()).collect();
    for row in &mut rows {
        let mean = row.iter().sum::<f64>() / nodes as f64;
        row.iter_mut().for_each(|value| *value -= mean);
    }
    for node in 0..nodes {
        let mean = rows.iter().map(|row| row[node]).sum::<f64>() / rows.len() as f64;
        rows.iter_mut().for_each(|row| row[node] -= mean);
    }
    let products: Vec<Vec<f64>> = rows.iter().map(|a| rows.iter().map(|b| dot(a, b)).collect()).collect();
    let mut rng = Rng::with_seed(1);
    let mut main_axis = |across: &[f64]| {
        let mut axis: Vec<f64> = rows.iter().map(|_| rng.f64() - 0.5).collect();
        for _ in 0..60 {
            axis = products.iter().map(|row| dot(row, &axis)).collect();
            let overlap = dot(&axis, across);
            axis.iter_mut().zip(across).for_each(|(value, other)| *value -= overlap * other);
            let norm = dot(&axis, &axis).sqrt().max(1e-12);
            axis.iter_mut().for_each(|value| *value /= norm);
        }
        axis
    };
    let first = main_axis(&[]);
    let axes = [main_axis(&first), first];
    let along = |axis: &[f64], node: usize| rows.iter().zip(axis).map(|(row, share)| row[node] * share).sum();
    let points: Vec<Point> = (0..nodes).map(|node| [along(&axes[1], node), along(&axes[0], node)]).collect();

    let (pivot, lengths) = &pivots[0];
    let drawn: f64 = points.iter().map(|point| distance(*point, points[*pivot])).sum();
    let scale = lengths.iter().sum::<f64>() / drawn.max(1e-12);
    // Nodes that no pivot tells apart would otherwise move as one.
    let nudged =
        |(node, point): (usize, Point)| sunflower(point.map(|at| at * scale), node, 0.3 / (nodes as f64).sqrt());
    points.into_iter().enumerate().map(nudged).collect()
}
