//! Three routers in a line, in one process and on a made-up clock: `cargo run --example embed`.

use std::{error::Error, time::Duration};

use disco_router::{Cost, Node, NodeId, Options, Output, Port, Time};
use etherparse::PacketBuilder;

/// Alice is on Bob's port 0, and Carol on his port 1.
fn far_end(node: usize, port: Port) -> (usize, Port) {
    match node {
        1 => (2 * port.0 as usize, Port(0)),
        _ => (1, Port(node as u32 / 2)),
    }
}

/// Lets 10 ms pass, which is how long a datagram takes. Returns the packets that reached a host.
fn step(nodes: &mut [Node], now: &mut Time) -> Vec<Vec<u8>> {
    let (mut in_flight, mut delivered) = (Vec::new(), Vec::new());
    for (index, node) in nodes.iter_mut().enumerate() {
        if *now >= node.poll_timeout() {
            node.handle_timeout(*now);
        }
        while let Some(output) = node.poll_output() {
            match output {
                Output::Transmit(port, datagram) => in_flight.push((far_end(index, port), datagram)),
                Output::Deliver(packet) => delivered.push(packet),
                _ => {}
            }
        }
    }
    *now = *now + Duration::from_millis(10);
    in_flight.into_iter().for_each(|((node, port), datagram)| nodes[node].handle_datagram(*now, port, &datagram));
    delivered
}

fn main() -> Result<(), Box<dyn Error>> {
    let ids = [NodeId::from_name("alice")?, NodeId::from_name("bob")?, NodeId::from_name("carol")?];
    let (mut nodes, mut now) = (ids.map(|id| Node::new(id, 1, 1, Options::default())), Time(0));
    for node in [0, 1, 1, 2] {
        nodes[node].add_link(now, Some(Cost(10_000)));
    }
    while nodes[0].snapshot().routes.len() < 2 {
        step(&mut nodes, &mut now);
    }

    let mut packet = Vec::new();
    PacketBuilder::ipv6(ids[0].ipv6().octets(), ids[2].ipv6().octets(), 64).udp(7, 7).write(&mut packet, b"hello")?;
    nodes[0].handle_packet(now, &packet);
    let arrived = (0..3).flat_map(|_| step(&mut nodes, &mut now)).next();
    assert_eq!(arrived, Some(packet));
    println!("carol, at {}, has alice's packet after {} ms", ids[2].ipv6(), now.0 / 1000);
    Ok(())
}
