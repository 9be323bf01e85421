//! Direct paths: the two ends of a busy flow try to reach each other without the hosts between them.
//!
//! They exchange *signals* along the flow's route, and the link layer then makes a link that the routing does not see.
//! A signal is the payload of an IPv6 packet that names no next header. So it works with any routing, is encrypted like
//! any packet, and is ignored by a host whose agent does not take it (RFC 8200, section 4.7).

mod flow;
mod timers;

use std::collections::BTreeMap;

use etherparse::IpNumber;

use self::flow::{Context, Flow};
use crate::{
    DropReason, NodeId, Outcome, Port, Time,
    budget::Budget,
    inspect::Traffic,
    ip::{self, Packet},
    link::Links,
    units::earliest,
    wire::{DIRECT_PACKET, Signal, codec},
};

/// Further flows keep to their routes.
const MAX_FLOWS: usize = 1024;
const SIGNAL: IpNumber = IpNumber::IPV6_NO_NEXT_HEADER;

#[derive(Debug)]
pub(crate) struct Direct {
    me: NodeId,
    flows: BTreeMap<NodeId, Flow>,
    offers: Budget,
    /// They wait to be routed.
    signals: Vec<(NodeId, Signal)>,
    /// No flow's is earlier.
    deadline: Time,
}

/// How a packet of the host's leaves.
pub(crate) enum Way {
    Route,
    Direct(DirectHop),
}

/// A direct link that is up.
#[derive(Debug, Clone, Copy)]
pub struct DirectHop {
    pub(crate) port: Port,
    pub(crate) peer: NodeId,
}

/// Whose a delivered packet is.
#[derive(PartialEq, Eq)]
pub(crate) enum Arrival {
    ForHost,
    Signal,
}

impl Direct {
    pub(crate) fn new(me: NodeId) -> Self {
        Self { me, flows: BTreeMap::new(), offers: Budget::default(), signals: Vec::new(), deadline: Time::NEVER }
    }

    /// Takes a packet from the host. Whatever is wrong with it is left for the routing to find.
    pub(crate) fn handle_outgoing(&mut self, now: Time, links: &mut Links, bytes: &[u8]) -> Outcome<Way> {
        let Some(packet) = Packet::parse(bytes).filter(|packet| ip::fits(*packet)) else { return Ok(Way::Route) };
        let peer = match packet.ends() {
            // Only this module speaks for the node.
            Some(_) if packet.protocol == SIGNAL => return Err(DropReason::NotDisco),
            Some([source, peer]) if source == self.me && peer != self.me => peer,
            _ => return Ok(Way::Route),
        };
        let port = self.with_flow(now, links, peer, |flow, context| {
            flow.count_packet(context);
            flow.choose(context.links, peer)
        });
        Ok(port.flatten().map_or(Way::Route, |port| Way::Direct(DirectHop { port, peer })))
    }

    /// Takes a packet that has come for this node.
    pub(crate) fn handle_incoming(&mut self, now: Time, links: &mut Links, bytes: &[u8]) -> Outcome<Arrival> {
        let Some(packet) = Packet::parse(bytes) else { return Ok(Arrival::ForHost) };
        let Some([peer, _]) = packet.ends().filter(|[peer, _]| *peer != self.me) else { return Ok(Arrival::ForHost) };
        if packet.protocol == SIGNAL {
            let signal = codec::decode(packet.payload)?;
            let outcome = self.with_flow(now, links, peer, |flow, context| flow.handle_signal(context, signal));
            return outcome.unwrap_or(Err(DropReason::TableFull)).map(|()| Arrival::Signal);
        }
        // A node on the way may have made an error, and the host needs no direct path to that one.
        if packet.quote().is_none() {
            self.with_flow(now, links, peer, Flow::count_packet);
        }
        Ok(Arrival::ForHost)
    }

    /// The packets that should be routed now.
    pub(crate) fn take_signals(&mut self) -> impl Iterator<Item = Vec<u8>> {
        let me = self.me;
        self.signals.drain(..).map(move |(peer, signal)| {
            let mut packet = Vec::new();
            ip::write([me, peer], SIGNAL, &codec::encode(&signal), &mut packet);
            packet
        })
    }

    pub(crate) fn deadline(&self) -> Time {
        self.deadline
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, links: &mut Links) {
        if now < self.deadline {
            return;
        }
        let Self { me, flows, offers, signals, .. } = self;
        for (peer, flow) in flows.iter_mut() {
            flow.handle_timeout(&mut Context { now, me: *me, peer: *peer, links, offers, signals });
        }
        flows.retain(|_, flow| !flow.is_over(now));
        self.deadline = earliest(self.flows.values().map(Flow::deadline));
    }

    /// `None` if there is no room for the flow.
    fn with_flow<T>(
        &mut self,
        now: Time,
        links: &mut Links,
        peer: NodeId,
        work: impl FnOnce(&mut Flow, &mut Context) -> T,
    ) -> Option<T> {
        let Self { me, flows, offers, signals, deadline } = self;
        if flows.len() >= MAX_FLOWS && !flows.contains_key(&peer) {
            return None;
        }
        let flow = flows.entry(peer).or_insert_with(|| Flow::new(now));
        let outcome = work(flow, &mut Context { now, me: *me, peer, links, offers, signals });
        *deadline = flow.deadline().min(*deadline);
        Some(outcome)
    }
}

/// A datagram for a direct link, with room for this packet.
pub(crate) fn start_datagram(links: &mut Links, packet: &[u8]) -> Vec<u8> {
    let mut datagram = links.buffer(DIRECT_PACKET.len() + packet.len());
    datagram.extend(DIRECT_PACKET);
    datagram
}

/// Sends a packet on a direct link, unencrypted.
pub(crate) fn send_plain(now: Time, links: &mut Links, to: DirectHop, packet: &[u8]) -> Outcome {
    let mut datagram = start_datagram(links, packet);
    datagram.extend_from_slice(packet);
    links.send(now, to.port, Traffic::Data, datagram);
    Ok(())
}

/// Hands the host a packet that has come on the direct link from `peer`, unencrypted.
pub(crate) fn deliver_plain(links: &mut Links, peer: NodeId, bytes: &[u8]) -> Outcome {
    if Packet::parse(bytes).and_then(|packet| packet.ends()) != Some([peer, links.me()]) {
        return Err(DropReason::NotDisco);
    }
    let mut packet = links.buffer(bytes.len());
    packet.extend_from_slice(bytes);
    links.deliver(packet, None);
    Ok(())
}
