//! A router: the link layer, some routing on top of it, and between that and the host the gateway and the direct
//! paths. None has I/O, a clock or ambient randomness.

use serde::{Deserialize, Serialize};

use crate::{
    NodeId, Time,
    direct::{self, Arrival, Direct, DirectHop, Way},
    gateway::{Gateway, Verdict},
    identity::Security,
    inspect::{DropReason, Flow, Pulse},
    link::{Action, Endpoints, Hop, LinkEvent, Links, Routed, Secrets},
    wire::{self, DIRECT_PACKET},
};

/// A routing protocol, with all that the link layer offers. Users' protocols get the smaller and stable
/// [`RoutingProtocol`](crate::plugin::RoutingProtocol) on top of it.
///
/// It sends, delivers and looks at its neighbours through the [`Links`] that each call brings.
pub trait Routing: Sized {
    /// The user's choices.
    type Options: Clone;
    /// A plain view of all that it knows.
    type Tables: Serialize;

    /// `seed` is the same each time that the node starts, and `boot` differs.
    fn new(id: NodeId, seed: u64, boot: u64, options: Self::Options) -> Self;

    /// Takes news of a link.
    fn handle_link_event(&mut self, now: Time, links: &mut Links, event: LinkEvent);
    /// Takes a datagram that the routing of a neighbour has sent. An error is counted as a drop.
    fn handle_datagram(&mut self, now: Time, links: &mut Links, from: Hop, datagram: &[u8]) -> Result<(), DropReason>;
    /// Takes an IPv6 packet from the local host.
    fn handle_packet(&mut self, now: Time, links: &mut Links, packet: &[u8]) -> Result<(), DropReason>;
    /// Does what is due, and sends its news with [`Links::send_batches`]. It is called at the deadline, and soon after
    /// any event of a link or any room for a batch.
    fn handle_timeout(&mut self, now: Time, links: &mut Links);
    /// When it next needs `handle_timeout`.
    fn deadline(&self) -> Time;

    /// Sends a packet of the host's on the direct link to its destination.
    fn send_direct(&mut self, now: Time, links: &mut Links, to: DirectHop, packet: &[u8]) -> Result<(), DropReason> {
        direct::send_plain(now, links, to, packet)
    }

    /// Takes what the routing of `peer` has sent with `send_direct`.
    fn receive_direct(&mut self, _now: Time, links: &mut Links, peer: NodeId, bytes: &[u8]) -> Result<(), DropReason> {
        direct::deliver_plain(links, peer, bytes)
    }

    /// Lets only these nodes begin to send to this one, if it can tell who sends. `None` lets anybody.
    fn allow(&mut self, _senders: Option<Vec<NodeId>>) {}

    /// Has it drop the packets that it should pass on, and route on as ever, to show what such a member can do.
    fn set_black_hole(&mut self, _is_one: bool) {}

    /// What has put it out of action, if anything has. Its driver should then stop.
    fn fault(&self) -> Option<String> {
        None
    }

    /// Whether it has done all that it knows to do.
    fn is_settled(&self, links: &Links) -> bool;
    /// A copy of its tables.
    fn tables(&self, links: &Links) -> Self::Tables;
    /// Answers a question without changing anything.
    fn answer(&self, links: &Links, question: Question) -> Answer;
}

/// What a routing can be asked, besides its tables.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    /// How far it has come.
    Pulse,
    /// What it knows of this peer.
    Flow(NodeId),
}

/// Each answers the question of the same name.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Answer {
    /// How far it has come.
    Pulse(Pulse),
    /// What it knows of the peer.
    Flow(Flow),
}

/// The driver feeds it with the `handle_*` methods and `change_links`, whose `now` must never go back. After each call,
/// the driver
///
/// 1. calls [`poll_action`](Self::poll_action) until it returns `None`, and
/// 2. arranges to call [`handle_timeout`](Self::handle_timeout) at [`deadline`](Self::deadline).
#[derive(Debug)]
pub struct Router<R> {
    /// A change that takes `now` must go through `change_links`.
    pub links: Links,
    /// The protocol on top.
    pub routing: R,
    pub(crate) gateway: Gateway,
    direct: Option<Direct>,
    /// That of the latest call.
    now: Time,
}

impl<R: Routing> Router<R> {
    /// A router with no links yet.
    pub fn new(id: NodeId, seed: u64, options: R::Options, secrets: Secrets) -> Self {
        let (links, boot) = Links::new(id, secrets);
        Self { links, routing: R::new(id, seed, boot, options), gateway: Gateway::new(id), direct: None, now: Time(0) }
    }

    /// Has busy flows try direct paths. The network must have a key or identities.
    pub fn use_direct_paths(&mut self) {
        self.links.learn_addresses();
        self.direct = Some(Direct::new(self.links.me()));
    }

    /// Changes the links, and tells the routing what comes of that.
    pub fn change_links<T>(&mut self, now: Time, change: impl FnOnce(&mut Links) -> T) -> T {
        let outcome = change(&mut self.links);
        self.finish(now, Ok(()));
        outcome
    }

    /// Takes on the lists of who is allowed and who is revoked. The identity stays.
    pub fn follow_security(&mut self, now: Time, security: &Security) {
        self.routing.allow(security.allowed.clone());
        self.change_links(now, |links| links.revoke(now, &security.revocations));
    }

    /// Takes a datagram from the network.
    pub fn handle_datagram(&mut self, now: Time, from: Endpoints, datagram: &[u8]) {
        let outcome = self.receive(now, from, datagram);
        self.finish(now, outcome);
    }

    /// Takes an IP packet from the local host.
    pub fn handle_packet(&mut self, now: Time, packet: &[u8]) {
        let outcome = self.gateway.wrap(now, &mut self.links, packet).and_then(|wrapper| {
            let outcome = self.send(now, wrapper.as_deref().unwrap_or(packet));
            wrapper.into_iter().for_each(|wrapper| self.links.recycle(wrapper));
            outcome
        });
        self.finish(now, outcome);
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Time) {
        self.links.handle_timeout(now);
        self.direct.iter_mut().for_each(|direct| direct.handle_timeout(now, &mut self.links));
        self.pass_events(now);
        if self.links.wants_batches(now) || now >= self.routing.deadline() {
            self.routing.handle_timeout(now, &mut self.links);
        }
        // The acknowledgements must go, even if the routing has sent nothing.
        if self.links.wants_batches(now) {
            self.links.send_batches(now, |_, _| {});
        }
        self.finish(now, Ok(()));
    }

    /// The next thing for the driver to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        loop {
            match self.links.poll_action()? {
                Action::Deliver(packet) => match self.admit(packet) {
                    Ok(Some(packet)) => return Some(Action::Deliver(packet)),
                    other => self.finish(self.now, other.map(drop)),
                },
                other => return Some(other),
            }
        }
    }

    /// It may be in the past, or [`Time::NEVER`].
    pub fn deadline(&self) -> Time {
        let direct = self.direct.as_ref().map_or(Time::NEVER, Direct::deadline);
        self.links.deadline().min(self.routing.deadline()).min(direct)
    }

    /// Whether the neighbours have all the news, and the routing has nothing left to do.
    pub fn is_settled(&self) -> bool {
        self.routing.is_settled(&self.links)
    }

    /// A copy of the routing's tables.
    pub fn tables(&self) -> R::Tables {
        self.routing.tables(&self.links)
    }

    /// Sends a packet between two Disco addresses.
    fn send(&mut self, now: Time, packet: &[u8]) -> Result<(), DropReason> {
        let way = self.direct.as_mut().map(|direct| direct.handle_outgoing(now, &mut self.links, packet));
        match way.transpose()? {
            Some(Way::Direct(to)) => self.routing.send_direct(now, &mut self.links, to, packet),
            Some(Way::Route) | None => self.routing.handle_packet(now, &mut self.links, packet),
        }
    }

    /// Returns what the host gets of a packet that has been delivered to this node.
    fn admit(&mut self, packet: Vec<u8>) -> Result<Option<Vec<u8>>, DropReason> {
        if let Some(direct) = &mut self.direct
            && direct.handle_incoming(self.now, &mut self.links, &packet)? == Arrival::Signal
        {
            return Ok(None);
        }
        match self.gateway.unwrap(self.now, &self.links, packet) {
            Verdict::Deliver(packet) => Ok(Some(packet)),
            Verdict::Ignore => Ok(None),
            Verdict::Refuse(reason, error) => {
                // It is the refused packet that counts as dropped.
                _ = error.map(|error| self.routing.handle_packet(self.now, &mut self.links, &error));
                Err(reason)
            }
        }
    }

    fn receive(&mut self, now: Time, from: Endpoints, datagram: &[u8]) -> Result<(), DropReason> {
        let Some((port, opened)) = self.links.open(now, from, datagram)? else { return Ok(()) };
        for datagram in wire::unbundle(&opened) {
            let datagram = datagram?;
            let outcome = match self.links.receive(now, port, datagram) {
                Ok(Some(Routed::Hop(hop))) => self.routing.handle_datagram(now, &mut self.links, hop, datagram),
                Ok(Some(Routed::Direct(peer))) => match datagram.strip_prefix(&DIRECT_PACKET) {
                    Some(bytes) => self.routing.receive_direct(now, &mut self.links, peer, bytes),
                    None => Err(DropReason::Stranger),
                },
                other => other.map(drop),
            };
            outcome.unwrap_or_else(|reason| self.links.count_drop(reason));
            self.pass_events(now);
        }
        Ok(())
    }

    fn pass_events(&mut self, now: Time) {
        while let Some(event) = self.links.poll_event(now) {
            self.routing.handle_link_event(now, &mut self.links, event);
        }
    }

    fn finish(&mut self, now: Time, outcome: Result<(), DropReason>) {
        self.now = now;
        outcome.unwrap_or_else(|reason| self.links.count_drop(reason));
        for signal in self.direct.iter_mut().flat_map(Direct::take_signals) {
            let sent = self.routing.handle_packet(now, &mut self.links, &signal);
            sent.unwrap_or_else(|reason| self.links.count_drop(reason));
        }
        self.pass_events(now);
        self.links.release(now);
    }
}
