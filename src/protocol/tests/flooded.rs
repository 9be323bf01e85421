//! A link that passes little or nothing in one direction: it is flooded with packets there, or has failed.

use super::line::Line;
use crate::{
    Node, NodeId, Options,
    wire::{Body, Frame, Inner, Kind, Stamp},
};

fn two_nodes(seed: u64) -> Line {
    let node = |name| Node::new(NodeId::from_name(name).unwrap(), seed, seed, Options::default());
    let mut line = Line::of(["a", "b"].map(node));
    line.run(10 + seed);
    line
}

/// The seeds vary which end's keepalive runs out first.
#[test]
fn a_stream_that_crowds_out_every_hello_costs_no_neighbour() {
    for seed in 0..10 {
        for (from, to) in [(0, 1), (1, 0)] {
            let mut line = two_nodes(seed);
            for _ in 0..4000 {
                line.send(from, to, &[]);
                line.step_losing(|receiver, datagram| receiver == to && datagram[1] != Kind::Ip as u8);
            }
            assert_eq!(line.changes, [1, 1], "seed {seed}, from {from}");
        }
    }
}

/// The end that still hears gets hellos and packets all the while.
#[test]
fn a_link_that_fails_in_one_direction_is_given_up_within_a_second_by_each_end_that_sends() {
    for senders in [&[0][..], &[1], &[0, 1]] {
        for deaf in [0, 1] {
            let mut line = two_nodes(0);
            for step in 0..3000 {
                senders.iter().for_each(|&from| _ = line.send(from, 1 - from, &[]));
                line.step_losing(|receiver, _| receiver == deaf);
                let is_given_up = senders.iter().all(|&sender| line.nodes[sender].0.links.is_alone());
                assert!(is_given_up || step < 100, "node {deaf} hears nothing, and {senders:?} send");
            }
            assert!(line.nodes.iter().all(|node| node.0.links.is_alone()));
        }
    }
}

#[test]
fn it_is_given_up_as_soon_if_the_deaf_end_never_says_goodbye() {
    let is_goodbye = |datagram: &[u8]| {
        let inner = Inner::parse(Stamp::split(datagram).unwrap().0);
        matches!(inner, Ok(Inner::Frame(Frame { body: Body::Close, .. })))
    };
    let mut line = two_nodes(0);
    for _ in 0..100 {
        [0, 1].into_iter().for_each(|from| _ = line.send(from, 1 - from, &[]));
        line.step_losing(|receiver, datagram| receiver == 1 || is_goodbye(datagram));
    }
    assert!(line.nodes[0].0.links.is_alone());
}
