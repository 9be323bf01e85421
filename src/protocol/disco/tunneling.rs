//! The way of an IPv6 packet through the two ends of a secure flow. The nodes between them route it like any other.

use std::{ops::Range, time::Duration};

use super::driving::Running;
use crate::{
    DropReason, NodeId, Outcome,
    inspect::Stage,
    protocol::{
        forwarding::{
            icmp::Ip,
            next_hop::skip_resolver,
            tunnel::{Need, Opening, Source, Tunnel},
        },
        outbox::{Letter, Way},
        timers,
    },
    wire::{Envelope, Header, Kind, PrekeyHint, Purpose, Record, Seal, SessionIndex, Trail, codec},
};

/// Where an IPv6 packet has its two addresses. They are not sent, since the session says who the two ends are.
const ADDRESSES: Range<usize> = 8..40;

impl Running<'_> {
    /// Sends a packet through its tunnel, or holds it until there is one.
    pub(super) fn send_tunneled(&mut self, header: Header, packet: &[u8]) -> Outcome {
        let peer = header.destination;
        let tunnel = self.node.tunnels.get_or_add(self.now, peer)?;
        let mut envelope = self.links.buffer(packet.len());
        let parts = [&packet[..ADDRESSES.start], &packet[ADDRESSES.end..]];
        let is_sealed = tunnel.seal(self.now, Kind::Ip, &parts, &mut envelope).is_some();
        let needs_handshake = tunnel.needs_handshake(self.now, timers::TUNNEL_REKEY);
        let outcome =
            if is_sealed { self.route(header, &envelope) } else { self.node.tunnels.hold(self.now, peer, packet) };
        self.links.recycle(envelope);
        if needs_handshake {
            self.begin_handshake(peer);
        }
        outcome
    }

    /// A greeting is sealed too, so that nobody else can tell a flow where its peer is.
    pub(super) fn seal_greeting(&mut self, peer: NodeId, greeting: Vec<u8>) -> Option<Vec<u8>> {
        if self.links.keyring().is_none() {
            return Some(greeting);
        }
        let mut envelope = Vec::new();
        self.node.tunnels.get_mut(peer)?.seal(self.now, Kind::Greeting, &[&greeting], &mut envelope)?;
        Some(envelope)
    }

    /// Takes a packet, a greeting or a step of a handshake that has come for this node.
    pub(super) fn accept_envelope(&mut self, header: Header, bytes: &[u8]) -> Outcome {
        let peer = header.source;
        let outcome = match Envelope::parse(bytes)? {
            Envelope::Sealed(seal, bytes) => self.accept_sealed(header, (seal, bytes)),
            Envelope::Opening(hint, message) => self.accept_opening(header, hint, message),
            Envelope::Answer(index, message) => return self.accept_answer(peer, index, message),
        };
        if let Err(DropReason::NoSession | DropReason::Outdated) = outcome {
            self.send_notice(peer);
        }
        outcome
    }

    fn accept_sealed(&mut self, header: Header, sealed: (Seal, &[u8])) -> Outcome {
        let peer = header.source;
        let tunnel = self.node.tunnels.get_mut(peer).ok_or(DropReason::NoSession)?;
        let mut plain = self.links.buffer(sealed.1.len());
        if header.kind == Kind::Greeting {
            tunnel.unseal(self.now, header.kind, sealed, &mut plain)?;
            // An empty one only shows that the peer has the keys.
            return if plain.is_empty() { Ok(()) } else { self.accept_greeting(header, &plain) };
        }
        // Once the packet's first bytes have moved to the front, the addresses go into the gap.
        plain.resize(ADDRESSES.len(), 0);
        tunnel.unseal(self.now, header.kind, sealed, &mut plain)?;
        if plain.len() < ADDRESSES.end {
            return Err(DropReason::Malformed);
        }
        plain.copy_within(ADDRESSES.len()..ADDRESSES.end, 0);
        plain[ADDRESSES].copy_from_slice([peer, self.node.id].map(|id| id.ipv6().octets()).as_flattened());
        self.deliver(header, plain)
    }

    fn accept_opening(&mut self, header: Header, hint: PrekeyHint, message: &[u8]) -> Outcome {
        let Some(keyring) = self.links.keyring_mut() else { return Ok(()) };
        let peer = header.source;
        self.node.tunnels.admit(peer)?;
        self.node.tunnels.openings.spend(self.now, timers::FLOW_HANDSHAKES)?;
        let (handshake, member, invitation) = keyring.answer_flow(self.now, peer, hint, message)?;
        let tunnel = self.node.tunnels.get_or_add(self.now, peer)?;
        let payload = tunnel.answer(self.now, keyring.new_index(), (handshake, member, &invitation))?;
        // The answer leaves at once, so that nothing under the new keys overtakes it.
        let answered = self.send_letter(Letter { kind: Kind::Greeting, to: peer, way: Way::Name, payload });
        self.node.outbox.note(answered);
        self.release_held(peer);
        if invitation.packet.is_empty() { Ok(()) } else { self.deliver(header, invitation.packet) }
    }

    fn accept_answer(&mut self, peer: NodeId, index: SessionIndex, message: &[u8]) -> Outcome {
        if !self.node.tunnels.get(peer).is_some_and(|tunnel| tunnel.awaits_answer(index)) {
            return Err(DropReason::NoSession);
        }
        self.node.tunnels.answers.spend(self.now, timers::FLOW_HANDSHAKES)?;
        let tunnel = self.node.tunnels.get_or_add(self.now, peer)?;
        let is_renewal = tunnel.is_open();
        tunnel.complete(self.now, index, message)?;
        // The peer keeps to the old keys until it sees the new ones used, and this host may have nothing to send.
        if is_renewal && let Some(payload) = self.seal_greeting(peer, Vec::new()) {
            self.node.outbox.letters.push_back(Letter { kind: Kind::Greeting, to: peer, way: Way::Name, payload });
        }
        self.release_held(peer);
        Ok(())
    }

    fn release_held(&mut self, peer: NodeId) {
        for packet in self.node.tunnels.get_mut(peer).map(Tunnel::take_held).unwrap_or_default() {
            let sent = self.send_ip(&packet);
            self.node.outbox.note(sent);
        }
        self.reschedule();
    }

    /// Tells a peer that uses keys which this node does not have, as after a restart. The notice is the present record.
    fn send_notice(&mut self, peer: NodeId) {
        let Some(record) = self.node.names.record() else { return };
        // Under a handshake, the peer's packet may only have overtaken its answer.
        let is_opening = self.node.tunnels.get(peer).is_some_and(Tunnel::is_opening);
        if !is_opening && self.node.tunnels.notices.spend(self.now, timers::NOTICES).is_ok() {
            self.node.outbox.post(Kind::Record, peer, Way::Name, &(self.node.id, record));
        }
    }

    fn begin_handshake(&mut self, peer: NodeId) {
        let patience = self.handshake_patience();
        let Some(keyring) = self.links.keyring_mut() else { return };
        let Some(tunnel) = self.node.tunnels.get_mut(peer) else { return };
        tunnel.begin(self.now, patience);
        if let Some(record) = self.node.names.overlay.addresses().usable_record(peer) {
            self.node.outbox.note(tunnel.learn(self.now, &keyring.trust, peer, record));
        }
        match tunnel.open(self.now, keyring, patience) {
            Some(opening) => self.send_opening(peer, opening, Trail::default()),
            None => self.fetch(peer, Source::Resolver),
        }
        self.reschedule();
    }

    fn fetch(&mut self, peer: NodeId, source: Source) {
        let mut header = Header::new(Kind::Fetch, self.node.id, peer);
        header.trail = Some(Trail::default());
        if source == Source::Database {
            skip_resolver(&mut header);
        }
        let sent = self.route(header, &[]);
        self.node.outbox.note(sent);
    }

    /// The record that a fetch asks for, if it has come to the node that should have it.
    pub(super) fn record_to_serve(&self, header: &Header) -> Option<&Record> {
        match header.stage {
            _ if header.destination == self.node.id => self.node.names.record(),
            Stage::Resolver if header.via == self.node.id => {
                self.node.names.overlay.addresses().usable_record(header.destination)
            }
            Stage::Database if header.via == self.node.id => self.node.names.database.record(header.destination),
            _ => None,
        }
    }

    /// The record goes back the way that the fetch came, and adds to the same trail.
    pub(super) fn serve_record(&mut self, fetch: Header, record: &Record) -> Outcome {
        let trail = fetch.trail.ok_or(DropReason::Malformed)?;
        let mut header = Header::new(Kind::Record, self.node.id, fetch.source);
        header.stage = Stage::Fetched;
        header.route = trail.arrivals.reversed();
        header.trail = Some(trail);
        self.route(header, &codec::encode(&(fetch.destination, record)))
    }

    /// Takes a record that was fetched, or that came as a notice.
    pub(super) fn accept_record(&mut self, header: Header, bytes: &[u8]) -> Outcome {
        let (peer, record): (NodeId, Record) = codec::decode(bytes)?;
        let patience = self.handshake_patience();
        let Some(keyring) = self.links.keyring_mut() else { return Ok(()) };
        let Some(tunnel) = self.node.tunnels.get(peer) else { return Ok(()) };
        if !tunnel.knows(&record) {
            self.node.tunnels.answers.spend(self.now, timers::FLOW_HANDSHAKES)?;
        }
        let tunnel = self.node.tunnels.get_or_add(self.now, peer)?;
        tunnel.learn(self.now, &keyring.trust, peer, &record)?;
        // Anybody can repeat a notice. That only costs a handshake, and the session serves meanwhile.
        let is_notice = header.trail.is_none();
        if is_notice && tunnel.is_open() && tunnel.needs_handshake(self.now, timers::NOTICE_GAP) {
            tunnel.begin(self.now, patience);
        }
        if let Some(opening) = tunnel.open(self.now, keyring, patience) {
            self.send_opening(peer, opening, header.trail.unwrap_or_default());
        }
        Ok(())
    }

    /// `trail` is the way of the fetch. An echo request goes on from there, so that its trace includes the wait.
    fn send_opening(&mut self, peer: NodeId, opening: Opening, trail: Trail) {
        // Without a packet it is a control message, and is sent in copies over links that lose some.
        let kind = if opening.packet.is_some() { Kind::Ip } else { Kind::Greeting };
        let is_echo = opening.packet.as_deref().and_then(Ip::parse).is_some_and(|ip| ip.echo.is_some());
        let mut header = Header::new(kind, self.node.id, peer);
        header.trail = is_echo.then_some(trail);
        if self.node.routing.routes().get(peer).is_none() {
            header.head_for(&opening.address);
            header.greet = opening.purpose == Purpose::Open;
        }
        let sent = self.route(header, &opening.envelope);
        self.node.outbox.note(sent);
    }

    pub(super) fn look_after_tunnels(&mut self) {
        let patience = self.handshake_patience();
        let Some(keyring) = self.links.keyring_mut() else { return };
        for (peer, need) in self.node.tunnels.handle_timeout(self.now, &keyring.trust, patience) {
            match need {
                Need::Fetch(source) => self.fetch(peer, source),
                Need::GiveUp(packets) => packets.iter().for_each(|packet| self.give_up(packet)),
            }
        }
    }

    fn give_up(&mut self, packet: &[u8]) {
        self.links.count_drop(DropReason::NoSession);
        self.report_unreachable(self.node.id, packet);
    }

    /// A usual round trip across the network. A slower answer still counts when it comes.
    fn handshake_patience(&self) -> Duration {
        4 * self.node.routing.routes().horizon() + timers::HANDSHAKE_SLACK
    }
}
