//! The life of a routed packet at one node: from the host or a link, to a link, the host or a state machine.

use etherparse::{Icmpv6Type, icmpv6::DestUnreachableCode};

use super::Node;
use crate::{
    NodeId, Port, Time,
    inspect::{DropReason, Stage, Trace, Traffic},
    protocol::{
        forwarding::{icmp::Ip, next_hop::Forwarder, shortcut::Request},
        link::outbox::{Letter, Output, Way},
    },
    wire::{Greeting, Header, Kind, Step, Trail, codec},
};

/// Room for a header with a short route, and a stamp.
const USUAL_HEADER: usize = 128;

impl Node {
    pub(super) fn send_ip(&mut self, now: Time, packet: &[u8]) -> Result<(), DropReason> {
        let ip = Ip::parse(packet).filter(|ip| ip.source == self.id).ok_or(DropReason::NotDisco)?;
        if packet.len() > Self::MTU {
            let too_big = Icmpv6Type::PacketTooBig { mtu: Self::MTU as u32 };
            let error = self.errors.about(now, ip.destination, too_big, packet);
            self.outbox.outputs.extend(error.map(Output::Deliver));
            return Err(DropReason::TooBig);
        }
        let mut header = Header::new(Kind::Ip, self.id, ip.destination);
        header.trail = ip.echo.map(|_| Trail::default());
        if self.routing.routes().get(ip.destination).is_none() {
            self.flows.steer(now, &mut header);
        }
        self.route(now, header, packet)
    }

    pub(super) fn send_letter(&mut self, now: Time, letter: Letter) -> Result<(), DropReason> {
        let mut header = Header::new(letter.kind, self.id, letter.to);
        if letter.kind == Kind::Handshake {
            let may_be_cut = matches!(letter.way, Way::Address(_) | Way::Waypoints(_));
            let lists_stops = may_be_cut && self.options.shortcuts.cut_along_path();
            header.trail = Some(Trail { stops: lists_stops.then(Vec::new), ..Trail::default() });
        }
        match letter.way {
            Way::Name => {}
            Way::Address(address) => header.head_for(&address),
            Way::Reversed(route) => {
                header.stage = Stage::Reversed;
                header.route = route;
            }
            Way::Waypoints(stops) => {
                header.stage = Stage::Waypoints;
                header.waypoints = stops;
            }
        }
        self.route(now, header, &letter.payload)
    }

    pub(super) fn receive_routed(&mut self, now: Time, port: Port, kind: Kind, bytes: &[u8]) -> Result<(), DropReason> {
        let hop = self.neighbors.handle_arrival(now, port, kind, &mut self.outbox).ok_or(DropReason::Stranger)?;
        let (mut header, payload) = Header::parse(kind, bytes)?;
        if let Some(trail) = &mut header.trail {
            trail.arrive(port, hop.cost);
        }
        self.route(now, header, payload)
    }

    fn route(&mut self, now: Time, mut header: Header, payload: &[u8]) -> Result<(), DropReason> {
        if header.destination == self.id {
            return self.accept(now, header, payload);
        }
        header.hop_limit = header.hop_limit.checked_sub(1).ok_or(DropReason::HopLimit)?;
        let mut forwarder = Forwarder {
            shortcuts: self.options.shortcuts,
            neighbors: &self.neighbors,
            routes: self.routing.routes(),
            names: &self.names,
            counters: &mut self.outbox.counters,
        };
        let port = forwarder.next_hop(&mut header).inspect_err(|_| self.report_unreachable(now, &header, payload))?;
        if let Some(trail) = &mut header.trail {
            trail.leave(self.id, header.stage);
        }
        if header.kind == Kind::Ip {
            self.deadline = self.deadline.min(self.neighbors.handle_departure(now, port));
        }
        let traffic = match header.kind {
            Kind::Ip | Kind::Link | Kind::Bundle => Traffic::Data,
            Kind::Resolution | Kind::RollCall => Traffic::Resolution,
            Kind::Overlay => Traffic::Overlay,
            Kind::Handshake => Traffic::Handshake,
        };
        let buffer = self.outbox.buffer(USUAL_HEADER + payload.len());
        let datagram = header.emit(payload, buffer).ok_or(DropReason::HopLimit)?;
        // Packets never wait, and nor does the handshake that gives them a shorter way.
        match traffic {
            Traffic::Resolution | Traffic::Overlay => self.outbox.bundle(now, port, traffic, datagram),
            _ => self.outbox.transmit(port, traffic, datagram),
        }
        Ok(())
    }

    fn report_unreachable(&mut self, now: Time, header: &Header, payload: &[u8]) {
        let unreachable = Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Address);
        // An error makes programs give up, so a failure that is being mended gets none.
        if header.kind == Kind::Ip
            && self.is_settled()
            && let Some(payload) = self.errors.about(now, self.id, unreachable, payload)
        {
            self.outbox.letters.push_back(Letter { kind: Kind::Ip, to: header.source, way: Way::Name, payload });
        }
    }

    fn accept(&mut self, now: Time, header: Header, payload: &[u8]) -> Result<(), DropReason> {
        let from = header.source;
        match header.kind {
            Kind::Ip | Kind::Link | Kind::Bundle => return self.deliver(now, header, payload),
            Kind::Resolution => {
                let message = codec::decode(payload)?;
                self.names.handle_resolution(now, self.routing.routes(), from, message, &mut self.outbox);
            }
            Kind::Overlay => self.names.handle_overlay(now, self.routing.routes(), from, payload, &mut self.outbox)?,
            Kind::RollCall => {
                let (life, message) = (self.routing.routes().life(), codec::decode(payload)?);
                self.names.conflicts.handle_message(now, life, from, message, &mut self.outbox);
            }
            Kind::Handshake => {
                let trail = header.trail.ok_or(DropReason::Malformed)?;
                let greeting = codec::decode(payload)?;
                for (step, way) in self.flows.handle_greeting(now, &self.options, from, greeting, trail)? {
                    self.greet(from, step, way);
                }
            }
        }
        self.reschedule();
        Ok(())
    }

    fn deliver(&mut self, now: Time, header: Header, packet: &[u8]) -> Result<(), DropReason> {
        let ip = Ip::parse(packet).filter(|ip| (ip.source, ip.destination) == (header.source, self.id));
        let Ip { source, echo, .. } = ip.ok_or(DropReason::NotDisco)?;
        if let Some((identifier, sequence)) = echo
            && let Some(Trail { arrivals, turns, .. }) = header.trail
        {
            let trace =
                Trace { source, identifier, sequence, cached: header.cached, arrivals: arrivals.ports(), turns };
            self.outbox.outputs.push_back(Output::Trace(trace));
        }
        let mut copy = self.outbox.buffer(packet.len());
        copy.extend_from_slice(packet);
        self.outbox.outputs.push_back(Output::Deliver(copy));
        if header.greet && self.flows.handle_request(now, source)? == Request::Granted {
            // A handshake may be starting because the peer has moved, so it does not begin with a cached address.
            self.greet(source, Step::Open, Way::Name);
            self.reschedule();
        }
        Ok(())
    }

    fn greet(&mut self, peer: NodeId, step: Step, way: Way) {
        if let Some(address) = self.routing.routes().address() {
            self.outbox.post(Kind::Handshake, peer, way, &Greeting { address, step });
        }
    }
}
