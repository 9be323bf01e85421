//! A line of nodes with one group at each end, so that some vicinities have no member of the other group.

use super::line::Line;
use crate::{
    Node, NodeId, Options, Output, Protocol, Resolver,
    inspect::{Flow, Stage},
    wire::{self, Header},
};

/// That gives two groups, and vicinities of about 15.
const NODES: usize = 40;

fn id(node: usize) -> NodeId {
    let hash = NodeId::from_name(node.to_string()).unwrap().to_bits();
    let group_bit = 1 << (NodeId::BITS - 1);
    NodeId::from_bits(if node < NODES / 2 { hash & !group_bit } else { hash | group_bit })
}

impl Line {
    fn converged(options: Options) -> Self {
        let mut line = Self::of((0..NODES).map(|node| Node::new(id(node), 1, 0, options.clone())));
        line.run(60);
        assert!(line.nodes.iter().all(Node::is_settled));
        line
    }

    /// Sends a packet, and takes it off the link to read where it was heading.
    fn goes_to_distant_resolver(&mut self, from: usize, to: usize) -> bool {
        while self.nodes[from].poll_output().is_some() {}
        self.send(from, to, &[]);
        let Some(Output::Transmit(_, datagram)) = self.nodes[from].poll_output() else { return false };
        let (kind, bytes) = wire::open(&datagram).unwrap();
        let (header, _) = Header::parse(kind, bytes).unwrap();
        let routes = self.nodes[from].snapshot().routes;
        header.stage == Stage::Resolver && routes.iter().any(|route| route.destination == header.via && !route.vicinity)
    }

    /// Checks every pair against a real packet, and returns how many have a distant resolver.
    fn count_distant(&mut self) -> usize {
        let mut count = 0;
        for from in 0..NODES {
            for to in 0..NODES {
                let reported = self.nodes[from].flow(id(to)).distant_resolver;
                assert_eq!(reported, self.goes_to_distant_resolver(from, to), "{from} to {to}");
                count += usize::from(reported);
            }
        }
        count
    }
}

#[test]
fn it_is_reported_for_exactly_the_packets_that_go_to_one() {
    for (protocol, resolver) in [
        (Protocol::Disco, Resolver::Nearest),
        (Protocol::Disco, Resolver::Longest),
        (Protocol::Disco3, Resolver::Nearest),
    ] {
        assert!(Line::converged(Options { protocol, resolver, ..Options::default() }).count_distant() > 0);
    }
}

#[test]
fn a_protocol_without_groups_has_none() {
    for protocol in [Protocol::Nddisco, Protocol::S4, Protocol::PathVector] {
        assert_eq!(Line::converged(Options { protocol, ..Options::default() }).count_distant(), 0);
    }
}

#[test]
fn it_is_not_needed_while_a_greeting_has_left_the_address() {
    let mut line = Line::converged(Options::default());
    let is_distant = |line: &Line, to| line.nodes[0].flow(id(to)).distant_resolver;
    let to = (0..NODES).find(|to| is_distant(&line, *to)).unwrap();
    line.send(0, to, &[]);
    line.run(4);
    assert!(!is_distant(&line, to));
    line.run(15);
    assert!(is_distant(&line, to));
}

#[test]
fn a_flow_from_an_agent_without_the_field_still_parses() {
    let flow: Flow = serde_json::from_str(r#"{"cached": true, "established": false}"#).unwrap();
    assert!(!flow.distant_resolver);
}
