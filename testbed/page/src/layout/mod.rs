//! Where the map puts each node. The same graph always gets the same picture.

mod given;
mod stress;
mod tree;

use disco_router::{Cost, NodeId};
use disco_topology::{Graph, Index, Link};

use super::read::Place;

/// y grows downwards.
type Point = [f64; 2];

/// The cost of a typical link in the graph that is laid out, where it is about 1 long.
const UNIT: f64 = 1000.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Basis {
    Given { geographic: bool, missing: usize },
    Computed,
}

pub(super) struct Layout {
    /// They start at 0, and the longer side is 1.
    pub points: Vec<Point>,
    pub basis: Basis,
}

impl Layout {
    pub(super) fn of(ids: &[NodeId], links: &[Link], places: &[Place]) -> Self {
        // Latencies can differ ten thousand times over, which would draw whole cities as dots.
        let mean = links.iter().map(|link| link.latency.0 as f64 + 1.0).sum::<f64>() / links.len() as f64;
        let length = |link: &Link| Cost((UNIT * ((link.latency.0 as f64 + 1.0) / mean).clamp(0.35, 3.0)) as u64);
        let graph = Graph::new(ids, links.iter().map(|link| (Link { latency: length(link), ..*link }, true)));

        let (mut points, basis) = given::place(&graph, places).unwrap_or((vec![None; ids.len()], Basis::Computed));
        let unplaced = graph.components().into_iter().filter(|nodes| points[nodes[0]].is_none()).collect::<Vec<_>>();
        let mut shelf = Shelf::beside(&points);
        for nodes in unplaced {
            let is_tree = nodes.iter().map(|&node| graph.edges(node).len()).sum::<usize>() < 2 * nodes.len();
            let shape = if is_tree { tree::lay_out(&graph, &nodes) } else { stress::lay_out(&graph, &nodes) };
            shelf.put(&nodes, &shape, &mut points);
        }
        let mut points: Vec<Point> = points.into_iter().flatten().collect();
        fit(&mut points, 1.0);
        Self { points, basis }
    }

    /// In millionths, as the script takes them.
    pub(super) fn whole_points(&self) -> Vec<[i64; 2]> {
        self.points.iter().map(|point| point.map(|at| (at * 1e6).round() as i64)).collect()
    }
}

/// The top left corner and the size of the box around some points.
fn extent(points: &[Point]) -> (Point, Point) {
    let along =
        |axis: usize, pick: fn(f64, f64) -> f64| points.iter().map(|point| point[axis]).reduce(pick).unwrap_or(0.0);
    let corner = [0, 1].map(|axis| along(axis, f64::min));
    (corner, [0, 1].map(|axis| along(axis, f64::max) - corner[axis]))
}

/// Moves points to start at 0, scales their longer side to `side`, and returns their size.
fn fit(points: &mut [Point], side: f64) -> Point {
    let (corner, size) = extent(points);
    let scale = side / size[0].max(size[1]).max(1e-12);
    points.iter_mut().for_each(|point| *point = [0, 1].map(|axis| (point[axis] - corner[axis]) * scale));
    size.map(|length| length * scale)
}

/// The place of a seed in a sunflower, whose seeds are about `gap` apart and never meet.
fn sunflower(centre: Point, seed: usize, gap: f64) -> Point {
    let (radius, angle) = (0.6 * gap * (seed as f64).sqrt(), 2.399_963 * seed as f64);
    [centre[0] + radius * angle.cos(), centre[1] + radius * angle.sin()]
}

/// Stacks components in columns, to the right of what has a place already. Each gets an area by its number of nodes.
struct Shelf {
    at: Point,
    column_width: f64,
    nodes: usize,
}

impl Shelf {
    const GAP: f64 = 0.05;

    fn beside(points: &[Option<Point>]) -> Self {
        let (corner, size) = extent(&points.iter().flatten().copied().collect::<Vec<_>>());
        Self { at: [corner[0] + size[0] + Self::GAP, 0.0], column_width: 0.0, nodes: points.len() }
    }

    fn put(&mut self, nodes: &[Index], shape: &[Point], points: &mut [Option<Point>]) {
        let mut shape = shape.to_vec();
        let size = fit(&mut shape, (nodes.len() as f64 / self.nodes as f64).sqrt());
        if self.at[1] > 0.0 && self.at[1] + size[1] > 0.8 {
            self.at = [self.at[0] + std::mem::take(&mut self.column_width) + Self::GAP, 0.0];
        }
        for (&node, point) in nodes.iter().zip(shape) {
            points[node] = Some([self.at[0] + point[0], self.at[1] + point[1]]);
        }
        self.at[1] += size[1] + Self::GAP;
        self.column_width = self.column_width.max(size[0]);
    }
}

fn distance(a: Point, b: Point) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

#[cfg(test)]
mod tests {
    use disco_topology::Topology;

    use super::*;

    fn computed(topology: &Topology) -> Vec<Point> {
        Layout::of(&topology.ids, &topology.links, &vec![Place::default(); topology.len()]).points
    }

    #[test]
    fn a_ring_is_round() {
        let points = computed(&Topology::load("ring300", 1).unwrap());
        assert!(points.iter().all(|point| (distance(*point, [0.5, 0.5]) - 0.5).abs() < 0.05));
    }

    #[test]
    fn every_node_has_a_place_of_its_own() {
        let presets = ["line2", "ring3", "grid100", "twolevel300", "gnm200", "geo200", "powerlaw300"];
        let split = Topology::from_edges("a b 0\nb c 0\nc a 0\nx y\nlone lone");
        for topology in presets.map(|name| Topology::load(name, 1).unwrap()).into_iter().chain([split]) {
            let points = computed(&topology);
            assert_eq!((points.len(), &points), (topology.len(), &computed(&topology)));
            for (node, point) in points.iter().enumerate() {
                assert!(point.iter().all(|at| (0.0..=1.000_001).contains(at)));
                assert!(points[..node].iter().all(|other| distance(*point, *other) > 1e-5));
            }
        }
    }

    #[test]
    fn coordinates_are_kept_across_the_date_line_and_gaps_are_filled() {
        let topology = Topology::from_edges("tokyo hawaii\nhawaii seattle");
        let places =
            [Some([140.0, 36.0]), None, Some([-122.0, 48.0])].map(|geographic| Place { geographic, planar: None });
        let Layout { points, basis } = Layout::of(&topology.ids, &topology.links, &places);
        assert_eq!(basis, Basis::Given { geographic: true, missing: 1 });
        assert!(points[0][0] < points[1][0] && points[1][0] < points[2][0]);
        assert!(points[2][1] < points[0][1], "north is up");
    }
}
