//! The way of a packet through a node that runs a plugin.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{Link, hosted::Hosted};
use crate::{
    DropReason, NodeId, Outcome, Time,
    inspect::{Trace, Traffic},
    ip::{self, Ip},
    link::Links,
    wire::{Carrier, HOP_LIMIT},
};

/// Room for a carrier with a short header, and a stamp.
const USUAL_CARRIER: usize = 128;

/// A packet that a simulator takes from node to node while the clock stands still, to see where it ends.
#[derive(Debug)]
pub struct TestPacket {
    destination: NodeId,
    carrier: Carrier,
}

impl TestPacket {
    /// One that has yet to leave its source.
    pub fn to(destination: NodeId) -> Self {
        Self { destination, carrier: Carrier::default() }
    }
}

impl Hosted {
    /// Does to a test packet what it would do to a real one, and returns the link that it takes.
    pub fn pass_on(&self, links: &Links, packet: &mut TestPacket) -> Result<Link, DropReason> {
        self.next_hop(links, packet.destination, &mut packet.carrier)
    }

    pub(super) fn send_ip(&mut self, now: Time, links: &mut Links, packet: &[u8]) -> Outcome {
        let ip = ip::admit(now, links, &mut self.icmp_errors, self.id, packet)?;
        self.route(now, links, ip, Carrier::default(), packet)
    }

    pub(super) fn receive_carried(&self, now: Time, links: &mut Links, from: Link, datagram: &[u8]) -> Outcome {
        let (mut carrier, packet) = Carrier::parse(datagram)?;
        let ip = Ip::parse(packet).ok_or(DropReason::NotDisco)?;
        if self.is_black_hole && ![ip.source, ip.destination].contains(&self.id) {
            return Err(DropReason::BlackHole);
        }
        if ip.echo.is_some() {
            carrier.arrivals.push(from.port);
        }
        self.route(now, links, ip, carrier, packet)
    }

    fn route(&self, now: Time, links: &mut Links, ip: Ip, mut carrier: Carrier, packet: &[u8]) -> Outcome {
        if ip.destination == self.id {
            let trace = ip.echo.map(|(identifier, sequence)| Trace {
                source: ip.source,
                identifier,
                sequence,
                cached: false,
                arrivals: carrier.arrivals.ports(),
                turns: Vec::new(),
            });
            links.deliver(packet.to_vec(), trace);
            return Ok(());
        }
        let link = self.next_hop(links, ip.destination, &mut carrier)?;
        let datagram = carrier.emit(packet, links.buffer(USUAL_CARRIER + packet.len())).ok_or(DropReason::TooBig)?;
        links.send(now, link.port, Traffic::Data, datagram);
        Ok(())
    }

    /// Loops are found by Brent's method. The packet remembers where it was after 1, 2, 4, 8, ... hops, so it meets
    /// its checkpoint again soon after that lies on the loop. A loop in which the header keeps changing ends at the
    /// hop limit.
    fn next_hop(&self, links: &Links, destination: NodeId, carrier: &mut Carrier) -> Outcome<Link> {
        let has_left_source = carrier.hops > 0;
        let mut hasher = DefaultHasher::new();
        (self.id, &carrier.header).hash(&mut hasher);
        let here = hasher.finish();
        if has_left_source && here == carrier.checkpoint || carrier.hops >= HOP_LIMIT {
            return Err(DropReason::Loop);
        }
        if carrier.hops.is_power_of_two() {
            carrier.checkpoint = here;
        }
        let header = has_left_source.then_some(&carrier.header[..]);
        let forwarded = self.protocol.ask(|protocol| protocol.forward(destination, header));
        let (port, header) = forwarded.ok_or(DropReason::NoRoute)??;
        carrier.header = header;
        carrier.hops += 1;
        links.hop(port).ok_or(DropReason::NoRoute)
    }
}
