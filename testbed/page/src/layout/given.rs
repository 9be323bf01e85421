//! Positions from the coordinates in the file.

use std::collections::HashMap;

use disco_topology::Graph;

use super::{Basis, Point, fit, sunflower};
use crate::read::Place;

/// `None` unless at least half of the nodes have coordinates, and not all the same ones. A component in which no node
/// has any stays without positions.
pub(super) fn place(graph: &Graph, places: &[Place]) -> Option<(Vec<Option<Point>>, Basis)> {
    let geographic = 2 * places.iter().filter(|place| place.geographic.is_some()).count() >= places.len();
    let given =
        |(node, place): (usize, &Place)| Some((node, if geographic { place.geographic? } else { place.planar? }));
    let (nodes, mut known): (Vec<usize>, Vec<Point>) = places.iter().enumerate().filter_map(given).unzip();
    if 2 * known.len() < places.len() || known.iter().all(|point| *point == known[0]) {
        return None;
    }
    if geographic {
        project(&mut known);
    }
    known.iter_mut().for_each(|point| point[1] = -point[1]);
    fit(&mut known, 1.0);

    let mut points = vec![None; places.len()];
    nodes.iter().zip(&known).for_each(|(&node, point)| points[node] = Some(*point));
    let missing: Vec<usize> = (0..places.len()).filter(|&node| points[node].is_none()).collect();
    fill(graph, &missing, &mut points);
    // Routers in one building, and a stub on its only neighbour, move apart by enough to be told apart up close.
    let mut sharing = HashMap::<[i64; 2], usize>::new();
    for &node in nodes.iter().chain(&missing) {
        let Some(point) = &mut points[node] else { continue };
        let before = sharing.entry(point.map(|at| (at * 1e5).round() as i64)).or_default();
        *point = sunflower(*point, *before, 0.008);
        *before += 1;
    }
    Some((points, Basis::Given { geographic, missing: missing.len() }))
}

/// Equirectangular, true to scale at the middle latitude. The globe is cut at the widest gap between nodes, so that a
/// network around the Pacific stays in one piece.
fn project(points: &mut [Point]) {
    let mut longitudes: Vec<f64> = points.iter().map(|point| point[0].rem_euclid(360.0)).collect();
    longitudes.sort_by(f64::total_cmp);
    longitudes.push(longitudes[0] + 360.0);
    let widest = longitudes.windows(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
    let cut = widest.map_or(180.0, |gap| (gap[0] + gap[1]) / 2.0);
    let (corner, size) = super::extent(points);
    let squeeze = (corner[1] + size[1] / 2.0).to_radians().cos().max(0.2);
    points.iter_mut().for_each(|point| point[0] = (point[0] - cut).rem_euclid(360.0) * squeeze);
}

/// Moves each missing node to the middle of its neighbours, until all that can be reached have settled.
fn fill(graph: &Graph, missing: &[usize], points: &mut [Option<Point>]) {
    let mut calm_rounds = 0;
    while calm_rounds < 30 {
        calm_rounds += 1;
        for &node in missing {
            let around: Vec<Point> = graph.edges(node).iter().filter_map(|edge| points[edge.peer]).collect();
            let middle = [0, 1].map(|axis| around.iter().map(|point| point[axis]).sum::<f64>() / around.len() as f64);
            if !around.is_empty() && points[node].replace(middle).is_none() {
                calm_rounds = 0;
            }
        }
    }
}
