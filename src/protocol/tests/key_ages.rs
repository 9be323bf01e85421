//! Keys and records end in time, and are renewed in time whatever others send.

use std::{cell::Cell, time::Duration};

use super::{
    line::{BACK, FORWARD, Line},
    members::*,
};
use crate::{
    Node, Options, Output, Time,
    identity::{Date, Security},
    inspect::DropReason,
    router::{Router, Routing},
    wire::{self, Envelope, Header, Kind, Outer, codec},
};

const HOUR: u64 = 3_600_000;

/// Sends packets in both directions, more often than a flow closes.
fn keep_flowing(line: &mut Line, seconds: u64) {
    for _ in 0..seconds / 10 {
        assert!(line.reaches(ALICE, BOB) && line.reaches(BOB, ALICE), "at {:?}", line.now);
        line.run(8);
    }
}

#[test]
fn a_flow_and_a_link_refuse_a_key_after_three_minutes() {
    let mut line = converged();
    assert!(line.reaches(ALICE, BOB));
    // Two packets are kept from Bob: one by Mallory, and one by a stranger on the last link.
    let packets = [1, 2].map(|number| line.send(ALICE, BOB, &[number]));
    (0..3).for_each(|_| line.step_losing(|receiver, _| receiver == BOB));
    let kept_by_mallory = line.seen_by_mallory()[1].clone();
    let is_packet = |datagram: &[u8]| unwrapped(datagram).is_some_and(|inner| inner[1] == Kind::Ip as u8);
    let (.., kept_on_the_link) = line.carried.iter().rfind(|(.., datagram)| is_packet(datagram)).unwrap().clone();

    keep_flowing(&mut line, 180);
    line.inject(FORWARD, kept_by_mallory);
    line.run(1);
    assert_eq!((line.times_delivered(BOB, &packets[0]), line.dropped(BOB, DropReason::NoSession)), (0, 1));
    line.nodes[BOB].handle_datagram(line.now, BACK, &kept_on_the_link);
    assert_eq!(line.dropped(BOB, DropReason::NoSession), 2);
    assert_eq!(line.changes, [1, 2, 1]);
}

#[test]
fn a_record_expires_and_its_owner_signs_a_new_one_when_its_clock_is_set_forward() {
    let mut line = converged();
    let old = line.record(BOB);
    line.nodes.iter_mut().for_each(|node| node.set_date(line.now, Date(3 * HOUR)));
    let trust = &line.nodes[ALICE].0.links.keyring().unwrap().trust;
    assert_eq!(trust.verify_for_use(line.now, id(BOB), &old), Err(DropReason::Expired));
    line.run(30);
    assert!(line.reaches(ALICE, BOB));
}

#[test]
fn a_lasting_flood_of_handshakes_ends_no_flow_and_no_link() {
    let mut line = converged();
    assert!(line.reaches(ALICE, BOB));
    let (mut opening, mut sent) = (Vec::new(), Vec::new());
    Envelope::Opening([0; 4], &[0; 200]).emit(&mut opening);
    // It goes on for longer than any key lasts.
    for step in 0..20_000u32 {
        if step % 100 == 0 {
            sent.push((BOB, line.send(ALICE, BOB, &step.to_be_bytes())));
        }
        // Just before its true datagrams, each end gets more handshakes, records and calls than it works on.
        let soon = line.now + Duration::from_millis(10);
        for (from, to, port) in [(ALICE, BOB, BACK), (BOB, ALICE, FORWARD)] {
            let unsigned = wire::Record { proof: None, serial: u64::MAX, ..line.record(from) };
            let record = codec::encode(&(id(from), unsigned));
            let Router { links, routing, .. } = &mut line.nodes[to].0;
            let hop = links.hop(port).expect("the link stays up");
            for (kind, payload) in [(Kind::Ip, &opening), (Kind::Record, &record)].repeat(6) {
                let datagram = Header::new(kind, id(from), id(to)).emit(payload, Vec::new()).unwrap();
                routing.handle_datagram(soon, links, hop, &datagram).unwrap_or_else(|reason| links.count_drop(reason));
            }
            line.nodes[to].handle_datagram(soon, port, &Outer::Call(wire::NO_COOKIE, &[]).emit(Vec::new()));
        }
        line.step();
        line.carried.clear();
    }
    assert!(line.dropped(BOB, DropReason::Throttled) > 0 && line.dropped(ALICE, DropReason::Throttled) > 0);
    assert!(line.delivered[1..] == sent, "{} of {} arrived", line.delivered.len() - 1, sent.len());
    assert_eq!(line.changes, [1, 2, 1]);
}

#[test]
fn two_copies_of_a_node_make_different_keys_once_their_entropy_differs() {
    thread_local!(static HOST: Cell<u8> = const { Cell::new(0) });
    let call_on = |host: u8| {
        HOST.set(0);
        let security = Security::new(identity(ALICE, FOREVER));
        let mut node = Node::secure_with(security, 1, || [HOST.get(); 32], Date(0), Options::default()).unwrap();
        // Here a snapshot is taken, and restored on this host.
        HOST.set(host);
        node.add_link(Time(0), None);
        node.handle_timeout(Time(0));
        let Some(Output::Transmit(_, call)) = node.poll_output() else { panic!("it did not call") };
        let Ok(Outer::Call(_, message)) = Outer::parse(&call) else { panic!("that is no call") };
        // A call starts with its own new key.
        message[..32].to_vec()
    };
    assert_eq!(call_on(1), call_on(1));
    assert_ne!(call_on(1), call_on(2));
}
