//! The network under the simulated routers: their addresses, and what becomes of a datagram between two of them.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::{Mutex, PoisonError},
    time::Duration,
};

use disco_router::unstable::{Endpoints, Key};
use disco_topology::{Index, Shape, Touched, World};
use fastrand::Rng;

/// Ethernet's header counts against a link's rate.
const ETHERNET: usize = 14;
pub(super) const MTU: u16 = 1500;

/// How the routers are told of their links.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(not(test), expect(dead_code, reason = "the commands simulate labs, and chaos simulates real hosts too"))]
pub(crate) enum Wiring {
    /// As in a lab: each link has a fixed address, size and cost.
    #[default]
    Lab,
    /// Both ends list each other by name, with a cost. They find the size themselves.
    Listed,
    /// One end lists the other, which listens. They measure the cost, and their ports are not the graph's.
    Called,
}

/// What real hosts would have in their configuration.
#[derive(Debug, Clone, Default)]
pub(crate) struct Hosts {
    pub wiring: Wiring,
    pub key: Option<Key>,
}

/// One end of one link: twice the link's number, plus its side.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct End(pub u32);

impl End {
    pub(super) fn both(link: usize) -> [Self; 2] {
        [0, 1].map(|side| Self(2 * link as u32 + side))
    }

    #[cfg(test)]
    pub(crate) fn of(world: &World, node: Index, edge: &disco_topology::Edge) -> Self {
        Self(2 * edge.link as u32 + u32::from(world.topology().links[edge.link].ends[0] != node))
    }

    pub(crate) fn other(self) -> Self {
        Self(self.0 ^ 1)
    }

    pub(super) fn link(self) -> usize {
        self.0 as usize / 2
    }

    pub(super) fn node(self, world: &World) -> Index {
        world.topology().links[self.link()].ends[self.0 as usize % 2]
    }

    /// Whether it is the one that calls, with `Wiring::Called`.
    pub(crate) fn calls(self) -> bool {
        self.0.is_multiple_of(2)
    }
}

/// Where an end is reached. The IP address is its number, and a NAT may change its UDP port.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Address {
    pub end: End,
    udp_port: u16,
}

impl Address {
    pub(super) fn socket(self) -> SocketAddr {
        (Ipv4Addr::from_bits(self.end.0), self.udp_port).into()
    }

    pub(super) fn of(endpoints: Endpoints) -> Option<Self> {
        let SocketAddr::V4(address) = endpoints.remote else { return None };
        Some(Self { end: End(address.ip().to_bits()), udp_port: address.port() })
    }
}

/// What can happen to one end of a link on a real network, besides what a `World` holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(not(test), expect(dead_code, reason = "only chaos does these"))]
pub(crate) enum Mishap {
    /// It sends no IP packet larger than this, and nobody is told.
    Mtu(u16),
    /// It loses this percentage of what it sends.
    Loss(u8),
    /// Its NAT gives it another port, and forgets the old one.
    Rebind,
}

/// One direction of a link, as the `World` has it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Way {
    pub shape: Shape,
    /// `None` if its router has been killed.
    pub receiver: Option<Index>,
}

#[derive(Debug)]
struct Sender {
    /// `None` while the link has no carrier.
    way: Option<Way>,
    /// Until when its direction of the link is busy. Only its own node's region ever takes the lock.
    busy: Mutex<Duration>,
    udp_port: u16,
    mtu: u16,
    loss_percent: u8,
}

/// By end.
#[derive(Debug, Default)]
pub(super) struct Underlay(Vec<Sender>);

impl Underlay {
    pub(super) fn follow(&mut self, world: &World, touched: &Touched) {
        let fresh = || Sender { way: None, busy: Mutex::default(), udp_port: 1, mtu: MTU, loss_percent: 0 };
        self.0.resize_with(2 * world.topology().links.len(), fresh);
        for end in touched.links().flat_map(|(link, _)| End::both(link)) {
            let sender = &mut self.0[end.0 as usize];
            let shape = Some(world.duplex(end.link()).0[end.0 as usize % 2]).filter(|_| world.has_carrier(end.link()));
            let receiver = Some(end.other().node(world)).filter(|node| world.boot(*node).is_some());
            sender.way = shape.map(|shape| Way { shape, receiver });
            if sender.way.is_none() {
                // A link that comes up again has an empty queue.
                sender.busy = Mutex::default();
            }
        }
    }

    pub(super) fn way_to(&self, end: End) -> Option<Way> {
        self.0.get(end.other().0 as usize)?.way
    }

    pub(super) fn address(&self, end: End) -> Address {
        Address { end, udp_port: self.0[end.0 as usize].udp_port }
    }

    pub(super) fn suffer(&mut self, end: End, mishap: Mishap) {
        let sender = &mut self.0[end.0 as usize];
        match mishap {
            Mishap::Mtu(mtu) => sender.mtu = mtu,
            Mishap::Loss(percent) => sender.loss_percent = percent,
            Mishap::Rebind => sender.udp_port += 1,
        }
    }

    /// When an IP packet of this size arrives, if it does.
    pub(super) fn pass(&self, now: Duration, to: Address, size: usize, rng: &mut Rng) -> Option<Duration> {
        let is_mapped = to == self.address(to.end);
        let sender = &self.0[to.end.other().0 as usize];
        let is_lost = sender.loss_percent > 0 && rng.u8(..100) < sender.loss_percent;
        if !is_mapped || is_lost || size > sender.mtu.into() {
            return None;
        }
        sender.way?.shape.pass(
            now,
            ETHERNET + size,
            &mut sender.busy.lock().unwrap_or_else(PoisonError::into_inner),
            rng,
        )
    }
}
