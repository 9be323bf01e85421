//! [`Node`]: Disco on point-to-point links, for a driver that has ports in place of addresses.

use std::net::{Ipv4Addr, SocketAddr};

use crate::{
    Cost, DropReason, NodeId, NotSecurable, Options, Port, Time,
    identity::{Date, Revocation, Security},
    inspect::{Flow, Pulse, Snapshot, Trace},
    link::{Action, Endpoints, LinkSettings, Secrets, Transmit},
    protocol::Disco,
    router::Router,
};

/// Something for the driver of a [`Node`] to do.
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

/// One Disco router.
///
/// The driver feeds it with the `handle_*` methods, whose `now` must never go back. After each call, the driver
///
/// 1. calls [`poll_output`](Self::poll_output) until it returns `None`, and
/// 2. arranges to call [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
///
/// The same arguments and the same calls give the same outputs. No input makes it panic.
#[derive(Debug)]
pub struct Node(pub(crate) Router<Disco>);

/// The link layer knows its neighbours by address, so each port gets a made-up one: its number.
fn address(port: Port) -> SocketAddr {
    (Ipv4Addr::from_bits(port.0), 0).into()
}

fn port(address: SocketAddr) -> Port {
    Port(if let SocketAddr::V4(address) = address { address.ip().to_bits() } else { u32::MAX })
}

impl Node {
    /// The largest IPv6 packet that a node takes from its host. It leaves room in a 1,500-byte frame for IPv6, UDP and
    /// a Disco header with a short route. With a long one, the driver must split the datagram, or let IP do so.
    pub const MTU: usize = crate::ip::MTU;

    /// A node with no links yet.
    ///
    /// `seed` decides, together with the id, whether it is a landmark, where its fingers point, and its part in the
    /// estimate of n. A node should keep its seed when it restarts, or it may be counted twice until the next count.
    ///
    /// `boot` must differ each time that a node with this id starts: it tells this boot's messages from an earlier
    /// one's.
    pub fn new(id: NodeId, seed: u64, boot: u64, options: Options) -> Self {
        let entropy = std::array::from_fn(|place| boot.to_be_bytes()[place % 8]);
        Self(Router::new(id, seed, options, Secrets { entropy, ..Secrets::default() }))
    }

    /// A node that proves its name, takes only neighbours who prove theirs, and encrypts packets from end to end.
    ///
    /// `entropy` must be random and secret, and differ each time that the node starts: all its short-lived keys come from
    /// there, and none from `seed`. So a copy of its memory gives all later keys away, which
    /// [`secure_with`](Self::secure_with) avoids. `date` is the date at `Time(0)`.
    pub fn secure(
        security: Security,
        seed: u64,
        entropy: [u8; 32],
        date: Date,
        options: Options,
    ) -> Result<Self, NotSecurable> {
        Self::with_secrets(security, seed, Secrets { entropy, ..Secrets::default() }, date, options)
    }

    /// The same, but it calls `entropy` for new random bytes before each handshake. So its outputs cannot be repeated.
    pub fn secure_with(
        security: Security,
        seed: u64,
        entropy: fn() -> [u8; 32],
        date: Date,
        options: Options,
    ) -> Result<Self, NotSecurable> {
        let secrets = Secrets { entropy: entropy(), fresh_entropy: Some(entropy), ..Secrets::default() };
        Self::with_secrets(security, seed, secrets, date, options)
    }

    fn with_secrets(
        security: Security,
        seed: u64,
        secrets: Secrets,
        date: Date,
        options: Options,
    ) -> Result<Self, NotSecurable> {
        options.check_securable()?;
        let secrets = Secrets { identity: Some((security.identity.clone(), date)), ..secrets };
        let mut router = Router::new(security.identity.id(), seed, options, secrets);
        router.follow_security(Time(0), &security);
        Ok(Self(router))
    }

    /// Adds a point-to-point link. Both ends should give it the same cost, and 0 counts as 1. Without a cost, the node
    /// measures one from the link's round trip and its loss.
    pub fn add_link(&mut self, now: Time, cost: Option<Cost>) -> Port {
        let peer = address(Port(self.0.links.ports().len() as u32));
        let settings = LinkSettings { cost, mtu: Some(u16::MAX), ..LinkSettings::to(peer) };
        self.0.change_links(now, |links| links.set_link(now, settings))
    }

    /// Changes what [`add_link`](Self::add_link) was told.
    pub fn set_cost(&mut self, now: Time, port: Port, cost: Option<Cost>) {
        self.0.change_links(now, |links| links.set_cost(now, port, cost));
    }

    /// Reports that a link has lost or regained its carrier. Without this, a failure is noticed from silence.
    pub fn handle_carrier(&mut self, now: Time, port: Port, up: bool) {
        self.0.change_links(now, |links| links.handle_carrier(now, port, up));
    }

    /// Reports that the neighbour's host has said that no router is listening, as with ICMP port unreachable.
    pub fn handle_refusal(&mut self, now: Time, port: Port) {
        self.0.change_links(now, |links| links.handle_refusal(now, address(port)));
    }

    /// Takes a datagram from the neighbour on `port`.
    pub fn handle_datagram(&mut self, now: Time, port: Port, datagram: &[u8]) {
        if port.index() >= self.0.links.ports().len() {
            return self.0.links.count_drop(DropReason::Stranger);
        }
        self.0.handle_datagram(now, Endpoints::to(address(port)), datagram);
    }

    /// Takes an IPv6 packet from the local host.
    pub fn handle_packet(&mut self, now: Time, packet: &[u8]) {
        self.0.handle_packet(now, packet);
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Time) {
        self.0.handle_timeout(now);
    }

    /// The next thing for the driver to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        Some(match self.0.poll_action()? {
            Action::Transmit(Transmit { to, datagram, .. }) => Output::Transmit(port(to.remote), datagram),
            Action::Deliver(packet) => Output::Deliver(packet),
            Action::Trace(trace) => Output::Trace(trace),
        })
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). It may be in the past, or [`Time::NEVER`].
    pub fn poll_timeout(&self) -> Time {
        self.0.deadline()
    }

    /// Takes back the buffer of an [`Output::Transmit`] or [`Output::Deliver`] that the driver has finished with.
    ///
    /// The node reuses it for a later output, which saves an allocation for each large packet. Calling this is
    /// optional and never changes the outputs. The node keeps up to 128 buffers of 1 to 2 KiB, and frees any other.
    pub fn recycle(&mut self, buffer: Vec<u8>) {
        self.0.links.recycle(buffer);
    }

    /// Corrects a secure node's date. A driver whose `now` can stand still or run slow should call it often.
    pub fn set_date(&mut self, now: Time, date: Date) {
        self.0.links.set_date(now, date);
    }

    /// Has a secure node refuse these identities from now on, and tell the network.
    pub fn revoke(&mut self, now: Time, revocations: &[Revocation]) {
        self.0.change_links(now, |links| links.revoke(now, revocations));
    }

    /// Every revocation that it knows, oldest first. A driver should keep them for [`Security::revocations`].
    pub fn revocations(&self) -> &[Revocation] {
        self.0.links.revocations()
    }

    /// Whether the node has done all that it knows to do: its neighbours have all its news, its address is
    /// registered, and its group has gone quiet. A network has not converged until this holds for every node at once.
    pub fn is_settled(&self) -> bool {
        self.0.is_settled()
    }

    /// What the node has learnt about a peer from their greetings, and how it would reach the peer without them.
    pub fn flow(&self, peer: NodeId) -> Flow {
        self.0.routing.flow(&self.0.links, peer)
    }

    /// How far the node has come.
    pub fn pulse(&self) -> Pulse {
        self.0.routing.pulse(&self.0.links)
    }

    /// A copy of the node's tables and counters.
    pub fn snapshot(&self) -> Snapshot {
        self.0.tables()
    }
}
