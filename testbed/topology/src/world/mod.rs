//! A topology as it stands after faults and changes. Engines make their network match it.

mod change;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::OnceLock,
};

use disco_router::{Cost, Port};
use serde::{Deserialize, Serialize};

pub use self::change::{Change, Edit, LinkAction, NodeAction, Touched};
use super::{Duplex, Graph, Index, Link, Shape, Shapes, Topology};

/// In bits a second. The largest burst of 64 KB then takes 2 ms, so a link may pass it as one.
const LEAST_RATE_FOR_BURSTS: u64 = 256_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NodeStatus {
    Running,
    /// Switched off: its links have no carrier.
    Stopped,
    /// Crashed: its links stay up, and its host refuses what the neighbours send.
    Killed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LinkStatus {
    Up,
    Down,
    /// It keeps its ports, for when the same two nodes are joined again.
    Removed,
}

/// What a link's routers have been told of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Told {
    pub cost: Cost,
    /// Loss, jitter or a low rate gives each frame a fate of its own, so they must not be sent in bursts.
    pub one_by_one: bool,
}

impl Told {
    /// Nobody is told of a silence, so a silent link counts as one without loss.
    pub fn of(shapes: Duplex) -> Self {
        let parts_bursts = |shape: &Shape| {
            let is_lossy = shape.loss > 0.0 && !shape.is_silent();
            is_lossy || shape.jitter.0 > 0 || shape.rate.is_some_and(|rate| rate < LEAST_RATE_FOR_BURSTS)
        };
        Self { cost: shapes.cost(), one_by_one: shapes.any(parts_bursts) }
    }

    fn following(self, shapes: Duplex, threshold: f64) -> Self {
        let has_drifted = shapes.cost().0.abs_diff(self.cost.0) as f64 > threshold * self.cost.0 as f64;
        match (shapes.is_silent(), has_drifted) {
            (true, _) => self,
            (false, true) => Self::of(shapes),
            (false, false) => Self { cost: self.cost, ..Self::of(shapes) },
        }
    }
}

/// All about a link that can change.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Condition {
    pub status: LinkStatus,
    pub has_carrier: bool,
    /// As they were set.
    configured: Duplex,
    /// With the rates that `World::set_rate_scale` has made of those.
    pub shapes: Duplex,
    pub told: Told,
}

#[derive(Debug, Clone, Copy)]
struct LinkRecord {
    status: LinkStatus,
    configured: Duplex,
    told: Told,
    /// At each of its ends.
    ports: [Port; 2],
}

impl LinkRecord {
    fn up(configured: Duplex, ports: [Port; 2]) -> Self {
        Self { status: LinkStatus::Up, configured, told: Told::of(configured), ports }
    }
}

/// Nodes and links are only ever appended, so their positions are stable.
#[derive(Debug, Clone)]
pub struct World {
    topology: Topology,
    links: Vec<LinkRecord>,
    /// With the number of times that each node has started.
    nodes: Vec<(NodeStatus, u32)>,
    black_holes: BTreeSet<Index>,
    /// How many ports each node has.
    degrees: Vec<u32>,
    node_named: HashMap<String, Index>,
    /// It has each link twice, once from either end.
    link_between: BTreeMap<[Index; 2], usize>,
    cost_threshold: f64,
    rate_scale: f64,
    /// It is worked out when it is first asked for, so that a run of changes does not pay for it each time.
    graph: OnceLock<Graph>,
}

fn from_both_ends((link, Link { ends: [a, b], .. }): (usize, &Link)) -> [([Index; 2], usize); 2] {
    [([*a, *b], link), ([*b, *a], link)]
}

impl World {
    pub fn new(topology: Topology) -> Self {
        Self::shaped(topology, &Shapes::default())
    }

    pub fn shaped(topology: Topology, shapes: &Shapes) -> Self {
        let (mut links, mut degrees) = (Vec::new(), vec![0; topology.len()]);
        for link in &topology.links {
            links.push(LinkRecord::up(shapes.of(&topology, link), link.ends.map(|node| Port(degrees[node]))));
            link.ends.iter().for_each(|node| degrees[*node] += 1);
        }
        Self {
            links,
            nodes: vec![(NodeStatus::Running, 1); topology.len()],
            black_holes: BTreeSet::new(),
            degrees,
            node_named: topology.names.iter().cloned().zip(0..).collect(),
            link_between: topology.links.iter().enumerate().flat_map(from_both_ends).collect(),
            cost_threshold: 0.0,
            rate_scale: 1.0,
            graph: OnceLock::new(),
            topology,
        }
    }

    /// Every node and link that there has been.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// Its edges are up where both agents can hear each other, and cost what those have been told.
    pub fn graph(&self) -> &Graph {
        self.graph.get_or_init(|| Graph::new(&self.topology.ids, self.told_links()))
    }

    /// Each link with its cost in place of its latency, and whether it works.
    pub fn told_links(&self) -> impl Iterator<Item = (Link, bool)> {
        let told = |link: usize| Link { latency: self.links[link].told.cost, ..self.topology.links[link] };
        (0..self.links.len()).map(move |link| (told(link), self.works(link)))
    }

    /// Whether or not it has been removed.
    pub fn link_between(&self, ends: [Index; 2]) -> Option<usize> {
        self.link_between.get(&ends).copied()
    }

    /// Every link that a node has had, in the order of its ports.
    pub fn links_of(&self, node: Index) -> Vec<usize> {
        let mut links = Vec::from_iter(self.link_between.range([node, 0]..[node + 1, 0]).map(|(_, link)| *link));
        links.sort_unstable();
        links
    }

    /// In the order of the link's ends.
    pub fn ports(&self, link: usize) -> [Port; 2] {
        self.links[link].ports
    }

    pub fn condition(&self, link: usize) -> Condition {
        let LinkRecord { status, configured, told, .. } = self.links[link];
        Condition {
            status,
            has_carrier: self.has_carrier(link),
            configured,
            shapes: self.with_scaled_rates(configured),
            told,
        }
    }

    fn with_scaled_rates(&self, shapes: Duplex) -> Duplex {
        // netem counts whole bytes a second, and takes 0 for no limit.
        let scaled = |rate: u64| ((rate as f64 * self.rate_scale).round() as u64).max(8);
        shapes.map(|shape| Shape { rate: shape.rate.map(scaled), ..shape })
    }

    /// Both directions of a link as they were set, whether or not it is up.
    pub fn duplex(&self, link: usize) -> Duplex {
        self.links[link].configured
    }

    /// Those of all links, as they were set.
    pub fn shapes(&self) -> Shapes {
        Shapes::along(&self.topology, self.links.iter().map(|link| link.configured))
    }

    /// By its own name, and not by an alias.
    pub fn node_named(&self, name: &str) -> Option<Index> {
        self.node_named.get(name).copied()
    }

    /// By its name or its alias.
    pub fn find(&self, typed: &str) -> Result<Index, String> {
        self.node_named(typed).map_or_else(|| self.topology.find(typed), Ok)
    }

    /// Every node, with the links that work.
    pub fn working(&self) -> Topology {
        let links =
            (0..self.links.len()).filter(|&link| self.works(link)).map(|link| self.topology.links[link]).collect();
        Topology { links, ..self.topology.clone() }
    }

    pub fn status(&self, node: Index) -> NodeStatus {
        self.nodes[node].0
    }

    /// Whether it drops the packets that it should pass on. Its links still count as working.
    pub fn is_black_hole(&self, node: Index) -> bool {
        self.black_holes.contains(&node)
    }

    pub fn black_holes(&self) -> impl ExactSizeIterator<Item = Index> {
        self.black_holes.iter().copied()
    }

    fn set_black_hole(&mut self, node: Index, is_one: bool) {
        if is_one {
            self.black_holes.insert(node);
        } else {
            self.black_holes.remove(&node);
        }
    }

    /// The number of a node's current boot, if it exists and is running. Each start of a node is a boot, counted from 1.
    pub fn boot(&self, node: Index) -> Option<u32> {
        self.nodes.get(node).filter(|(status, _)| *status == NodeStatus::Running).map(|(_, boot)| *boot)
    }

    /// Another name for [`World::boot`].
    pub fn life(&self, node: Index) -> Option<u32> {
        self.boot(node)
    }

    /// The direction that leaves the link's first end, whether or not it is up.
    pub fn configured_shape(&self, link: usize) -> Shape {
        self.duplex(link).0[0]
    }

    pub fn link_status(&self, link: usize) -> LinkStatus {
        self.links[link].status
    }

    /// As `configured_shape`, and `None` for a link that does not exist yet.
    pub fn shape(&self, link: usize) -> Option<Shape> {
        self.links.get(link).map(|record| record.configured.0[0])
    }

    pub fn has_carrier(&self, link: usize) -> bool {
        self.links.get(link).is_some_and(|record| record.status == LinkStatus::Up)
            && self.topology.links[link].ends.iter().all(|&node| self.status(node) != NodeStatus::Stopped)
    }

    /// Whether a packet can cross it. One that loses every frame has a carrier, and does not work.
    pub fn works(&self, link: usize) -> bool {
        let has_both_nodes = self.topology.links[link].ends.iter().all(|&node| self.boot(node).is_some());
        self.has_carrier(link) && has_both_nodes && !self.links[link].configured.is_silent()
    }
}
