//! The nodes and links that an event falls on.

use std::collections::HashSet;

use disco_topology::{Change, Edit, Index, LinkAction, LinkStatus, Search, World};
use fastrand::Rng;

use crate::event::{Action, Event, Pick, Subject};

/// How many neighbours a node gets that is added or moved without a list of them.
const NEIGHBORS: usize = 3;

impl Event {
    /// What the event does to this world, and a few words about it.
    pub(super) fn changes(&self, world: &World, landmarks: &[Index], rng: &mut Rng) -> (Vec<Edit>, String) {
        let (subject, verb) = self.action.subject();
        let names = &world.topology().names;
        let link = |action, link: usize| {
            Change::Link(action, world.topology().links[link].ends.map(|node| names[node].clone()), self.reshape())
        };
        let changes: Vec<Change> = match subject {
            Subject::Links(action) if self.action == Action::Partition => match self.side(world, landmarks, rng) {
                Ok(side) => {
                    let side: HashSet<Index> = side.into_iter().collect();
                    let crosses = |link: &usize| {
                        world.topology().links[*link].ends.iter().filter(|node| side.contains(*node)).count() == 1
                    };
                    links_with(world, &[LinkStatus::Up])
                        .into_iter()
                        .filter(crosses)
                        .map(|index| link(action, index))
                        .collect()
                }
                // Applying this reports the unknown name.
                Err(name) => vec![Change::Link(action, [name.clone(), name], self.reshape())],
            },
            Subject::Links(action) if self.pick.is_none() => {
                vec![Change::Link(action, [0, 1].map(|end| self.nodes[end].clone()), self.reshape())]
            }
            Subject::Links(action) => {
                let statuses: &[LinkStatus] = match action {
                    LinkAction::Up => &[LinkStatus::Down],
                    LinkAction::Down => &[LinkStatus::Up],
                    _ => &[LinkStatus::Up, LinkStatus::Down],
                };
                self.choose(links_with(world, statuses), rng).into_iter().map(|index| link(action, index)).collect()
            }
            Subject::BlackHoles => return self.black_holes(verb, world, landmarks, rng),
            Subject::Nodes(action) => {
                let subjects = self.subjects(world, landmarks, rng);
                let neighbors = self.neighbors_of(&subjects, world, rng);
                let change = |(name, neighbors)| Change::Node(action, name, neighbors, self.reshape());
                subjects.into_iter().zip(neighbors).map(change).collect()
            }
        };
        let what = match &changes[..] {
            [Change::Link(_, [a, b], _)] => format!("{verb} {a} {b}"),
            [Change::Node(_, name, ..)] => format!("{verb} {name}"),
            [Change::Link(..), ..] => format!("{verb}, {} links", changes.len()),
            _ => format!("{verb}, {} nodes", changes.len()),
        };
        let edit = |change| match change {
            Change::Link(_, ends, reshape) if self.one_way => Edit::OneWay(ends, reshape),
            change => Edit::Change(change),
        };
        (changes.into_iter().map(edit).collect(), if self.one_way { what + ", one way" } else { what })
    }

    fn black_holes(&self, verb: &str, world: &World, landmarks: &[Index], rng: &mut Rng) -> (Vec<Edit>, String) {
        let subjects = self.subjects(world, landmarks, rng);
        let what = match &subjects[..] {
            [name] => format!("{verb} {name}"),
            _ => format!("{verb}, {} nodes", subjects.len()),
        };
        let edits = subjects.into_iter().map(|name| Edit::BlackHole(name, !self.off)).collect();
        (edits, if self.off { what + ", off" } else { what })
    }

    pub(super) fn count(&self, of: usize) -> usize {
        match self.pick {
            Some(Pick::Count(count)) => count,
            Some(Pick::Share(share)) => (share * of as f64).round() as usize,
            Some(Pick::Landmarks) => of,
            None => self.nodes.len(),
        }
    }

    fn choose(&self, mut candidates: Vec<usize>, rng: &mut Rng) -> Vec<usize> {
        rng.shuffle(&mut candidates);
        candidates.truncate(self.count(candidates.len()));
        candidates
    }

    fn subjects(&self, world: &World, landmarks: &[Index], rng: &mut Rng) -> Vec<String> {
        let names = &world.topology().names;
        if self.pick.is_none() {
            return self.nodes.clone();
        }
        if self.action == Action::NodeAdd {
            let fresh =
                (names.len()..).map(|number| format!("n{number}")).filter(|name| world.node_named(name).is_none());
            return fresh.take(self.count(names.len())).collect();
        }
        let applies = |node: Index| match self.action {
            Action::NodeStart => world.boot(node).is_none(),
            Action::NodeBlackhole if self.off => world.is_black_hole(node),
            Action::NodeBlackhole => world.boot(node).is_some() && !world.is_black_hole(node),
            _ => world.boot(node).is_some(),
        };
        let fits = |node: &Index| applies(*node) && (self.pick != Some(Pick::Landmarks) || landmarks.contains(node));
        self.choose((0..names.len()).filter(fits).collect(), rng).into_iter().map(|node| names[node].clone()).collect()
    }

    /// The new neighbours of each subject. Without a list, they are a random running node and the nodes nearest to it.
    fn neighbors_of(&self, subjects: &[String], world: &World, rng: &mut Rng) -> Vec<Vec<String>> {
        if !self.draws_neighbors() {
            return vec![self.neighbors.clone(); subjects.len()];
        }
        let names = &world.topology().names;
        let moving: HashSet<Index> = subjects.iter().filter_map(|name| world.node_named(name)).collect();
        let stays = |node: &Index| world.boot(*node).is_some() && !moving.contains(node);
        let staying: Vec<Index> = (0..names.len()).filter(stays).collect();
        let mut search = Search::new(world.graph());
        let mut draw = || {
            let Some(&place) = rng.choice(&staying) else { return Vec::new() };
            let nearest = search.from(place).map(|(node, _)| node).filter(stays);
            nearest.take(NEIGHBORS).map(|node| names[node].clone()).collect()
        };
        subjects.iter().map(|_| draw()).collect()
    }

    fn draws_neighbors(&self) -> bool {
        self.neighbors.is_empty() && matches!(self.action, Action::NodeAdd | Action::NodeMove)
    }

    /// About how many nodes and links `changes` has to look at in this world.
    pub(super) fn effort(&self, world: &World) -> usize {
        let (nodes, links) = (world.topology().len(), world.topology().links.len());
        let names = || self.nodes.iter().chain(&self.neighbors);
        // An alias is found by going through all of the nodes.
        let aliases = names().filter(|name| world.node_named(name).is_none()).count();
        let new_names = if self.action == Action::NodeAdd { self.nodes.len() } else { 0 };
        let searches = self.pick.is_some() || self.action == Action::Partition || self.draws_neighbors();
        let changes = self.count(nodes).min(nodes + new_names) * (1 + self.neighbors.len());
        let subjects = self.nodes.iter().filter(|_| matches!(self.action.subject().0, Subject::Nodes(_)));
        let their_links: usize = subjects.filter_map(|name| Some(world.links_of(world.node_named(name)?).len())).sum();
        changes + their_links + (usize::from(searches) + aliases.saturating_sub(new_names)) * (nodes + links)
    }

    /// The nodes that a partition cuts off: those named, or those nearest to a random one.
    fn side(&self, world: &World, landmarks: &[Index], rng: &mut Rng) -> Result<Vec<Index>, String> {
        let picked = self.subjects(world, landmarks, rng);
        let nodes: Vec<Index> =
            picked.into_iter().map(|name| world.topology().find(&name).map_err(|_| name)).collect::<Result<_, _>>()?;
        // The centre is a random node of the largest part, since a fragment has nothing to split.
        Ok(match (self.pick, rng.choice(&world.graph().components()[0])) {
            (Some(Pick::Count(_) | Pick::Share(_)), Some(&centre)) => {
                Search::new(world.graph()).from(centre).map(|(node, _)| node).take(nodes.len()).collect()
            }
            _ => nodes,
        })
    }
}

fn links_with(world: &World, statuses: &[LinkStatus]) -> Vec<usize> {
    (0..world.topology().links.len()).filter(|&link| statuses.contains(&world.link_status(link))).collect()
}
