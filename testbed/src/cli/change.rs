//! `disco link` and `disco node`.

use anyhow::Result;
use clap::{Args, Subcommand};
use disco_console::bad_input;
use disco_topology::{Change, Edit, LinkAction, NodeAction, Reshape};

#[derive(Debug, Default, Args)]
pub(super) struct ShapeArgs {
    /// One-way latency [a new link's default: 10]
    #[arg(long, value_name = "MS", value_parser = |text: &str| number(text, "ms"))]
    latency: Option<f64>,
    /// Each frame's delay varies by up to this much either way
    #[arg(long, value_name = "MS", value_parser = |text: &str| number(text, "ms"))]
    jitter: Option<f64>,
    /// The share of frames lost in each direction
    #[arg(long, value_name = "PERCENT", value_parser = |text: &str| number(text, "%"))]
    loss: Option<f64>,
    /// The rate in each direction; 0 is no limit
    #[arg(long, value_name = "MBIT", value_parser = |text: &str| number(text, "mbit"))]
    rate: Option<f64>,
}

impl ShapeArgs {
    fn reshape(&self) -> Reshape {
        Reshape { latency_ms: self.latency, jitter_ms: self.jitter, loss_percent: self.loss, rate_mbit: self.rate }
    }
}

/// A number, with or without its unit.
pub(super) fn number(text: &str, unit: &str) -> Result<f64, String> {
    let number = text.to_lowercase().trim_end_matches(unit).parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or(format!("expected a number, such as 5 or 5{unit}"))
}

#[derive(Debug, Args)]
pub(super) struct Ends {
    a: String,
    b: String,
}

#[derive(Debug, Args)]
pub(super) struct ShapedLink {
    #[command(flatten)]
    ends: Ends,
    #[command(flatten)]
    shape: ShapeArgs,
}

#[derive(Debug, Subcommand)]
pub(super) enum LinkCommand {
    /// Take the carrier away
    Down(Ends),
    /// Bring the carrier back
    Up(Ends),
    /// Join two nodes
    Add(ShapedLink),
    /// Take a link out of the topology
    Remove(Ends),
    /// Change a link's latency, jitter, loss or rate
    Set {
        #[command(flatten)]
        link: ShapedLink,
        /// Only the direction from A to B. The routers are given half of the round trip as the cost of both
        #[arg(long)]
        one_way: bool,
    },
}

impl LinkCommand {
    pub(super) fn edit(self) -> Result<Edit> {
        let is_one_way = matches!(self, Self::Set { one_way: true, .. });
        let (action, Ends { a, b }, shape) = match self {
            Self::Down(ends) => (LinkAction::Down, ends, ShapeArgs::default()),
            Self::Up(ends) => (LinkAction::Up, ends, ShapeArgs::default()),
            Self::Remove(ends) => (LinkAction::Remove, ends, ShapeArgs::default()),
            Self::Add(link) => (LinkAction::Add, link.ends, link.shape),
            Self::Set { link, .. } => (LinkAction::Set, link.ends, link.shape),
        };
        if action == LinkAction::Set && shape.reshape() == Reshape::default() {
            return Err(bad_input!("give at least one of --latency, --jitter, --loss and --rate"));
        }
        let (ends, reshape) = ([a, b], shape.reshape());
        Ok(if is_one_way { Edit::OneWay(ends, reshape) } else { Edit::Change(Change::Link(action, ends, reshape)) })
    }
}

#[derive(Debug, Args)]
pub(super) struct Nodes {
    #[arg(required = true, value_name = "NODE")]
    nodes: Vec<String>,
}

#[derive(Debug, Args)]
pub(super) struct Placement {
    node: String,
    #[arg(required = true, value_name = "NEIGHBOR")]
    neighbors: Vec<String>,
    #[command(flatten)]
    shape: ShapeArgs,
}

#[derive(Debug, Subcommand)]
pub(super) enum NodeCommand {
    /// Switch nodes off: the agents end, and their links lose carrier
    Stop(Nodes),
    /// Crash nodes: the agents end, and their links stay up
    Kill(Nodes),
    /// Start stopped or killed nodes again, with empty tables
    Start(Nodes),
    /// Add a node, linked to these neighbours
    Add(Placement),
    /// Replace a running node's links with links to these neighbours; it keeps its name and IPv6 address
    Move(Placement),
    /// Have nodes go on routing, and drop the packets that they should pass on
    Blackhole {
        #[command(flatten)]
        nodes: Nodes,
        /// Have them pass packets on again
        #[arg(long)]
        off: bool,
    },
}

impl NodeCommand {
    pub(super) fn edits(self) -> Vec<Edit> {
        let edit = |action, node, neighbors, reshape| Edit::Change(Change::Node(action, node, neighbors, reshape));
        let each = |action, Nodes { nodes }| {
            nodes.into_iter().map(|node| edit(action, node, Vec::new(), Reshape::default())).collect()
        };
        let place = |action, Placement { node, neighbors, shape }| vec![edit(action, node, neighbors, shape.reshape())];
        match self {
            Self::Stop(nodes) => each(NodeAction::Stop, nodes),
            Self::Kill(nodes) => each(NodeAction::Kill, nodes),
            Self::Start(nodes) => each(NodeAction::Start, nodes),
            Self::Add(placement) => place(NodeAction::Add, placement),
            Self::Move(placement) => place(NodeAction::Move, placement),
            Self::Blackhole { nodes: Nodes { nodes }, off } => {
                nodes.into_iter().map(|node| Edit::BlackHole(node, !off)).collect()
            }
        }
    }
}
