//! The `events` engine: the agents' own state machines, on a virtual clock. One seed gives one trace.

use std::{cmp::Reverse, collections::BinaryHeap, time::Duration};

use anyhow::{Result, bail};
use disco_router::{
    Node, Options, Output, Port, Time,
    inspect::{Flow, Snapshot, Trace},
};
use etherparse::PacketBuilder;
use fastrand::Rng;

use crate::{
    audit::audit,
    topology::{Graph, Index, Topology},
};

/// How often `run_until` looks at its condition.
const STEP: Duration = Duration::from_millis(100);

/// What every link does to datagrams, besides delaying them.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Noise {
    pub loss: f64,
    pub duplication: f64,
    /// Up to this much is added to each datagram's delay, which reorders them.
    pub jitter: Duration,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    at: Time,
    /// Keeps simultaneous events in the order in which they were made.
    serial: u64,
    node: Index,
    /// A timer has none.
    datagram: Option<(Port, Box<[u8]>)>,
}

struct Host {
    node: Node,
    /// The timer event that counts. Others in the queue are out of date.
    timer: Time,
}

pub(crate) struct Network {
    topology: Topology,
    graph: Graph,
    hosts: Vec<Option<Host>>,
    pub noise: Noise,
    rng: Rng,
    now: Time,
    serial: u64,
    queue: BinaryHeap<Reverse<Event>>,
    traces: Vec<(Index, Trace)>,
}

impl Network {
    /// Starts every node at time 0.
    pub(crate) fn new(topology: Topology, seed: u64, options: &Options) -> Self {
        let (graph, mut rng) = (topology.graph(), Rng::with_seed(seed));
        let host = |index: Index| {
            let mut node = Node::new(topology.ids[index], seed, rng.u64(..), options.clone());
            graph.edges(index).iter().for_each(|edge| _ = node.add_link(Time(0), edge.cost));
            Some(Host { node, timer: Time::NEVER })
        };
        let hosts = (0..topology.len()).map(host).collect();
        let (noise, queue, traces) = Default::default();
        let mut network = Self { topology, graph, hosts, noise, rng, now: Time(0), serial: 0, queue, traces };
        (0..network.hosts.len()).for_each(|index| network.drive(index, |_, _| {}));
        network
    }

    #[cfg(test)]
    pub(crate) fn topology(&self) -> &Topology {
        &self.topology
    }

    pub(crate) fn graph(&self) -> &Graph {
        &self.graph
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn snapshots(&self) -> Vec<Option<Snapshot>> {
        self.hosts.iter().map(|host| Some(host.as_ref()?.node.snapshot())).collect()
    }

    pub(crate) fn flow(&self, from: Index, to: Index) -> Option<Flow> {
        Some(self.hosts[from].as_ref()?.node.flow(self.topology.ids[to]))
    }

    /// The echo requests delivered since the last call, each with the node that got it.
    pub(crate) fn take_traces(&mut self) -> Vec<(Index, Trace)> {
        std::mem::take(&mut self.traces)
    }

    /// Sends an echo request. Nothing answers it.
    pub(crate) fn echo(&mut self, from: Index, to: Index, identifier: u16, sequence: u16) {
        let [source, destination] = [from, to].map(|node| self.topology.ids[node].ipv6().octets());
        let mut packet = Vec::new();
        if PacketBuilder::ipv6(source, destination, 64)
            .icmpv6_echo_request(identifier, sequence)
            .write(&mut packet, &[])
            .is_ok()
        {
            self.drive(from, |node, now| node.handle_packet(now, &packet));
        }
    }

    pub(crate) fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        while self.queue.peek().is_some_and(|Reverse(event)| event.at <= end)
            && let Some(Reverse(Event { at, node, datagram, .. })) = self.queue.pop()
        {
            self.now = at;
            match (datagram, &mut self.hosts[node]) {
                (Some((port, bytes)), _) => self.drive(node, |node, now| node.handle_datagram(now, port, &bytes)),
                (None, Some(host)) if host.timer == at => {
                    host.timer = Time::NEVER;
                    self.drive(node, |node, now| {
                        if now >= node.poll_timeout() {
                            node.handle_timeout(now);
                        }
                    });
                }
                (None, _) => {}
            }
        }
        self.now = end;
    }

    /// Returns whether the condition came true within `patience`.
    pub(crate) fn run_until(&mut self, patience: Duration, mut condition: impl FnMut(&Self) -> bool) -> bool {
        let deadline = self.now + patience;
        while !condition(self) {
            if self.now >= deadline {
                return false;
            }
            self.run_for(STEP);
        }
        true
    }

    /// Runs until every node is settled and its tables are right, and returns how long that took.
    pub(crate) fn converge(&mut self, patience: Duration) -> Result<Duration> {
        let start = self.now;
        let audit = |network: &Self| audit(&network.graph, &network.topology.names, &network.snapshots());
        let unsettled = |network: &Self| {
            network.hosts.iter().position(|host| host.as_ref().is_some_and(|host| !host.node.is_settled()))
        };
        if !self.run_until(patience, |network| unsettled(network).is_none() && audit(network).is_ok()) {
            let busy = unsettled(self).map(|node| format!("{} is still busy", self.topology.names[node]));
            bail!(
                "the network did not converge in {} virtual seconds: {}",
                patience.as_secs(),
                audit(self).err().or(busy).unwrap_or_default()
            );
        }
        Ok(Duration::from_micros(self.now.0 - start.0))
    }

    /// Gives a node an input, and carries out the contract of `Node`. Nothing else ever wakes it.
    fn drive(&mut self, index: Index, input: impl FnOnce(&mut Node, Time)) {
        let Some(host) = &mut self.hosts[index] else { return };
        input(&mut host.node, self.now);
        let mut schedule = |at, node, datagram| {
            self.serial += 1;
            self.queue.push(Reverse(Event { at, serial: self.serial, node, datagram }));
        };
        while let Some(output) = host.node.poll_output() {
            match output {
                Output::Transmit(port, datagram) => {
                    let Some(edge) =
                        self.graph.edge(index, port).filter(|edge| edge.up && self.rng.f64() >= self.noise.loss)
                    else {
                        continue;
                    };
                    let copy = (self.rng.f64() < self.noise.duplication).then(|| datagram.clone());
                    for datagram in copy.into_iter().chain([datagram]) {
                        let delay = edge.cost.0 + self.rng.u64(..=self.noise.jitter.as_micros() as u64);
                        schedule(Time(self.now.0 + delay), edge.peer, Some((edge.peer_port, datagram.into())));
                    }
                }
                Output::Trace(trace) => self.traces.push((index, trace)),
                _ => {}
            }
        }
        let timer = host.node.poll_timeout().max(self.now);
        if timer < host.timer {
            host.timer = timer;
            schedule(timer, index, None);
        }
    }
}
