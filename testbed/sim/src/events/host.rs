//! One simulated router, and the events that it takes and makes.

use std::{collections::BTreeMap, time::Duration};

use disco_router::{
    Port, Time,
    unstable::{Action, Router, Routing, Transmit},
};
use disco_topology::Index;
use fastrand::Rng;

use super::{
    echo::{self, Reaction, Sighting},
    regions::Regions,
    underlay::{Address, End, Underlay},
};

/// An event's place in a queue. Simultaneous events go by who made them, so no order depends on the regions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn {
    pub at: Time,
    maker: Index,
    serial: u64,
}

#[derive(Debug)]
pub(super) enum Input {
    Timer,
    Datagram(Address, Vec<u8>),
    /// The host of a killed node answers a datagram with ICMP port unreachable.
    Refusal(Address),
}

/// What happens next in one region, and what has come of it.
#[derive(Debug, Default)]
pub(super) struct Agenda {
    pub queue: BTreeMap<Turn, (Index, Input)>,
    /// Events for the queues of other regions.
    pub outgoing: Vec<(Turn, (Index, Input))>,
    /// The echoes delivered, each with the node that got it.
    pub sightings: Vec<(Time, Index, Sighting)>,
}

/// What every host reads, and none changes.
#[derive(Clone, Copy)]
pub(super) struct Surroundings<'a> {
    pub underlay: &'a Underlay,
    pub regions: &'a Regions,
    pub duplication: f64,
}

pub(super) struct Host<R> {
    pub router: Router<R>,
    /// The router's port for each link that it has been told of, by the far end.
    pub ports: Vec<(End, Port)>,
    /// Its timer event, if it has one.
    pub timer: Option<Turn>,
    node: Index,
    serial: u64,
    /// It decides what the links do to this node's datagrams.
    rng: Rng,
}

impl Agenda {
    /// Carries out the events up to `end`. `hosts` has those of this region, by node.
    pub(super) fn run<R: Routing>(&mut self, end: Time, hosts: &mut [Option<&mut Host<R>>], around: Surroundings) {
        while let Some(event) = self.queue.first_entry().filter(|event| event.key().at <= end) {
            let (turn, (node, input)) = event.remove_entry();
            if let Some(host) = &mut hosts[node] {
                host.handle(turn.at, input);
                host.carry_out(turn.at, self, around);
            }
        }
    }
}

impl<R: Routing> Host<R> {
    pub(super) fn new(node: Index, router: Router<R>, mut rng: Rng) -> Self {
        // Datagrams of an earlier boot may still be in a queue.
        let serial = rng.u64(..1 << 63);
        Self { router, ports: Vec::new(), timer: None, node, serial, rng }
    }

    fn handle(&mut self, now: Time, input: Input) {
        let router = &mut self.router;
        match input {
            Input::Datagram(from, bytes) => router.handle_datagram(now, from.endpoints(), &bytes),
            Input::Refusal(from) if router.links.heeds_icmp() => {
                router.change_links(now, |links| links.handle_refusal(now, from.socket()));
            }
            Input::Refusal(_) => {}
            Input::Timer => {
                self.timer = None;
                if now >= router.deadline() {
                    router.handle_timeout(now);
                }
            }
        }
    }

    /// Keeps the contract of `Router` after an input. Nothing else ever wakes it.
    pub(super) fn carry_out(&mut self, now: Time, agenda: &mut Agenda, around: Surroundings) {
        while let Some(action) = self.router.poll_action() {
            match action {
                Action::Transmit(transmit) => self.transmit(now, transmit, agenda, around),
                Action::Trace(trace) => agenda.sightings.push((now, self.node, Sighting::Request(trace))),
                Action::Deliver(packet) => match echo::react_to(&packet) {
                    Some(Reaction::Send(reply)) => self.router.handle_packet(now, &reply),
                    Some(Reaction::Note(sighting)) => agenda.sightings.push((now, self.node, sighting)),
                    None => {}
                },
            }
        }
        let deadline = self.router.deadline().max(now);
        if deadline < self.timer.map_or(Time::NEVER, |timer| timer.at) {
            let turn = self.turn(deadline);
            self.timer.replace(turn).and_then(|later| agenda.queue.remove(&later));
            agenda.queue.insert(turn, (self.node, Input::Timer));
        }
    }

    fn transmit(&mut self, now: Time, transmit: Transmit, agenda: &mut Agenda, around: Surroundings) {
        let (Transmit { to, datagram, .. }, Surroundings { underlay, regions, duplication }) = (transmit, around);
        let size = to.overhead() + datagram.len();
        let Some((to, way)) = Address::of(to).and_then(|to| Some((to, underlay.way_to(to.end)?))) else { return };
        let Some(from) = underlay.source(self.node, to) else { return };
        let copy = (duplication > 0.0 && self.rng.f64() < duplication).then(|| datagram.clone());
        for datagram in copy.into_iter().chain([datagram]) {
            let Some(arrival) = underlay.pass(Duration::from_micros(now.0), [from, to], size, &mut self.rng) else {
                continue;
            };
            let (at, node, input) = match way.receiver {
                Some(node) => (Time(0) + arrival, node, Input::Datagram(from, datagram)),
                None if to.is_udp() => (Time(way.shape.cost().0) + arrival, self.node, Input::Refusal(to)),
                None => continue,
            };
            if regions.of[node] == regions.of[self.node] {
                agenda.queue.insert(self.turn(at), (node, input));
            } else {
                agenda.outgoing.push((self.turn(at), (node, input)));
            }
        }
    }

    fn turn(&mut self, at: Time) -> Turn {
        self.serial += 1;
        Turn { at, maker: self.node, serial: self.serial }
    }
}
