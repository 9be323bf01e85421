//! What the link layer has produced, for its driver and for the routing above it, and the count of it.

use std::collections::VecDeque;

use super::Endpoints;
use crate::{
    Cost, NodeId, Port,
    inspect::{Counters, Trace, Traffic},
};

/// Something for the driver to do.
#[derive(Debug)]
pub enum Action {
    /// It may be lost, duplicated or reordered.
    Transmit(Transmit),
    /// Hand this IP packet to the local host.
    Deliver(Vec<u8>),
    /// The next packet delivered is an echo request that came this way.
    Trace(Trace),
}

/// A datagram to send.
#[derive(Debug)]
pub struct Transmit {
    /// Where it goes.
    pub to: Endpoints,
    /// Its bytes.
    pub datagram: Vec<u8>,
    /// How it leaves the host.
    pub sending: Sending,
}

/// How a datagram leaves the host, if it goes over UDP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sending {
    /// It may share a system call with those before it.
    Batched,
    /// It must not.
    Alone,
    /// With a hop limit that takes it through this host's NAT, and no further than the next router.
    ShortLived,
}

/// A link with a neighbour at its other end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    /// This end of the link.
    pub port: Port,
    /// The other end.
    pub neighbor: NodeId,
    /// What routes should count it as.
    pub cost: Cost,
}

/// What the routing needs to know of a link.
#[derive(Debug)]
pub enum LinkEvent {
    /// A neighbour has answered. If it replaces another, or an earlier boot of its own, `Down` comes first.
    Up(Hop),
    /// The neighbour has gone, and all that it said is void.
    Down(Hop),
    /// The link's cost has changed.
    NewCost(Hop),
    /// The neighbour's next batch. Each comes once, and in order.
    Received(Hop, Vec<u8>),
    /// Another node with this one's id is at the other end of a link. It does not become a neighbour.
    Namesake,
}

#[derive(Debug, Default)]
pub(super) struct Outbox {
    pub actions: VecDeque<Action>,
    pub events: VecDeque<LinkEvent>,
    pub counters: Counters,
    /// Empty buffers, for reuse.
    pub spare: Vec<Vec<u8>>,
}

impl Outbox {
    pub(super) fn transmit(&mut self, traffic: Traffic, transmit: Transmit) {
        let volume = self.counters.sent.entry(traffic).or_default();
        volume.messages += 1;
        volume.bytes += transmit.datagram.len() as u64;
        self.actions.push_back(Action::Transmit(transmit));
    }

    /// Sends a step of a handshake as it is.
    pub(super) fn transmit_bare(&mut self, to: Endpoints, datagram: Vec<u8>) {
        self.transmit(Traffic::Hello, Transmit { to, datagram, sending: Sending::Alone });
    }
}
