//! The network under the simulated routers: their addresses, and what becomes of a datagram between two of them.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::{Mutex, PoisonError},
    time::Duration,
};

use disco_router::unstable::{Endpoints, Key, Transport};
use disco_topology::{Index, Shape, Touched, World};
use fastrand::Rng;

/// Ethernet's header counts against a link's rate.
const ETHERNET: usize = 14;
pub(super) const MTU: u16 = 1500;
/// A TCP connection comes from a port this far above its end's own.
const CALLERS_PORTS: u16 = 1 << 15;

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
    pub tcp: bool,
    pub direct: bool,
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

/// Where an end is reached, as the other end sees it. The IP address is its number, and a NAT may change its port.
///
/// TCP is simulated only as another way for datagrams, which no MTU limits and no firewall blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Address {
    pub end: End,
    port: u16,
    transport: Transport,
}

impl Address {
    pub(super) fn socket(self) -> SocketAddr {
        (Ipv4Addr::from_bits(self.end.0), self.port).into()
    }

    pub(super) fn endpoints(self) -> Endpoints {
        Endpoints::to(self.socket()).over(self.transport)
    }

    pub(super) fn of(Endpoints { remote, transport, .. }: Endpoints) -> Option<Self> {
        let SocketAddr::V4(address) = remote else { return None };
        Some(Self { end: End(address.ip().to_bits()), port: address.port(), transport })
    }

    pub(super) fn is_udp(self) -> bool {
        self.transport == Transport::Udp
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
    /// Whether a firewall drops the UDP that it sends.
    UdpBlocked(bool),
    /// With a delay in milliseconds, nodes that have no link to it can reach it, and are reached from it.
    OffLink(Option<u16>),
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
    node: Index,
    /// `None` while the link has no carrier.
    way: Option<Way>,
    /// Until when its direction of the link is busy. Only its own node's region ever takes the lock.
    busy: Mutex<Duration>,
    udp_port: u16,
    mtu: u16,
    loss_percent: u8,
    is_udp_blocked: bool,
    off_link_ms: Option<u16>,
}

/// By end.
#[derive(Debug, Default)]
pub(super) struct Underlay(Vec<Sender>);

impl Underlay {
    pub(super) fn follow(&mut self, world: &World, touched: &Touched) {
        let new_ends = (self.0.len()..2 * world.topology().links.len()).map(|end| End(end as u32));
        self.0.extend(new_ends.map(|end| Sender {
            node: end.node(world),
            way: None,
            busy: Mutex::default(),
            udp_port: 1,
            mtu: MTU,
            loss_percent: 0,
            is_udp_blocked: false,
            off_link_ms: None,
        }));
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
        self.address_over(end, Transport::Udp)
    }

    fn address_over(&self, end: End, transport: Transport) -> Address {
        let offset = if transport == Transport::Accepted { CALLERS_PORTS } else { 0 };
        Address { end, port: self.0[end.0 as usize].udp_port + offset, transport }
    }

    /// Where a node's datagram to this address comes from: its end of that link, or else its first that reaches further.
    pub(super) fn source(&self, node: Index, to: Address) -> Option<Address> {
        let reaches_further = |sender: &Sender| sender.node == node && sender.way.and(sender.off_link_ms).is_some();
        let end = match self.0.get(to.end.other().0 as usize)? {
            sender if sender.node == node => to.end.other(),
            _ => End(self.0.iter().position(reaches_further)? as u32),
        };
        let transport = match to.transport {
            Transport::Udp => Transport::Udp,
            Transport::Dialed => Transport::Accepted,
            Transport::Accepted => Transport::Dialed,
        };
        Some(self.address_over(end, transport))
    }

    pub(super) fn suffer(&mut self, end: End, mishap: Mishap) {
        let sender = &mut self.0[end.0 as usize];
        match mishap {
            Mishap::Mtu(mtu) => sender.mtu = mtu,
            Mishap::Loss(percent) => sender.loss_percent = percent,
            Mishap::Rebind => sender.udp_port += 1,
            Mishap::UdpBlocked(is_blocked) => sender.is_udp_blocked = is_blocked,
            Mishap::OffLink(delay_ms) => sender.off_link_ms = delay_ms,
        }
    }

    /// When an IP packet of this size arrives, if it does.
    pub(super) fn pass(&self, now: Duration, [from, to]: [Address; 2], size: usize, rng: &mut Rng) -> Option<Duration> {
        let is_mapped = to == self.address_over(to.end, to.transport);
        let sender = &self.0[from.end.0 as usize];
        let is_lost = sender.loss_percent > 0 && rng.u8(..100) < sender.loss_percent;
        let is_stopped = to.is_udp() && (sender.is_udp_blocked || size > sender.mtu.into());
        if !is_mapped || is_lost || is_stopped {
            return None;
        }
        if from.end != to.end.other() {
            return Some(now + Duration::from_millis(self.0[to.end.0 as usize].off_link_ms?.into()));
        }
        sender.way?.shape.pass(
            now,
            ETHERNET + size,
            &mut sender.busy.lock().unwrap_or_else(PoisonError::into_inner),
            rng,
        )
    }
}
