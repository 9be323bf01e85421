use etherparse::{Icmpv4Type, PacketBuilder, SlicedPacket, TransportSlice, icmpv4::DestUnreachableHeader};

use super::*;
use crate::link::{Action, Secrets};

const NOW: Time = Time(0);

fn id(name: &str) -> NodeId {
    NodeId::from_name(name).unwrap()
}

struct Site(Gateway, Links);

/// Site 1 is behind Alice, and site 2 behind Bob. Each shares the first and routes the second of `sites`.
fn site(name: &str, sites: [u8; 2], other: &str) -> Site {
    let prefixes = |site| [format!("10.{site}.0.0/16"), format!("fd00:{site}::/64")].map(|text| text.parse().unwrap());
    let routes = prefixes(sites[1]).map(|prefix| Route::new(prefix, other));
    let mut gateway = Gateway::new(id(name));
    gateway.table = Table::new(id(name), &prefixes(sites[0]), &routes).unwrap();
    Site(gateway, Links::new(id(name), Secrets::default()).0)
}

fn both() -> [Site; 2] {
    [site("alice", [1, 2], "bob"), site("bob", [2, 1], "alice")]
}

fn udp(from: &str, to: &str, payload: usize) -> Vec<u8> {
    let builder = match [from, to].map(|address| address.parse().unwrap()) {
        [IpAddr::V4(from), IpAddr::V4(to)] => PacketBuilder::ipv4(from.octets(), to.octets(), 9),
        [IpAddr::V6(from), IpAddr::V6(to)] => PacketBuilder::ipv6(from.octets(), to.octets(), 9),
        _ => unreachable!(),
    };
    let mut packet = Vec::new();
    builder.udp(1, 2).write(&mut packet, &vec![7; payload]).unwrap();
    packet
}

/// The type and the code of an ICMP error about `packet`, which must be on its way to that one's source.
fn error_about(packet: &[u8], error: &[u8]) -> [u8; 2] {
    let (sent, error) = (Packet::parse(packet).unwrap(), Packet::parse(error).unwrap());
    assert_eq!([error.source, error.destination], [sent.destination, sent.source]);
    assert!(packet.starts_with(error.quote().unwrap()) && error.bytes.len() <= 1280);
    [error.payload[0], error.payload[1]]
}

impl Site {
    fn send(&mut self, packet: &[u8]) -> Outcome<Option<Vec<u8>>> {
        self.0.wrap(NOW, &mut self.1, packet)
    }

    fn receive(&mut self, packet: Vec<u8>) -> Verdict {
        self.0.unwrap(NOW, &self.1, packet)
    }

    fn answer(&mut self) -> Option<Vec<u8>> {
        self.1.poll_action().map(|action| if let Action::Deliver(error) = action { error } else { unreachable!() })
    }
}

#[test]
fn packets_between_shared_and_disco_addresses_cross_unchanged() {
    let [mut alice, mut bob] = both();
    let [at_alice, at_bob] = ["alice", "bob"].map(|name| id(name).ipv6().to_string());
    for (from, to) in
        [("10.1.0.5", "10.2.0.5"), ("fd00:1::5", "fd00:2::5"), (&at_alice, "fd00:2::5"), ("fd00:1::5", &at_bob)]
    {
        let packet = udp(from, to, ip::MTU - 48);
        let wrapper = alice.send(&packet).unwrap().unwrap();
        let outer = Packet::parse(&wrapper).unwrap();
        assert!(outer.ends() == Some([id("alice"), id("bob")]) && ip::fits(outer));
        assert_eq!(bob.receive(wrapper), Verdict::Deliver(packet));
    }
    let plain = udp(&at_alice, &at_bob, 9);
    assert_eq!((alice.send(&plain), bob.receive(plain.clone())), (Ok(None), Verdict::Deliver(plain)));
}

#[test]
fn what_cannot_leave_is_answered_in_its_own_family() {
    let [mut alice, _] = both();
    for (from, to, payload, reason, expected) in [
        ("10.1.0.5", "10.3.0.5", 0, DropReason::NoRoute, [3, 0]),
        ("fd00:1::5", "fd00:3::5", 0, DropReason::NoRoute, [1, 0]),
        ("10.9.0.5", "10.2.0.5", 0, DropReason::Spoofed, [3, 13]),
        ("fd00:9::5", "fd00:2::5", 0, DropReason::Spoofed, [1, 1]),
        ("10.1.0.5", "10.2.0.5", 1400, DropReason::TooBig, [3, 4]),
        ("fd00:1::5", "fd00:2::5", 1400, DropReason::TooBig, [2, 0]),
    ] {
        let packet = udp(from, to, payload);
        assert_eq!(alice.send(&packet), Err(reason));
        assert_eq!(error_about(&packet, &alice.answer().unwrap()), expected);
    }
    let mut later_fragment = udp("10.1.0.5", "10.3.0.5", 0);
    later_fragment[7] = 1;
    for unanswered in [later_fragment, udp("10.1.0.5", "224.0.0.1", 0), udp("fe80::1", "fd00:2::5", 0)] {
        assert!(alice.send(&unanswered).is_err() && alice.answer().is_none());
    }
}

#[test]
fn the_far_end_refuses_a_forged_source_and_an_unshared_destination_and_the_sender_is_told() {
    for (mut sender, [from, to], reason, expected) in [
        (site("mallory", [1, 2], "bob"), ["10.1.0.5", "10.2.0.5"], DropReason::Spoofed, [3, 13]),
        (site("alice", [9, 2], "bob"), ["fd00:9::5", "fd00:2::5"], DropReason::Spoofed, [1, 1]),
        (site("alice", [1, 3], "bob"), ["10.1.0.5", "10.3.0.5"], DropReason::NotShared, [3, 13]),
    ] {
        let ([_, mut bob], packet) = (both(), udp(from, to, 1300));
        let Verdict::Refuse(given, Some(refusal)) = bob.receive(sender.send(&packet).unwrap().unwrap()) else {
            panic!("{from} has reached {to}");
        };
        let Verdict::Deliver(error) = sender.receive(refusal.clone()) else { panic!("{from} is not told") };
        assert_eq!((given, error_about(&packet, &error)), (reason, expected));
        assert_eq!(site("carol", [1, 2], "bob").receive(refusal), Verdict::Ignore);
    }
}

#[test]
fn an_error_from_an_unshared_router_on_the_way_passes_under_the_address_that_was_sought() {
    let [mut alice, mut bob] = both();
    let too_big = Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::FragmentationNeeded { next_hop_mtu: 900 });
    let from_router = |about: &[u8]| {
        let mut error = Vec::new();
        PacketBuilder::ipv4([192, 0, 2, 1], [10, 1, 0, 5], 9).icmpv4(too_big.clone()).write(&mut error, about).unwrap();
        error
    };
    let packet = udp("10.1.0.5", "10.2.0.5", 8);
    let Verdict::Deliver(error) = alice.receive(bob.send(&from_router(&packet)).unwrap().unwrap()) else { panic!() };
    assert_eq!(error_about(&packet, &error), [3, 4]);
    let Some(TransportSlice::Icmpv4(icmp)) = SlicedPacket::from_ip(&error).unwrap().transport else { panic!() };
    assert_eq!((icmp.icmp_type(), icmp.checksum()), (too_big.clone(), too_big.calc_checksum(&packet)));
    assert_eq!(bob.send(&from_router(&udp("10.1.0.5", "10.3.0.5", 8))), Err(DropReason::Spoofed));
}
