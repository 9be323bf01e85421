//! What a node has produced and its driver has not yet collected, and the count of it.

use std::collections::VecDeque;

use serde::Serialize;

use super::{
    bundler::Bundler,
    guard::Guard,
    repeater::{Arrival, Repeater},
};
use crate::{
    NodeId, Port, Time,
    inspect::{Counters, DropReason, Trace, Traffic},
    protocol::timers,
    wire::{Address, Kind, Labels, Stamp, Stop, codec},
};

/// Something for the driver of a [`Node`](crate::Node) to do.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// Send this datagram to the neighbour on the port. It may be lost, duplicated or reordered.
    Transmit(Port, Vec<u8>),
    /// Hand this IPv6 packet to the local host.
    Deliver(Vec<u8>),
    /// The next packet delivered is an echo request that came this way. Drivers may ignore it.
    Trace(Trace),
}

/// A control message or an ICMPv6 error for a node that may be far away.
#[derive(Debug)]
pub(crate) struct Letter {
    pub kind: Kind,
    pub to: NodeId,
    pub way: Way,
    pub payload: Vec<u8>,
}

/// What a letter's sender knows of how to get there.
#[derive(Debug, Clone)]
pub(crate) enum Way {
    /// It travels like a first packet.
    Name,
    Address(Address),
    Reversed(Labels),
    Waypoints(Vec<Stop>),
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    pub outputs: VecDeque<Output>,
    /// The node routes these before it returns to its driver.
    pub letters: VecDeque<Letter>,
    pub counters: Counters,
    /// By port.
    repeaters: Vec<Repeater>,
    bundlers: Vec<Bundler>,
    /// By port too, in a secure node.
    guards: Option<Vec<Guard>>,
    /// The ports that have been given something to bundle since the last `release`, and those that hold it back.
    fresh: Vec<Port>,
    held: Vec<Port>,
    /// When those send it. They share one deadline, so that the node wakes once for all of them.
    release_at: Option<Time>,
    spare: Vec<Vec<u8>>,
}

/// Buffers of about a frame are kept for reuse, up to two bursts of them: one being sent, and one being made.
const SPARE_SIZES: std::ops::RangeInclusive<usize> = 1024..=2048;
const MAX_SPARE: usize = 128;

impl Outbox {
    /// Makes room for the next port, whose serial numbers start after `serial`.
    pub(crate) fn add_port(&mut self, serial: u32) {
        self.repeaters.push(Repeater::new(serial));
        self.bundlers.push(Bundler::default());
        self.guards.iter_mut().for_each(|guards| guards.push(Guard::default()));
    }

    /// Has every datagram sealed for its link. It must come before the first port.
    pub(crate) fn guard_links(&mut self) {
        self.guards = Some(Vec::new());
    }

    pub(crate) fn guard(&mut self, port: Port) -> Option<&mut Guard> {
        self.guards.as_mut()?.get_mut(port.index())
    }

    #[cfg(feature = "agent")]
    pub(crate) fn guards(&self) -> impl Iterator<Item = (Port, &Guard)> {
        (0..).map(Port).zip(self.guards.iter().flatten())
    }

    /// Takes the stamp of a control datagram. It tells how many copies to send on that port, and whether the datagram
    /// is a copy of one that has already come.
    pub(crate) fn handle_stamp(&mut self, port: Port, stamp: Stamp) -> Result<Arrival, DropReason> {
        let repeater = self.repeaters.get_mut(port.index()).ok_or(DropReason::Stranger)?;
        Ok(repeater.admit(stamp))
    }

    /// An empty buffer for about this many bytes.
    pub(crate) fn buffer(&mut self, size: usize) -> Vec<u8> {
        if !SPARE_SIZES.contains(&size) {
            return Vec::with_capacity(size);
        }
        self.spare.pop().unwrap_or_else(|| Vec::with_capacity(*SPARE_SIZES.end()))
    }

    pub(crate) fn recycle(&mut self, mut buffer: Vec<u8>) {
        if self.spare.len() < MAX_SPARE && SPARE_SIZES.contains(&buffer.capacity()) {
            buffer.clear();
            self.spare.push(buffer);
        }
    }

    /// Sends a control datagram together with others, at a later `release`.
    pub(crate) fn bundle(&mut self, now: Time, port: Port, traffic: Traffic, datagram: Vec<u8>) {
        let bundler = &self.bundlers[port.index()];
        if bundler.is_empty() {
            self.fresh.push(port);
        } else if !bundler.has_room_for(&datagram) {
            self.send_bundle(now, port);
        }
        self.bundlers[port.index()].push(traffic, datagram);
    }

    /// When `release` has something to send.
    pub(crate) fn deadline(&self) -> Time {
        self.release_at.unwrap_or(Time::NEVER)
    }

    /// Sends the bundles of the links that are not busy, and those that have been held long enough.
    pub(crate) fn release(&mut self, now: Time) {
        while let Some(port) = self.fresh.pop() {
            if self.bundlers[port.index()].is_busy(now) {
                self.held.push(port);
                self.release_at.get_or_insert(now + timers::BUNDLE_HOLD);
            } else {
                self.send_bundle(now, port);
            }
        }
        if self.release_at.take_if(|at| now >= *at).is_some() {
            while let Some(port) = self.held.pop() {
                self.send_bundle(now, port);
            }
        }
    }

    /// Sends what is waiting for this port.
    pub(crate) fn send_bundle(&mut self, now: Time, port: Port) {
        if let Some((traffic, datagram)) = self.bundlers[port.index()].take(now) {
            self.transmit(port, traffic, datagram);
        }
    }

    /// Sends a datagram at once.
    pub(crate) fn transmit(&mut self, port: Port, traffic: Traffic, mut datagram: Vec<u8>) {
        if traffic == Traffic::Data {
            return self.transmit_once(port, traffic, datagram);
        }
        let mut stamps = self.repeaters[port.index()].stamps();
        while let Some(stamp) = stamps.next() {
            let is_last = stamps.len() == 0;
            let mut copy = if is_last { std::mem::take(&mut datagram) } else { datagram.clone() };
            stamp.append_to(&mut copy);
            self.transmit_once(port, traffic, copy);
        }
    }

    /// A plain node leaves it as it is. A secure link without a session carries nothing.
    pub(crate) fn seal(&mut self, port: Port, datagram: Vec<u8>) -> Option<Vec<u8>> {
        match self.guard(port) {
            Some(guard) => guard.seal(datagram),
            None => Some(datagram),
        }
    }

    fn transmit_once(&mut self, port: Port, traffic: Traffic, datagram: Vec<u8>) {
        if let Some(sealed) = self.seal(port, datagram) {
            self.put_on_link(port, traffic, sealed);
        }
    }

    /// Sends a step of a secure link's own handshake.
    pub(crate) fn transmit_handshake(&mut self, port: Port, datagram: Vec<u8>) {
        self.put_on_link(port, Traffic::Hello, datagram);
    }

    /// Sends a control datagram under a secure link's latest keys, before the link relies on them.
    pub(crate) fn transmit_trial(&mut self, port: Port, mut datagram: Vec<u8>) {
        self.repeaters[port.index()].stamps().take(1).for_each(|stamp| stamp.append_to(&mut datagram));
        if let Some(sealed) = self.guard(port).and_then(|guard| guard.seal_as_trial(datagram)) {
            self.transmit_handshake(port, sealed);
        }
    }

    fn put_on_link(&mut self, port: Port, traffic: Traffic, datagram: Vec<u8>) {
        let volume = self.counters.sent.entry(traffic).or_default();
        volume.messages += 1;
        volume.bytes += datagram.len() as u64;
        self.outputs.push_back(Output::Transmit(port, datagram));
    }

    pub(crate) fn post(&mut self, kind: Kind, to: NodeId, way: Way, message: &impl Serialize) {
        self.letters.push_back(Letter { kind, to, way, payload: codec::encode(message) });
    }

    /// Counts a failure as a drop, for a caller that carries on in spite of it.
    pub(crate) fn note<T>(&mut self, outcome: Result<T, DropReason>) -> Option<T> {
        outcome.inspect_err(|reason| self.count_drop(*reason)).ok()
    }

    pub(crate) fn count_drop(&mut self, reason: DropReason) {
        *self.counters.dropped.entry(reason).or_default() += 1;
    }
}
