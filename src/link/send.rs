//! The way of a datagram onto a link: it is bundled or split, stamped, copied and sealed.

use super::{Endpoints, Sending, Transmit, guard::Guard, neighbor::Link, outbox::Outbox};
use crate::{
    DropReason, Time,
    inspect::Traffic,
    wire::{Body, Coverage, Inner, Stamp},
};

impl Link {
    /// Sends a datagram at once. A packet goes once, and any other in as many copies as the neighbour has asked for.
    pub(super) fn send(&mut self, now: Time, traffic: Traffic, datagram: Vec<u8>, outbox: &mut Outbox) {
        self.send_covering(now, traffic, Coverage::Whole, datagram, outbox);
    }

    /// Pieces and control datagrams are always covered whole.
    pub(super) fn send_covering(
        &mut self,
        now: Time,
        traffic: Traffic,
        coverage: Coverage,
        datagram: Vec<u8>,
        outbox: &mut Outbox,
    ) {
        let overhead = self.overhead() + if traffic == Traffic::Data { Stamp::SHORT } else { Stamp::LONG };
        let room = usize::from(self.size.mtu()) - overhead;
        self.size.note_sent(now, overhead + datagram.len());
        if datagram.len() <= room {
            return self.send_whole(now, traffic, coverage, datagram, outbox);
        }
        match self.pieces.split(&datagram, room) {
            Some(pieces) => {
                pieces.into_iter().for_each(|piece| self.send_whole(now, traffic, Coverage::Whole, piece, outbox))
            }
            None => outbox.counters.count_drop(DropReason::TooBig),
        }
    }

    /// Has a datagram wait for `send_bundle`.
    pub(super) fn bundle(&mut self, now: Time, traffic: Traffic, datagram: Vec<u8>, outbox: &mut Outbox) {
        if !self.bundler.has_room_for(&datagram) {
            self.send_bundle(now, outbox);
        }
        self.bundler.push(traffic, datagram);
    }

    pub(super) fn send_bundle(&mut self, now: Time, outbox: &mut Outbox) {
        if let Some((traffic, datagram)) = self.bundler.take(now) {
            self.send(now, traffic, datagram, outbox);
        }
    }

    /// The connection's frames leave at once, and take along whatever else is waiting.
    pub(super) fn send_frames(&mut self, now: Time, outbox: &mut Outbox) {
        let frames = self.connection.frames();
        if frames.len() == 0 {
            return;
        }
        for frame in frames {
            let traffic = if matches!(frame.body, Body::Data { .. }) { Traffic::Routing } else { Traffic::Hello };
            self.bundle(now, traffic, Inner::Frame(frame).emit(), outbox);
        }
        self.send_bundle(now, outbox);
    }

    /// It has no serial number, since its loss says nothing of the link's.
    pub(super) fn send_size_probe(&mut self, size: u16, outbox: &mut Outbox) {
        let mut probe = Inner::SizeProbe(size).emit();
        probe.resize(usize::from(size) - self.overhead() - Stamp::SHORT, 0);
        self.send_uncounted(self.way(), probe, outbox);
    }

    /// It goes there even if the link has fallen back to TCP, so its loss does not count either.
    pub(super) fn send_over_udp(&mut self, message: Inner, outbox: &mut Outbox) {
        self.send_uncounted(self.endpoints, message.emit(), outbox);
    }

    /// A datagram that has the neighbour answer under the keys that have just been made, before the link relies on them.
    pub(super) fn trial(&mut self) -> Option<Vec<u8>> {
        let mut probe = Inner::SizeProbe(0).emit();
        self.repeater.stamp().append_to(&mut probe);
        self.guard.as_mut()?.seal_as_trial(probe)
    }

    fn send_whole(
        &mut self,
        now: Time,
        traffic: Traffic,
        coverage: Coverage,
        mut datagram: Vec<u8>,
        outbox: &mut Outbox,
    ) {
        self.report_at = Time::NEVER;
        if traffic == Traffic::Data {
            return self.transmit(self.way(), traffic, (self.repeater.stamp(), coverage), datagram, outbox);
        }
        let ways = self.control_ways(now);
        let on_each_way = |stamp| ways.into_iter().flatten().map(move |way| (stamp, way));
        let mut copies = self.repeater.stamps().flat_map(on_each_way).peekable();
        while let Some((stamp, way)) = copies.next() {
            let copy = if copies.peek().is_none() { std::mem::take(&mut datagram) } else { datagram.clone() };
            self.transmit(Some(way), traffic, (stamp, Coverage::Whole), copy, outbox);
        }
    }

    /// Sends one copy, without a serial number.
    fn send_uncounted(&mut self, to: Option<Endpoints>, datagram: Vec<u8>, outbox: &mut Outbox) {
        self.transmit(to, Traffic::Hello, (self.repeater.stamp(), Coverage::Whole), datagram, outbox);
    }

    /// A link with keys carries nothing until it has a session.
    fn transmit(
        &mut self,
        to: Option<Endpoints>,
        traffic: Traffic,
        (stamp, coverage): (Stamp, Coverage),
        mut datagram: Vec<u8>,
        outbox: &mut Outbox,
    ) {
        stamp.append_to(&mut datagram);
        let sealed = match &mut self.guard {
            Some(guard) => guard.seal(coverage, datagram),
            None => Some(datagram),
        };
        if let (Some(to), Some(datagram)) = (to, sealed) {
            // A copy that travelled with its original could be lost with it.
            let sending = if self.one_by_one || stamp.repeat { Sending::Alone } else { Sending::Batched };
            outbox.transmit(traffic, Transmit { to, datagram, sending });
        }
    }

    /// What an IP packet holds besides a datagram and its stamp.
    fn overhead(&self) -> usize {
        let headers = self.way().map_or(0, |endpoints| endpoints.overhead());
        headers + if self.guard.is_some() { Guard::OVERHEAD } else { 0 }
    }
}
