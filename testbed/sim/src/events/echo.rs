//! The ICMPv6 echoes that simulated hosts send, see and answer.

use disco_router::inspect::Trace;
use etherparse::{Icmpv6Type, NetSlice, PacketBuilder, SlicedPacket, TransportSlice};

/// A host answers only requests with this payload, which is as long as that of `ping`. Probes need no answer.
pub(super) const PING: [u8; 56] = [b'p'; 56];

const HOP_LIMIT: u8 = 64;

/// What a host has been delivered.
#[derive(Debug)]
pub(crate) enum Sighting {
    Request(Trace),
    Reply { identifier: u16, sequence: u16 },
}

/// What a host does with a packet.
pub(super) enum Reaction {
    Send(Vec<u8>),
    Note(Sighting),
}

/// The addresses are those of its source and its destination.
pub(super) fn request([from, to]: [[u8; 16]; 2], identifier: u16, sequence: u16, payload: &[u8]) -> Option<Vec<u8>> {
    let mut packet = Vec::new();
    let request = PacketBuilder::ipv6(from, to, HOP_LIMIT).icmpv6_echo_request(identifier, sequence);
    request.write(&mut packet, payload).ok().map(|()| packet)
}

pub(super) fn react_to(packet: &[u8]) -> Option<Reaction> {
    let packet = SlicedPacket::from_ip(packet).ok()?;
    let (NetSlice::Ipv6(ip), TransportSlice::Icmpv6(icmp)) = (packet.net?, packet.transport?) else { return None };
    match icmp.icmp_type() {
        Icmpv6Type::EchoRequest(echo) if icmp.payload() == PING => {
            let (mut packet, header) = (Vec::new(), ip.header());
            let reply = PacketBuilder::ipv6(header.destination(), header.source(), HOP_LIMIT);
            reply.icmpv6_echo_reply(echo.id, echo.seq).write(&mut packet, &PING).ok()?;
            Some(Reaction::Send(packet))
        }
        Icmpv6Type::EchoReply(echo) => {
            Some(Reaction::Note(Sighting::Reply { identifier: echo.id, sequence: echo.seq }))
        }
        _ => None,
    }
}
