//! The life of a routed packet at one node: from the host or a link, to a link, the host or a state machine.

use etherparse::{Icmpv6Type, icmpv6::DestUnreachableCode};

use super::Disco;
use crate::{
    NodeId, Time,
    inspect::{DropReason, Stage, Trace, Traffic},
    link::{Hop, Links},
    protocol::{
        forwarding::{icmp::Ip, next_hop::Forwarder, shortcut::Request},
        outbox::{Letter, Way},
    },
    router::Routing,
    wire::{self, Greeting, Header, Kind, Step, Trail, codec},
};

/// Room for a header with a short route, and a stamp.
const USUAL_HEADER: usize = 128;

impl Disco {
    pub(super) fn send_ip(&mut self, now: Time, links: &mut Links, packet: &[u8]) -> Result<(), DropReason> {
        let ip = Ip::parse(packet).filter(|ip| ip.source == self.id).ok_or(DropReason::NotDisco)?;
        if packet.len() > Self::MTU {
            let too_big = Icmpv6Type::PacketTooBig { mtu: Self::MTU as u32 };
            self.errors
                .about(now, ip.destination, too_big, packet)
                .into_iter()
                .for_each(|error| links.deliver(error, None));
            return Err(DropReason::TooBig);
        }
        let mut header = Header::new(Kind::Ip, self.id, ip.destination);
        header.trail = ip.echo.map(|_| Trail::default());
        if self.routing.routes().get(ip.destination).is_none() {
            self.flows.steer(now, &mut header);
        }
        match links.keyring() {
            _ if ip.destination == self.id => self.deliver(now, links, header, packet.to_vec()),
            Some(_) => self.send_tunneled(now, links, header, packet),
            None => self.route(now, links, header, packet),
        }
    }

    pub(super) fn send_letters(&mut self, now: Time, links: &mut Links) {
        while let Some(letter) = self.outbox.letters.pop_front() {
            let sent = self.send_letter(now, links, letter);
            self.outbox.note(sent);
        }
    }

    pub(super) fn send_letter(&mut self, now: Time, links: &mut Links, letter: Letter) -> Result<(), DropReason> {
        let mut header = Header::new(letter.kind, self.id, letter.to);
        if letter.kind == Kind::Greeting {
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
        self.route(now, links, header, &letter.payload)
    }

    pub(super) fn receive_routed(
        &mut self,
        now: Time,
        links: &mut Links,
        hop: Hop,
        datagram: &[u8],
    ) -> Result<(), DropReason> {
        let (kind, bytes) = wire::open(datagram)?;
        let (mut header, payload) = Header::parse(kind, bytes)?;
        if let Some(trail) = &mut header.trail {
            trail.arrive(hop.port, hop.cost);
        }
        self.route(now, links, header, payload)
    }

    pub(super) fn route(
        &mut self,
        now: Time,
        links: &mut Links,
        mut header: Header,
        payload: &[u8],
    ) -> Result<(), DropReason> {
        if header.kind == Kind::Fetch
            && let Some(record) = self.record_to_serve(&header).cloned()
        {
            return self.serve_record(now, links, header, &record);
        }
        if header.destination == self.id {
            return self.accept(now, links, header, payload);
        }
        header.hop_limit = header.hop_limit.checked_sub(1).ok_or(DropReason::HopLimit)?;
        let mut forwarder = Forwarder {
            shortcuts: self.options.shortcuts,
            links,
            routes: self.routing.routes(),
            names: &self.names,
            counters: &mut self.outbox.counters,
        };
        let next_hop = forwarder.next_hop(&mut header);
        // An error quotes its packet, which is not possible if that is encrypted.
        if next_hop.is_err() && header.kind == Kind::Ip && links.keyring().is_none() {
            self.report_unreachable(now, links, header.source, payload);
        }
        let port = next_hop?;
        if let Some(trail) = &mut header.trail {
            trail.leave(self.id, header.stage);
        }
        let traffic = match header.kind {
            Kind::Ip => Traffic::Data,
            Kind::Resolution | Kind::RollCall => Traffic::Resolution,
            Kind::Overlay => Traffic::Overlay,
            Kind::Greeting | Kind::Fetch | Kind::Record => Traffic::Handshake,
        };
        let buffer = links.buffer(USUAL_HEADER + payload.len());
        let datagram = header.emit(payload, buffer).ok_or(DropReason::HopLimit)?;
        // Packets never wait, and nor does the handshake that gives them a shorter way.
        match traffic {
            Traffic::Resolution | Traffic::Overlay => links.send_bundled(now, port, traffic, datagram),
            _ => links.send(now, port, traffic, datagram),
        }
        Ok(())
    }

    pub(super) fn report_unreachable(&mut self, now: Time, links: &mut Links, source: NodeId, packet: &[u8]) {
        let unreachable = Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Address);
        // An error makes programs give up, so a failure that is being mended gets none.
        if !self.is_settled(links) {
            return;
        }
        let Some(payload) = self.errors.about(now, self.id, unreachable, packet) else { return };
        if source == self.id {
            links.deliver(payload, None);
        } else {
            self.outbox.letters.push_back(Letter { kind: Kind::Ip, to: source, way: Way::Name, payload });
        }
    }

    fn accept(&mut self, now: Time, links: &mut Links, header: Header, payload: &[u8]) -> Result<(), DropReason> {
        let from = header.source;
        let (routes, trust) = (self.routing.routes(), links.trust());
        match header.kind {
            Kind::Ip | Kind::Greeting if links.keyring().is_some() => {
                return self.accept_envelope(now, links, header, payload);
            }
            Kind::Ip => {
                let mut packet = links.buffer(payload.len());
                packet.extend_from_slice(payload);
                return self.deliver(now, links, header, packet);
            }
            Kind::Greeting => return self.accept_greeting(now, links, header, payload),
            Kind::Resolution => {
                let message = codec::decode(payload)?;
                self.names.handle_resolution(now, routes, trust, from, message, &mut self.outbox)?;
            }
            Kind::Overlay => self.names.handle_overlay(now, routes, trust, from, payload, &mut self.outbox)?,
            Kind::RollCall => {
                let message = codec::decode(payload)?;
                self.names.conflicts.handle_message(now, routes.life(), from, message, &mut self.outbox);
            }
            Kind::Record => self.accept_record(now, links, header, payload)?,
            // This node has no record yet.
            Kind::Fetch => return Err(DropReason::UnknownName),
        }
        self.reschedule(links);
        Ok(())
    }

    pub(super) fn accept_greeting(
        &mut self,
        now: Time,
        links: &mut Links,
        header: Header,
        bytes: &[u8],
    ) -> Result<(), DropReason> {
        let trail = header.trail.ok_or(DropReason::Malformed)?;
        let greeting = codec::decode(bytes)?;
        for (step, way) in self.flows.handle_greeting(now, &self.options, header.source, greeting, trail)? {
            self.greet(now, links, header.source, step, way);
        }
        self.reschedule(links);
        Ok(())
    }

    pub(super) fn deliver(
        &mut self,
        now: Time,
        links: &mut Links,
        header: Header,
        packet: Vec<u8>,
    ) -> Result<(), DropReason> {
        let ip = Ip::parse(&packet).filter(|ip| (ip.source, ip.destination) == (header.source, self.id));
        let Ip { source, echo, .. } = ip.ok_or(DropReason::NotDisco)?;
        let trace = echo.zip(header.trail).map(|((identifier, sequence), Trail { arrivals, turns, .. })| Trace {
            source,
            identifier,
            sequence,
            cached: header.cached,
            arrivals: arrivals.ports(),
            turns,
        });
        links.deliver(packet, trace);
        if header.greet && self.flows.handle_request(now, source)? == Request::Granted {
            // A handshake may be starting because the peer has moved, so it does not begin with a cached address.
            self.greet(now, links, source, Step::Open, Way::Name);
            self.reschedule(links);
        }
        Ok(())
    }

    fn greet(&mut self, now: Time, links: &Links, peer: NodeId, step: Step, way: Way) {
        let Some(address) = self.routing.routes().address() else { return };
        if let Some(payload) = self.seal_greeting(now, links, peer, codec::encode(&Greeting { address, step })) {
            self.outbox.letters.push_back(Letter { kind: Kind::Greeting, to: peer, way, payload });
        }
    }
}
