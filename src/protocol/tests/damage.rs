//! Whole nodes on a ring of links that damage what they carry.

use etherparse::PacketBuilder;
use fastrand::Rng;

use crate::{Cost, Node, NodeId, Options, Output, Port, Time, inspect::DropReason};

const NODES: usize = 12;

/// Port 0 leads to the next node, and port 1 to the one before.
fn far_end(node: usize, port: Port) -> (usize, Port) {
    if port == Port(0) { ((node + 1) % NODES, Port(1)) } else { ((node + NODES - 1) % NODES, Port(0)) }
}

fn damage(datagram: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.usize(..datagram.len());
    match rng.u8(..4) {
        0 => datagram.truncate(at),
        1 => datagram[at] = rng.u8(..),
        2 => datagram[at] ^= 1 << rng.u8(..8),
        // The largest integer that bincode can write.
        _ => drop(datagram.splice(at..=at, [253, 255, 255, 255, 255, 255, 255, 255, 255])),
    }
}

#[test]
fn damaged_datagrams_never_panic_or_stop_the_clock() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let ids: Vec<NodeId> = (0..NODES).map(|node| NodeId::from_name(node.to_string()).unwrap()).collect();
        let mut nodes: Vec<Node> = ids.iter().map(|id| Node::new(*id, seed, 0, Options::default())).collect();
        nodes.iter_mut().for_each(|node| _ = [Some(Cost(10_000)), None].map(|cost| node.add_link(Time(0), cost)));
        for now in (0..3000).map(|step| Time(step * 10_000)) {
            let (from, to) = (rng.usize(..NODES), rng.usize(..NODES));
            let mut packet = Vec::new();
            PacketBuilder::ipv6(ids[from].ipv6().octets(), ids[to].ipv6().octets(), 64)
                .icmpv6_echo_request(0, 0)
                .write(&mut packet, &[])
                .unwrap();
            nodes[from].handle_packet(now, &packet);

            let mut in_flight = Vec::new();
            for (index, node) in nodes.iter_mut().enumerate() {
                let is_due = |node: &mut Node| (node.poll_timeout() <= now).then(|| node.handle_timeout(now)).is_some();
                assert!((0..8).any(|_| !is_due(node)), "seed {seed}: a deadline stays in the past");
                for output in std::iter::from_fn(|| node.poll_output()) {
                    if let Output::Transmit(port, datagram) = output {
                        in_flight.push((far_end(index, port), datagram));
                    }
                }
            }
            for ((node, port), mut datagram) in in_flight {
                if rng.u8(..20) == 0 {
                    damage(&mut datagram, &mut rng);
                }
                nodes[node].handle_datagram(now, port, &datagram);
            }
        }
        assert!(nodes.iter().all(|node| node.snapshot().counters.dropped.contains_key(&DropReason::Malformed)));
    }
}
