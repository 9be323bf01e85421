//! Changing a world. The time that a change takes does not grow with the network.

use std::collections::BTreeMap;

use disco_router::{NodeId, Port};
use serde::{Deserialize, Serialize};

use super::{Condition, LinkRecord, LinkStatus, NodeStatus, Told, World, from_both_ends};
use crate::{Duplex, Index, Link, Reshape, Shape, link::DEFAULT_LATENCY};

/// Something done to the network. Nodes go by name or alias.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Change {
    Link(LinkAction, [String; 2], Reshape),
    /// The list holds the new neighbours, for `Add` and `Move`.
    Node(NodeAction, String, Vec<String>, Reshape),
}

/// Any kind of change. Programs match on every variant of [`Change`], so further kinds go here.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Edit {
    /// Reshapes only the direction from the first node to the second.
    OneWay([String; 2], Reshape),
    /// With `true`, the node goes on routing, and drops the packets that it should pass on. That outlasts a restart.
    BlackHole(String, bool),
    #[serde(untagged)]
    Change(Change),
}

impl Edit {
    pub fn each_of(changes: &[Change]) -> Vec<Self> {
        changes.iter().cloned().map(Self::Change).collect()
    }

    pub fn is_of_node(&self) -> bool {
        matches!(self, Self::Change(Change::Node(..)))
    }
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

/// What some changes have touched, and how it was before. That is `None` for a node or a link that is new.
#[derive(Debug, Default)]
pub struct Touched {
    nodes: BTreeMap<Index, Option<(NodeStatus, u32)>>,
    links: BTreeMap<usize, Option<Condition>>,
    /// Whether each was a black hole.
    black_holes: BTreeMap<Index, bool>,
}

impl Touched {
    /// All of a world, as if it had just been made.
    pub fn all_of(world: &World) -> Self {
        Self {
            nodes: (0..world.nodes.len()).map(|node| (node, None)).collect(),
            links: (0..world.links.len()).map(|link| (link, None)).collect(),
            black_holes: BTreeMap::new(),
        }
    }

    pub fn links(&self) -> impl Iterator<Item = (usize, Option<Condition>)> {
        self.links.iter().map(|(link, before)| (*link, *before))
    }

    pub fn new_nodes(&self) -> impl Iterator<Item = Index> {
        self.nodes.iter().filter(|(_, before)| before.is_none()).map(|(node, _)| *node)
    }

    /// The nodes that have become black holes, or have ceased to be.
    pub fn black_holes(&self, world: &World) -> Vec<Index> {
        let changed = self.black_holes.iter().filter(|(node, before)| **before != world.is_black_hole(**node));
        changed.map(|(node, _)| *node).collect()
    }

    /// The nodes whose routers have to end, to start, or both.
    pub fn replaced(&self, world: &World) -> Vec<Index> {
        let boot = |(status, boot): (NodeStatus, u32)| (status == NodeStatus::Running).then_some(boot);
        let replaced = self.nodes.iter().filter(|(node, before)| before.and_then(boot) != world.boot(**node));
        replaced.map(|(node, _)| *node).collect()
    }
}

impl World {
    /// The world after all of these changes, or what is wrong with one of them.
    pub fn after(&self, changes: &[Change]) -> Result<Self, String> {
        let mut world = self.clone();
        world.apply(changes).map(|_| world)
    }

    /// Makes all of the changes, or none if one is impossible.
    pub fn apply(&mut self, changes: &[Change]) -> Result<Touched, String> {
        self.edit(&Edit::each_of(changes))
    }

    /// The same for any kind of change.
    pub fn edit(&mut self, edits: &[Edit]) -> Result<Touched, String> {
        let mut editor = Editor::of(self);
        match edits.iter().try_for_each(|edit| editor.make(edit)) {
            Ok(()) => Ok(editor.touched),
            Err(error) => {
                editor.undo();
                Err(error)
            }
        }
    }

    /// From now on, a link's cost follows its latency only when the two differ by more than this share of the cost.
    pub fn set_cost_threshold(&mut self, share: f64) -> Touched {
        self.cost_threshold = share;
        let mut editor = Editor::of(self);
        for link in 0..editor.world.links.len() {
            let Condition { configured, shapes, told, .. } = editor.world.condition(link);
            if told.following(shapes, share) != told {
                editor.reshape(link, configured);
            }
        }
        editor.touched
    }

    /// From now on, links have so many times the rates that they were given.
    pub fn set_rate_scale(&mut self, scale: f64) -> Touched {
        let has_rate = |link: &usize| self.duplex(*link).any(|shape| shape.rate.is_some());
        let links = Vec::from_iter((0..self.links.len()).filter(has_rate));
        let mut editor = Editor::of(self);
        links.iter().for_each(|link| _ = editor.touch(*link));
        editor.world.rate_scale = scale;
        links.into_iter().for_each(|link| editor.reshape(link, editor.world.duplex(link)));
        editor.touched
    }
}

/// It notes how a thing was before it first changes it.
struct Editor<'a> {
    world: &'a mut World,
    touched: Touched,
}

impl<'a> Editor<'a> {
    fn of(world: &'a mut World) -> Self {
        world.graph.take();
        Self { world, touched: Touched::default() }
    }

    fn make(&mut self, edit: &Edit) -> Result<(), String> {
        let find = |[a, b]: &[String; 2]| Ok::<_, String>([self.world.find(a)?, self.world.find(b)?]);
        match edit {
            Edit::OneWay(ends, reshape) => self.reshape_one_way(find(ends)?, *reshape),
            Edit::BlackHole(name, is_one) => {
                let node = self.world.find(name)?;
                self.touched.black_holes.entry(node).or_insert(self.world.is_black_hole(node));
                self.world.set_black_hole(node, *is_one);
                Ok(())
            }
            Edit::Change(Change::Link(action, ends, reshape)) => self.change_link(*action, find(ends)?, *reshape),
            Edit::Change(Change::Node(action, name, neighbors, reshape)) => {
                self.change_node(*action, name, neighbors, *reshape)
            }
        }
    }

    fn touch(&mut self, link: usize) -> &mut LinkRecord {
        self.touched.links.entry(link).or_insert_with(|| Some(self.world.condition(link)));
        &mut self.world.links[link]
    }

    fn reshape(&mut self, link: usize, configured: Duplex) {
        let (threshold, shapes) = (self.world.cost_threshold, self.world.with_scaled_rates(configured));
        let record = self.touch(link);
        record.configured = configured;
        record.told = record.told.following(shapes, threshold);
        self.world.topology.links[link].latency = configured.latency();
    }

    fn names_of(&self, ends: [Index; 2]) -> String {
        ends.map(|node| self.world.topology.names[node].as_str()).join(" and ")
    }

    /// It fails for a link that has been removed, too.
    fn link_between(&self, ends: [Index; 2]) -> Result<usize, String> {
        let link = self.world.link_between(ends).filter(|&link| self.world.link_status(link) != LinkStatus::Removed);
        link.ok_or_else(|| format!("there is no link between {}; make one with `link add`", self.names_of(ends)))
    }

    fn reshape_one_way(&mut self, ends: [Index; 2], reshape: Reshape) -> Result<(), String> {
        let link = self.link_between(ends)?;
        let side = usize::from(self.world.topology.links[link].ends != ends);
        let mut shapes = self.world.duplex(link);
        shapes.0[side] = reshape.applied_to(shapes.0[side])?;
        self.reshape(link, shapes);
        Ok(())
    }

    fn change_link(&mut self, action: LinkAction, ends: [Index; 2], reshape: Reshape) -> Result<(), String> {
        let (link, shapes) = match (action, self.link_between(ends)) {
            (LinkAction::Add, _) if ends[0] == ends[1] => return Err("a link needs two different nodes".into()),
            (LinkAction::Add, Ok(_)) => {
                let names = self.names_of(ends);
                return Err(format!("{names} already have a link; change it with `link set` or `link up`"));
            }
            (LinkAction::Add, Err(_)) => {
                let shapes = Duplex::both(reshape.applied_to(Shape::delay(DEFAULT_LATENCY))?);
                let link = self.world.link_between(ends).unwrap_or_else(|| self.append_link(ends));
                self.touch(link).told = Told::of(shapes);
                (link, shapes)
            }
            (_, Err(error)) => return Err(error),
            (_, Ok(link)) => {
                let [there, back] = self.world.duplex(link).0;
                (link, Duplex([reshape.applied_to(there)?, reshape.applied_to(back)?]))
            }
        };
        self.reshape(link, shapes);
        let status = &mut self.world.links[link].status;
        *status = match action {
            LinkAction::Up | LinkAction::Add => LinkStatus::Up,
            LinkAction::Down => LinkStatus::Down,
            LinkAction::Remove => LinkStatus::Removed,
            LinkAction::Set => *status,
        };
        Ok(())
    }

    fn append_link(&mut self, ends: [Index; 2]) -> usize {
        let world = &mut *self.world;
        let (number, link) = (world.links.len(), Link { ends, latency: DEFAULT_LATENCY });
        let ports = ends.map(|node| Port(world.degrees[node]));
        ends.iter().for_each(|node| world.degrees[*node] += 1);
        world.links.push(LinkRecord::up(Duplex::both(Shape::delay(link.latency)), ports));
        world.topology.links.push(link);
        world.link_between.extend(from_both_ends((number, &link)));
        self.touched.links.insert(number, None);
        number
    }

    fn append_node(&mut self, name: &str) -> Result<(), String> {
        let world = &mut *self.world;
        if world.node_named.contains_key(name) {
            return Err(format!("there is already a node {name:?}"));
        }
        world.topology.ids.push(NodeId::from_name(name).map_err(|error| error.to_string())?);
        world.topology.names.push(name.into());
        world.node_named.insert(name.into(), world.nodes.len());
        self.touched.nodes.insert(world.nodes.len(), None);
        world.nodes.push((NodeStatus::Running, 1));
        world.degrees.push(0);
        Ok(())
    }

    fn change_node(
        &mut self,
        action: NodeAction,
        name: &str,
        neighbors: &[String],
        reshape: Reshape,
    ) -> Result<(), String> {
        let neighbors = neighbors.iter().map(|name| self.world.find(name)).collect::<Result<Vec<_>, _>>()?;
        if action == NodeAction::Add {
            self.append_node(name)?;
        }
        let node = self.world.find(name)?;
        let links = self.world.links_of(node);
        links.iter().for_each(|link| _ = self.touch(*link));
        self.touched.nodes.entry(node).or_insert(Some(self.world.nodes[node]));
        let (status, boot) = &mut self.world.nodes[node];
        match action {
            NodeAction::Stop => *status = NodeStatus::Stopped,
            NodeAction::Kill if *status == NodeStatus::Running => *status = NodeStatus::Killed,
            NodeAction::Start if *status != NodeStatus::Running => (*status, *boot) = (NodeStatus::Running, *boot + 1),
            NodeAction::Kill | NodeAction::Start => {}
            NodeAction::Add | NodeAction::Move => {
                links.iter().for_each(|link| self.world.links[*link].status = LinkStatus::Removed);
                for neighbor in neighbors {
                    self.change_link(LinkAction::Add, [node, neighbor], reshape)?;
                }
            }
        }
        Ok(())
    }

    /// What is new is last in its list, so it is undone from the end.
    fn undo(self) {
        let Self { world, touched } = self;
        touched.black_holes.into_iter().for_each(|(node, before)| world.set_black_hole(node, before));
        for (link, before) in touched.links.into_iter().rev() {
            if let Some(Condition { status, configured, told, .. }) = before {
                world.links[link] = LinkRecord { status, configured, told, ..world.links[link] };
                world.topology.links[link].latency = configured.latency();
                continue;
            }
            world.links.truncate(link);
            let [a, b] = world.topology.links.remove(link).ends;
            for [from, to] in [[a, b], [b, a]] {
                world.link_between.remove(&[from, to]);
                world.degrees[from] -= 1;
            }
        }
        for (node, before) in touched.nodes.into_iter().rev() {
            if let Some(before) = before {
                world.nodes[node] = before;
                continue;
            }
            world.node_named.remove(&world.topology.names.remove(node));
            world.topology.ids.truncate(node);
            world.nodes.truncate(node);
            world.degrees.truncate(node);
        }
    }
}

#[cfg(test)]
mod tests;
