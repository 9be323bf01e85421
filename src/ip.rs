//! The little of IP and ICMP that a router reads and writes.

use std::net::IpAddr;

use etherparse::{
    Icmpv4Type, Icmpv6Slice, Icmpv6Type, IpNumber, Ipv4Header, Ipv4HeaderSlice, Ipv6Header, Ipv6HeaderSlice,
    PacketBuilder, icmpv4::DestUnreachableHeader, icmpv6::DestUnreachableCode,
};

use crate::{
    DropReason, NodeId, Outcome, Time,
    budget::{Budget, Rate},
    link::Links,
    units::millis,
};

/// The largest packet that a node takes from its host.
pub(crate) const MTU: usize = 1360;
/// A router must limit the rate of its ICMP errors (RFC 4443, section 2.4).
const ERRORS: Rate = Rate { interval: millis(50), burst: 10 };
/// An error quotes as much as fits in 576 bytes of IPv4 (RFC 1812, section 4.3.2.3), or in IPv6's least MTU.
const MAX_IPV4_QUOTE: usize = 576 - Ipv4Header::MIN_LEN - ICMP_HEADER;
const MAX_IPV6_QUOTE: usize = 1280 - Ipv6Header::LEN - ICMP_HEADER;
const ICMP_HEADER: usize = 8;
/// ICMPv4's types for unreachable, source quench, redirect, time exceeded and parameter problem.
const IPV4_ERRORS: [u8; 5] = [3, 4, 5, 11, 12];
const FIRST_IPV6_NON_ERROR: u8 = 128;
const HOP_LIMIT: u8 = 64;

/// A packet of either family. It may be cut short after its header, as in an error's quote.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Packet<'a> {
    pub bytes: &'a [u8],
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: IpNumber,
    pub payload: &'a [u8],
    /// It is a fragment of IPv4 that has no transport header.
    is_later_fragment: bool,
}

/// Why a packet has not reached its destination, as ICMP says it in either family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Failure {
    NoRoute,
    HostUnreachable,
    Prohibited,
    /// It is larger than [`MTU`].
    TooBig,
}

impl<'a> Packet<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        if let Ok(header) = Ipv6HeaderSlice::from_slice(bytes) {
            let (source, destination) = (header.source_addr().into(), header.destination_addr().into());
            let (protocol, payload) = (header.next_header(), &bytes[Ipv6Header::LEN..]);
            return Some(Self { bytes, source, destination, protocol, payload, is_later_fragment: false });
        }
        let header = Ipv4HeaderSlice::from_slice(bytes).ok()?;
        let (source, destination) = (header.source_addr().into(), header.destination_addr().into());
        let (protocol, payload) = (header.protocol(), &bytes[header.slice().len()..]);
        let is_later_fragment = header.fragments_offset().value() > 0;
        Some(Self { bytes, source, destination, protocol, payload, is_later_fragment })
    }

    /// Its source and its destination, if both are Disco addresses.
    pub(crate) fn ends(&self) -> Option<[NodeId; 2]> {
        Some([NodeId::from_ip(self.source)?, NodeId::from_ip(self.destination)?])
    }

    /// Whether its payload is another IP packet.
    pub(crate) fn is_wrapper(&self) -> bool {
        [IpNumber::IPV4, IpNumber::IPV6].contains(&self.protocol)
    }

    /// The start of the packet that it is about, if it is an ICMP error.
    pub(crate) fn quote(&self) -> Option<&'a [u8]> {
        let ([kind, ..], quote) = self.payload.split_first_chunk::<ICMP_HEADER>()?;
        let is_error = match (self.source, self.protocol) {
            (IpAddr::V4(_), IpNumber::ICMP) => IPV4_ERRORS.contains(kind) && !self.is_later_fragment,
            (IpAddr::V6(_), IpNumber::IPV6_ICMP) => *kind < FIRST_IPV6_NON_ERROR,
            _ => false,
        };
        is_error.then_some(quote)
    }

    /// What it reports, if it is an ICMPv6 error that says why a packet was dropped.
    pub(crate) fn failure(&self) -> Option<Failure> {
        match self.icmpv6()? {
            // The second is how a host refuses a protocol that it does not know.
            Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Prohibited) | Icmpv6Type::ParameterProblem(_) => {
                Some(Failure::Prohibited)
            }
            Icmpv6Type::DestinationUnreachable(_) => Some(Failure::HostUnreachable),
            Icmpv6Type::PacketTooBig { .. } => Some(Failure::TooBig),
            _ => None,
        }
    }

    fn icmpv6(&self) -> Option<Icmpv6Type> {
        let payload = (self.source.is_ipv6() && self.protocol == IpNumber::IPV6_ICMP).then_some(self.payload)?;
        Some(Icmpv6Slice::from_slice(payload).ok()?.icmp_type())
    }

    /// An error from `from` to its sender. An error gets none, nor does a later fragment, and their rate is limited.
    pub(crate) fn error(&self, now: Time, budget: &mut Budget, from: IpAddr, failure: Failure) -> Option<Vec<u8>> {
        if self.quote().is_some() || self.is_later_fragment {
            return None;
        }
        budget.spend(now, ERRORS).ok()?;
        let quote = |most: usize| &self.bytes[..self.bytes.len().min(most)];
        let mut out = Vec::new();
        let written = match (from, self.source) {
            (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
                .icmpv4(failure.in_ipv4())
                .write(&mut out, quote(MAX_IPV4_QUOTE)),
            (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), HOP_LIMIT)
                .icmpv6(failure.in_ipv6())
                .write(&mut out, quote(MAX_IPV6_QUOTE)),
            _ => return None,
        };
        written.ok().map(|()| out)
    }

    /// This ICMP message, with another source.
    pub(crate) fn icmp_from(&self, from: IpAddr) -> Option<Vec<u8>> {
        let (&[kind, code, _, _, rest @ ..], body) = self.payload.split_first_chunk::<ICMP_HEADER>()?;
        let mut out = Vec::new();
        let written = match (from, self.destination) {
            (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
                .icmpv4_raw(kind, code, rest)
                .write(&mut out, body),
            (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), HOP_LIMIT)
                .icmpv6_raw(kind, code, rest)
                .write(&mut out, body),
            _ => return None,
        };
        written.ok().map(|()| out)
    }
}

impl Failure {
    fn in_ipv4(self) -> Icmpv4Type {
        Icmpv4Type::DestinationUnreachable(match self {
            Self::NoRoute => DestUnreachableHeader::Network,
            Self::HostUnreachable => DestUnreachableHeader::Host,
            Self::Prohibited => DestUnreachableHeader::FilterProhibited,
            Self::TooBig => DestUnreachableHeader::FragmentationNeeded { next_hop_mtu: MTU as u16 },
        })
    }

    fn in_ipv6(self) -> Icmpv6Type {
        match self {
            Self::NoRoute => Icmpv6Type::DestinationUnreachable(DestUnreachableCode::NoRoute),
            Self::HostUnreachable => Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Address),
            Self::Prohibited => Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Prohibited),
            Self::TooBig => Icmpv6Type::PacketTooBig { mtu: MTU as u32 },
        }
    }
}

/// Appends an IPv6 packet from one node to another. The payload must be shorter than 64 KiB.
pub(crate) fn write([source, destination]: [NodeId; 2], protocol: IpNumber, payload: &[u8], out: &mut Vec<u8>) {
    let header = Ipv6Header {
        payload_length: payload.len() as u16,
        next_header: protocol,
        hop_limit: HOP_LIMIT,
        source: source.ipv6().octets(),
        destination: destination.ipv6().octets(),
        ..Ipv6Header::default()
    };
    out.extend(header.to_bytes());
    out.extend_from_slice(payload);
}

/// An IPv6 packet between two Disco addresses, as a routing sees it.
pub(crate) struct Ip {
    pub source: NodeId,
    pub destination: NodeId,
    /// The identifier and sequence number of an echo request.
    pub echo: Option<(u16, u16)>,
}

impl Ip {
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        Self::of(Packet::parse(bytes)?)
    }

    fn of(packet: Packet) -> Option<Self> {
        let [source, destination] = packet.ends()?;
        let echo = match packet.icmpv6() {
            Some(Icmpv6Type::EchoRequest(echo)) => Some((echo.id, echo.seq)),
            _ => None,
        };
        Some(Self { source, destination, echo })
    }
}

/// Whether a packet is within the MTU. A wrapper's own header does not count.
pub(crate) fn fits(packet: Packet) -> bool {
    let counted = if packet.is_wrapper() { packet.payload } else { packet.bytes };
    counted.len() <= MTU
}

/// Reads a packet from the host of the node `me`. One that is too big is answered with an error.
pub(crate) fn admit(now: Time, links: &mut Links, budget: &mut Budget, me: NodeId, bytes: &[u8]) -> Outcome<Ip> {
    let packet = Packet::parse(bytes).ok_or(DropReason::NotDisco)?;
    let ip = Ip::of(packet).filter(|ip| ip.source == me).ok_or(DropReason::NotDisco)?;
    if !fits(packet) {
        let too_big = packet.error(now, budget, packet.destination, Failure::TooBig);
        too_big.into_iter().for_each(|error| links.deliver(error, None));
        return Err(DropReason::TooBig);
    }
    Ok(ip)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Node, Options, Output};

    /// Gives a lone node a UDP packet, and returns what it hands back.
    fn answer(node: &mut Node, payload: usize) -> Option<Vec<u8>> {
        let [from, to] = [1, 2].map(|bits| NodeId::from_bits(bits).ipv6().octets());
        let mut packet = Vec::new();
        PacketBuilder::ipv6(from, to, 64).udp(1, 2).write(&mut packet, &vec![0; payload]).unwrap();
        node.handle_packet(Time(0), &packet);
        let Output::Deliver(error) = node.poll_output()? else { panic!("a lone node sends nothing") };
        assert!(packet.starts_with(&error[48..]));
        Some(error)
    }

    #[test]
    fn errors_name_the_cause_quote_the_packet_and_are_limited() {
        let mut node = Node::new(NodeId::from_bits(1), 0, 0, Options::default());
        let too_big = answer(&mut node, Node::MTU - 47).unwrap();
        assert_eq!((too_big.len(), too_big[40], &too_big[44..48]), (1280, 2, &1360u32.to_be_bytes()[..]));
        assert_eq!(answer(&mut node, Node::MTU - 48).unwrap()[40..42], [1, 3]);
        assert_eq!((0..100).filter_map(|_| answer(&mut node, 0)).count(), 8);
        let error = Packet::parse(&too_big).unwrap();
        assert_eq!(error.error(Time(0), &mut Budget::default(), error.destination, Failure::TooBig), None);
    }
}
