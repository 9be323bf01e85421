//! Three members of one authority in a line, and what the one in the middle can do.

use std::ops::Range;

use super::line::{BACK, FORWARD, Line};
use crate::{
    Node, NodeId, Options, Port,
    identity::{Authority, Date, Identity, Security},
    inspect::{DropReason, Traffic},
    wire::{self, Header, Kind, Outer, Record, Stamp},
};

/// Alice and Bob are at the ends, and Mallory forwards for them.
pub(super) const ALICE: usize = 0;
pub(super) const MALLORY: usize = 1;
pub(super) const BOB: usize = 2;
pub(super) const NAMES: [&str; 3] = ["alice", "mallory", "bob"];
pub(super) const FOREVER: Range<Date> = Date(0)..Date(u64::MAX);
pub(super) const SECRET: &[u8] = b"for nobody on the way";

pub(super) fn authority() -> Authority {
    Authority::new([7; 32])
}

pub(super) fn id(node: usize) -> NodeId {
    NodeId::from_name(NAMES[node]).unwrap()
}

pub(super) fn identity(node: usize, validity: Range<Date>) -> Identity {
    Identity::issued(&authority(), NAMES[node], [node as u8; 32], validity).unwrap()
}

/// `boot` must differ each time that a node starts.
pub(super) fn node(security: Security, boot: u8) -> Node {
    let entropy = std::array::from_fn(|place| security.identity.id().to_bytes()[place % 14] ^ boot);
    Node::secure(security, 1, entropy, Date(0), Options::default()).unwrap()
}

pub(super) fn member(index: usize, boot: u8) -> Node {
    node(Security::new(identity(index, FOREVER)), boot)
}

pub(super) fn with_bob(bob: Node) -> Line {
    let mut line = Line::of([member(ALICE, 0), member(MALLORY, 0), bob]);
    line.run(15);
    line
}

pub(super) fn converged() -> Line {
    with_bob(member(BOB, 0))
}

/// A datagram without its link's seal and stamp.
pub(super) fn unwrapped(datagram: &[u8]) -> Option<&[u8]> {
    Some(Stamp::split(Outer::inside(datagram)?).unwrap().0)
}

impl Line {
    pub(super) fn dropped(&self, node: usize, reason: DropReason) -> u64 {
        self.nodes[node].snapshot().counters.dropped.get(&reason).copied().unwrap_or(0)
    }

    pub(super) fn neighbor(&self, node: usize, port: Port) -> Option<NodeId> {
        self.nodes[node].snapshot().neighbors[port.index()]
    }

    pub(super) fn times_delivered(&self, node: usize, packet: &[u8]) -> usize {
        self.delivered.iter().filter(|(receiver, got)| *receiver == node && got == packet).count()
    }

    /// Sends a packet that is like no other, and says whether it came.
    pub(super) fn reaches(&mut self, from: usize, to: usize) -> bool {
        let packet = self.send(from, to, &[SECRET, &self.now.0.to_be_bytes()].concat());
        self.run(1);
        self.times_delivered(to, &packet) == 1
    }

    /// The packets that Mallory has forwarded to Bob, as she saw them.
    pub(super) fn seen_by_mallory(&self) -> Vec<Vec<u8>> {
        let to_bob = self.carried.iter().filter(|(receiver, ..)| *receiver == BOB);
        let unsealed = to_bob.filter_map(|(.., datagram)| unwrapped(datagram));
        unsealed.filter(|datagram| datagram[1] == Kind::Ip as u8).map(Vec::from).collect()
    }

    /// Mallory is a member, so whatever she sends passes the link's own check.
    pub(super) fn inject(&mut self, port: Port, datagram: Vec<u8>) {
        let is_packet = wire::open(&datagram).unwrap().0 == Kind::Ip;
        let traffic = if is_packet { Traffic::Data } else { Traffic::Handshake };
        self.nodes[MALLORY].0.links.send(self.now, port, traffic, datagram);
    }

    pub(super) fn forge(&mut self, kind: Kind, [source, destination]: [usize; 2], payload: &[u8]) {
        let datagram = Header::new(kind, id(source), id(destination)).emit(payload, Vec::new()).unwrap();
        self.inject(if destination == BOB { FORWARD } else { BACK }, datagram);
        self.run(1);
    }

    pub(super) fn record(&self, node: usize) -> Record {
        self.nodes[node].0.routing.names.record().unwrap().clone()
    }
}
