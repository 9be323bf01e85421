//! A topology as it stands after faults and changes. Engines make their network match it.

use std::{
    collections::{BTreeMap, HashMap},
    sync::OnceLock,
};

use disco_router::NodeId;
use serde::{Deserialize, Serialize};

use super::{Graph, Index, Link, Reshape, Shape, Topology};
use crate::link::DEFAULT_LATENCY;

/// Something done to the network. Nodes go by name or alias.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Change {
    Link(LinkAction, [String; 2], Reshape),
    /// The list holds the new neighbours, for `Add` and `Move`.
    Node(NodeAction, String, Vec<String>, Reshape),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum LinkAction {
    Down,
    Up,
    Add,
    Remove,
    Set,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum NodeAction {
    Stop,
    Kill,
    Start,
    Add,
    Move,
}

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

/// Nodes and links are only ever appended, so their positions are stable.
#[derive(Debug, Clone)]
pub struct World {
    topology: Topology,
    links: Vec<(LinkStatus, Shape)>,
    /// With the number of times that each node has started.
    nodes: Vec<(NodeStatus, u32)>,
    node_named: HashMap<String, Index>,
    /// It has each link twice, once from either end.
    link_between: BTreeMap<[Index; 2], usize>,
    /// It is worked out when it is first asked for, so that a run of changes does not pay for it each time.
    graph: OnceLock<Graph>,
}

fn from_both_ends((link, Link { ends: [a, b], .. }): (usize, &Link)) -> [([Index; 2], usize); 2] {
    [([*a, *b], link), ([*b, *a], link)]
}

impl World {
    pub fn new(topology: Topology) -> Self {
        let links = topology.links.iter().map(|link| (LinkStatus::Up, Shape::delay(link.latency))).collect();
        Self {
            links,
            nodes: vec![(NodeStatus::Running, 1); topology.len()],
            node_named: topology.names.iter().cloned().zip(0..).collect(),
            link_between: topology.links.iter().enumerate().flat_map(from_both_ends).collect(),
            graph: OnceLock::new(),
            topology,
        }
    }

    /// Every node and link that there has been.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// Its edges are up where both agents can hear each other.
    pub fn graph(&self) -> &Graph {
        self.graph.get_or_init(|| {
            let links = self.topology.links.iter().enumerate().map(|(index, link)| (*link, self.works(index)));
            Graph::new(&self.topology.ids, links)
        })
    }

    /// By its own name, and not by an alias.
    pub fn node_named(&self, name: &str) -> Option<Index> {
        self.node_named.get(name).copied()
    }

    fn find(&self, typed: &str) -> Result<Index, String> {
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

    /// The number of a node's current boot, if it exists and is running. Each start of a node is a boot, counted from 1.
    pub fn boot(&self, node: Index) -> Option<u32> {
        self.nodes.get(node).filter(|(status, _)| *status == NodeStatus::Running).map(|(_, boot)| *boot)
    }

    /// Another name for [`World::boot`].
    pub fn life(&self, node: Index) -> Option<u32> {
        self.boot(node)
    }

    /// Whether or not the link is up.
    pub fn configured_shape(&self, link: usize) -> Shape {
        self.links[link].1
    }

    pub fn link_status(&self, link: usize) -> LinkStatus {
        self.links[link].0
    }

    /// `None` for a link that does not exist yet.
    pub fn shape(&self, link: usize) -> Option<Shape> {
        self.links.get(link).map(|(_, shape)| *shape)
    }

    pub fn has_carrier(&self, link: usize) -> bool {
        self.links.get(link).is_some_and(|(status, _)| *status == LinkStatus::Up)
            && self.topology.links[link].ends.iter().all(|&node| self.status(node) != NodeStatus::Stopped)
    }

    /// Whether a packet can cross it. One that loses every frame has a carrier, and does not work.
    pub fn works(&self, link: usize) -> bool {
        let has_both_nodes = self.topology.links[link].ends.iter().all(|&node| self.boot(node).is_some());
        self.has_carrier(link) && has_both_nodes && self.links[link].1.loss < 1.0
    }

    /// The world after all of these changes, or what is wrong with one of them.
    pub fn after(&self, changes: &[Change]) -> Result<Self, String> {
        self.clone().into_after(changes)
    }

    /// The same without a copy, so that its time does not grow with the network.
    pub fn into_after(mut self, changes: &[Change]) -> Result<Self, String> {
        self.graph.take();
        for change in changes {
            match change {
                Change::Link(action, [a, b], reshape) => {
                    self.change_link(*action, [self.find(a)?, self.find(b)?], *reshape)?
                }
                Change::Node(action, name, neighbors, reshape) => {
                    self.change_node(*action, name, neighbors, *reshape)?
                }
            }
        }
        Ok(self)
    }

    fn change_link(&mut self, action: LinkAction, [a, b]: [Index; 2], reshape: Reshape) -> Result<(), String> {
        let names = format!("{} and {}", self.topology.names[a], self.topology.names[b]);
        let known = self.link_between.get(&[a, b]).copied();
        let present = known.filter(|&link| self.link_status(link) != LinkStatus::Removed);
        let link = match (action, present) {
            (LinkAction::Add, _) if a == b => return Err("a link needs two different nodes".into()),
            (LinkAction::Add, Some(_)) => {
                return Err(format!("{names} already have a link; change it with `link set` or `link up`"));
            }
            (LinkAction::Add, None) => {
                let (link, fresh) =
                    (known.unwrap_or(self.links.len()), (LinkStatus::Up, Shape::delay(DEFAULT_LATENCY)));
                if known.is_none() {
                    self.topology.links.push(Link { ends: [a, b], latency: DEFAULT_LATENCY });
                    self.links.push(fresh);
                    self.link_between.extend(from_both_ends((link, &self.topology.links[link])));
                }
                self.links[link] = fresh;
                link
            }
            (_, None) => return Err(format!("there is no link between {names}; make one with `link add`")),
            (_, Some(link)) => link,
        };
        let (status, shape) = &mut self.links[link];
        *shape = reshape.applied_to(*shape)?;
        self.topology.links[link].latency = shape.latency;
        *status = match action {
            LinkAction::Up | LinkAction::Add => LinkStatus::Up,
            LinkAction::Down => LinkStatus::Down,
            LinkAction::Remove => LinkStatus::Removed,
            LinkAction::Set => *status,
        };
        Ok(())
    }

    fn change_node(
        &mut self,
        action: NodeAction,
        name: &str,
        neighbors: &[String],
        reshape: Reshape,
    ) -> Result<(), String> {
        let neighbors = neighbors.iter().map(|name| self.find(name)).collect::<Result<Vec<_>, _>>()?;
        if action == NodeAction::Add {
            if self.node_named.contains_key(name) {
                return Err(format!("there is already a node {name:?}"));
            }
            self.topology.ids.push(NodeId::from_name(name).map_err(|error| error.to_string())?);
            self.node_named.insert(name.into(), self.nodes.len());
            self.topology.names.push(name.into());
            self.nodes.push((NodeStatus::Running, 1));
        }
        let node = self.find(name)?;
        let (status, boot) = &mut self.nodes[node];
        match action {
            NodeAction::Stop => *status = NodeStatus::Stopped,
            NodeAction::Kill if *status == NodeStatus::Running => *status = NodeStatus::Killed,
            NodeAction::Start if *status != NodeStatus::Running => (*status, *boot) = (NodeStatus::Running, *boot + 1),
            NodeAction::Kill | NodeAction::Start => {}
            NodeAction::Add | NodeAction::Move => {
                for (_, link) in self.link_between.range([node, 0]..[node + 1, 0]) {
                    self.links[*link].0 = LinkStatus::Removed;
                }
                neighbors
                    .into_iter()
                    .try_for_each(|neighbor| self.change_link(LinkAction::Add, [node, neighbor], reshape))?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link(action: LinkAction, a: &str, b: &str) -> Change {
        Change::Link(action, [a.into(), b.into()], Reshape::default())
    }

    fn node(action: NodeAction, name: &str, neighbors: &[&str]) -> Change {
        Change::Node(action, name.into(), neighbors.iter().map(|name| (*name).into()).collect(), Reshape::default())
    }

    #[test]
    fn a_stopped_node_loses_carrier_and_a_killed_one_does_not() {
        let world = World::new(Topology::from_edges("a b\nb c"));
        let world = world.after(&[node(NodeAction::Stop, "a", &[]), node(NodeAction::Kill, "c", &[])]).unwrap();
        assert_eq!([0, 1].map(|link| (world.has_carrier(link), world.works(link))), [(false, false), (true, false)]);
        assert_eq!(world.after(&[node(NodeAction::Start, "c", &[])]).unwrap().boot(2), Some(2));
    }

    #[test]
    fn a_node_that_moves_back_gets_its_old_ports() {
        let moves = [node(NodeAction::Move, "a", &["c"]), node(NodeAction::Move, "a", &["b"])];
        let world = World::new(Topology::from_edges("a b\nb c")).after(&moves).unwrap();
        assert_eq!((world.working(), world.topology().links.len()), (Topology::from_edges("a b\nb c"), 3));
    }

    #[test]
    fn impossible_changes_say_why() {
        for (change, expected) in [
            (link(LinkAction::Down, "a", "c"), "no link between a and c"),
            (link(LinkAction::Add, "b", "a"), "already have a link"),
            (node(NodeAction::Move, "a", &["a"]), "two different nodes"),
            (node(NodeAction::Add, "a", &["b"]), "already a node"),
        ] {
            let error = World::new(Topology::from_edges("a b\nb c")).after(&[change]).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
