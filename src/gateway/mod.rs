//! Networks behind a host. The *gateway* stands between the host and the routing, which knows only Disco addresses.
//!
//! A packet with any other address travels inside a *wrapper*: an IPv6 packet from this node's address to that of the
//! name that its destination is routed to (RFC 2473). Both ends check its addresses against their own tables.

mod table;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv6Header};

pub use self::table::Route;
pub(crate) use self::table::Table;
use crate::{
    DropReason, NodeId, Outcome, Time,
    budget::Budget,
    ip::{self, Failure, Packet},
    link::Links,
    prefix::is_forwardable,
};

/// The largest packet whose wrapper is no larger than any other packet. A link may have to split a larger one.
pub(crate) const MTU: usize = ip::MTU - Ipv6Header::LEN;

#[derive(Debug)]
pub(crate) struct Gateway {
    me: NodeId,
    pub table: Table,
    /// For the errors to this host's side and to other names. So no member can use up the first.
    local_errors: Budget,
    refusals: Budget,
}

/// What becomes of a packet that the routing has delivered.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The host gets this.
    Deliver(Vec<u8>),
    /// It is dropped, and this goes back to its sender.
    Refuse(DropReason, Option<Vec<u8>>),
    /// It was an error that nobody needs to hear of.
    Ignore,
}

impl Gateway {
    /// One with no prefixes, which leaves every packet as it is.
    pub(crate) fn new(me: NodeId) -> Self {
        Self { me, table: Table::default(), local_errors: Budget::default(), refusals: Budget::default() }
    }

    /// Takes a packet from the host, and returns its wrapper if it needs one.
    pub(crate) fn wrap(&mut self, now: Time, links: &mut Links, bytes: &[u8]) -> Outcome<Option<Vec<u8>>> {
        if self.table.is_empty() {
            return Ok(None);
        }
        let packet = Packet::parse(bytes).ok_or(DropReason::Malformed)?;
        if packet.ends().is_some() {
            return Ok(None);
        }
        if !is_forwardable(packet.source) || !is_forwardable(packet.destination) {
            return Err(DropReason::NotDisco);
        }
        let (failure, reason) = match self.table.owner(packet.destination).filter(|owner| *owner != self.me) {
            None => (Failure::NoRoute, DropReason::NoRoute),
            Some(_) if bytes.len() > ip::MTU => (Failure::TooBig, DropReason::TooBig),
            Some(peer) if self.table.owner(packet.source) == Some(self.me) => {
                return Ok(Some(self.wrapper(links, peer, packet.source, bytes)));
            }
            Some(peer) => match self.with_shared_source(packet) {
                Some(error) => return Ok(Some(self.wrapper(links, peer, packet.source, &error))),
                None => (Failure::Prohibited, DropReason::Spoofed),
            },
        };
        self.local_error(now, packet, failure).into_iter().for_each(|error| links.deliver(error, None));
        Err(reason)
    }

    /// Takes a packet that has come for this node's Disco address.
    pub(crate) fn unwrap(&mut self, now: Time, links: &Links, mut bytes: Vec<u8>) -> Verdict {
        let outer = Some(&bytes).filter(|_| !self.table.is_empty()).and_then(|bytes| Packet::parse(bytes));
        let Some((outer, [sender, _])) = outer.and_then(|outer| Some((outer, outer.ends()?))) else {
            return Verdict::Deliver(bytes);
        };
        if let Some(wrapper) = outer.quote().and_then(Packet::parse).filter(Packet::is_wrapper) {
            return self.pass_error_on(now, links, outer, wrapper).map_or(Verdict::Ignore, Verdict::Deliver);
        }
        if !outer.is_wrapper() {
            return Verdict::Deliver(bytes);
        }
        let reason = match Packet::parse(outer.payload) {
            None => DropReason::Malformed,
            Some(inner) if self.table.owner(inner.source) != Some(sender) || sender == self.me => DropReason::Spoofed,
            Some(inner) if self.table.owner(inner.destination) != Some(self.me) => DropReason::NotShared,
            Some(_) => {
                bytes.drain(..Ipv6Header::LEN);
                return Verdict::Deliver(bytes);
            }
        };
        Verdict::Refuse(reason, outer.error(now, &mut self.refusals, outer.destination, Failure::Prohibited))
    }

    fn wrapper(&self, links: &mut Links, peer: NodeId, source: IpAddr, packet: &[u8]) -> Vec<u8> {
        let protocol = if source.is_ipv4() { IpNumber::IPV4 } else { IpNumber::IPV6 };
        let mut wrapper = links.buffer(Ipv6Header::LEN + packet.len());
        ip::write([self.me, peer], protocol, packet, &mut wrapper);
        wrapper
    }

    /// A router on the way to a shared address may have none itself, and its errors must still pass, or nobody would
    /// learn of a narrow link behind it. They get the address that the packet was for as their source.
    fn with_shared_source(&self, error: Packet) -> Option<Vec<u8>> {
        let sought = Packet::parse(error.quote()?)?.destination;
        (self.table.owner(sought) == Some(self.me)).then(|| error.icmp_from(sought))?
    }

    /// Turns an error about a wrapper into one about the packet inside it.
    fn pass_error_on(&mut self, now: Time, links: &Links, error: Packet, wrapper: Packet) -> Option<Vec<u8>> {
        let ([reporter, _], [source, peer]) = (error.ends()?, wrapper.ends()?);
        let inner = Packet::parse(wrapper.payload)?;
        let owners = [inner.source, inner.destination].map(|address| self.table.owner(address));
        let was_sent_here = source == self.me && owners == [Some(source), Some(peer)];
        // No node on the way can read an encrypted packet, so none can have quoted it.
        let may_know = links.keyring().is_none() || [source, peer].contains(&reporter);
        (was_sent_here && may_know).then(|| self.local_error(now, inner, error.failure()?))?
    }

    /// It comes from the packet's destination, since the kernel would refuse this host's own address on the device.
    fn local_error(&mut self, now: Time, packet: Packet, failure: Failure) -> Option<Vec<u8>> {
        packet.error(now, &mut self.local_errors, packet.destination, failure)
    }
}
