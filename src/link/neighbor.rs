//! All that is known of one neighbour and the link to it, and that link's timers.
//!
//! `send.rs` and `receive.rs` have the way of a datagram through it.

use std::{net::SocketAddr, time::Duration};

use fastrand::Rng;

use super::{
    Endpoints, Hop, LinkEvent,
    bundler::Bundler,
    connection::{Connection, Presence, Timing},
    fallback::Fallback,
    guard::{Context, Guard},
    loss,
    meter::Meter,
    outbox::Outbox,
    pieces::Pieces,
    repeater::Repeater,
    size::Size,
    timers,
    trouble::Diagnosis,
};
use crate::{Cost, NodeId, Port, Time, crypto::LinkKeys, inspect::Traffic, units::earliest, wire::Inner};

/// The latency until the first measurement.
const UNMEASURED: Cost = Cost(1000);

/// How a link came to be.
#[derive(Debug)]
pub(super) enum Origin {
    /// The driver gave its one address.
    Given,
    /// The driver listed it under this name, and says which addresses that stands for.
    Listed { name: String, addresses: Vec<SocketAddr> },
    /// Heard on an interface.
    Discovered,
    /// It called, and proved that it is a member.
    Caller,
    /// This peer has answered knocks at these addresses. The routing does not see the link.
    Direct { peer: NodeId, addresses: Vec<SocketAddr> },
    /// The link is gone, and its port is free for another.
    Vacant,
}

#[derive(Debug)]
pub(super) struct Link {
    pub port: Port,
    pub origin: Origin,
    pub interface: Option<String>,
    pub one_by_one: bool,
    pub carrier: bool,
    /// Over UDP. It is `None` while a listed peer has no address, or a caller has only been heard over TCP.
    pub endpoints: Option<Endpoints>,
    pub fallback: Fallback,
    /// Whether it asks the neighbour where that sees this host, when it next does, and the answer.
    pub learns_address: bool,
    pub ask_at: Time,
    pub seen_at: Option<SocketAddr>,
    /// Whether it is a direct link that carries this host's packets.
    pub is_in_use: bool,
    /// Who answers. A connection to this node itself, or to a namesake, gives no neighbour.
    pub neighbor: Option<NodeId>,
    pub former_neighbor: Option<NodeId>,
    given_cost: Option<Cost>,
    /// As the routing was last told.
    pub cost: Cost,
    /// In a network with keys.
    pub guard: Option<Guard>,
    pub connection: Connection,
    pub repeater: Repeater,
    pub meter: Meter,
    pub size: Size,
    pub pieces: Pieces,
    pub bundler: Bundler,
    pub diagnosis: Diagnosis,
    /// How many of the known revocations the neighbour has been sent.
    pub revocations_sent: usize,
    /// When to tell the neighbour that its packet has come, if nothing else leaves before.
    pub report_at: Time,
    /// When a datagram was last accepted.
    pub heard_at: Time,
    /// Since when it has had a carrier, but no neighbour.
    pub silent_since: Time,
    /// When a neighbour last came or went while the carrier stayed.
    pub last_silent_change: Option<Time>,
    /// When it is next looked after, while it is down.
    pub review_at: Time,
    rng: Rng,
}

impl Link {
    pub(super) fn new(now: Time, me: NodeId, port: Port, origin: Origin, keepalive: Duration, rng: &mut Rng) -> Self {
        let timing = Timing {
            keepalive,
            retry: retry(2 * UNMEASURED.duration()),
            holding: Duration::ZERO,
            pace: timers::PACE,
            ack_delay: timers::ACK_DELAY,
        };
        Self {
            port,
            origin,
            interface: None,
            one_by_one: false,
            carrier: true,
            endpoints: None,
            fallback: Fallback::default(),
            learns_address: false,
            ask_at: Time::NEVER,
            seen_at: None,
            is_in_use: false,
            neighbor: None,
            former_neighbor: None,
            given_cost: None,
            cost: UNMEASURED,
            guard: None,
            connection: Connection::new(now, me, timing, rng.fork()),
            repeater: Repeater::new(rng.u32(..)),
            meter: Meter::default(),
            size: Size::unknown(now, true),
            pieces: Pieces::new(rng.u32(..)),
            bundler: Bundler::default(),
            diagnosis: Diagnosis::new(now),
            revocations_sent: 0,
            report_at: Time::NEVER,
            heard_at: now,
            silent_since: now,
            last_silent_change: None,
            review_at: now + timers::REVIEW,
            rng: rng.fork(),
        }
    }

    /// The link as the routing sees it.
    pub(super) fn hop(&self) -> Option<Hop> {
        let neighbor = self.neighbor.filter(|_| self.direct_peer().is_none())?;
        Some(Hop { port: self.port, neighbor, cost: self.cost })
    }

    pub(super) fn is_vacant(&self) -> bool {
        matches!(self.origin, Origin::Vacant)
    }

    /// Whether this host's user has not asked for the link.
    pub(super) fn is_unlisted(&self) -> bool {
        matches!(self.origin, Origin::Discovered | Origin::Caller | Origin::Direct { .. })
    }

    /// Whether its path is taken never to change, as in a lab.
    pub(super) fn is_fixed(&self) -> bool {
        self.size.is_given()
    }

    /// Those that a listed or a direct peer may use.
    pub(super) fn addresses(&self) -> &[SocketAddr] {
        match &self.origin {
            Origin::Listed { addresses, .. } | Origin::Direct { addresses, .. } => addresses,
            _ => &[],
        }
    }

    /// The other end, as it was listed, or else its address.
    pub(super) fn name(&self) -> String {
        let address = self.endpoints.map(|udp| udp.remote).or(self.fallback.accepted);
        match &self.origin {
            Origin::Listed { name, .. } => name.clone(),
            _ => address.map_or(String::new(), |address| address.to_string()),
        }
    }

    /// What an answer is expected to take. A given cost may be less than the truth.
    pub(super) fn round_trip(&self) -> Duration {
        let hold_up = if self.fallback.stream.is_some() { timers::RETRANSMISSION } else { Duration::ZERO };
        2 * self.given_cost.max(self.meter.latency()).unwrap_or(UNMEASURED).duration() + hold_up
    }

    pub(super) fn set_cost(&mut self, given: Option<Cost>, outbox: &mut Outbox) {
        self.given_cost = given.map(|cost| cost.max(Cost(1)));
        self.update_cost(outbox);
    }

    pub(super) fn update_cost(&mut self, outbox: &mut Outbox) {
        self.connection.timing.retry = retry(self.round_trip());
        let measured = self.meter.latency().map(|latency| loss::cost(latency, self.meter.penalty()));
        let cost = self.given_cost.or(measured).unwrap_or(self.cost);
        if std::mem::replace(&mut self.cost, cost) != cost {
            outbox.events.extend(self.hop().map(LinkEvent::NewCost));
        }
    }

    /// The path may be another one now.
    pub(super) fn forget_size(&mut self, now: Time) {
        if let Some(endpoints) = self.way().filter(|_| !self.is_fixed()) {
            self.size = Size::unknown(now, endpoints.remote.is_ipv4());
        }
    }

    pub(super) fn gain_neighbor(&mut self, now: Time, id: NodeId, outbox: &mut Outbox) {
        if now >= self.silent_since + timers::LONG_SILENCE {
            self.last_silent_change = Some(now);
        }
        self.neighbor = Some(id);
        self.revocations_sent = 0;
        (self.ask_at, self.seen_at) = (if self.learns_address { now } else { Time::NEVER }, None);
        self.meter.start(now, &self.repeater.gaps, self.former_neighbor == Some(id));
        self.forget_size(now);
        self.log_neighbor(id, "is up");
        outbox.events.extend(self.hop().map(LinkEvent::Up));
    }

    pub(super) fn lose_neighbor(&mut self, now: Time, outbox: &mut Outbox) {
        let Some(id) = self.neighbor else { return };
        outbox.events.extend(self.hop().map(LinkEvent::Down));
        self.silent_since = now;
        self.former_neighbor = self.neighbor.take();
        self.fallback.lose_neighbor();
        self.diagnosis = Diagnosis::new(now);
        self.review_at = now + timers::REVIEW;
        self.log_neighbor(id, "has gone");
    }

    pub(super) fn set_carrier(&mut self, now: Time, carrier: bool, outbox: &mut Outbox) {
        self.carrier = carrier;
        self.silent_since = now;
        self.start_over(now, outbox);
    }

    /// Drops the neighbour, and looks for one again.
    pub(super) fn start_over(&mut self, now: Time, outbox: &mut Outbox) {
        self.connection.reset(now);
        self.lose_neighbor(now, outbox);
    }

    pub(super) fn deadline(&self) -> Time {
        let connection = if self.carrier { self.connection.deadline() } else { Time::NEVER };
        let keys = || self.guard.as_ref().map_or(Time::NEVER, Guard::deadline);
        match self.neighbor {
            Some(_) => {
                let probes = earliest([self.probe_at(), self.size.deadline(), self.fallback.deadline(), self.ask_at]);
                earliest([connection, keys(), self.report_at, probes])
            }
            None => connection.min(self.review_deadline()),
        }
    }

    pub(super) fn review_deadline(&self) -> Time {
        if self.neighbor.is_some() || self.is_fixed() || self.is_vacant() { Time::NEVER } else { self.review_at }
    }

    pub(super) fn is_probed(&self) -> bool {
        self.given_cost.is_none() || !self.is_fixed()
    }

    fn probe_at(&self) -> Time {
        if self.is_probed() { self.meter.due } else { Time::NEVER }
    }

    /// Renews keys, retries, gives up on a neighbour that does not hear or is no longer a member, and probes.
    pub(super) fn handle_timeout(&mut self, now: Time, keys: Option<&mut LinkKeys>, outbox: &mut Outbox) {
        if let (Some(guard), Some(keys)) = (&mut self.guard, keys) {
            let call = guard.handle_timeout(Context { now, keys, neighbor: self.neighbor });
            let peer = guard.peer();
            if let Some(call) = call {
                self.control_ways(now).into_iter().flatten().for_each(|to| outbox.transmit_bare(to, call.clone()));
            }
            if self.neighbor.is_some() && peer != self.neighbor {
                self.start_over(now, outbox);
            }
        }
        if self.connection.handle_timeout(now) == Presence::TimedOut && self.neighbor.is_some() {
            self.last_silent_change = Some(now);
            self.lose_neighbor(now, outbox);
        }
        if self.report_at <= now {
            self.report_at = Time::NEVER;
            self.connection.report();
        }
        self.send_frames(now, outbox);
        if self.neighbor.is_none() {
            return;
        }
        if now >= self.probe_at() {
            let reading = self.meter.probe(now, &self.repeater.gaps, self.given_cost.is_none(), &mut self.rng);
            self.send(now, Traffic::Hello, Inner::Probe(now, reading).emit(), outbox);
            self.connection.check(now + self.connection.timing.retry);
        }
        if let Some(size) = self.size.handle_timeout(now) {
            self.send_size_probe(size, outbox);
        }
        if self.fallback.take_probe(now, self.round_trip()) || now >= self.ask_at {
            self.ask_at = if self.learns_address { now + self.address_interval() } else { Time::NEVER };
            self.send_over_udp(Inner::UdpProbe, outbox);
        }
    }
}

/// How long an answer may take on a link with this round trip.
fn retry(round_trip: Duration) -> Duration {
    round_trip + timers::TICK + timers::SLACK
}
