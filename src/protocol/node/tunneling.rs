//! The life of an IPv6 packet at the two ends of a secure flow. The nodes between them route it like any other.

use std::{ops::Range, time::Duration};

use super::Node;
use crate::{
    NodeId, Time,
    inspect::{DropReason, Stage},
    protocol::{
        forwarding::{
            icmp::Ip,
            next_hop::skip_resolver,
            tunnel::{Need, Opening, Source, Tunnel},
        },
        link::outbox::{Letter, Way},
        timers,
    },
    wire::{Envelope, Header, Kind, PrekeyHint, Purpose, Record, Seal, SessionIndex, Trail, codec},
};

/// Where an IPv6 packet has its two addresses. They are not sent, since the session says who the two ends are.
const ADDRESSES: Range<usize> = 8..40;

impl Node {
    /// Sends a packet through its tunnel, or holds it until there is one.
    pub(super) fn send_tunneled(&mut self, now: Time, header: Header, packet: &[u8]) -> Result<(), DropReason> {
        let Some(secure) = &mut self.secure else { return Ok(()) };
        let peer = header.destination;
        let tunnel = secure.tunnels.get_or_add(now, peer)?;
        let mut envelope = self.outbox.buffer(packet.len());
        let parts = [&packet[..ADDRESSES.start], &packet[ADDRESSES.end..]];
        let is_sealed = tunnel.seal(now, Kind::Ip, &parts, &mut envelope).is_some();
        let needs_handshake = tunnel.needs_handshake(now, timers::TUNNEL_REKEY);
        let outcome =
            if is_sealed { self.route(now, header, &envelope) } else { secure.tunnels.hold(now, peer, packet) };
        self.outbox.recycle(envelope);
        if needs_handshake {
            self.begin_handshake(now, peer);
        }
        outcome
    }

    /// A greeting is sealed too, so that nobody else can tell a flow where its peer is.
    pub(super) fn seal_greeting(&mut self, now: Time, peer: NodeId, greeting: Vec<u8>) -> Option<Vec<u8>> {
        let Some(secure) = &mut self.secure else { return Some(greeting) };
        let mut envelope = Vec::new();
        secure.tunnels.get_mut(peer)?.seal(now, Kind::Handshake, &[&greeting], &mut envelope)?;
        Some(envelope)
    }

    /// Takes a packet or a handshake that has come for this node.
    pub(super) fn accept_envelope(&mut self, now: Time, header: Header, bytes: &[u8]) -> Result<(), DropReason> {
        let peer = header.source;
        let outcome = match Envelope::parse(bytes)? {
            Envelope::Sealed(seal, bytes) => self.accept_sealed(now, header, (seal, bytes)),
            Envelope::Opening(hint, message) => self.accept_opening(now, header, hint, message),
            Envelope::Answer(index, message) => return self.accept_answer(now, peer, index, message),
        };
        if let Err(DropReason::NoSession | DropReason::Outdated) = outcome {
            self.send_notice(now, peer);
        }
        outcome
    }

    fn accept_sealed(&mut self, now: Time, header: Header, sealed: (Seal, &[u8])) -> Result<(), DropReason> {
        let peer = header.source;
        let tunnel =
            self.secure.as_mut().and_then(|secure| secure.tunnels.get_mut(peer)).ok_or(DropReason::NoSession)?;
        let mut plain = self.outbox.buffer(sealed.1.len());
        if header.kind == Kind::Handshake {
            tunnel.unseal(now, header.kind, sealed, &mut plain)?;
            // An empty one only shows that the peer has the keys.
            return if plain.is_empty() { Ok(()) } else { self.accept_greeting(now, header, &plain) };
        }
        // Once the packet's first bytes have moved to the front, the addresses go into the gap.
        plain.resize(ADDRESSES.len(), 0);
        tunnel.unseal(now, header.kind, sealed, &mut plain)?;
        if plain.len() < ADDRESSES.end {
            return Err(DropReason::Malformed);
        }
        plain.copy_within(ADDRESSES.len()..ADDRESSES.end, 0);
        plain[ADDRESSES].copy_from_slice([peer, self.id].map(|id| id.ipv6().octets()).as_flattened());
        self.deliver(now, header, plain)
    }

    fn accept_opening(
        &mut self,
        now: Time,
        header: Header,
        hint: PrekeyHint,
        message: &[u8],
    ) -> Result<(), DropReason> {
        let Some(secure) = &mut self.secure else { return Ok(()) };
        let peer = header.source;
        secure.tunnels.admit(peer)?;
        secure.tunnels.openings.spend(now, timers::FLOW_HANDSHAKES)?;
        let (handshake, member, invitation) = secure.keyring.answer_flow(now, peer, hint, message)?;
        let tunnel = secure.tunnels.get_or_add(now, peer)?;
        let payload = tunnel.answer(now, secure.keyring.new_index(), (handshake, member, &invitation))?;
        // The answer leaves at once, so that nothing under the new keys overtakes it.
        let answered = self.send_letter(now, Letter { kind: Kind::Handshake, to: peer, way: Way::Name, payload });
        self.outbox.note(answered);
        self.release_held(now, peer);
        if invitation.packet.is_empty() { Ok(()) } else { self.deliver(now, header, invitation.packet) }
    }

    fn accept_answer(
        &mut self,
        now: Time,
        peer: NodeId,
        index: SessionIndex,
        message: &[u8],
    ) -> Result<(), DropReason> {
        let Some(secure) = &mut self.secure else { return Ok(()) };
        if !secure.tunnels.get(peer).is_some_and(|tunnel| tunnel.awaits_answer(index)) {
            return Err(DropReason::NoSession);
        }
        secure.tunnels.answers.spend(now, timers::FLOW_HANDSHAKES)?;
        let tunnel = secure.tunnels.get_or_add(now, peer)?;
        let is_renewal = tunnel.is_open();
        tunnel.complete(now, index, message)?;
        // The peer keeps to the old keys until it sees the new ones used, and this host may have nothing to send.
        if is_renewal && let Some(payload) = self.seal_greeting(now, peer, Vec::new()) {
            self.outbox.letters.push_back(Letter { kind: Kind::Handshake, to: peer, way: Way::Name, payload });
        }
        self.release_held(now, peer);
        Ok(())
    }

    fn release_held(&mut self, now: Time, peer: NodeId) {
        for packet in self.tunnel(peer).map(Tunnel::take_held).unwrap_or_default() {
            let sent = self.send_ip(now, &packet);
            self.outbox.note(sent);
        }
        self.reschedule();
    }

    /// Tells a peer that uses keys which this node does not have, as after a restart. The notice is the present record.
    fn send_notice(&mut self, now: Time, peer: NodeId) {
        let (Some(secure), Some(record)) = (&mut self.secure, self.names.record()) else { return };
        // Under a handshake, the peer's packet may only have overtaken its answer.
        let is_opening = secure.tunnels.get(peer).is_some_and(Tunnel::is_opening);
        if !is_opening && secure.tunnels.notices.spend(now, timers::NOTICES).is_ok() {
            self.outbox.post(Kind::Record, peer, Way::Name, &(self.id, record));
        }
    }

    fn begin_handshake(&mut self, now: Time, peer: NodeId) {
        let patience = self.handshake_patience();
        let Some(secure) = &mut self.secure else { return };
        let Some(tunnel) = secure.tunnels.get_mut(peer) else { return };
        tunnel.begin(now, patience);
        if let Some(record) = self.names.overlay.addresses().usable_record(peer) {
            self.outbox.note(tunnel.learn(now, &secure.keyring.trust, peer, record));
        }
        match tunnel.open(now, &mut secure.keyring, patience) {
            Some(opening) => self.send_opening(now, peer, opening, Trail::default()),
            None => self.fetch(now, peer, Source::Resolver),
        }
        self.reschedule();
    }

    fn fetch(&mut self, now: Time, peer: NodeId, source: Source) {
        let mut header = Header::new(Kind::Fetch, self.id, peer);
        header.trail = Some(Trail::default());
        if source == Source::Database {
            skip_resolver(&mut header);
        }
        let sent = self.route(now, header, &[]);
        self.outbox.note(sent);
    }

    /// The record that a fetch asks for, if it has come to the node that should have it.
    pub(super) fn record_to_serve(&self, header: &Header) -> Option<&Record> {
        match header.stage {
            _ if header.destination == self.id => self.names.record(),
            Stage::Resolver if header.via == self.id => {
                self.names.overlay.addresses().usable_record(header.destination)
            }
            Stage::Database if header.via == self.id => self.names.database.record(header.destination),
            _ => None,
        }
    }

    /// The record goes back the way that the fetch came, and adds to the same trail.
    pub(super) fn serve_record(&mut self, now: Time, fetch: Header, record: &Record) -> Result<(), DropReason> {
        let trail = fetch.trail.ok_or(DropReason::Malformed)?;
        let mut header = Header::new(Kind::Record, self.id, fetch.source);
        header.stage = Stage::Fetched;
        header.route = trail.arrivals.reversed();
        header.trail = Some(trail);
        self.route(now, header, &codec::encode(&(fetch.destination, record)))
    }

    /// Takes a record that was fetched, or that came as a notice.
    pub(super) fn accept_record(&mut self, now: Time, header: Header, bytes: &[u8]) -> Result<(), DropReason> {
        let (peer, record): (NodeId, Record) = codec::decode(bytes)?;
        let patience = self.handshake_patience();
        let Some(secure) = &mut self.secure else { return Ok(()) };
        let Some(tunnel) = secure.tunnels.get(peer) else { return Ok(()) };
        if !tunnel.knows(&record) {
            secure.tunnels.answers.spend(now, timers::FLOW_HANDSHAKES)?;
        }
        let tunnel = secure.tunnels.get_or_add(now, peer)?;
        tunnel.learn(now, &secure.keyring.trust, peer, &record)?;
        // Anybody can repeat a notice. That only costs a handshake, and the session serves meanwhile.
        let is_notice = header.trail.is_none();
        if is_notice && tunnel.is_open() && tunnel.needs_handshake(now, timers::NOTICE_GAP) {
            tunnel.begin(now, patience);
        }
        if let Some(opening) = tunnel.open(now, &mut secure.keyring, patience) {
            self.send_opening(now, peer, opening, header.trail.unwrap_or_default());
        }
        Ok(())
    }

    /// `trail` is the way of the fetch. An echo request goes on from there, so that its trace includes the wait.
    fn send_opening(&mut self, now: Time, peer: NodeId, opening: Opening, trail: Trail) {
        // Without a packet it is a control message, and is sent in copies over links that lose some.
        let kind = if opening.packet.is_some() { Kind::Ip } else { Kind::Handshake };
        let is_echo = opening.packet.as_deref().and_then(Ip::parse).is_some_and(|ip| ip.echo.is_some());
        let mut header = Header::new(kind, self.id, peer);
        header.trail = is_echo.then_some(trail);
        if self.routing.routes().get(peer).is_none() {
            header.head_for(&opening.address);
            header.greet = opening.purpose == Purpose::Open;
        }
        let sent = self.route(now, header, &opening.envelope);
        self.outbox.note(sent);
    }

    pub(super) fn look_after_tunnels(&mut self, now: Time) {
        let patience = self.handshake_patience();
        let Some(secure) = &mut self.secure else { return };
        for (peer, need) in secure.tunnels.handle_timeout(now, &secure.keyring.trust, patience) {
            match need {
                Need::Fetch(source) => self.fetch(now, peer, source),
                Need::GiveUp(packets) => packets.iter().for_each(|packet| self.give_up(now, packet)),
            }
        }
    }

    fn give_up(&mut self, now: Time, packet: &[u8]) {
        self.outbox.count_drop(DropReason::NoSession);
        self.report_unreachable(now, self.id, packet);
    }

    /// A usual round trip across the network. A slower answer still counts when it comes.
    fn handshake_patience(&self) -> Duration {
        4 * self.routing.routes().horizon() + timers::HANDSHAKE_SLACK
    }

    fn tunnel(&mut self, peer: NodeId) -> Option<&mut Tunnel> {
        self.secure.as_mut()?.tunnels.get_mut(peer)
    }
}
