//! The way of an IPv6 packet through the two ends of a secure flow. The nodes between them route it like any other.

use std::ops::Range;

use super::driving::Running;
use crate::{
    DropReason, NodeId, Outcome,
    direct::{self, DirectHop},
    inspect::Stage,
    ip::Ip,
    protocol::{
        forwarding::{
            next_hop::skip_resolver,
            tunnel::{Need, Opening, Policy, Source, Spread, Tunnel},
        },
        outbox::{Letter, Way},
        timers,
    },
    wire::{Envelope, Header, Kind, Note, PrekeyHint, Purpose, Record, Seal, SessionIndex, Trail, codec},
};

/// Where an IPv6 packet has its two addresses. They are not sent, since the session says who the two ends are.
const ADDRESSES: Range<usize> = 8..40;
/// The first four bits of an IPv6 packet. No note starts with them.
const IPV6: u8 = 6;

fn without_addresses(packet: &[u8]) -> [&[u8]; 2] {
    [&packet[..ADDRESSES.start], &packet[ADDRESSES.end..]]
}

impl Running<'_> {
    /// Sends a packet through its tunnel, or holds it until there is one.
    pub(super) fn send_tunneled(&mut self, header: Header, packet: &[u8]) -> Outcome {
        let peer = header.destination;
        let tunnel = self.node.tunnels.get_or_add(self.now, peer)?;
        let mut envelope = self.links.buffer(packet.len());
        let outcome = match tunnel.seal(self.now, Kind::Ip, &without_addresses(packet), &mut envelope) {
            Some(()) => self.send_sealed(header, &envelope),
            None => self.hold_for_handshake(peer, packet),
        };
        self.links.recycle(envelope);
        outcome
    }

    fn send_sealed(&mut self, header: Header, envelope: &[u8]) -> Outcome {
        let peer = header.destination;
        let outcome = self.route(self.with_detour(header), envelope);
        self.watch_way(peer);
        self.renew_if_due(peer);
        outcome
    }

    /// A direct link carries only the packets of an open tunnel. Its handshakes and notes keep to the route.
    pub(super) fn send_direct(&mut self, DirectHop { port, peer }: DirectHop, packet: &[u8]) -> Outcome {
        let mut datagram = direct::start_datagram(self.links, packet);
        let (start, tunnel) = (datagram.len(), self.node.tunnels.get_mut(peer));
        let sealed =
            tunnel.and_then(|tunnel| tunnel.seal(self.now, Kind::Ip, &without_addresses(packet), &mut datagram));
        let Some(encrypted) = sealed.and_then(|()| Envelope::encrypted_length(&datagram[start..])) else {
            return self.send_ip(packet);
        };
        self.links.send_to_decrypter(self.now, port, datagram, encrypted);
        self.renew_if_due(peer);
        Ok(())
    }

    pub(super) fn receive_direct(&mut self, peer: NodeId, bytes: &[u8]) -> Outcome {
        Envelope::encrypted_length(bytes).ok_or(DropReason::Malformed)?;
        self.accept_envelope(Header::new(Kind::Ip, peer, self.node.id), bytes)
    }

    fn hold_for_handshake(&mut self, peer: NodeId, packet: &[u8]) -> Outcome {
        let outcome = self.node.tunnels.hold(self.now, peer, packet);
        if !self.node.tunnels.get(peer).is_some_and(Tunnel::is_opening) {
            self.begin_handshake(peer);
        }
        outcome
    }

    /// The envelope for a note, if the tunnel is open.
    pub(super) fn seal_note(&mut self, peer: NodeId, kind: Kind, note: &Note) -> Option<Vec<u8>> {
        let mut envelope = Vec::new();
        self.node.tunnels.get_mut(peer)?.seal(self.now, kind, &[&codec::encode(note)], &mut envelope)?;
        Some(envelope)
    }

    pub(super) fn send_note(&mut self, header: Header, note: &Note) {
        if let Some(envelope) = self.seal_note(header.destination, header.kind, note) {
            let sent = self.route(header, &envelope);
            self.node.outbox.note(sent);
        }
    }

    /// It goes the way of the packets, but as a control message, which is sent in copies over links that lose some.
    fn send_note_on_keys(&mut self, peer: NodeId, note: &Note) {
        self.send_note(Header { kind: Kind::Greeting, ..self.with_detour(self.short_way(peer)) }, note);
    }

    /// Takes a packet, a note or a step of a handshake that has come for this node.
    pub(super) fn accept_envelope(&mut self, header: Header, bytes: &[u8]) -> Outcome {
        let peer = header.source;
        let outcome = match Envelope::parse(bytes)? {
            Envelope::Sealed(seal, bytes) => self.accept_sealed(header, (seal, bytes)),
            Envelope::Opening(hint, message) => self.accept_opening(header, hint, message),
            Envelope::Answer(index, message) => return self.accept_answer(header, index, message),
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
        // Once a packet's first bytes have moved to the front, the addresses go into the gap.
        plain.resize(ADDRESSES.len(), 0);
        tunnel.unseal(self.now, header.kind, sealed, &mut plain)?;
        let contents = &plain[ADDRESSES.len()..];
        if contents.first().is_none_or(|first| first >> 4 != IPV6) {
            return self.accept_note(header, codec::decode(contents)?);
        }
        tunnel.watch.handle_answer();
        if plain.len() < ADDRESSES.end {
            return Err(DropReason::Malformed);
        }
        plain.copy_within(ADDRESSES.len()..ADDRESSES.end, 0);
        plain[ADDRESSES].copy_from_slice([peer, self.node.id].map(|id| id.ipv6().octets()).as_flattened());
        self.deliver(header, plain)
    }

    fn accept_note(&mut self, header: Header, note: Note) -> Outcome {
        let peer = header.source;
        match note {
            Note::Greeting(greeting) => return self.accept_greeting(header, greeting),
            Note::Renewal(message) => self.accept_renewal(peer, &message)?,
            Note::Renewed(index, message) => {
                self.node.tunnels.get_or_add(self.now, peer)?.renewals.spend(self.now, timers::RENEWALS)?;
                self.complete_handshake(header, index, &message)?;
            }
            Note::Confirmation => {}
            Note::Check(course) => self.accept_check(header, course)?,
            Note::Reply(course) => self.accept_reply(header, course)?,
        }
        Ok(())
    }

    fn accept_opening(&mut self, header: Header, hint: PrekeyHint, message: &[u8]) -> Outcome {
        let Some(keyring) = self.links.keyring_mut() else { return Ok(()) };
        let peer = header.source;
        self.node.tunnels.admit(peer)?;
        self.node.tunnels.openings.spend(self.now, timers::FLOW_HANDSHAKES)?;
        let mut invited = keyring.answer_flow(self.now, peer, hint, message)?;
        let packet = std::mem::take(&mut invited.invitation.packet);
        let (theirs, is_search) = (invited.invitation.index, invited.invitation.is_search);
        let message = self.node.tunnels.get_or_add(self.now, peer)?.answer(self.now, keyring.new_index(), invited)?;
        let mut payload = Vec::new();
        Envelope::Answer(theirs, &message).emit(&mut payload);
        let way = if is_search { Way::Reversed(self.take_detour(&header)?) } else { Way::Name };
        // The answer leaves at once, so that nothing under the new keys overtakes it.
        let answered = self.send_letter(Letter { kind: Kind::Greeting, to: peer, way, payload });
        self.node.outbox.note(answered);
        self.release_held(peer);
        if packet.is_empty() { Ok(()) } else { self.deliver(header, packet) }
    }

    fn accept_renewal(&mut self, peer: NodeId, message: &[u8]) -> Outcome {
        let Some(keyring) = self.links.keyring_mut() else { return Ok(()) };
        let tunnel = self.node.tunnels.get_or_add(self.now, peer)?;
        tunnel.renewals.spend(self.now, timers::RENEWALS)?;
        let invited = keyring.answer_renewal(self.now, peer, message)?;
        let theirs = invited.invitation.index;
        let answer = tunnel.answer(self.now, keyring.new_index(), invited)?;
        self.send_note_on_keys(peer, &Note::Renewed(theirs, answer));
        Ok(())
    }

    fn accept_answer(&mut self, header: Header, index: SessionIndex, message: &[u8]) -> Outcome {
        if !self.node.tunnels.get(header.source).is_some_and(|tunnel| tunnel.awaits_answer(index)) {
            return Err(DropReason::NoSession);
        }
        self.node.tunnels.answers.spend(self.now, timers::FLOW_HANDSHAKES)?;
        self.complete_handshake(header, index, message)
    }

    fn complete_handshake(&mut self, header: Header, index: SessionIndex, message: &[u8]) -> Outcome {
        let peer = header.source;
        let tunnel = self.node.tunnels.get_or_add(self.now, peer)?;
        let was_open = tunnel.is_open();
        if tunnel.complete(self.now, index, message)? == Spread::Search {
            let taken = self.take_detour(&header);
            self.node.outbox.note(taken);
            self.check_short_way(peer);
        }
        // The peer keeps to the old keys until it sees the new ones used, and this host may have nothing to send.
        if was_open {
            self.send_note_on_keys(peer, &Note::Confirmation);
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
        let policy = self.policy();
        let spread = if policy.searches { self.node.tunnels.first_spread(self.now, peer) } else { Spread::Usual };
        let Some(keyring) = self.links.keyring_mut() else { return };
        let Some(tunnel) = self.node.tunnels.get_mut(peer) else { return };
        tunnel.begin(self.now, policy, spread);
        if let Some(record) = self.node.names.overlay.addresses().usable_record(peer) {
            self.node.outbox.note(tunnel.learn(self.now, &keyring.trust, peer, record));
        }
        match tunnel.open(self.now, keyring, policy) {
            Some(opening) => self.send_opening(peer, opening, Trail::default()),
            None => self.fetch(peer, Source::Resolver, spread),
        }
        self.reschedule();
    }

    fn renew_if_due(&mut self, peer: NodeId) {
        if !self.node.tunnels.get(peer).is_some_and(|tunnel| tunnel.needs_renewal(self.now)) {
            return;
        }
        let policy = self.policy();
        let ends = self.node.tunnels.get_mut(peer).zip(self.links.keyring_mut());
        if let Some(note) = ends.and_then(|(tunnel, keyring)| tunnel.renew(self.now, keyring, policy)) {
            self.send_note_on_keys(peer, &note);
        }
    }

    fn fetch(&mut self, peer: NodeId, source: Source, spread: Spread) {
        let mut header = Header::new(Kind::Fetch, self.node.id, peer);
        header.trail = Some(Trail::default());
        if source == Source::Database {
            skip_resolver(&mut header);
        }
        self.send_spread(header, &[], spread);
    }

    /// The record that a fetch asks for, if it has come to the node that should have it.
    pub(super) fn record_to_serve(&self, header: &Header) -> Option<&Record> {
        match header.stage {
            _ if header.destination == self.node.id => self.node.names.record(),
            Stage::Resolver | Stage::Search if header.via == self.node.id => {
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
        header.follow(Stage::Fetched, trail.arrivals.reversed());
        header.trail = Some(trail);
        self.route(header, &codec::encode(&(fetch.destination, record)))
    }

    /// Takes a record that was fetched, or that came as a notice.
    pub(super) fn accept_record(&mut self, header: Header, bytes: &[u8]) -> Outcome {
        let (peer, record): (NodeId, Record) = codec::decode(bytes)?;
        let policy = self.policy();
        let Some(keyring) = self.links.keyring_mut() else { return Ok(()) };
        let Some(tunnel) = self.node.tunnels.get(peer) else { return Ok(()) };
        if !tunnel.knows(&record) {
            self.node.tunnels.answers.spend(self.now, timers::FLOW_HANDSHAKES)?;
        }
        let tunnel = self.node.tunnels.get_or_add(self.now, peer)?;
        if let Err(reason) = tunnel.learn(self.now, &keyring.trust, peer, &record) {
            let may_be_clocks = reason == DropReason::Expired;
            if may_be_clocks && self.node.tunnels.clock_warnings.spend(self.now, timers::CLOCK_WARNINGS).is_ok() {
                tracing::warn!(
                    "the record of {} has expired, or its identity has; check its clock and this host's",
                    peer.ipv6()
                );
            }
            return Err(reason);
        }
        // Anybody can repeat a notice. That only costs a handshake, and the session serves meanwhile.
        let is_notice = header.trail.is_none();
        if is_notice && tunnel.heeds_notice(self.now) {
            tunnel.begin(self.now, policy, Spread::Usual);
        }
        if let Some(opening) = tunnel.open(self.now, keyring, policy) {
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
        self.send_spread(header, &opening.envelope, opening.spread);
    }

    pub(super) fn look_after_tunnels(&mut self) {
        let policy = self.policy();
        let Some(keyring) = self.links.keyring_mut() else { return };
        for (peer, need) in self.node.tunnels.handle_timeout(self.now, &keyring.trust, policy) {
            match need {
                Need::Fetch(source, spread) => self.fetch(peer, source, spread),
                Need::Check(course) => self.send_check(peer, course),
                Need::GiveUp(packets) => packets.iter().for_each(|packet| self.give_up(packet)),
            }
        }
    }

    fn give_up(&mut self, packet: &[u8]) {
        self.links.count_drop(DropReason::NoSession);
        self.report_unreachable(self.node.id, packet);
    }

    pub(super) fn policy(&self) -> Policy {
        let round_trip = 4 * self.node.routing.routes().horizon() + timers::HANDSHAKE_SLACK;
        Policy { round_trip, searches: self.node.options.detours }
    }
}
