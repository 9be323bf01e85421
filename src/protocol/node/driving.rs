//! The calls that drive a node: inputs go in through `handle_*`, and outputs come out through `poll_*`.

use super::Node;
use crate::{
    Cost, Port, Time,
    inspect::DropReason,
    protocol::link::{neighbors::Urgency, outbox::Output, repeater::Arrival},
    wire::{self, Kind, Stamp},
};

impl Node {
    /// Adds a point-to-point link. Both ends should give it the same cost, and 0 counts as 1. Without a cost, the node
    /// takes half of the round-trip time that it measures.
    pub fn add_link(&mut self, now: Time, cost: Option<Cost>) -> Port {
        self.deadline = self.deadline.min(now);
        self.outbox.add_port(self.nonces.u32(..));
        self.neighbors.add(now, cost)
    }

    /// Changes what [`add_link`](Self::add_link) was told.
    pub fn set_cost(&mut self, now: Time, port: Port, cost: Option<Cost>) {
        self.neighbors.set_cost(port, cost);
        self.apply_link_events(now);
        self.schedule_tick(now, Urgency::NextTick);
    }

    /// Reports that a link has lost or regained its carrier. Without this, a failure is noticed from silence.
    pub fn handle_carrier(&mut self, now: Time, port: Port, up: bool) {
        self.neighbors.handle_carrier(now, port, up);
        self.apply_link_events(now);
        self.schedule_tick(now, Urgency::Now);
    }

    /// Reports that the neighbour's host has said that no router is listening, as with ICMP port unreachable.
    pub fn handle_refusal(&mut self, now: Time, port: Port) {
        if self.neighbors.hop(port).is_some() {
            self.handle_carrier(now, port, false);
            self.handle_carrier(now, port, true);
        }
    }

    /// Takes a datagram from the neighbour on `port`.
    pub fn handle_datagram(&mut self, now: Time, port: Port, datagram: &[u8]) {
        match self.unseal(now, port, datagram) {
            Ok(Some(datagram)) => self.handle_unsealed(now, port, datagram),
            Ok(None) => {}
            Err(reason) => self.outbox.count_drop(reason),
        }
    }

    /// Takes what `unseal` has returned.
    pub(crate) fn handle_unsealed(&mut self, now: Time, port: Port, datagram: &[u8]) {
        let outcome = self.receive_datagram(now, port, datagram);
        self.finish(now, outcome);
    }

    /// Takes an IPv6 packet from the local host.
    pub fn handle_packet(&mut self, now: Time, packet: &[u8]) {
        let outcome = self.send_ip(now, packet);
        self.finish(now, outcome);
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Time) {
        // A node that passes on many messages mostly wakes only to send their bundles.
        let only_bundles_are_due = now >= self.outbox.deadline() && now < self.deadline;
        if !only_bundles_are_due {
            self.run_timers(now);
        }
        self.finish(now, Ok(()));
    }

    fn run_timers(&mut self, now: Time) {
        self.tick = Time::NEVER;
        self.routing.end_hold_downs(now);
        self.look_after_links(now);
        self.neighbors.handle_timeout(now, &mut self.outbox);
        self.apply_link_events(now);
        let new_estimate = self.routing.handle_timeout(now, &self.neighbors);
        if let Some(n) = new_estimate {
            // Users filter logs by target, so it does not follow this file's path.
            tracing::debug!(target: "disco_router::protocol", "estimates {n} nodes");
            self.neighbors.handle_estimate(n);
        }
        let keyring = self.secure.as_ref().map(|secure| &secure.keyring);
        self.names.handle_timeout(now, &self.routing, new_estimate, keyring, &mut self.outbox);
        self.update_neighbors(now);
        self.flows.handle_timeout(now);
        self.look_after_tunnels(now);
        self.reschedule();
    }

    /// The next thing for the driver to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outbox.outputs.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). It may be in the past, or [`Time::NEVER`].
    pub fn poll_timeout(&self) -> Time {
        self.deadline.min(self.outbox.deadline())
    }

    /// Takes back the buffer of an [`Output::Transmit`] or [`Output::Deliver`] that the driver has finished with.
    ///
    /// The node reuses it for a later output, which saves an allocation for each large packet. Calling this is
    /// optional and never changes the outputs. The node keeps up to 128 buffers of 1 to 2 KiB, and frees any other.
    pub fn recycle(&mut self, buffer: Vec<u8>) {
        self.outbox.recycle(buffer);
    }

    fn receive_datagram(&mut self, now: Time, port: Port, datagram: &[u8]) -> Result<(), DropReason> {
        let (kind, bytes) = wire::open(datagram).inspect_err(|error| self.neighbors.handle_error(port, error))?;
        if kind == Kind::Ip {
            return self.receive_routed(now, port, kind, bytes);
        }
        let (bytes, stamp) = Stamp::split(bytes)?;
        match self.outbox.handle_stamp(port, stamp)? {
            Arrival::Duplicate => Ok(()),
            Arrival::First if kind == Kind::Bundle => self.receive_bundle(now, port, bytes),
            Arrival::First => self.receive_control(now, port, kind, bytes),
        }
    }

    fn receive_bundle(&mut self, now: Time, port: Port, mut bundle: &[u8]) -> Result<(), DropReason> {
        while !bundle.is_empty() {
            let (kind, bytes) = wire::open_bundled(&mut bundle)?;
            let outcome = self.receive_control(now, port, kind, bytes);
            self.outbox.note(outcome);
        }
        Ok(())
    }

    fn receive_control(&mut self, now: Time, port: Port, kind: Kind, bytes: &[u8]) -> Result<(), DropReason> {
        if kind == Kind::Link {
            self.receive_frame(now, port, bytes)
        } else {
            self.receive_routed(now, port, kind, bytes)
        }
    }

    /// Ends a call: counts its outcome if that is a drop, and sends the control messages that it produced.
    fn finish(&mut self, now: Time, outcome: Result<(), DropReason>) {
        self.outbox.note(outcome);
        while let Some(letter) = self.outbox.letters.pop_front() {
            let sent = self.send_letter(now, letter);
            self.outbox.note(sent);
        }
        self.outbox.release(now);
    }
}
