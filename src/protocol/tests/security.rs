//! What strangers and dishonest members try against secure nodes. Each attempt must get nowhere, and be counted.

use super::{
    line::{BACK, FORWARD, Line},
    members::*,
};
use crate::{
    Candidacy, Node, Options, Output, Port, Time,
    identity::{Authority, Date, Identity, Security, Statement},
    inspect::DropReason,
    link::Secrets,
    protocol::Disco,
    router::Router,
    wire::{
        self, Address, Coverage, Envelope, Header, Kind, LinkItem, Outer, Record, ResolutionMessage, RouteItem, Term,
        codec,
    },
};

#[test]
fn packets_arrive_whole_and_no_link_shows_them() {
    let mut line = converged();
    // The first goes inside the handshake, and the others wait for its end.
    let packets = [1, 2, 3].map(|number| line.send(ALICE, BOB, &[SECRET, &[number]].concat()));
    line.run(1);
    assert_eq!(line.delivered, packets.map(|packet| (BOB, packet)));
    assert!(line.reaches(BOB, ALICE) && line.reaches(ALICE, BOB) && line.reaches(ALICE, ALICE));
    assert!(!line.carried.iter().any(|(.., datagram)| datagram.windows(SECRET.len()).any(|part| part == SECRET)));
}

#[test]
fn names_that_are_keys_need_no_authority() {
    let mut line = Line::of([1, 2, 3].map(|byte| node(Security::new(Identity::new([byte; 32])), 0)));
    line.run(15);
    assert!(line.reaches(ALICE, BOB));
}

#[test]
fn a_stranger_becomes_no_neighbour() {
    let elsewhere = Identity::issued(&Authority::new([8; 32]), "bob", [9; 32], FOREVER).unwrap();
    for (stranger, reason) in [
        (Node::new(id(BOB), 1, 0, Options::default()), DropReason::Unauthenticated),
        (node(Security::new(Identity::new([9; 32])), 0), DropReason::Impostor),
        (node(Security::new(elsewhere), 0), DropReason::Impostor),
    ] {
        let mut line = with_bob(stranger);
        assert!(line.neighbor(MALLORY, FORWARD).is_none() && line.dropped(MALLORY, reason) > 0);
        assert!(!line.reaches(BOB, ALICE));
    }
}

#[test]
fn a_member_cannot_take_another_name() {
    let carol = || Identity::issued(&authority(), "carol", [9; 32], FOREVER).unwrap();
    let in_the_handshake = node(Security::new(carol().claiming(id(BOB))), 0);
    // This one proves its own name, and then says hello under Bob's.
    let secrets = Secrets { identity: Some((carol(), Date(0))), ..Secrets::default() };
    let in_the_hello = Node(Router::new(id(BOB), 1, Options::default(), secrets));
    for impostor in [in_the_handshake, in_the_hello] {
        let mut line = with_bob(impostor);
        assert!(line.neighbor(MALLORY, FORWARD).is_none() && line.dropped(MALLORY, DropReason::Impostor) > 0);
        assert!(!line.reaches(ALICE, BOB));
    }
}

#[test]
fn a_forged_source_is_not_delivered() {
    let mut line = converged();
    assert!(line.reaches(ALICE, BOB) && line.reaches(MALLORY, BOB));
    let delivered = line.delivered.len();
    line.forge(Kind::Ip, [ALICE, BOB], &line.packet(ALICE, BOB, b"in the clear"));
    assert_eq!(line.dropped(BOB, DropReason::Malformed), 1);

    // Mallory's own tunnel, under Alice's name.
    line.send(MALLORY, BOB, b"sealed");
    let Some(Output::Transmit(_, own)) = line.nodes[MALLORY].poll_output() else { panic!("she sent nothing") };
    let (_, envelope) = Header::parse(Kind::Ip, &unwrapped(&own).unwrap()[2..]).unwrap();
    line.forge(Kind::Ip, [ALICE, BOB], envelope);
    assert_eq!(line.dropped(BOB, DropReason::NoSession), 1);

    // A handshake in Alice's name, by one who lacks her secret.
    let mut forger = node(Security::new(identity(MALLORY, FOREVER).claiming(id(ALICE))), 1);
    let keyring = forger.0.links.keyring_mut().unwrap();
    let (mut handshake, hint) = keyring.open_flow(id(BOB), line.record(BOB).proof.unwrap().prekey);
    let invitation = wire::Invitation {
        credential: identity(ALICE, FOREVER).credential(),
        index: keyring.new_index(),
        purpose: wire::Purpose::Open,
        is_search: false,
        packet: line.packet(ALICE, BOB, b"first"),
    };
    let mut opening = Vec::new();
    Envelope::Opening(hint, &handshake.write(&codec::encode(&invitation)).unwrap()).emit(&mut opening);
    line.forge(Kind::Ip, [ALICE, BOB], &opening);
    assert_eq!(line.dropped(BOB, DropReason::Impostor), 1);
    assert_eq!(line.delivered.len(), delivered);
}

#[test]
fn a_changed_or_repeated_datagram_does_not_pass_a_link() {
    let mut line = converged();
    assert!(line.reaches(ALICE, BOB));
    let (.., datagram) = line.carried.iter().rfind(|(receiver, ..)| *receiver == BOB).unwrap().clone();
    let drops = |line: &Line| line.nodes[BOB].snapshot().counters.dropped.values().sum::<u64>();
    let before = drops(&line);
    for place in 0..datagram.len() {
        let mut changed = datagram.clone();
        changed[place] ^= 4;
        line.nodes[BOB].handle_datagram(line.now, BACK, &changed);
    }
    assert_eq!((drops(&line) - before, line.dropped(BOB, DropReason::Replayed)), (datagram.len() as u64, 0));
    line.nodes[BOB].handle_datagram(line.now, BACK, &datagram);
    assert_eq!(line.dropped(BOB, DropReason::Replayed), 1);
}

/// On its last link, most of a large packet has only the flow's tag. Each change is made to a packet of its own.
#[test]
fn no_change_to_a_large_packet_passes_the_node_after_it() {
    let mut line = converged();
    assert!(line.reaches(ALICE, BOB) && line.reaches(ALICE, BOB));
    let delivered = line.delivered.len();
    for (victim, coverage) in [(MALLORY, Coverage::Whole), (BOB, Coverage::Ends)] {
        let drops = |line: &Line| line.nodes[victim].snapshot().counters.dropped.values().sum::<u64>();
        for place in 0.. {
            line.send(ALICE, BOB, &[0; 200]);
            (0..2).for_each(|_| line.step_losing(|receiver, datagram| receiver == victim && datagram.len() > 300));
            let is_it = |(receiver, _, datagram): &&(usize, Port, Vec<u8>)| *receiver == victim && datagram.len() > 300;
            let (.., mut changed) = line.carried.iter().rfind(is_it).unwrap().clone();
            let Ok(Outer::Envelope(Envelope::Sealed(seal, _))) = Outer::parse(&changed) else { panic!("no seal") };
            assert_eq!(seal.coverage, coverage);
            let Some(byte) = changed.get_mut(place) else { break };
            // This turns one type of sealed envelope into the other, too.
            *byte ^= 7;
            let before = drops(&line);
            line.nodes[victim].handle_datagram(line.now, BACK, &changed);
            assert_eq!(drops(&line), before + 1, "byte {place}");
        }
    }
    assert_eq!(line.delivered.len(), delivered);
}

#[test]
fn a_member_on_the_way_can_neither_change_nor_repeat_a_packet_even_after_a_restart() {
    let mut line = converged();
    assert!(line.reaches(ALICE, BOB) && line.reaches(ALICE, BOB));
    let [first, later] = &line.seen_by_mallory()[..] else { panic!("there were two packets") };
    let mut changed = later.clone();
    changed[later.len() - 20] ^= 1;
    [first, later, &changed].into_iter().for_each(|datagram| line.inject(FORWARD, datagram.clone()));
    line.run(1);
    assert_eq!([DropReason::Replayed, DropReason::Unauthenticated].map(|reason| line.dropped(BOB, reason)), [2, 1]);

    line.replace(BOB, member(BOB, 1));
    line.run(10);
    let before = line.dropped(BOB, DropReason::NoSession);
    [first, later].into_iter().for_each(|datagram| line.inject(FORWARD, datagram.clone()));
    line.run(1);
    assert_eq!([line.dropped(BOB, DropReason::Outdated), line.dropped(BOB, DropReason::NoSession) - before], [1, 1]);
    assert_eq!(line.delivered.len(), 2);
    assert!(line.reaches(ALICE, BOB));
}

#[test]
fn an_old_or_forged_record_replaces_none() {
    let mut line = converged();
    let old = line.record(BOB);
    line.replace(BOB, member(BOB, 1));
    line.run(15);
    let new = line.record(BOB);
    let forged = Record { address: Address::of_landmark(id(MALLORY)), serial: u64::MAX, ..new.clone() };
    assert!(line.reaches(ALICE, BOB));

    let holder = (0..3).find(|node| line.nodes[*node].0.routing.names.database.record(id(BOB)) == Some(&new)).unwrap();
    for (record, reason) in [(old, DropReason::Outdated), (forged, DropReason::Forged)] {
        let before = line.dropped(ALICE, reason);
        line.forge(Kind::Record, [BOB, ALICE], &codec::encode(&(id(BOB), &record)));
        assert_eq!(line.dropped(ALICE, reason), before + 1);

        let Router { links, routing: Disco { names, routing, outbox, .. }, .. } = &mut line.nodes[holder].0;
        let mut context = crate::protocol::names::Context {
            now: line.now,
            routes: routing.routes(),
            keyring: links.keyring(),
            outbox,
        };
        let register = codec::encode(&ResolutionMessage::Register { record, replaces: None });
        assert_eq!(names.handle_message(&mut context, Kind::Resolution, id(BOB), &register), Err(reason));
        assert_eq!(names.database.record(id(BOB)), Some(&new));
    }
    assert!(line.reaches(ALICE, BOB));
}

#[test]
fn an_identity_works_until_it_expires() {
    let mut line = with_bob(node(Security::new(identity(BOB, Date(0)..Date(20_000))), 0));
    assert!(line.reaches(ALICE, BOB));
    line.run(40);
    assert!(line.neighbor(MALLORY, FORWARD).is_none() && line.dropped(MALLORY, DropReason::Expired) > 0);
    assert!(!line.reaches(ALICE, BOB) && !line.reaches(BOB, ALICE));
}

#[test]
fn a_revocation_spreads_and_a_new_identity_is_taken_again() {
    let mut line = converged();
    assert!(line.reaches(BOB, ALICE));
    line.nodes[ALICE].revoke(line.now, &[Authority::new([8; 32]).revoke(id(BOB), Date(5))]);
    assert!(line.dropped(ALICE, DropReason::Forged) == 1 && line.reaches(BOB, ALICE));

    line.nodes[ALICE].revoke(line.now, &[authority().revoke(id(BOB), Date(5))]);
    line.run(10);
    assert!(line.neighbor(MALLORY, FORWARD).is_none() && line.dropped(MALLORY, DropReason::Revoked) > 0);
    assert!(!line.reaches(BOB, ALICE));
    line.replace(BOB, node(Security::new(identity(BOB, Date(6)..FOREVER.end)), 1));
    line.run(20);
    assert!(line.reaches(BOB, ALICE) && line.reaches(ALICE, BOB));
}

#[test]
fn a_revocation_crosses_the_node_that_it_revokes() {
    let mut line = converged();
    line.nodes[ALICE].revoke(line.now, &[authority().revoke(id(MALLORY), Date(5))]);
    line.run(2);
    assert_eq!([line.neighbor(ALICE, FORWARD), line.neighbor(BOB, BACK)], [None, None]);
}

#[test]
fn only_the_allowed_open_a_flow_and_anybody_may_answer_one() {
    let mut security = Security::new(identity(BOB, FOREVER));
    security.allowed = Some(vec![id(ALICE)]);
    let mut line = with_bob(node(security, 0));
    assert!(line.reaches(ALICE, BOB) && !line.reaches(MALLORY, BOB));
    assert!(line.dropped(BOB, DropReason::NotAllowed) > 0);
    assert!(line.reaches(BOB, MALLORY) && line.reaches(MALLORY, BOB));
    line.nodes[BOB].0.routing.tunnels.allow(Some(Vec::new()));
    assert!((0..5).all(|_| !line.reaches(ALICE, BOB)) && line.reaches(MALLORY, BOB));
}

#[test]
fn a_handshake_that_was_tried_again_leaves_both_ends_with_the_same_keys() {
    let mut line = converged();
    line.send(ALICE, BOB, SECRET);
    // Her first message leaves so late that the second follows before the answer.
    let (later, record) = (line.nodes[ALICE].0.routing.tunnels.deadline(), line.record(BOB));
    line.nodes[ALICE].handle_timeout(later);
    line.now = later;
    line.forge(Kind::Record, [BOB, ALICE], &codec::encode(&(id(BOB), record)));
    assert_eq!(line.dropped(ALICE, DropReason::NoSession), 0);
    assert!(line.reaches(BOB, ALICE) && line.reaches(ALICE, BOB));
}

#[test]
fn forged_calls_do_not_break_a_link_that_renews_its_keys() {
    let mut line = converged();
    let is_call = |datagram: &[u8]| {
        Outer::inside(datagram).is_some_and(|inner| matches!(Outer::parse(inner), Ok(Outer::Call(..))))
    };
    // A call shows only public keys, so anybody could make these. A member's own earlier boots stand in for the forger.
    let forge = |caller: usize, boot: u8| {
        let mut forger = member(caller, boot);
        forger.add_link(Time(0), None);
        forger.handle_timeout(Time(0));
        let Some(Output::Transmit(_, call)) = forger.poll_output() else { panic!("it did not call") };
        call
    };
    let (mut seen, mut victims) = (line.carried.len(), 0..100);
    // By the end, the first keys have run out.
    for _ in 0..20_000 {
        line.step();
        // Right behind each true call come two with the same credential, and another random key.
        let new_calls = line.carried[seen..].iter().filter(|(.., sent)| is_call(sent));
        for ((receiver, port, _), victim) in new_calls.zip(&mut victims) {
            let caller = if *port == FORWARD { receiver + 1 } else { receiver - 1 };
            for boot in [1, 2] {
                line.nodes[*receiver].handle_datagram(line.now, *port, &forge(caller, 2 * victim + boot));
            }
        }
        seen = line.carried.len();
    }
    assert!(victims.start >= 2, "each link has renewed its keys");
    assert!(line.changes[MALLORY] == 2 && line.reaches(ALICE, BOB));
}

#[test]
fn a_flow_loses_nothing_while_keys_change() {
    let mut line = converged();
    let prekey = |line: &Line| line.record(BOB).proof.unwrap().prekey;
    let first = prekey(&line);
    // A prekey lasts an hour at most.
    for _ in 0..360 {
        assert!(line.reaches(ALICE, BOB) && line.reaches(BOB, ALICE), "at {:?}", line.now);
        line.run(8);
    }
    assert_ne!(prekey(&line), first);
    let index = |datagram: &Vec<u8>| match Envelope::parse(Header::parse(Kind::Ip, &datagram[2..]).unwrap().1) {
        Ok(Envelope::Sealed(seal, _)) => Some(seal.index.0),
        _ => None,
    };
    let sessions: std::collections::BTreeSet<_> = line.seen_by_mallory().iter().filter_map(index).collect();
    assert!(sessions.len() >= 25, "{}", sessions.len());
    assert_eq!(line.changes[MALLORY], 2);
}

#[test]
fn a_flood_of_bad_handshakes_does_not_stop_a_running_flow() {
    let mut line = converged();
    assert!(line.reaches(ALICE, BOB));
    let hint = *line.record(BOB).proof.unwrap().prekey.0.first_chunk().unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut sent = Vec::new();
    for step in 0..200u32 {
        for _ in 0..20 {
            let (noise, mut opening): ([u8; 200], _) = (std::array::from_fn(|_| rng.u8(..)), Vec::new());
            Envelope::Opening(hint, &noise).emit(&mut opening);
            line.nodes[BOB].handle_datagram(line.now, BACK, &Outer::Call(wire::NO_COOKIE, &noise).emit(Vec::new()));
            line.inject(FORWARD, Header::new(Kind::Ip, id(ALICE), id(BOB)).emit(&opening, Vec::new()).unwrap());
        }
        sent.push(line.send(ALICE, BOB, &step.to_be_bytes()));
        line.step();
    }
    line.run(1);
    assert!(sent.iter().all(|packet| line.times_delivered(BOB, packet) == 1));
    // Of 8,000, it works on a burst and two seconds' worth.
    assert!(line.dropped(BOB, DropReason::Throttled) >= 5900, "{:?}", line.nodes[BOB].snapshot().counters);
}

#[test]
fn packets_for_a_name_that_nobody_has_wait_in_a_short_queue_and_end_in_an_error() {
    let mut line = converged();
    let mut packet = line.packet(ALICE, BOB, SECRET);
    packet[39] ^= 1;
    (0..72).for_each(|_| line.nodes[ALICE].handle_packet(line.now, &packet));
    line.run(5);
    assert_eq!([DropReason::TableFull, DropReason::NoSession].map(|reason| line.dropped(ALICE, reason)), [8, 64]);
    let (receiver, error) = &line.delivered[0];
    assert_eq!((*receiver, &error[40..42], &error[48..]), (ALICE, &[1, 3][..], &packet[..]));
}

#[test]
fn every_fragment_of_the_largest_datagram_waits_for_its_key() {
    let mut line = converged();
    // At an MTU of 1,280, a fragment has 48 bytes of headers.
    let fragments = (0..65_535usize.div_ceil(1232)).map(|number| (BOB, line.send(ALICE, BOB, &[number as u8; 1232])));
    let fragments: Vec<_> = fragments.collect();
    line.run(1);
    assert!(line.delivered == fragments, "{} of {} arrived", line.delivered.len(), fragments.len());
}

#[test]
fn a_flood_of_signed_messages_is_checked_only_within_a_budget() {
    let mut line = converged();
    let attestation = line.nodes[MALLORY].0.links.keyring().unwrap().attest(Statement::Letter, b"something else");
    let forged = codec::encode(&wire::Attested { attestation, message: Vec::new() });
    line.forge(Kind::Overlay, [MALLORY, BOB], &forged);
    assert_eq!(line.dropped(BOB, DropReason::Forged), 1);
    (0..10_000).for_each(|_| {
        line.inject(FORWARD, Header::new(Kind::Overlay, id(ALICE), id(BOB)).emit(&[], Vec::new()).unwrap())
    });
    assert!(line.reaches(ALICE, BOB) && line.dropped(BOB, DropReason::Throttled) > 1000);
}

#[test]
fn a_revoked_members_resignation_does_not_bind_the_next_holder_of_its_name() {
    let volunteer = |validity, boot| {
        let options = Options { candidacy: Candidacy::Volunteer, ..Options::default() };
        Node::secure(Security::new(identity(BOB, validity)), 1, [boot; 32], Date(0), options).unwrap()
    };
    let mut line = with_bob(volunteer(FOREVER, 1));
    let links = &mut line.nodes[BOB].0.links;
    let proof = links.keyring().unwrap().attest(Statement::Resignation, &Term::signed_part(id(BOB), u64::MAX));
    let resignation =
        LinkItem::Route(RouteItem::Resigned(id(BOB), Term { number: u64::MAX, proof: Some(proof.into()) }));
    links.send_batches(line.now, |_, batch| codec::encode_into(&resignation, batch));
    let knows_bob = |line: &Line| line.nodes[ALICE].snapshot().routes.iter().any(|route| route.destination == id(BOB));
    line.run(2);
    assert!(!knows_bob(&line));

    line.nodes[ALICE].revoke(line.now, &[authority().revoke(id(BOB), Date(5))]);
    line.run(2);
    line.replace(BOB, volunteer(Date(6)..FOREVER.end, 2));
    line.run(15);
    assert!(knows_bob(&line));
}
