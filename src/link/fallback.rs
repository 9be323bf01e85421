//! Falling back to TCP where UDP is blocked, and returning.
//!
//! A link that gets no answers sends its questions over TCP too. Whoever hears one there *falls back*: it sends all
//! its datagrams on that connection. Each end then probes UDP by itself, and returns once several probes in a row have
//! been answered. The link keeps its keys and its neighbour throughout, so no route changes.

use std::{net::SocketAddr, time::Duration};

use super::{
    Endpoints, Links, Transport,
    neighbor::{Link, Origin},
    outbox::Outbox,
    timers,
};
use crate::{Port, Time};

/// UDP counts as working again after this many answers in a row.
const ANSWERS: u8 = 5;

#[derive(Debug, Default)]
pub(super) struct Fallback {
    /// Whether this end may open a connection.
    pub dials: bool,
    /// The connection that it sends on, while it has fallen back.
    pub stream: Option<Endpoints>,
    /// Where the neighbour's own connection comes from.
    pub accepted: Option<SocketAddr>,
    /// When the next probe of UDP leaves. It is `None` while none is needed.
    probe_at: Option<Time>,
    /// How many have been answered in a row, and whether the latest has yet to be.
    answers: u8,
    is_awaiting: bool,
    /// When the last answer came. It vouches for UDP for a while, since the neighbour may be slower to return.
    answered_at: Option<Time>,
    returned_at: Option<Time>,
    /// How long it stays on TCP before it probes. That grows while UDP passes the probes, and then fails again.
    stay: Duration,
}

impl Fallback {
    pub(super) fn deadline(&self) -> Time {
        self.probe_at.unwrap_or(Time::NEVER)
    }

    /// Whether a probe of UDP should leave now.
    pub(super) fn take_probe(&mut self, now: Time, round_trip: Duration) -> bool {
        if now < self.deadline() {
            return false;
        }
        if std::mem::replace(&mut self.is_awaiting, true) {
            self.answers = 0;
        }
        self.probe_at = self.stream.map(|_| now + round_trip.max(timers::UDP_PROBES));
        true
    }

    /// It keeps the neighbour's connection, and what it has learnt of UDP.
    pub(super) fn lose_neighbor(&mut self) {
        (self.stream, self.probe_at, self.answered_at) = (None, None, None);
    }

    fn fall_back(&mut self, now: Time, stream: Endpoints) {
        let has_relapsed = self.returned_at.take().is_some_and(|then| now < then + timers::LONGEST_STAY);
        let longer = (2 * self.stay).clamp(timers::UDP_PROBES, timers::LONGEST_STAY);
        self.stay = if has_relapsed { longer } else { Duration::ZERO };
        (self.stream, self.probe_at, self.answers) = (Some(stream), Some(now + self.stay), 0);
    }
}

impl Link {
    /// Where its datagrams go.
    pub(super) fn way(&self) -> Option<Endpoints> {
        self.fallback.stream.or(self.endpoints)
    }

    /// Where its control datagrams go: every way that it knows, while it gets no answers.
    pub(super) fn control_ways(&self, now: Time) -> [Option<Endpoints>; 3] {
        if !self.fallback.dials || !self.is_searching() {
            return [self.way(), None, None];
        }
        let accepted = self.fallback.accepted.map(|remote| Endpoints::to(remote).over(Transport::Accepted));
        let has_waited = self.neighbor.is_some() || now >= self.silent_since + timers::UDP_HEAD_START;
        let dialed = self.endpoints.map(|udp| udp.over(Transport::Dialed));
        let may_dial = has_waited && self.has_known_port() || self.fallback.stream == dialed;
        [self.endpoints, accepted, dialed.filter(|_| may_dial)]
    }

    /// Whether the neighbour listens at its address. That of a caller is most likely its NAT's.
    fn has_known_port(&self) -> bool {
        matches!(self.origin, Origin::Given | Origin::Listed { .. } | Origin::Discovered)
    }

    fn is_searching(&self) -> bool {
        self.neighbor.is_none() || self.connection.liveness.is_in_doubt()
    }

    /// The neighbour has sent something over TCP.
    fn hear_stream(&mut self, now: Time, from: Endpoints, outbox: &mut Outbox) {
        let is_trusted = |at: &Time| now < *at + timers::UDP_TRUST && !self.is_searching();
        match (self.fallback.stream, self.fallback.answered_at.filter(is_trusted)) {
            // Both ends may have dialled. A neighbour that dials again has lost its earlier connection.
            (Some(present), _) if self.is_searching() || present.transport == from.transport => {
                self.fallback.stream = Some(from);
            }
            (Some(_), _) => {}
            (None, Some(_)) if self.fallback.is_awaiting => {}
            (None, Some(answered_at)) => self.fallback.probe_at = Some(answered_at + timers::UDP_PROBES),
            (None, None) => {
                self.fallback.fall_back(now, from);
                self.change_transport(now, "has fallen back to TCP", outbox);
            }
        }
    }

    /// A datagram has made a round trip over UDP.
    pub(super) fn handle_udp_answer(&mut self, now: Time, outbox: &mut Outbox) {
        let fallback = &mut self.fallback;
        if !std::mem::take(&mut fallback.is_awaiting) {
            return;
        }
        fallback.answered_at = Some(now);
        fallback.answers = fallback.answers.saturating_add(1);
        if fallback.stream.is_none() {
            return;
        }
        if fallback.answers < ANSWERS {
            fallback.probe_at = Some(now + timers::QUICK_UDP_PROBES);
            return;
        }
        (fallback.stream, fallback.probe_at, fallback.returned_at) = (None, None, Some(now));
        self.change_transport(now, "has returned to UDP", outbox);
    }

    fn change_transport(&mut self, now: Time, news: &str, outbox: &mut Outbox) {
        self.neighbor.into_iter().for_each(|id| self.log_neighbor(id, news));
        self.forget_size(now);
        self.update_cost(outbox);
    }
}

impl Links {
    /// Lets the links fall back to TCP. The driver must then carry every [`Transport`].
    pub fn use_tcp(&mut self) {
        self.dials = true;
        self.links.iter_mut().for_each(|link| link.fallback.dials = true);
    }

    /// Whether the accepted connection from this address is a neighbour's.
    pub fn is_proved(&self, caller: SocketAddr) -> bool {
        self.callers.get(&caller).is_some_and(|port| self.links[port.index()].neighbor.is_some())
    }

    /// The link that a new connection from this address is taken for. Its port says nothing, so that is any link to its
    /// host. But others may share a peer's NAT, so a listener counts only a link that is down.
    pub(super) fn expecting(&self, caller: SocketAddr) -> Option<Port> {
        let host = |mut address: SocketAddr| {
            address.set_port(0);
            address
        };
        let is_expecting = |link: &&Link| {
            let mut addresses = link.addresses().iter().copied().chain(link.endpoints.map(|udp| udp.remote));
            let is_free = link.neighbor.is_none() || !self.welcome.listens;
            link.has_known_port() && is_free && addresses.any(|address| host(address) == host(caller))
        };
        self.links.iter().filter(is_expecting).min_by_key(|link| link.neighbor.is_some()).map(|link| link.port)
    }

    pub(super) fn follow_stream(&mut self, now: Time, port: Port, from: Endpoints) {
        if from.transport == Transport::Accepted {
            self.set_accepted(port, Some(from.remote));
        }
        self.links[port.index()].hear_stream(now, from, &mut self.outbox);
    }

    pub(super) fn set_accepted(&mut self, port: Port, caller: Option<SocketAddr>) {
        let old = std::mem::replace(&mut self.links[port.index()].fallback.accepted, caller);
        if old != caller {
            old.and_then(|old| self.callers.remove(&old));
            self.callers.extend(caller.map(|caller| (caller, port)));
        }
    }
}
