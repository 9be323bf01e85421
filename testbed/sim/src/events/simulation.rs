//! Routers with any routing, joined by simulated links, and the queue of what happens to them next.

use std::{cmp::Reverse, collections::BinaryHeap, time::Duration};

use anyhow::Result;
use disco_console::bad_input;
use disco_results::Setup;
use disco_router::{
    NodeId, Port, Time,
    identity::Date,
    inspect::Trace,
    unstable::{Action, Disco, Endpoints, LinkSettings, Links, Router, Routing, Secrets, Transmit, Welcome},
};
use disco_topology::{Change, Edge, Graph, Index, Topology, World};
use etherparse::PacketBuilder;
use fastrand::Rng;

use super::underlay::{Address, End, Hosts, MTU, Mishap, Underlay, Wiring};

/// How often `run_until` looks at its condition.
const STEP: Duration = Duration::from_millis(100);
/// How long a listed peer's name takes to follow it to a new address.
const LOOKUP_DELAY: Duration = Duration::from_secs(20);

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
    Datagram(Address, Box<[u8]>),
    /// The host of a killed node answers a datagram with ICMP port unreachable.
    Refusal(Address),
    #[cfg_attr(not(test), expect(dead_code, reason = "only chaos has these"))]
    Mishap(End, Mishap),
    /// The node looks up where this end is.
    Lookup(End),
}

struct Host<R> {
    router: Router<R>,
    /// The router's port for each link that it has been told of, by the far end.
    ports: Vec<(End, Port)>,
    /// The timer event that counts. Others in the queue are out of date.
    timer: Time,
}

pub struct Simulation<R: Routing = Disco> {
    world: World,
    seed: u64,
    setup: Setup,
    options: fn(&Setup, NodeId) -> R::Options,
    common: Hosts,
    hosts: Vec<Option<Host<R>>>,
    underlay: Underlay,
    /// The probability that a link delivers a datagram twice.
    pub duplication: f64,
    rng: Rng,
    now: Time,
    serial: u64,
    queue: BinaryHeap<Reverse<Event>>,
    traces: Vec<(Index, Trace)>,
}

impl<R: Routing> Simulation<R> {
    /// Starts every node at time 0, with the options that it is given by its id.
    pub(crate) fn start(
        world: World,
        seed: u64,
        setup: Setup,
        options: fn(&Setup, NodeId) -> R::Options,
        common: Hosts,
    ) -> Self {
        let mut simulation = Self {
            world: World::new(Topology::default()),
            seed,
            setup,
            options,
            common,
            hosts: Vec::new(),
            underlay: Underlay::default(),
            duplication: 0.0,
            rng: Rng::with_seed(seed),
            now: Time(0),
            serial: 0,
            queue: BinaryHeap::new(),
            traces: Vec::new(),
        };
        simulation.follow(world);
        simulation
    }

    pub fn apply(&mut self, changes: &[Change]) -> Result<()> {
        self.follow(self.world.after(changes).map_err(|error| bad_input!("{error}"))?);
        Ok(())
    }

    fn follow(&mut self, world: World) {
        let old = std::mem::replace(&mut self.world, world);
        self.hosts.resize_with(self.world.topology().len(), || None);
        self.underlay.follow(&self.world);
        for index in 0..self.hosts.len() {
            let has_booted = old.boot(index) != self.world.boot(index);
            if has_booted {
                self.hosts[index] = self.world.boot(index).map(|_| self.boot(index));
            }
            for (port, edge) in Vec::from_iter(self.world.graph().ports(index).map(|(port, edge)| (port, *edge))) {
                let before = old.boot(index).filter(|_| !has_booted).and_then(|_| old.graph().edge(index, port));
                let is_same = |before: &Edge| {
                    (before.cost, old.has_carrier(edge.link)) == (edge.cost, self.world.has_carrier(edge.link))
                };
                if !before.is_some_and(is_same) {
                    self.tell_of_link(index, &edge);
                }
            }
        }
    }

    fn boot(&mut self, index: Index) -> Host<R> {
        let (id, name) = (self.world.topology().ids[index], &self.world.topology().names[index]);
        let identity = self.setup.security(self.seed, name).map(|security| (security.identity, Date(0)));
        let secrets =
            Secrets { entropy: std::array::from_fn(|_| self.rng.u8(..)), key: self.common.key.clone(), identity };
        let mut router = Router::new(id, self.seed, (self.options)(&self.setup, id), secrets);
        let welcome = Welcome { listens: self.common.wiring == Wiring::Called, ..Welcome::default() };
        router.change_links(self.now, |links| links.set_welcome(self.now, welcome));
        Host { router, ports: Vec::new(), timer: Time::NEVER }
    }

    /// Tells a node of a link that is new to it, or whose cost or carrier has changed.
    fn tell_of_link(&mut self, index: Index, edge: &Edge) {
        let far = End::of(&self.world, index, edge).other();
        let (wiring, address) = (self.common.wiring, self.underlay.address(far).socket());
        if wiring == Wiring::Called && far.calls() {
            return;
        }
        let (cost, carrier) = ((wiring != Wiring::Called).then_some(edge.cost), self.world.has_carrier(edge.link));
        let add = |links: &mut Links, now| {
            if wiring == Wiring::Lab {
                let mut settings = LinkSettings::to(address);
                settings.mtu = Some(MTU);
                return links.set_link(now, settings);
            }
            let port = links.add_listed(now, address.to_string());
            links.set_addresses(now, port, Ok(vec![address]));
            port
        };
        self.drive(index, |Host { router, ports, .. }, now| {
            router.change_links(now, |links| {
                let known = ports.iter().find(|(end, _)| *end == far).map(|(_, port)| *port);
                let port = known.unwrap_or_else(|| add(links, now));
                ports.extend(known.is_none().then_some((far, port)));
                links.set_cost(now, port, cost);
                links.handle_carrier(now, port, carrier);
            });
        });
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

    /// `None` for a node that is not running.
    pub(crate) fn router(&self, node: Index) -> Option<&Router<R>> {
        Some(&self.hosts[node].as_ref()?.router)
    }

    pub(crate) fn routers(&self) -> impl Iterator<Item = Option<&Router<R>>> {
        (0..self.hosts.len()).map(|node| self.router(node))
    }

    /// Names a node that has yet to do all that it knows to do, if there is one.
    pub(crate) fn verify_settled(&self) -> Result<(), String> {
        let busy = self.routers().position(|router| router.is_some_and(|router| !router.is_settled()));
        busy.map_or(Ok(()), |node| Err(format!("{} is still busy", self.world.topology().names[node])))
    }

    /// The echo requests delivered since the last call, each with the node that got it.
    pub(crate) fn take_traces(&mut self) -> Vec<(Index, Trace)> {
        std::mem::take(&mut self.traces)
    }

    /// Sends an echo request. Nothing answers it.
    pub fn echo(&mut self, from: Index, to: Index, identifier: u16, sequence: u16) {
        self.echo_with([from, to], identifier, sequence, &[]);
    }

    pub(crate) fn echo_with(&mut self, ends: [Index; 2], identifier: u16, sequence: u16, payload: &[u8]) {
        let [source, destination] = ends.map(|node| self.world.topology().ids[node].ipv6().octets());
        let echo = PacketBuilder::ipv6(source, destination, 64).icmpv6_echo_request(identifier, sequence);
        let mut packet = Vec::new();
        if echo.write(&mut packet, payload).is_ok() {
            self.drive(ends[0], |host, now| host.router.handle_packet(now, &packet));
        }
    }

    #[cfg(test)]
    pub(crate) fn plan(&mut self, after: Duration, end: End, mishap: Mishap) {
        self.schedule(self.now + after, end.node(&self.world), Input::Mishap(end, mishap));
    }

    pub(crate) fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        while self.queue.peek().is_some_and(|Reverse(event)| event.at <= end)
            && let Some(Reverse(Event { at, node, input, .. })) = self.queue.pop()
        {
            self.now = at;
            self.handle(node, input);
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

    fn handle(&mut self, node: Index, input: Input) {
        match input {
            Input::Datagram(from, bytes) => self.drive(node, |host, now| {
                host.router.handle_datagram(now, Endpoints::to(from.socket()), &bytes);
            }),
            Input::Refusal(from) => self.drive(node, |Host { router, .. }, now| {
                if router.links.heeds_icmp() {
                    router.change_links(now, |links| links.handle_refusal(now, from.socket()));
                }
            }),
            Input::Timer if self.hosts[node].as_ref().is_none_or(|host| host.timer != self.now) => {}
            Input::Timer => self.drive(node, |host, now| {
                host.timer = Time::NEVER;
                if now >= host.router.deadline() {
                    host.router.handle_timeout(now);
                }
            }),
            Input::Mishap(end, mishap) => {
                self.underlay.suffer(end, mishap);
                self.schedule(self.now + LOOKUP_DELAY, end.other().node(&self.world), Input::Lookup(end));
            }
            Input::Lookup(far) => {
                let found = Ok(vec![self.underlay.address(far).socket()]);
                self.drive(node, |Host { router, ports, .. }, now| {
                    let Some(&(_, port)) = ports.iter().find(|(end, _)| *end == far) else { return };
                    router.change_links(now, |links| links.set_addresses(now, port, found));
                });
            }
        }
    }

    /// Gives a node an input, and carries out the contract of `Router`. Nothing else ever wakes it.
    fn drive(&mut self, index: Index, input: impl FnOnce(&mut Host<R>, Time)) {
        let Some(host) = &mut self.hosts[index] else { return };
        input(host, self.now);
        let timer = host.router.deadline().max(self.now);
        let is_earlier = timer < host.timer;
        host.timer = host.timer.min(timer);
        while let Some(action) = self.hosts[index].as_mut().and_then(|host| host.router.poll_action()) {
            match action {
                Action::Transmit(transmit) => self.transmit(index, transmit),
                Action::Trace(trace) => self.traces.push((index, trace)),
                Action::Deliver(_) => {}
            }
        }
        if is_earlier {
            self.schedule(timer, index, Input::Timer);
        }
    }

    fn transmit(&mut self, sender: Index, Transmit { to, datagram, .. }: Transmit) {
        let size = to.overhead() + datagram.len();
        let Some(to) = Address::of(to).filter(|to| self.world.has_carrier(to.end.link())) else { return };
        let (shape, receiver) = (self.world.shape(to.end.link()).unwrap_or_default(), to.end.node(&self.world));
        let from = self.underlay.address(to.end.other());
        let copy = (self.duplication > 0.0 && self.rng.f64() < self.duplication).then(|| datagram.clone());
        for datagram in copy.into_iter().chain([datagram]) {
            match self.underlay.pass(Duration::from_micros(self.now.0), to, size, shape, &mut self.rng) {
                Some(arrival) if self.hosts[receiver].is_some() => {
                    self.schedule(Time(0) + arrival, receiver, Input::Datagram(from, datagram.into()));
                }
                Some(arrival) => self.schedule(Time(shape.cost().0) + arrival, sender, Input::Refusal(to)),
                None => {}
            }
        }
    }

    fn schedule(&mut self, at: Time, node: Index, input: Input) {
        self.serial += 1;
        self.queue.push(Reverse(Event { at, serial: self.serial, node, input }));
    }
}
