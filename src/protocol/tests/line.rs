//! Nodes in a line, on a virtual clock. Port 0 leads to the next node, and port 1 to the one before.

use etherparse::PacketBuilder;

use crate::{Cost, Node, NodeId, Output, Port, Time};

pub(super) const FORWARD: Port = Port(0);
pub(super) const BACK: Port = Port(1);

pub(super) struct Line {
    pub nodes: Vec<Node>,
    pub now: Time,
    /// Every datagram so far, with its receiver and the port on which it came.
    pub carried: Vec<(usize, Port, Vec<u8>)>,
    /// Every packet so far, with the node that gave it to its host.
    pub delivered: Vec<(usize, Vec<u8>)>,
    /// How often each node has gained or lost a neighbour.
    pub changes: Vec<usize>,
    neighbors: Vec<[Option<NodeId>; 2]>,
}

impl Line {
    pub(super) fn of(nodes: impl IntoIterator<Item = Node>) -> Self {
        let nodes = Vec::from_iter(nodes);
        let (changes, neighbors) = (vec![0; nodes.len()], vec![[None; 2]; nodes.len()]);
        let mut line = Self { nodes, now: Time(0), carried: Vec::new(), delivered: Vec::new(), changes, neighbors };
        (0..line.nodes.len()).for_each(|index| line.wire(index));
        line
    }

    pub(super) fn replace(&mut self, index: usize, node: Node) {
        self.nodes[index] = node;
        self.wire(index);
    }

    fn wire(&mut self, index: usize) {
        for has_neighbor in [index + 1 < self.nodes.len(), index > 0] {
            let port = self.nodes[index].add_link(self.now, Some(Cost(10_000)));
            self.nodes[index].handle_carrier(self.now, port, has_neighbor);
        }
    }

    pub(super) fn run(&mut self, seconds: u64) {
        (0..100 * seconds).for_each(|_| self.step());
    }

    /// Takes 10 ms, in which each datagram crosses one link.
    pub(super) fn step(&mut self) {
        self.step_losing(|_, _| false);
    }

    /// The same, but without the datagrams for which `is_lost` holds. It is told the receiver too.
    pub(super) fn step_losing(&mut self, is_lost: impl Fn(usize, &[u8]) -> bool) {
        self.now.0 += 10_000;
        let in_flight = self.carried.len();
        for (index, node) in self.nodes.iter_mut().enumerate() {
            if node.poll_timeout() <= self.now {
                node.handle_timeout(self.now);
            }
            for (port, known) in [FORWARD, BACK].into_iter().zip(&mut self.neighbors[index]) {
                let neighbor = node.0.links.hop(port).map(|hop| hop.neighbor);
                self.changes[index] += usize::from(std::mem::replace(known, neighbor) != neighbor);
            }
            while let Some(output) = node.poll_output() {
                match output {
                    Output::Transmit(FORWARD, datagram) => self.carried.push((index + 1, BACK, datagram)),
                    Output::Transmit(_, datagram) => self.carried.push((index - 1, FORWARD, datagram)),
                    Output::Deliver(packet) => self.delivered.push((index, packet)),
                    Output::Trace(_) => {}
                }
            }
        }
        for (index, port, datagram) in &self.carried[in_flight..] {
            if !is_lost(*index, datagram) {
                self.nodes[*index].handle_datagram(self.now, *port, datagram);
            }
        }
    }

    pub(super) fn packet(&self, from: usize, to: usize, payload: &[u8]) -> Vec<u8> {
        let [source, destination] = [from, to].map(|index| self.nodes[index].0.routing.id.ipv6().octets());
        let mut packet = Vec::new();
        PacketBuilder::ipv6(source, destination, 64).udp(1, 2).write(&mut packet, payload).unwrap();
        packet
    }

    /// Returns the packet.
    pub(super) fn send(&mut self, from: usize, to: usize, payload: &[u8]) -> Vec<u8> {
        let packet = self.packet(from, to, payload);
        self.nodes[from].handle_packet(self.now, &packet);
        packet
    }
}
