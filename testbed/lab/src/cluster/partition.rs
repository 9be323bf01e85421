//! Deciding which host gets which nodes, with METIS.
//!
//! The delay between two hosts is taken off each link between them, which works only if the link is at least that long.
//! So the partition prefers to cut long links, and few of them.

use std::fmt;

use anyhow::{Context, Result};
use disco_console::bad_input;
use disco_topology::{Graph, Index, Search, Topology, milliseconds};
use serde::Serialize;

use super::kernels::Means;
use crate::host::{HostId, requirements::Size};

/// What it costs to cut a link of the median length, and the most that it costs to cut a short one.
const MEDIAN_CUT_COST: u64 = 16;
const HIGHEST_CUT_COST: u64 = 4096;
/// A node weighs as much as this many of its link ends, as it does in memory.
const NODE_WEIGHT: i32 = 20;
/// METIS fails on parts with hardly any nodes.
const SMALLEST_PART: f64 = 8.0;
/// The share of a host's free memory that a partition may fill.
const USABLE_MEMORY: f64 = 0.9;

/// The host of each node. `shares` add up to 1.
pub(super) fn partition(topology: &Topology, shares: &[f64]) -> Result<Vec<HostId>> {
    let graph = topology.graph();
    if shares.len() == 1 || shares.iter().any(|share| share * (graph.len() as f64) < SMALLEST_PART) {
        return Ok(in_order_of_distance(&graph, shares));
    }
    let mut latencies: Vec<u64> = topology.links.iter().map(|link| link.latency.0).collect();
    latencies.sort_unstable();
    let median = latencies.get(latencies.len() / 2).copied().unwrap_or(0).max(1);
    // METIS adds the costs up in 32 bits.
    let highest = HIGHEST_CUT_COST.min(i32::MAX as u64 / (2 * latencies.len() as u64 + 1)).max(1);

    let (mut starts, mut peers, mut cut_costs, mut weights) = (vec![0], Vec::new(), Vec::new(), Vec::new());
    for node in 0..graph.len() {
        for (peer, latency) in graph.neighbors(node) {
            peers.push(peer as i32);
            cut_costs.push((MEDIAN_CUT_COST * median / latency.0).clamp(1, highest) as i32);
        }
        starts.push(peers.len() as i32);
        weights.push(NODE_WEIGHT + graph.neighbors(node).len() as i32);
    }
    let shares: Vec<f32> = shares.iter().map(|share| *share as f32).collect();
    let mut hosts = vec![0; graph.len()];
    let problem = metis::Graph::new(1, shares.len() as i32, &starts, &peers)?;
    let problem = problem.set_vwgt(&weights).set_adjwgt(&cut_costs).set_tpwgts(&shares);
    problem.part_kway(&mut hosts).context("METIS cannot partition this graph")?;
    Ok(hosts.into_iter().map(|host| host as HostId).collect())
}

/// Fills one host after another, starting from the first node.
fn in_order_of_distance(graph: &Graph, shares: &[f64]) -> Vec<HostId> {
    let mut hosts = vec![0; graph.len()];
    let (mut host, mut filled) = (0, shares[0]);
    for (count, (node, _)) in Search::new(graph).from(0).enumerate() {
        while (count as f64 + 0.5) / graph.len() as f64 > filled && host + 1 < shares.len() {
            host += 1;
            filled += shares[host];
        }
        hosts[node] = host;
    }
    hosts
}

/// Each host's share of a lab of this many bytes: in proportion to its cores, as far as its memory allows. If the lab
/// does not fit at all, the shares follow the memory, and every host's check says how much it lacks.
pub(super) fn shares(hosts: &[Means], bytes: u64) -> Vec<f64> {
    let room = |host: &Means| host.memory.map_or(1.0, |free| USABLE_MEMORY * free.max(1.0) / bytes as f64);
    let mut tightest_first: Vec<HostId> = (0..hosts.len()).collect();
    let room_per_core = |host: &HostId| room(&hosts[*host]) / hosts[*host].cores;
    tightest_first.sort_by(|a, b| room_per_core(a).total_cmp(&room_per_core(b)));

    let mut shares = vec![0.0; hosts.len()];
    let (mut left, mut cores_left) = (1.0, hosts.iter().map(|host| host.cores).sum::<f64>());
    for host in tightest_first {
        let by_cores = left * hosts[host].cores / cores_left;
        shares[host] = room(&hosts[host]).min(by_cores);
        left -= shares[host];
        cores_left -= hosts[host].cores;
    }
    shares.iter().map(|share| share / (1.0 - left)).collect()
}

/// What a partition asks of each host.
#[derive(Serialize)]
pub struct Plan {
    pub(super) hosts: Vec<Part>,
    cut_links: usize,
    /// The delay between hosts must not exceed it.
    shortest_cut_ms: Option<f64>,
}

#[derive(Clone, Default, Serialize)]
pub(super) struct Part {
    pub nodes: usize,
    /// Those with both ends on this host, and those with one.
    links: usize,
    cut_links: usize,
    memory_bytes: u64,
}

impl Part {
    /// A cut link takes half of a link's devices on each of its hosts.
    pub(super) fn size(&self, all_nodes: usize, sockets: usize) -> Size {
        Size { nodes: self.nodes, links: self.links + self.cut_links.div_ceil(2), sockets, all_nodes }
    }
}

impl Plan {
    /// For this many hosts that are all alike.
    pub fn for_equal_hosts(topology: &Topology, count: usize) -> Result<Self> {
        if !(1..=topology.len()).contains(&count) {
            return Err(bad_input!("--hosts must be between 1 and the number of nodes, which is {}", topology.len()));
        }
        Ok(Self::of(topology, &partition(topology, &vec![1.0 / count as f64; count])?, count))
    }

    pub(super) fn of(topology: &Topology, owners: &[HostId], count: usize) -> Self {
        let mut hosts = vec![Part::default(); count];
        let mut cut = Vec::new();
        owners.iter().for_each(|host| hosts[*host].nodes += 1);
        for link in &topology.links {
            let [a, b] = link.ends.map(|node: Index| owners[node]);
            if a == b {
                hosts[a].links += 1;
            } else {
                hosts[a].cut_links += 1;
                hosts[b].cut_links += 1;
                cut.push(link.latency);
            }
        }
        hosts.iter_mut().for_each(|part| part.memory_bytes = part.size(topology.len(), 0).bytes());
        Self { hosts, cut_links: cut.len(), shortest_cut_ms: cut.into_iter().min().map(milliseconds) }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "host    nodes    links  cut links  memory, MiB")?;
        for (number, Part { nodes, links, cut_links, memory_bytes }) in (1..).zip(&self.hosts) {
            writeln!(f, "{number:>4}{nodes:>9}{links:>9}{cut_links:>11}{:>13}", memory_bytes >> 20)?;
        }
        match self.shortest_cut_ms {
            None => write!(f, "\nno link is cut"),
            Some(ms) => {
                write!(
                    f,
                    "\n{} links are cut; the delay between hosts must not exceed the shortest, {ms} ms",
                    self.cut_links
                )
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_follow_the_cores_until_memory_runs_out() {
        let percent = |hosts: &[(u32, u32)]| {
            let means = |&(cores, free): &(u32, u32)| Means { cores: cores.into(), memory: Some(free.into()) };
            let shares = shares(&Vec::from_iter(hosts.iter().map(means)), 900);
            Vec::from_iter(shares.iter().map(|share| (100.0 * share).round()))
        };
        assert_eq!(percent(&[(1, 5000), (3, 5000)]), [25.0, 75.0]);
        assert_eq!(percent(&[(1, 5000), (4, 100), (2, 5000)]), [30.0, 10.0, 60.0]);
        assert_eq!(percent(&[(1, 300), (1, 100)]), [75.0, 25.0]);
    }

    #[test]
    fn parts_have_their_shares_and_the_cut_links_are_long() {
        for seed in 1..=3 {
            let topology = Topology::load("geo512", seed).unwrap();
            let shares = [0.5, 0.3, 0.2];
            let owners = partition(&topology, &shares).unwrap();
            let plan = Plan::of(&topology, &owners, 3);
            let is_near = |(part, share): (&Part, f64)| (part.nodes as f64 / 512.0 - share).abs() < 0.04;
            assert!(plan.hosts.iter().zip(shares).all(is_near), "{plan}");
            assert!(plan.cut_links < topology.links.len() / 10, "{plan}");
        }
    }

    #[test]
    fn a_ring_is_cut_at_its_two_long_links() {
        let link = |node: usize| format!("{node} {} {}\n", (node + 1) % 40, if node % 20 == 7 { 50 } else { 1 });
        let plan = Plan::for_equal_hosts(&Topology::from_edges(&String::from_iter((0..40).map(link))), 2).unwrap();
        assert_eq!((plan.cut_links, plan.shortest_cut_ms), (2, Some(50.0)));
    }

    #[test]
    fn a_tiny_graph_is_dealt_out_in_order() {
        assert_eq!(partition(&Topology::load("line4", 1).unwrap(), &[0.25, 0.5, 0.25]).unwrap(), [0, 1, 1, 2]);
    }
}
