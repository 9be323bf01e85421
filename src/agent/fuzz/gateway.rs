//! Prefixes as text, and packets on both sides of a gateway.

use std::net::IpAddr;

use etherparse::IpNumber;

use crate::{
    NodeId, Time,
    gateway::{Gateway, Route, Table, Verdict},
    ip::{self, Packet},
    link::{Links, Secrets},
    prefix::Prefix,
};

/// Alice shares the first two, and routes the others to Bob. Addresses are easy to hit by chance.
const PREFIXES: [&str; 4] = ["1.0.0.0/8", "100::/8", "2.0.0.0/8", "200::/8"];

/// Whatever passes is between the two sites, and whatever the gateway makes can be read.
pub fn gateway(input: &[u8]) {
    read_as_prefixes(input);
    let Some((&protocol, bytes)) = input.split_first() else { return };
    let [alice, bob, mallory] = ["alice", "bob", "mallory"].map(|name| NodeId::from_name(name).unwrap());
    let prefixes = PREFIXES.map(|text| text.parse::<Prefix>().unwrap());
    let routes = [prefixes[2], prefixes[3]].map(|prefix| Route::new(prefix, "bob"));
    let (mut gateway, mut links) = (Gateway::new(alice), Links::new(alice, Secrets::default()).0);
    gateway.table = Table::new(alice, &prefixes[..2], &routes).unwrap();
    let is_at = |owner: NodeId, address: IpAddr| {
        let site = [(alice, &prefixes[..2]), (bob, &prefixes[2..])].into_iter().find(|(id, _)| *id == owner);
        address == owner.ipv6() || site.is_some_and(|(_, site)| site.iter().any(|prefix| prefix.contains(address)))
    };

    let mut wrapper = Vec::new();
    ip::write([alice, bob], IpNumber::IPV6, bytes, &mut wrapper);
    let error = [&[protocol % 5, protocol / 5, 0, 0, 0, 0, 0, 0][..], &wrapper].concat();
    for (sender, protocol, payload) in
        [(bob, IpNumber(protocol), bytes), (mallory, IpNumber(protocol), bytes), (bob, IpNumber::IPV6_ICMP, &error)]
    {
        let mut outer = Vec::new();
        ip::write([sender, alice], protocol, payload, &mut outer);
        if let Verdict::Deliver(packet) = gateway.unwrap(Time(0), &links, outer) {
            let Packet { source, destination, .. } = Packet::parse(&packet).unwrap();
            assert!(is_at(sender, source) && is_at(alice, destination));
        }
    }

    if let Ok(Some(wrapper)) = gateway.wrap(Time(0), &mut links, bytes) {
        let outer = Packet::parse(&wrapper).unwrap();
        let ([_, peer], inner) = (outer.ends().unwrap(), Packet::parse(outer.payload).unwrap());
        assert!(ip::fits(outer) && is_at(alice, inner.source) && is_at(peer, inner.destination));
    }
}

fn read_as_prefixes(input: &[u8]) {
    let prefixes = Vec::from_iter(String::from_utf8_lossy(input).split(' ').flat_map(str::parse::<Prefix>));
    prefixes.iter().for_each(|prefix| assert_eq!(prefix.to_string().parse(), Ok(*prefix)));
    if Table::new(NodeId::from_bits(0), &prefixes, &[]).is_ok() {
        let may_both_be = |a: &Prefix, b: &Prefix| a == b || a.is_default() || !a.contains(b.first()) || b.is_default();
        assert!(prefixes.iter().all(|a| prefixes.iter().all(|b| may_both_be(a, b))));
    }
}
