//! The way of a routed packet through one node: from the host or a link, to a link, the host or a state machine.

use super::driving::Running;
use crate::{
    DropReason, NodeId, Outcome, Port,
    inspect::{Trace, Traffic},
    ip::{self, Failure, Ip, Packet},
    link::Hop,
    protocol::{
        forwarding::{next_hop::Forwarder, shortcut::Request},
        outbox::{Letter, Way},
    },
    router::Routing,
    wire::{self, Envelope, Greeting, Header, Kind, Note, Step, Trail, codec},
};

/// Room for a header with a short route, and a stamp.
const USUAL_HEADER: usize = 128;

impl Running<'_> {
    pub(super) fn send_ip(&mut self, packet: &[u8]) -> Outcome {
        let ip = ip::admit(self.now, self.links, &mut self.node.icmp_errors, self.node.id, packet)?;
        let header = Header { trail: ip.echo.map(|_| Trail::default()), ..self.short_way(ip.destination) };
        match self.links.keyring() {
            _ if ip.destination == self.node.id => self.deliver(header, packet.to_vec()),
            Some(_) => self.send_tunneled(header, packet),
            None => self.route(header, packet),
        }
    }

    /// A header that starts a packet on the best way that the tables and the greetings know.
    pub(super) fn short_way(&self, peer: NodeId) -> Header {
        let mut header = Header::new(Kind::Ip, self.node.id, peer);
        if self.node.routing.routes().get(peer).is_none() {
            self.node.flows.steer(self.now, &mut header);
        }
        header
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
        let traffic = traffic_of(header.kind);
        if self.node.is_black_hole
            && matches!(traffic, Traffic::Data | Traffic::Handshake)
            && ![header.source, header.destination].contains(&self.node.id)
        {
            return Err(DropReason::BlackHole);
        }
        if header.kind == Kind::Fetch
            && let Some(record) = self.record_to_serve(&header).cloned()
        {
            return self.serve_record(header, &record);
        }
        if header.destination == self.node.id {
            return self.accept(header, payload);
        }
        header.hop_limit = header.hop_limit.checked_sub(1).ok_or(DropReason::HopLimit)?;
        if !self.node.routing.allows_hops(header.hops()) {
            return Err(DropReason::HopLimit);
        }
        self.continue_search(&mut header);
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
        let buffer = self.links.buffer(USUAL_HEADER + payload.len());
        let datagram = header.emit(payload, buffer).ok_or(DropReason::HopLimit)?;
        // Packets never wait for a bundle, and nor do the greetings that give them a shorter way.
        match traffic {
            Traffic::Resolution | Traffic::Overlay => self.links.send_bundled(self.now, port, traffic, datagram),
            Traffic::Data => match self.decrypted_next(&header, port, payload) {
                Some(encrypted) => self.links.send_to_decrypter(self.now, port, datagram, encrypted),
                None => self.links.send(self.now, port, traffic, datagram),
            },
            _ => self.links.send(self.now, port, traffic, datagram),
        }
        Ok(())
    }

    /// How many bytes of a payload the neighbour on this port will decrypt, if that is the end of its secure flow.
    fn decrypted_next(&self, header: &Header, port: Port, payload: &[u8]) -> Option<usize> {
        let is_last_link = self.links.keyring().is_some() && self.links.hop(port)?.neighbor == header.destination;
        is_last_link.then(|| Envelope::encrypted_length(payload))?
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
        // An error makes programs give up, so a failure that is being mended gets none.
        if !self.node.is_settled(self.links) {
            return;
        }
        let Some(packet) = Packet::parse(packet).filter(|packet| packet.ends().is_some()) else { return };
        let me = self.node.id.ipv6().into();
        let error = packet.error(self.now, &mut self.node.icmp_errors, me, Failure::HostUnreachable);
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
            Kind::Greeting => return self.accept_greeting(header, codec::decode(payload)?),
            Kind::Resolution | Kind::Overlay | Kind::Gossip | Kind::RollCall => self.accept_letter(header, payload)?,
            Kind::Record => self.accept_record(header, payload)?,
            // This node has no record yet.
            Kind::Fetch => return Err(DropReason::UnknownName),
        }
        self.reschedule();
        Ok(())
    }

    pub(super) fn accept_greeting(&mut self, header: Header, greeting: Greeting) -> Outcome {
        let trail = header.trail.ok_or(DropReason::Malformed)?;
        for (step, way) in
            self.node.flows.handle_greeting(self.now, &self.node.options, header.source, greeting, trail)?
        {
            self.greet(header.source, step, way);
        }
        self.reschedule();
        Ok(())
    }

    pub(super) fn deliver(&mut self, mut header: Header, packet: Vec<u8>) -> Outcome {
        let ip = Ip::parse(&packet).filter(|ip| (ip.source, ip.destination) == (header.source, self.node.id));
        let Ip { source, echo, .. } = ip.ok_or(DropReason::NotDisco)?;
        let trace = echo.zip(header.trail.take()).map(|((identifier, sequence), Trail { arrivals, turns, .. })| {
            Trace { source, identifier, sequence, cached: header.cached, arrivals: arrivals.ports(), turns }
        });
        self.links.deliver(packet, trace);
        self.greet_if_asked(&header)
    }

    pub(super) fn greet_if_asked(&mut self, came: &Header) -> Outcome {
        if came.greet && self.node.flows.handle_request(self.now, came.source)? == Request::Granted {
            // The peer may be asking because it has moved, so the first greeting does not use a cached address.
            self.greet(came.source, Step::Open, Way::Name);
            self.reschedule();
        }
        Ok(())
    }

    fn greet(&mut self, peer: NodeId, step: Step, way: Way) {
        let Some(address) = self.node.routing.routes().address() else { return };
        let greeting = Greeting { address, step };
        let payload = match self.links.keyring() {
            // It is sealed too, so that nobody else can tell a flow where its peer is.
            Some(_) => self.seal_note(peer, Kind::Greeting, &Note::Greeting(greeting)),
            None => Some(codec::encode(&greeting)),
        };
        self.node.outbox.letters.extend(payload.map(|payload| Letter { kind: Kind::Greeting, to: peer, way, payload }));
    }
}

fn traffic_of(kind: Kind) -> Traffic {
    match kind {
        Kind::Ip => Traffic::Data,
        Kind::Resolution | Kind::RollCall => Traffic::Resolution,
        Kind::Overlay | Kind::Gossip => Traffic::Overlay,
        Kind::Greeting | Kind::Fetch | Kind::Record => Traffic::Handshake,
    }
}
