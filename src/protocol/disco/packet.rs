//! The way of a routed packet through one node: from the host or a link, to a link, the host or a state machine.

use etherparse::{Icmpv6Type, icmpv6::DestUnreachableCode};

use super::driving::{Disco, Running};
use crate::{
    DropReason, NodeId, Outcome,
    inspect::{Stage, Trace, Traffic},
    link::Hop,
    protocol::{
        forwarding::{
            icmp::{self, Ip},
            next_hop::Forwarder,
            shortcut::Request,
        },
        outbox::{Letter, Way},
    },
    router::Routing,
    wire::{self, Greeting, Header, Kind, Step, Trail, codec},
};

/// Room for a header with a short route, and a stamp.
const USUAL_HEADER: usize = 128;

impl Running<'_> {
    pub(super) fn send_ip(&mut self, packet: &[u8]) -> Outcome {
        let ip = Ip::parse(packet).filter(|ip| ip.source == self.node.id).ok_or(DropReason::NotDisco)?;
        if packet.len() > Disco::MTU {
            let too_big = Icmpv6Type::PacketTooBig { mtu: Disco::MTU as u32 };
            let error = icmp::error(self.now, &mut self.node.icmp_errors, ip.destination, too_big, packet);
            error.into_iter().for_each(|error| self.links.deliver(error, None));
            return Err(DropReason::TooBig);
        }
        let mut header = Header::new(Kind::Ip, self.node.id, ip.destination);
        header.trail = ip.echo.map(|_| Trail::default());
        if self.node.routing.routes().get(ip.destination).is_none() {
            self.node.flows.steer(self.now, &mut header);
        }
        match self.links.keyring() {
            _ if ip.destination == self.node.id => self.deliver(header, packet.to_vec()),
            Some(_) => self.send_tunneled(header, packet),
            None => self.route(header, packet),
        }
    }

    pub(super) fn send_letters(&mut self) {
        while let Some(letter) = self.node.outbox.letters.pop_front() {
            let sent = self.send_letter(letter);
            self.node.outbox.note(sent);
        }
    }

    pub(super) fn send_letter(&mut self, letter: Letter) -> Outcome {
        let mut header = Header::new(letter.kind, self.node.id, letter.to);
        if letter.kind == Kind::Greeting {
            let may_be_cut = matches!(letter.way, Way::Address(_) | Way::Waypoints(_));
            let lists_stops = may_be_cut && self.node.options.shortcuts.cut_along_path();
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
        self.route(header, &letter.payload)
    }

    pub(super) fn receive_routed(&mut self, hop: Hop, datagram: &[u8]) -> Outcome {
        let (kind, bytes) = wire::open(datagram)?;
        let (mut header, payload) = Header::parse(kind, bytes)?;
        if let Some(trail) = &mut header.trail {
            trail.arrive(hop.port, hop.cost);
        }
        self.route(header, payload)
    }

    pub(super) fn route(&mut self, mut header: Header, payload: &[u8]) -> Outcome {
        if header.kind == Kind::Fetch
            && let Some(record) = self.record_to_serve(&header).cloned()
        {
            return self.serve_record(header, &record);
        }
        if header.destination == self.node.id {
            return self.accept(header, payload);
        }
        header.hop_limit = header.hop_limit.checked_sub(1).ok_or(DropReason::HopLimit)?;
        let mut forwarder = Forwarder {
            shortcuts: self.node.options.shortcuts,
            links: self.links,
            routes: self.node.routing.routes(),
            names: &self.node.names,
            counters: &mut self.node.outbox.counters,
        };
        let port = match forwarder.next_hop(&mut header) {
            Ok(port) => port,
            Err(reason) if header.kind == Kind::Ip => return self.hold_or_refuse(header, payload, reason),
            Err(reason) => return Err(reason),
        };
        if let Some(trail) = &mut header.trail {
            trail.leave(self.node.id, header.stage);
        }
        let traffic = match header.kind {
            Kind::Ip => Traffic::Data,
            Kind::Resolution | Kind::RollCall => Traffic::Resolution,
            Kind::Overlay | Kind::Gossip => Traffic::Overlay,
            Kind::Greeting | Kind::Fetch | Kind::Record => Traffic::Handshake,
        };
        let buffer = self.links.buffer(USUAL_HEADER + payload.len());
        let datagram = header.emit(payload, buffer).ok_or(DropReason::HopLimit)?;
        // Packets never wait for a bundle, and nor do the greetings that give them a shorter way.
        match traffic {
            Traffic::Resolution | Traffic::Overlay => self.links.send_bundled(self.now, port, traffic, datagram),
            _ => self.links.send(self.now, port, traffic, datagram),
        }
        Ok(())
    }

    /// Takes a packet that has nowhere to go from here.
    fn hold_or_refuse(&mut self, header: Header, payload: &[u8], reason: DropReason) -> Outcome {
        if !self.node.is_settled(self.links) {
            self.node.waiting.hold(self.now, header, payload, reason)?;
            self.reschedule();
            return Ok(());
        }
        // An error quotes its packet, which is not possible if that is encrypted.
        if self.links.keyring().is_none() {
            self.report_unreachable(header.source, payload);
        }
        Err(reason)
    }

    pub(super) fn release_waiting(&mut self) {
        let routes = self.node.routing.routes();
        for (header, payload) in self.node.waiting.release(self.now, |id| routes.get(id).is_some()) {
            let sent = self.route(header, &payload);
            self.node.outbox.note(sent);
        }
    }

    pub(super) fn report_unreachable(&mut self, source: NodeId, packet: &[u8]) {
        let unreachable = Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Address);
        // An error makes programs give up, so a failure that is being mended gets none.
        if !self.node.is_settled(self.links) {
            return;
        }
        let error = icmp::error(self.now, &mut self.node.icmp_errors, self.node.id, unreachable, packet);
        let Some(payload) = error else { return };
        if source == self.node.id {
            self.links.deliver(payload, None);
        } else {
            self.node.outbox.letters.push_back(Letter { kind: Kind::Ip, to: source, way: Way::Name, payload });
        }
    }

    fn accept(&mut self, header: Header, payload: &[u8]) -> Outcome {
        match header.kind {
            Kind::Ip | Kind::Greeting if self.links.keyring().is_some() => {
                return self.accept_envelope(header, payload);
            }
            Kind::Ip => {
                let mut packet = self.links.buffer(payload.len());
                packet.extend_from_slice(payload);
                return self.deliver(header, packet);
            }
            Kind::Greeting => return self.accept_greeting(header, payload),
            Kind::Resolution | Kind::Overlay | Kind::Gossip | Kind::RollCall => {
                let (names, mut context) = self.naming();
                names.handle_message(&mut context, header.kind, header.source, payload)?;
            }
            Kind::Record => self.accept_record(header, payload)?,
            // This node has no record yet.
            Kind::Fetch => return Err(DropReason::UnknownName),
        }
        self.reschedule();
        Ok(())
    }

    pub(super) fn accept_greeting(&mut self, header: Header, bytes: &[u8]) -> Outcome {
        let trail = header.trail.ok_or(DropReason::Malformed)?;
        let greeting = codec::decode(bytes)?;
        for (step, way) in
            self.node.flows.handle_greeting(self.now, &self.node.options, header.source, greeting, trail)?
        {
            self.greet(header.source, step, way);
        }
        self.reschedule();
        Ok(())
    }

    pub(super) fn deliver(&mut self, header: Header, packet: Vec<u8>) -> Outcome {
        let ip = Ip::parse(&packet).filter(|ip| (ip.source, ip.destination) == (header.source, self.node.id));
        let Ip { source, echo, .. } = ip.ok_or(DropReason::NotDisco)?;
        let trace = echo.zip(header.trail).map(|((identifier, sequence), Trail { arrivals, turns, .. })| Trace {
            source,
            identifier,
            sequence,
            cached: header.cached,
            arrivals: arrivals.ports(),
            turns,
        });
        self.links.deliver(packet, trace);
        if header.greet && self.node.flows.handle_request(self.now, source)? == Request::Granted {
            // The peer may be asking because it has moved, so the first greeting does not use a cached address.
            self.greet(source, Step::Open, Way::Name);
            self.reschedule();
        }
        Ok(())
    }

    fn greet(&mut self, peer: NodeId, step: Step, way: Way) {
        let Some(address) = self.node.routing.routes().address() else { return };
        if let Some(payload) = self.seal_greeting(peer, codec::encode(&Greeting { address, step })) {
            self.node.outbox.letters.push_back(Letter { kind: Kind::Greeting, to: peer, way, payload });
        }
    }
}
