//! Generated graphs. Each is connected, has exactly the nodes `n0` to `n(N-1)`, and depends only on the seed.

use std::collections::HashSet;

use anyhow::Result;
use disco_console::bad_input;
use disco_router::{Cost, NodeId};
use fastrand::Rng;
use petgraph::unionfind::UnionFind;

use super::{Index, Link, Position, Topology};
use crate::link::{DEFAULT_LATENCY, MAX_NODES};

const MEAN_DEGREE: usize = 8;
const MIN_GEO_LATENCY: f64 = 1000.0;
/// Links from each new node of `powerlaw`. It gives the mean degree of the paper's router-level map, about 6.
const ATTACHMENTS: usize = 3;

type Generator = fn(usize, &mut Rng) -> Vec<Link>;

const FAMILIES: [(&str, Generator); 8] = [
    ("geo", geo),
    ("gnm", gnm),
    ("ring", |n, _| (1..n).map(|i| link(i - 1, i)).chain((n > 2).then(|| link(n - 1, 0))).collect()),
    ("line", |n, _| (1..n).map(|i| link(i - 1, i)).collect()),
    ("star", |n, _| (1..n).map(|i| link(0, i)).collect()),
    ("grid", grid),
    ("powerlaw", powerlaw),
    ("twolevel", twolevel),
];

pub(super) struct Preset {
    family: &'static str,
    generator: Generator,
    nodes: usize,
}

pub(super) fn list() -> String {
    FAMILIES.map(|(family, _)| format!("{family}N")).join(", ")
}

pub(super) fn parse(name: &str) -> Option<Preset> {
    FAMILIES.into_iter().find_map(|(family, generator)| {
        let digits = name
            .strip_prefix(family)
            .filter(|rest| !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit()))?;
        Some(Preset { family, generator, nodes: digits.parse().unwrap_or(usize::MAX) })
    })
}

impl Preset {
    pub(super) fn generate(self, seed: u64) -> Result<Topology> {
        if !(2..=MAX_NODES).contains(&self.nodes) {
            return Err(bad_input!("a preset has between 2 and {MAX_NODES} nodes"));
        }
        let names: Vec<String> = (0..self.nodes).map(|i| format!("n{i}")).collect();
        let ids = names.iter().map(NodeId::from_name).collect::<Result<_, _>>()?;
        let links = (self.generator)(self.nodes, &mut Rng::with_seed(seed));
        let positions = self.layout(seed).into_iter().map(|[x, y]| Some(Position::Planar { x, y })).collect();
        Ok(Topology { names, ids, links, positions })
    }

    /// Empty for a family whose nodes have no place.
    fn layout(&self, seed: u64) -> Vec<[f64; 2]> {
        let width = grid_width(self.nodes);
        match self.family {
            "geo" => scatter(self.nodes, &mut Rng::with_seed(seed)),
            "grid" => (0..self.nodes).map(|i| [(i % width) as f64, (i / width) as f64]).collect(),
            _ => Vec::new(),
        }
    }
}

fn link(a: Index, b: Index) -> Link {
    Link { ends: [a, b], latency: DEFAULT_LATENCY }
}

/// Drawn as 32 bits, so that a seed gives the same graph on every platform.
fn pick(rng: &mut Rng, below: usize) -> Index {
    rng.u32(..below as u32) as Index
}

/// Takes the first candidates, up to the mean degree, but keeps room for the later ones that connect the graph.
fn connected(n: usize, candidates: impl IntoIterator<Item = [Index; 2]>) -> Option<Vec<[Index; 2]>> {
    let wanted = (n * MEAN_DEGREE / 2).min(n * (n - 1) / 2);
    let (mut components, mut spare, mut chosen) = (UnionFind::new(n), wanted - (n - 1), Vec::new());
    for [a, b] in candidates {
        if !components.union(a, b) {
            let Some(left) = spare.checked_sub(1) else { continue };
            spare = left;
        }
        chosen.push([a, b]);
        if chosen.len() == wanted {
            return Some(chosen);
        }
    }
    None
}

fn gnm(n: usize, rng: &mut Rng) -> Vec<Link> {
    let mut seen = HashSet::new();
    let draws = std::iter::repeat_with(|| [pick(rng, n), pick(rng, n)])
        .filter(|&[a, b]| a != b && seen.insert([a.min(b), a.max(b)]));
    connected(n, draws).into_iter().flatten().map(|[a, b]| link(a, b)).collect()
}

fn scatter(n: usize, rng: &mut Rng) -> Vec<[f64; 2]> {
    (0..n).map(|_| [rng.f64(), rng.f64()]).collect()
}

/// Random points in a square, joined closest pair first.
fn geo(n: usize, rng: &mut Rng) -> Vec<Link> {
    let points = scatter(n, rng);
    let length =
        |[a, b]: [Index; 2]| ((points[a][0] - points[b][0]).powi(2) + (points[a][1] - points[b][1]).powi(2)).sqrt();
    let mut radius = (5.0 / n as f64).sqrt();
    let pairs = loop {
        let mut close: Vec<_> =
            nearby(&points, radius).map(|pair| (length(pair), pair)).filter(|(length, _)| *length <= radius).collect();
        close.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        match connected(n, close.into_iter().map(|(_, pair)| pair)) {
            Some(pairs) => break pairs,
            None => radius *= 1.3,
        }
    };
    // The floor raises the mean a little, so the scale is found by iteration.
    let latency = |pair, scale: f64| (length(pair) * scale).max(MIN_GEO_LATENCY);
    let mean = |scale| pairs.iter().map(|&pair| latency(pair, scale)).sum::<f64>() / pairs.len() as f64;
    let scale = (0..8).fold(1e6, |scale, _| scale * DEFAULT_LATENCY.0 as f64 / mean(scale));
    pairs.iter().map(|&ends| Link { ends, latency: Cost(latency(ends, scale).round() as u64) }).collect()
}

/// Every pair of points within `radius`, and some more.
fn nearby(points: &[[f64; 2]], radius: f64) -> impl Iterator<Item = [Index; 2]> {
    let side = ((1.0 / radius) as usize).max(1);
    let cell = move |point: [f64; 2]| point.map(|coordinate| (coordinate * side as f64) as usize);
    let mut cells = vec![Vec::new(); side * side];
    points.iter().map(|point| cell(*point)).enumerate().for_each(|(node, [x, y])| cells[y * side + x].push(node));
    let around = move |at: usize| at.saturating_sub(1)..(at + 2).min(side);
    (0..points.len()).flat_map(move |a| {
        let [x, y] = cell(points[a]);
        let neighbors = around(y).flat_map(|y| around(x).map(move |x| y * side + x)).flat_map(|cell| &cells[cell]);
        neighbors.filter(|&&b| a < b).map(|&b| [a, b]).collect::<Vec<_>>()
    })
}

fn grid_width(n: usize) -> usize {
    (n - 1).isqrt() + 1
}

fn grid(n: usize, _: &mut Rng) -> Vec<Link> {
    let width = grid_width(n);
    let links =
        |i: Index| [(!i.is_multiple_of(width)).then(|| link(i - 1, i)), (i >= width).then(|| link(i - width, i))];
    (1..n).flat_map(links).flatten().collect()
}

/// Preferential attachment (Barabási and Albert).
fn powerlaw(n: usize, rng: &mut Rng) -> Vec<Link> {
    let mut links = vec![link(0, 1)];
    for node in 2..n {
        let mut targets = Vec::new();
        while targets.len() < ATTACHMENTS.min(node) {
            let target = links[pick(rng, links.len())].ends[pick(rng, 2)];
            if !targets.contains(&target) {
                targets.push(target);
            }
        }
        links.extend(targets.into_iter().map(|target| link(target, node)));
    }
    links
}

/// The tree of the paper's footnote on S4: a root with √n children, whose own children are twice as far away.
fn twolevel(n: usize, _: &mut Rng) -> Vec<Link> {
    let children = (n - 1).isqrt();
    let lower = |i: Index| Link { ends: [1 + (i - 1) % children, i], latency: DEFAULT_LATENCY + DEFAULT_LATENCY };
    (1..n).map(|i| if i <= children { link(0, i) } else { lower(i) }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_preset_is_simple_and_connected_at_every_size() {
        for (family, _) in FAMILIES {
            for n in (2..20).chain([64, 257]) {
                let topology = Topology::load(&format!("{family}{n}"), n as u64).unwrap();
                assert_eq!(topology.graph().components().iter().map(Vec::len).collect::<Vec<_>>(), [n], "{family}{n}");
                let pairs = topology.links.iter().map(|&Link { ends: [a, b], .. }| [a.min(b), a.max(b)]);
                let distinct: HashSet<_> = pairs.filter(|[a, b]| a != b).collect();
                assert_eq!(distinct.len(), topology.links.len(), "{family}{n}");
            }
        }
    }

    #[test]
    fn geo_and_gnm_have_the_stated_degree_and_latency() {
        for name in ["geo1024", "gnm1024"] {
            let links = Topology::load(name, 1).unwrap().links;
            assert_eq!(links.len(), 4096);
            let mean = links.iter().map(|link| link.latency.0).sum::<u64>() as f64 / 4096.0;
            assert!((mean - 10_000.0).abs() < 1.0, "{name}: {mean}");
            assert!(links.iter().all(|link| link.latency >= Cost(1000)));
            assert_ne!(links, Topology::load(name, 2).unwrap().links);
        }
    }

    #[test]
    fn geo_latencies_grow_with_the_distance_between_positions() {
        let topology = Topology::load("geo64", 3).unwrap();
        let length = |link: &Link| match link.ends.map(|node| topology.position(node).unwrap().attributes()) {
            [[("x", x0), ("y", y0)], [("x", x1), ("y", y1)]] => (x0 - x1).hypot(y0 - y1),
            other => panic!("{other:?}"),
        };
        let mut links = topology.links.clone();
        links.sort_by(|a, b| length(a).total_cmp(&length(b)));
        assert!(links.is_sorted_by_key(|link| link.latency));
    }

    /// People publish a preset's name and a seed, so the graphs behind them must never change.
    #[test]
    fn graphs_are_the_released_ones() {
        let digest = |name| {
            let words = Topology::load(name, 1)
                .unwrap()
                .links
                .into_iter()
                .flat_map(|l| [l.ends[0] as u64, l.ends[1] as u64, l.latency.0]);
            words.fold(0u64, |digest, word| (digest * 31 + word) % 1_000_000_007)
        };
        assert_eq!(["geo256", "gnm256", "powerlaw256"].map(digest), [109_094_077, 224_363_023, 906_760_971]);
    }

    #[test]
    fn sizes_out_of_range_are_refused() {
        for name in ["geo0", "line1", "ring99999999999999999999999"] {
            assert!(Topology::load(name, 1).unwrap_err().to_string().contains("between 2 and"));
        }
    }
}
