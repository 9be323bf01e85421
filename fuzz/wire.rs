//! A ring of nodes whose datagrams and packets the fuzzer rewrites from any byte on. It so gets past the tokens of a
//! session, to every control message, the routed header, and the packets of the TUN device.
#![no_main]

use std::{collections::VecDeque, time::Duration};

use disco_router::{Cost, Node, NodeId, Options, Output, Port, Protocol, Shortcuts, Time};
use etherparse::PacketBuilder;

const NODES: usize = 10;
const STEPS: usize = 70;

/// Leave this many alone; then, from this offset, put these bytes, and keep the rest or not.
type Edit = (u8, u8, Vec<u8>, bool);

libfuzzer_sys::fuzz_target!(|input: (u8, VecDeque<Edit>)| {
    let (choice, mut edits) = input;
    let mut options = Options::default();
    options.protocol = [Protocol::Disco, Protocol::Disco3, Protocol::Nddisco, Protocol::S4, Protocol::PathVector]
        [usize::from(choice % 5)];
    options.shortcuts = if choice < 128 { Shortcuts::NoPathKnowledge } else { Shortcuts::PathKnowledge };
    let ids: Vec<NodeId> = (0..NODES).map(|node| NodeId::from_name([node as u8]).unwrap()).collect();
    let mut nodes: Vec<Node> = ids.iter().map(|id| Node::new(*id, 1, 1, options.clone())).collect();
    nodes.iter_mut().for_each(|node| _ = [Some(Cost(1000)), None].map(|cost| node.add_link(Time(0), cost)));

    let mut passed = 0;
    let mut edit = |bytes: &mut Vec<u8>| {
        passed += 1;
        if let Some((_, at, new, keep)) = edits.pop_front_if(|(skip, ..)| passed > usize::from(*skip)) {
            let at = usize::from(at).min(bytes.len());
            bytes.splice(at..if keep { bytes.len().min(at + new.len()) } else { bytes.len() }, new);
            passed = 0;
        }
    };
    for step in 0..STEPS {
        let now = Time(0) + Duration::from_millis(120) * step as u32;
        if step > STEPS / 2 {
            let (from, to, mut packet) = (step % NODES, (step + NODES / 2) % NODES, Vec::new());
            let echo =
                PacketBuilder::ipv6(ids[from].ipv6().octets(), ids[to].ipv6().octets(), 64).icmpv6_echo_request(0, 0);
            echo.write(&mut packet, &[]).unwrap();
            edit(&mut packet);
            nodes[from].handle_packet(now, &packet);
        }
        for index in (0..NODES).chain((0..NODES).rev()) {
            let node = &mut nodes[index];
            let is_due = |node: &mut Node| (node.poll_timeout() <= now).then(|| node.handle_timeout(now)).is_some();
            assert!((0..8).any(|_| !is_due(node)), "a deadline stays in the past");
            while let Some(output) = nodes[index].poll_output() {
                if let Output::Transmit(port, mut datagram) = output {
                    edit(&mut datagram);
                    let peer = if port == Port(0) { index + 1 } else { index + NODES - 1 } % NODES;
                    nodes[peer].handle_datagram(now, Port(1 - port.0), &datagram);
                }
            }
        }
    }
    nodes.iter().for_each(|node| drop(node.snapshot()));
});
