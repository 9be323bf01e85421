//! The `events` engine: the agents' own state machines, on a virtual clock. One seed gives one trace.

use std::{cmp::Reverse, collections::BinaryHeap, time::Duration};

use anyhow::{Result, anyhow};
use disco_console::bad_input;
use disco_results::{Setup, audit};
use disco_router::{
    Node, Output, Port, Time,
    identity::Date,
    inspect::{Flow, Snapshot, Trace},
};
use disco_topology::{Change, Graph, Index, Topology, World};
use etherparse::PacketBuilder;
use fastrand::Rng;

/// Ethernet, IPv4 and UDP, which count against a link's rate.
const FRAMING: usize = 42;
/// How often `run_until` looks at its condition.
const STEP: Duration = Duration::from_millis(100);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    at: Time,
    /// Keeps simultaneous events in the order in which they were made.
    serial: u64,
    node: Index,
    input: Input,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Input {
    Timer,
    Datagram(Port, Box<[u8]>),
    /// The host of a killed node answers a datagram with ICMP port unreachable.
    Refusal(Port),
}

struct Host {
    node: Node,
    /// The timer event that counts. Others in the queue are out of date.
    timer: Time,
}

pub struct Network {
    world: World,
    seed: u64,
    setup: Setup,
    hosts: Vec<Option<Host>>,
    /// Until when each direction of each link is busy.
    busy: Vec<[Duration; 2]>,
    /// The probability that a link delivers a datagram twice.
    pub duplication: f64,
    rng: Rng,
    now: Time,
    serial: u64,
    queue: BinaryHeap<Reverse<Event>>,
    traces: Vec<(Index, Trace)>,
}

impl Network {
    /// Starts every node at time 0.
    pub fn new(world: World, seed: u64, setup: impl Into<Setup>) -> Self {
        let (empty, rng) = (World::new(Topology::default()), Rng::with_seed(seed));
        let (hosts, busy, queue, traces) = Default::default();
        let mut network = Self {
            world: empty,
            seed,
            setup: setup.into(),
            hosts,
            busy,
            duplication: 0.0,
            rng,
            now: Time(0),
            serial: 0,
            queue,
            traces,
        };
        network.follow(world);
        network
    }

    pub fn apply(&mut self, changes: &[Change]) -> Result<()> {
        self.follow(self.world.after(changes).map_err(|error| bad_input!("{error}"))?);
        Ok(())
    }

    fn follow(&mut self, world: World) {
        let old = std::mem::replace(&mut self.world, world);
        self.hosts.resize_with(self.world.topology().len(), || None);
        self.busy.resize(self.world.topology().links.len(), [Duration::ZERO; 2]);
        for (_, busy) in self.busy.iter_mut().enumerate().filter(|(link, _)| !self.world.has_carrier(*link)) {
            // A link that comes up again has an empty queue.
            *busy = [Duration::ZERO; 2];
        }
        for index in 0..self.hosts.len() {
            let reborn = old.life(index) != self.world.life(index);
            if reborn {
                let node = self.world.life(index).and_then(|_| self.start_node(index));
                self.hosts[index] = node.map(|node| Host { node, timer: Time::NEVER });
            }
            let Some(Host { node, .. }) = &mut self.hosts[index] else { continue };
            for (port, edge) in self.world.graph().ports(index) {
                let before = if reborn { None } else { old.graph().edge(index, port) };
                match before {
                    None => _ = node.add_link(self.now, Some(edge.cost)),
                    Some(before) if before.cost != edge.cost => node.set_cost(self.now, port, Some(edge.cost)),
                    Some(_) => {}
                }
                if self.world.has_carrier(edge.link) != (before.is_none() || old.has_carrier(edge.link)) {
                    node.handle_carrier(self.now, port, self.world.has_carrier(edge.link));
                }
            }
            self.drive(index, |_, _| {});
        }
    }

    /// `Setup` has checked that the options can be secure, so there always is one.
    fn start_node(&mut self, index: Index) -> Option<Node> {
        let topology = self.world.topology();
        let options = self.setup.options(topology.ids[index]);
        let Some(security) = self.setup.security(self.seed, &topology.names[index]) else {
            return Some(Node::new(topology.ids[index], self.seed, self.rng.u64(..), options));
        };
        Node::secure(security, self.seed, std::array::from_fn(|_| self.rng.u8(..)), Date(0), options).ok()
    }

    pub fn world(&self) -> &World {
        &self.world
    }

    pub fn graph(&self) -> &Graph {
        self.world.graph()
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub fn snapshots(&self) -> Vec<Option<Snapshot>> {
        self.hosts.iter().map(|host| Some(host.as_ref()?.node.snapshot())).collect()
    }

    pub fn flow(&self, from: Index, to: Index) -> Option<Flow> {
        Some(self.hosts[from].as_ref()?.node.flow(self.world.topology().ids[to]))
    }

    /// The echo requests delivered since the last call, each with the node that got it.
    pub(crate) fn take_traces(&mut self) -> Vec<(Index, Trace)> {
        std::mem::take(&mut self.traces)
    }

    /// Sends an echo request. Nothing answers it.
    pub fn echo(&mut self, from: Index, to: Index, identifier: u16, sequence: u16) {
        let [source, destination] = [from, to].map(|node| self.world.topology().ids[node].ipv6().octets());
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
            && let Some(Reverse(Event { at, node, input, .. })) = self.queue.pop()
        {
            self.now = at;
            match (input, &mut self.hosts[node]) {
                (Input::Refusal(port), _) => self.drive(node, |node, now| node.handle_refusal(now, port)),
                (Input::Datagram(port, bytes), _) => {
                    self.drive(node, |node, now| node.handle_datagram(now, port, &bytes))
                }
                (Input::Timer, Some(host)) if host.timer == at => {
                    host.timer = Time::NEVER;
                    self.drive(node, |node, now| {
                        if now >= node.poll_timeout() {
                            node.handle_timeout(now);
                        }
                    });
                }
                (Input::Timer, _) => {}
            }
        }
        self.now = end;
    }

    /// Returns whether the condition came true within `patience`.
    pub fn run_until(&mut self, patience: Duration, mut condition: impl FnMut(&Self) -> bool) -> bool {
        let deadline = self.now + patience;
        while !condition(self) {
            if self.now >= deadline {
                return false;
            }
            self.run_for(STEP);
        }
        true
    }

    /// Why the network has not converged, unless every node is settled and its tables are right.
    pub(crate) fn verify(&self) -> Result<(), String> {
        let names = &self.world.topology().names;
        match self.hosts.iter().position(|host| host.as_ref().is_some_and(|host| !host.node.is_settled())) {
            Some(node) => Err(format!("{} is still busy", names[node])),
            None => audit(self.graph(), names, &self.snapshots()),
        }
    }

    /// Runs until the network has converged, and returns how long that took.
    pub fn converge(&mut self, patience: Duration) -> Result<Duration> {
        let start = self.now;
        self.run_until(patience, |network| network.verify().is_ok());
        self.verify().map_err(|reason| {
            anyhow!("the network did not converge in {} virtual seconds: {reason}", patience.as_secs())
        })?;
        Ok(Duration::from_micros(self.now.0 - start.0))
    }

    /// Gives a node an input, and carries out the contract of `Node`. Nothing else ever wakes it.
    fn drive(&mut self, index: Index, input: impl FnOnce(&mut Node, Time)) {
        let Some(host) = &mut self.hosts[index] else { return };
        input(&mut host.node, self.now);
        let mut schedule = |at, node, input| {
            self.serial += 1;
            self.queue.push(Reverse(Event { at, serial: self.serial, node, input }));
        };
        while let Some(output) = host.node.poll_output() {
            match output {
                Output::Transmit(port, datagram) => {
                    let Some(edge) =
                        self.world.graph().edge(index, port).filter(|edge| self.world.has_carrier(edge.link))
                    else {
                        continue;
                    };
                    let (shape, busy) = (self.world.shape(edge.link).unwrap_or_default(), &mut self.busy[edge.link]);
                    let copy = (self.duplication > 0.0 && self.rng.f64() < self.duplication).then(|| datagram.clone());
                    for datagram in copy.into_iter().chain([datagram]) {
                        let (now, busy) =
                            (Duration::from_micros(self.now.0), &mut busy[usize::from(index < edge.peer)]);
                        if let Some(arrival) = shape.pass(now, FRAMING + datagram.len(), busy, &mut self.rng) {
                            if edge.up {
                                schedule(
                                    Time(0) + arrival,
                                    edge.peer,
                                    Input::Datagram(edge.peer_port, datagram.into()),
                                );
                            } else {
                                schedule(Time(edge.cost.0) + arrival, index, Input::Refusal(port));
                            }
                        }
                    }
                }
                Output::Trace(trace) => self.traces.push((index, trace)),
                _ => {}
            }
        }
        let timer = host.node.poll_timeout().max(self.now);
        if timer < host.timer {
            host.timer = timer;
            schedule(timer, index, Input::Timer);
        }
    }
}
