//! What the targets in `fuzz/` do with their input. It is no part of an ordinary build.

mod direct;
mod gateway;
mod secure;

use serde::{Serialize, de::DeserializeOwned};

pub use self::{direct::direct, gateway::gateway, secure::secure};
use super::{
    control::Request,
    dns,
    offload::{self, Burst, Pushed},
};
use crate::{
    Node, NodeId, Options, Time,
    wire::{
        self, Carrier, Frame, GossipMessage, Greeting, Header, Inner, LinkBatch, LinkItem, Outer, OverlayItem,
        OverlayMessage, Piece, ResolutionMessage, RollCall, Stamp, codec,
        stream::{self, Unframer},
    },
};

fn round_trip<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(bytes: &[u8]) {
    for message in codec::decode_all::<T>(bytes).into_iter().flatten() {
        assert_eq!(codec::decode(&codec::encode(&message)), Ok(message));
    }
}

/// Reads bytes as each thing that can come in a datagram. Whatever is read must be written and read back the same.
pub fn message(bytes: &[u8]) {
    let Some((choice, bytes)) = bytes.split_first() else { return };
    match choice % 10 {
        0 => round_trip::<Frame>(bytes),
        1 => round_trip::<LinkItem>(bytes),
        2 => round_trip::<OverlayMessage>(bytes),
        3 => round_trip::<OverlayItem>(bytes),
        4 => round_trip::<ResolutionMessage>(bytes),
        5 => {
            round_trip::<Greeting>(bytes);
            round_trip::<RollCall>(bytes);
            round_trip::<GossipMessage>(bytes);
        }
        6 => _ = dns::message::answer(bytes),
        _ => {
            link(bytes);
            header(bytes);
        }
    }
}

fn link(datagram: &[u8]) {
    _ = Stamp::split(datagram);
    round_trip::<LinkBatch>(datagram);
    if let Ok(outer) = Outer::parse(datagram) {
        assert_eq!(Outer::parse(&outer.emit(Vec::new())), Ok(outer));
    }
    if let Ok(Some(piece)) = Piece::parse(datagram) {
        assert_eq!(piece.emit(), datagram);
    }
    if let Ok((carrier, packet)) = Carrier::parse(datagram) {
        assert_eq!(carrier.emit(packet, Vec::new()).as_deref(), Some(datagram));
    }
    for inner in wire::unbundle(datagram).flatten().flat_map(Inner::parse) {
        assert_eq!(Inner::parse(&inner.emit()), Ok(inner));
    }
}

fn header(datagram: &[u8]) -> Option<()> {
    let (kind, bytes) = wire::open(datagram).ok()?;
    let (header, payload) = Header::parse(kind, bytes).ok()?;
    let written = header.emit(payload, Vec::new())?;
    assert_eq!(header.route.reversed().ports().len(), header.route.ports().len());
    assert_eq!(Header::parse(kind, &written[2..]), Ok((header, payload)));
    Some(())
}

/// Reads a TCP connection. Reads of any size must give the same datagrams, and those must be what was sent.
pub fn stream(input: &[u8]) {
    let Some((&size, bytes)) = input.split_first() else { return };
    let read = |size: usize| {
        let (mut unframer, mut framed) = (Unframer::default(), Vec::new());
        let mut take = |datagram: &[u8]| {
            link(datagram);
            framed.extend([&stream::length_of(datagram).unwrap()[..], datagram].concat());
        };
        let outcome = bytes.chunks(size).try_for_each(|read| unframer.feed(read, &mut take));
        assert!(bytes.starts_with(&framed));
        (outcome, framed)
    };
    assert_eq!(read(1 + usize::from(size)), read(input.len()));
}

/// Reads a frame of the TUN device. Its packets go to a node, and to the device again, which must leave them as they
/// are.
pub fn tun(frame: &[u8]) {
    let mut node = Node::new(NodeId::from_bits(0), 0, 0, Options::default());
    let (mut packets, mut again, mut burst) = (Vec::new(), Vec::new(), Burst::default());
    offload::split(&mut frame.to_vec(), |packet| packets.push(packet.to_vec()));
    let mut write = |parts: &[std::io::IoSlice]| {
        offload::split(&mut offload::concatenate(parts), |packet| again.push(packet.to_vec())).unwrap()
    };
    for packet in &packets {
        node.handle_packet(Time(0), packet);
        if let Pushed::Refused(packet) = burst.push(packet.clone()) {
            burst.take(&mut write);
            assert_eq!(burst.push(packet), Pushed::Added);
        }
    }
    burst.take(write);
    // A checksum of 0 has two spellings. IPv4 has that of its header too.
    let plain = |packet: &Vec<u8>| {
        let checksums = if packet.first() == Some(&0x45) { [5, 18] } else { [28; 2] };
        (0..)
            .zip(packet)
            .map(|(at, byte)| if checksums.contains(&(at / 2)) { byte % 0xff } else { *byte })
            .collect::<Vec<_>>()
    };
    assert!(packets.iter().map(plain).eq(again.iter().map(plain)));
}

/// Reads a request to an agent, and gives a node the cost of a link in it.
pub fn control(line: &[u8]) {
    if let Ok(Request::SetLink(link)) = serde_json::from_slice(line) {
        let mut node = Node::new(NodeId::from_bits(0), 0, 0, Options::default());
        let port = node.add_link(Time(0), link.cost);
        node.set_cost(Time(0), port, link.cost);
        (0..20).for_each(|_| node.handle_timeout(node.poll_timeout()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The inputs that fuzzing starts from, among them every one that has made a target fail.
    #[test]
    fn the_seeds_pass() {
        for (name, target) in [
            ("message", message as fn(&[u8])),
            ("tun", tun),
            ("control", control),
            ("secure", secure),
            ("stream", stream),
            ("gateway", gateway),
            ("direct", direct),
        ] {
            let seeds = std::fs::read_dir(format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
            assert!(seeds.map(|seed| target(&std::fs::read(seed.unwrap().path()).unwrap())).count() > 0);
        }
    }
}
