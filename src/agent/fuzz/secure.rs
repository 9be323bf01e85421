//! Three secure nodes in a line, whose datagrams are rewritten: on the links, or by the member in the middle.

use std::{collections::BTreeSet, time::Duration};

use etherparse::PacketBuilder;

use super::round_trip;
use crate::{
    Cost, Node, NodeId, Options, Output, Port, Time,
    identity::{Authority, Date, Identity, Security},
    wire::{Envelope, Introduction, Invitation, Outer, Record},
};

const NAMES: [&str; 3] = ["a", "b", "c"];
const MIDDLE: usize = 1;
const STEPS: u32 = 50;

/// Whatever happens, only packets that were sent are delivered, and each at most once.
pub fn secure(input: &[u8]) {
    read_as_messages(input);
    let mut edits = Edits { rest: input, passed: 0 };
    let mut nodes = [0, 1, 2].map(node);
    let mut undelivered = BTreeSet::new();
    for step in 0..STEPS {
        let now = Time(0) + Duration::from_millis(150) * step;
        // The first ones come before any group has its records, so those are fetched.
        if step >= 10 && step % 4 == 0 {
            let from = if step % 16 == 0 { 2 } else { 0 };
            let packet = echo(from, 2 - from, step as u16);
            nodes[from].handle_packet(now, &packet);
            undelivered.insert(packet);
        }
        for index in [0, 1, 2, 1, 0] {
            let is_due = |node: &mut Node| (node.poll_timeout() <= now).then(|| node.handle_timeout(now)).is_some();
            assert!((0..8).any(|_| !is_due(&mut nodes[index])), "a deadline stays in the past");
            while let Some(output) = nodes[index].poll_output() {
                match output {
                    Output::Transmit(port, mut datagram) => {
                        edits.apply((index == MIDDLE).then_some((&mut nodes[index], port)), &mut datagram);
                        let peer = if index == MIDDLE { 2 * port.index() } else { MIDDLE };
                        let arrival = if index == MIDDLE { Port(0) } else { Port(index as u32 / 2) };
                        nodes[peer].handle_datagram(now, arrival, &datagram);
                    }
                    Output::Deliver(packet) => assert!(is_error(&packet) || undelivered.remove(&packet)),
                    _ => {}
                }
            }
        }
    }
    assert!(!input.is_empty() || undelivered.is_empty(), "without edits, every packet arrives");
}

fn read_as_messages(bytes: &[u8]) {
    round_trip::<Introduction>(bytes);
    round_trip::<Invitation>(bytes);
    round_trip::<(NodeId, Record)>(bytes);
    super::link(bytes);
    if let Ok(envelope) = Envelope::parse(bytes) {
        let mut written = Vec::new();
        envelope.emit(&mut written);
        assert_eq!(written, bytes);
    }
}

fn node(index: usize) -> Node {
    let (authority, secret) = (Authority::new([7; 32]), [index as u8; 32]);
    let mut security =
        Security::new(Identity::issued(&authority, NAMES[index], secret, Date(1)..Date(1 << 40)).unwrap());
    security.revocations.extend((index == MIDDLE).then(|| authority.revoke(security.identity.id(), Date(0))));
    let mut node = Node::secure(security, 1, secret, Date(1), Options::default()).unwrap();
    (0..=usize::from(index == MIDDLE)).for_each(|_| _ = node.add_link(Time(0), Some(Cost(1000))));
    node
}

fn echo(from: usize, to: usize, sequence: u16) -> Vec<u8> {
    let [source, destination] = [from, to].map(|index| NodeId::from_name(NAMES[index]).unwrap().ipv6().octets());
    let mut packet = Vec::new();
    PacketBuilder::ipv6(source, destination, 64).icmpv6_echo_request(0, sequence).write(&mut packet, &[]).unwrap();
    packet
}

/// A node tells its own host when it has given a packet up.
fn is_error(packet: &[u8]) -> bool {
    packet[8..24] == packet[24..40]
}

/// Each edit is four bytes and some more: how many datagrams to leave alone, where to begin, how many bytes follow to be
/// put there, and whether the rest is cut off.
struct Edits<'a> {
    rest: &'a [u8],
    passed: u8,
}

impl Edits<'_> {
    /// A `member` edits what is inside the link's seal, and seals that again.
    fn apply(&mut self, member: Option<(&mut Node, Port)>, datagram: &mut Vec<u8>) {
        let Some((&[skip, at, length, cut], rest)) = self.rest.split_first_chunk() else { return };
        if self.passed < skip {
            self.passed += 1;
            return;
        }
        let (new, rest) = rest.split_at(rest.len().min(length.into()));
        *self = Self { rest, passed: 0 };
        let edited = |old: &[u8]| {
            let start = old.len().min(2 * usize::from(at) + usize::from(cut >> 7));
            let end = if cut & 1 == 1 { old.len() } else { old.len().min(start + new.len()) };
            [&old[..start], new, &old[end..]].concat()
        };
        *datagram = match (member, Outer::inside(datagram)) {
            (Some((node, port)), Some(inside)) => node.0.links.seal(port, edited(inside)).unwrap_or_default(),
            _ => edited(datagram),
        };
    }
}
