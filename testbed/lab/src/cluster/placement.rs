//! Where each node of a running lab is, and what that does to its links.

use std::{collections::BTreeMap, time::Duration};

use disco_router::Cost;
use disco_topology::{Index, Topology};

use crate::host::{HostId, LinkState, NodeLinks};

pub(super) struct Placement {
    /// By node.
    owners: Vec<HostId>,
    shares: Vec<f64>,
    /// From each host to each, one way.
    delays: Vec<Vec<Duration>>,
    /// How many nodes have been given to their hosts.
    pub placed: usize,
    /// The links between hosts that exist now, by their numbers.
    cuts: BTreeMap<usize, Cut>,
}

/// A link between two hosts.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub latency: Duration,
    /// Between its hosts.
    pub delay: Duration,
}

impl Cut {
    pub(super) fn is_short(&self) -> bool {
        self.latency < self.delay
    }
}

impl Placement {
    pub(super) fn new(owners: Vec<HostId>, shares: Vec<f64>, delays: Vec<Vec<Duration>>) -> Self {
        Self { owners, shares, delays, placed: 0, cuts: BTreeMap::new() }
    }

    /// `None` for a node that does not exist yet.
    pub(super) fn host_of(&self, node: Index) -> Option<HostId> {
        self.owners.get(node).copied()
    }

    /// Gives each new node to the host that is emptiest for its share. Returns every node's host.
    pub(super) fn grow_to(&mut self, nodes: usize) -> Vec<HostId> {
        let mut counts = vec![0.0; self.shares.len()];
        self.owners.iter().for_each(|host| counts[*host] += 1.0);
        while self.owners.len() < nodes {
            let fullness = |host: &HostId| (counts[*host] + 1.0) / self.shares[*host];
            let host = (0..counts.len()).min_by(|a, b| fullness(a).total_cmp(&fullness(b))).unwrap_or(0);
            counts[host] += 1.0;
            self.owners.push(host);
        }
        self.owners.clone()
    }

    fn cut(&self, ends: [Index; 2], latency: Cost) -> Option<Cut> {
        let [a, b] = ends.map(|node| self.owners[node]);
        (a != b).then(|| Cut { latency: Duration::from_micros(latency.0), delay: self.delays[a][b] })
    }

    /// A node's links as its host must shape them: the way to another host already delays a frame.
    pub(super) fn wire(&mut self, NodeLinks { node, links }: &NodeLinks) -> NodeLinks {
        let mut links = links.clone();
        for link in &mut links {
            let shorter = link.shapes.0[0].latency.min(link.shapes.0[1].latency);
            let Some(cut) = self.cut([*node, link.peer], shorter) else { continue };
            for shape in &mut link.shapes.0 {
                shape.latency = Cost(shape.latency.0.saturating_sub(cut.delay.as_micros() as u64));
            }
            match link.state {
                LinkState::Removed => self.cuts.remove(&link.end.link()),
                LinkState::Up | LinkState::Down => self.cuts.insert(link.end.link(), cut),
            };
        }
        NodeLinks { node: *node, links }
    }

    pub(super) fn cuts_of(&self, topology: &Topology) -> Vec<Cut> {
        topology.links.iter().filter_map(|link| self.cut(link.ends, link.latency)).collect()
    }

    /// Among the links that exist now.
    pub(super) fn wired_cuts(&self) -> Vec<Cut> {
        self.cuts.values().copied().collect()
    }

    pub(super) fn longest_delay(&self) -> Duration {
        self.delays.iter().flatten().copied().max().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn new_nodes_go_where_there_is_room() {
        let mut placement = Placement::new(vec![0, 0], vec![0.25, 0.75], Vec::new());
        assert_eq!(placement.grow_to(8), [0, 0, 1, 1, 1, 1, 1, 1]);
    }
}
