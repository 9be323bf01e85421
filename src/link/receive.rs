//! The way of a datagram off a link: whose it is, whether it is new, and what it is for.

use std::borrow::Cow;

use super::{
    Endpoints, Hop, LinkEvent, Links, Transport,
    connection::Event,
    guard::{Context, Unsealed},
    repeater::Arrival,
    timers,
    trouble::Trouble,
};
use crate::{
    DropReason, NodeId, Outcome, Port, Time,
    inspect::Traffic,
    wire::{Body, Frame, Inner, LinkBatch, Outer, Piece, Stamp, WireError, codec},
};

/// A neighbour's datagram without its seal and its stamp. It may be a bundle.
pub(crate) type Opened<'a> = (Port, Cow<'a, [u8]>);

/// The link on which a datagram for the routing has come.
pub(crate) enum Routed {
    Hop(Hop),
    /// A direct link from this peer.
    Direct(NodeId),
}

impl Links {
    /// Returns `None` for a datagram that holds nothing more, such as a copy or a step of a handshake.
    pub(crate) fn open<'a>(&mut self, now: Time, from: Endpoints, datagram: &'a [u8]) -> Outcome<Option<Opened<'a>>> {
        let opened = self.open_on_its_link(now, from, datagram);
        // A revoked node is told, since it may be the only way to those behind it.
        if let Some(revocation) = self.keys.as_mut().and_then(|keys| keys.notice.take()) {
            self.outbox.transmit_bare(from, Outer::Revocation(revocation).emit(Vec::new()));
        }
        opened
    }

    fn open_on_its_link<'a>(&mut self, now: Time, from: Endpoints, datagram: &'a [u8]) -> Outcome<Option<Opened<'a>>> {
        let known = self.hearing(from);
        let outer = Outer::parse(datagram);
        if let (Some(port), Err(WireError::Version(version))) = (known, &outer) {
            self.links[port.index()].note(now, Trouble::OtherVersion(*version));
        }
        let outer = outer?;
        if let Outer::Knock(knock) = outer {
            return self.handle_knock(now, from, knock).map(|()| None);
        }
        let port = match known {
            Some(port) => Some(port),
            None => self.meet_stranger(now, from, outer)?,
        };
        let Some(port) = port.filter(|_| !matches!(outer, Outer::Beacon(_))) else { return Ok(None) };
        let unsealed = self.unseal(now, port, from, outer);
        let trouble = unsealed.err().and_then(|reason| Trouble::of_refusal(reason, outer, self.keys.is_some()));
        self.links[port.index()].note(now, trouble.unwrap_or(Trouble::OneWay));
        let Some(stamped) = unsealed? else { return Ok(None) };

        let is_elsewhere = self.links[port.index()].endpoints.is_none_or(|ours| ours.remote != from.remote);
        if known.is_none() && is_elsewhere && from.transport == Transport::Udp {
            self.follow_move(now, port, from);
        }
        self.follow(now, port, from);
        Ok(self.unstamp(now, port, stamped)?.map(|datagram| (port, datagram)))
    }

    /// Acts on one datagram of what `open` has returned. If it is for the routing, this returns its link.
    pub(crate) fn receive(&mut self, now: Time, port: Port, datagram: &[u8]) -> Outcome<Option<Routed>> {
        let (link, outbox) = (&mut self.links[port.index()], &mut self.outbox);
        match Inner::parse(datagram)? {
            Inner::Routed(_) => {
                let routed = link.hop().map(Routed::Hop).or(link.neighbor.map(Routed::Direct));
                return routed.map(Some).ok_or(DropReason::Stranger);
            }
            _ if !link.carrier => {}
            Inner::Frame(frame) => {
                let outcome = self.receive_frame(now, port, frame);
                if self.links[port.index()].is_spent() {
                    self.remove(now, port);
                }
                self.reschedule();
                return outcome.map(|()| None);
            }
            Inner::Probe(sent, reading) => {
                link.meter.handle_probe(sent, reading);
                link.send(now, Traffic::Hello, Inner::Answer(sent).emit(), outbox);
            }
            // A slowed clock would make the link look short.
            Inner::Answer(_) if self.is_slowed => {}
            Inner::Answer(sent) => link.meter.handle_answer(now, sent, &link.repeater.gaps),
            Inner::SizeProbe(size) => link.send(now, Traffic::Hello, Inner::SizeAnswer(size).emit(), outbox),
            Inner::SizeAnswer(size) => link.size.handle_answer(now, size),
            Inner::UdpProbe => {
                link.endpoints.into_iter().for_each(|udp| link.send_over_udp(Inner::UdpAnswer(udp.remote), outbox));
            }
            Inner::UdpAnswer(seen_at) => {
                link.seen_at = Some(seen_at);
                link.handle_udp_answer(now, outbox);
            }
        }
        link.update_cost(outbox);
        self.reschedule();
        Ok(None)
    }

    /// Returns what the neighbour has sent, or `None` for a step of the handshake. A plain network checks nothing.
    fn unseal<'a>(&mut self, now: Time, port: Port, from: Endpoints, outer: Outer<'a>) -> Outcome<Option<&'a [u8]>> {
        let link = &mut self.links[port.index()];
        // Only a peer that this node was told to call may ask. Anybody else could be passing on a listener's challenge.
        if matches!(outer, Outer::Challenge { .. }) && link.is_unlisted() {
            return Err(DropReason::Stranger);
        }
        let unsealed = match (&mut link.guard, &mut self.keys, outer) {
            (Some(guard), Some(keys), _) => guard.unseal(Context { now, keys, neighbor: link.neighbor }, outer),
            (.., Outer::Plain(datagram)) => Ok(Unsealed::Datagram(datagram)),
            _ => Err(DropReason::Unauthenticated),
        };
        if matches!((outer, &unsealed), (Outer::Call(..), Err(DropReason::Stranger)))
            && link.is_unlisted()
            && link.neighbor.is_none()
        {
            // Another member has the caller's address now. Its next call gets it a place of its own.
            self.remove(now, port);
            return Err(DropReason::Stranger);
        }
        match unsealed? {
            Unsealed::Datagram(stamped) => return Ok(Some(stamped)),
            Unsealed::Reply(reply) => self.outbox.transmit_bare(from, reply),
            Unsealed::Renewed => link.trial().into_iter().for_each(|trial| self.outbox.transmit_bare(from, trial)),
            Unsealed::Ready => link.connection.greet_now(now),
            Unsealed::Refusal(revocation) => {
                self.revoke(now, &[revocation]);
                return Ok(None);
            }
        }
        // Anybody can repeat a step of a handshake, so that neither turns a working link elsewhere nor keeps a
        // stranger's alive.
        if link.neighbor.is_none() && !link.is_unlisted() {
            self.follow(now, port, from);
        }
        self.reschedule();
        Ok(None)
    }

    /// Returns `None` for a spare copy, and for a piece that leaves its datagram incomplete.
    fn unstamp<'a>(&mut self, now: Time, port: Port, stamped: &'a [u8]) -> Outcome<Option<Cow<'a, [u8]>>> {
        let link = &mut self.links[port.index()];
        let (datagram, stamp) = Stamp::split(stamped)?;
        if link.repeater.take_proof(stamp) {
            link.connection.handle_proof(now);
        }
        if link.repeater.admit(stamp) == Arrival::Duplicate {
            return Ok(None);
        }
        if stamp.serial.is_none() {
            link.meter.count_packet(now);
            link.report_at = link.report_at.min(now + timers::REPORT_DELAY);
        }
        self.deadline = self.deadline.min(link.deadline());
        match Piece::parse(datagram)? {
            Some(piece) => Ok(link.pieces.join(piece)?.map(Cow::Owned)),
            None => Ok(Some(Cow::Borrowed(datagram))),
        }
    }

    fn receive_frame(&mut self, now: Time, port: Port, frame: Frame) -> Outcome {
        let (link, outbox) = (&mut self.links[port.index()], &mut self.outbox);
        match (&frame.body, &link.guard) {
            // A neighbour must say hello under the name that it has proved.
            (Body::Hello { id, .. }, Some(guard)) if guard.peer() != Some(*id) => return Err(DropReason::Impostor),
            (Body::Hello { .. }, _) => {}
            // An acknowledgement may have made room for a batch.
            _ => self.tick = self.tick.min(now + timers::TICK),
        }
        let sender = frame.from;
        let event = link.connection.handle_frame(now, frame);
        link.send_frames(now, outbox);
        match event {
            None => {}
            Some(Event::Batch(batches)) => return self.receive_batches(now, port, &batches),
            Some(Event::Closed) => link.lose_neighbor(now, outbox),
            Some(Event::Up(id)) => {
                link.lose_neighbor(now, outbox);
                // A link that loops back to this node leads nowhere. Only its tokens tell it from one to a namesake.
                if id != self.me {
                    link.gain_neighbor(now, id, outbox);
                } else if !self.links.iter().any(|link| link.connection.has_token(sender)) {
                    outbox.events.push_back(LinkEvent::Namesake);
                }
            }
        }
        Ok(())
    }

    fn receive_batches(&mut self, now: Time, port: Port, batches: &[u8]) -> Outcome {
        let Some(hop) = self.hop(port) else {
            // The other end takes a direct link for one of the routing's, and must be left to make that one.
            self.links[port.index()].direct_peer().into_iter().for_each(|peer| self.remove_direct(now, peer));
            return Ok(());
        };
        for batch in codec::decode_each(batches) {
            let LinkBatch { revocations, news } = batch?;
            self.learn_revocations(&revocations);
            // A revoked neighbour keeps its link until the next timeout, but must have no say in the new count.
            let guard = self.links[port.index()].guard.as_ref();
            guard.zip(self.keyring()).map_or(Ok(()), |(guard, keyring)| guard.check_peer(now, &keyring.trust))?;
            self.outbox.events.push_back(LinkEvent::Received(hop, news));
        }
        Ok(())
    }

    /// A link answers along the way on which it hears. While it works over UDP, it keeps to one of a peer's addresses.
    fn follow(&mut self, now: Time, port: Port, from: Endpoints) {
        let link = &mut self.links[port.index()];
        link.heard_at = now;
        if from.transport != Transport::Udp {
            self.follow_stream(now, port, from);
        } else if link.endpoints.is_some_and(|ours| ours.remote == from.remote) {
            // The other end knows this host by one of its addresses, and may take no datagram from another.
            link.endpoints = if link.is_fixed() { link.endpoints } else { Some(from) };
        } else if link.neighbor.is_none() || link.fallback.stream.is_some() {
            self.set_endpoints(now, port, Some(from));
        }
    }
}
