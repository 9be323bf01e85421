//! Who gets a place at an agent that listens.

use std::net::SocketAddr;

use super::members::{FOREVER, authority};
use crate::{
    Options, Time,
    identity::{Date, Identity},
    inspect::DropReason,
    link::{Action, Endpoints, LinkSettings, Secrets, Transport, Welcome},
    protocol::Disco,
    router::Router,
    wire::Outer,
};

const NOW: Time = Time(0);

fn address(host: u8, port: u16) -> SocketAddr {
    ([192, 0, 2, host], port).into()
}

fn member(name: &str, boot: u8) -> Router<Disco> {
    let identity = Identity::issued(&authority(), name, [name.as_bytes()[0]; 32], FOREVER).unwrap();
    let (id, entropy) = (identity.id(), [name.as_bytes()[0] ^ boot; 32]);
    Router::new(
        id,
        1,
        Options::default(),
        Secrets { entropy, identity: Some((identity, Date(0))), ..Secrets::default() },
    )
}

fn listener(name: &str) -> Router<Disco> {
    let mut listener = member(name, 0);
    listener.links.set_welcome(NOW, Welcome { listens: true, ..Welcome::default() });
    listener
}

/// It has listed host 1.
fn caller(name: &str, boot: u8) -> Router<Disco> {
    let mut caller = member(name, boot);
    caller.links.set_link(NOW, LinkSettings::to(address(1, 1)));
    caller.handle_timeout(NOW);
    caller
}

fn sent(router: &mut Router<Disco>) -> Vec<Vec<u8>> {
    let datagram = |action| if let Action::Transmit(transmit) = action { Some(transmit.datagram) } else { None };
    std::iter::from_fn(|| router.poll_action()).filter_map(datagram).collect()
}

/// Returns what is sent in answer.
fn give(router: &mut Router<Disco>, from: SocketAddr, datagrams: &[Vec<u8>]) -> Vec<Vec<u8>> {
    datagrams.iter().for_each(|datagram| router.handle_datagram(NOW, Endpoints::to(from), datagram));
    router.handle_timeout(NOW);
    sent(router)
}

/// The call that repeats the listener's cookie.
fn second_call(listener: &mut Router<Disco>, caller: &mut Router<Disco>, from: SocketAddr) -> Vec<Vec<u8>> {
    let challenge = give(listener, from, &sent(caller));
    give(caller, address(1, 1), &challenge)
}

/// Whether the caller becomes a neighbour.
fn joins(listener: &mut Router<Disco>, mut caller: Router<Disco>, from: SocketAddr) -> bool {
    let mut datagrams = second_call(listener, &mut caller, from);
    for _ in 0..4 {
        let answers = give(listener, from, &datagrams);
        datagrams = give(&mut caller, address(1, 1), &answers);
    }
    !caller.links.is_alone()
}

fn dropped(router: &Router<Disco>, reason: DropReason) -> u64 {
    router.links.counters().dropped.get(&reason).copied().unwrap_or(0)
}

#[test]
fn a_flood_of_calls_from_one_host_keeps_no_other_host_out() {
    let mut hub = listener("hub");
    for port in 1..2000 {
        let call = |cookie| [Outer::Call(cookie, &[0; 32]).emit(Vec::new())];
        let answer = give(&mut hub, address(66, port), &call([0; 8]));
        let Ok(Outer::Challenge { challenge, .. }) = Outer::parse(&answer[0]) else { panic!("there is no challenge") };
        give(&mut hub, address(66, port), &call(challenge.cookie));
    }
    assert!(dropped(&hub, DropReason::Throttled) > 900);
    assert!(joins(&mut hub, caller("alice", 0), address(2, 1)));
}

#[test]
fn one_identity_gets_only_a_few_places() {
    let mut hub = listener("hub");
    let joined = (0..20).filter(|number| joins(&mut hub, caller("mallory", *number), address(100 + number, 1)));
    assert_eq!((joined.count(), hub.links.status(NOW).len()), (8, 8));
    assert!(joins(&mut hub, caller("alice", 0), address(2, 1)));
}

#[test]
fn a_pass_is_good_only_for_the_listener_that_it_names() {
    // Alice calls Mallory, who fetches a cookie from the hub. She can have Alice name the hub or herself, but not both.
    for names_the_hub in [true, false] {
        let (mut hub, mut alice, mut mallory) = (listener("hub"), caller("alice", 0), listener("mallory"));
        let first_call = sent(&mut alice);
        let answer = give(&mut hub, address(66, 1), &first_call);
        let Ok(Outer::Challenge { challenge, call }) = Outer::parse(&answer[0]) else {
            panic!("there is no challenge")
        };
        let own = mallory.links.challenge(challenge.cookie);
        let challenge = Outer::Challenge { challenge: if names_the_hub { challenge } else { own }, call };
        let pass = give(&mut alice, address(1, 1), &[challenge.emit(Vec::new())]);

        mallory.links.set_link(NOW, LinkSettings::to(address(2, 1)));
        give(&mut mallory, address(2, 1), &pass);
        give(&mut hub, address(66, 1), &pass);
        let refusals = [&hub, &mallory].map(|listener| dropped(listener, DropReason::Impostor));
        assert_eq!(refusals, if names_the_hub { [0, 1] } else { [1, 0] });
    }
}

#[test]
fn calls_that_another_has_passed_on_neither_let_it_in_nor_keep_their_maker_out() {
    let mut hub = listener("hub");
    for port in 1..=20 {
        let relayed = second_call(&mut hub, &mut caller("alice", port as u8), address(66, port));
        give(&mut hub, address(66, port), &relayed);
    }
    assert_eq!(hub.links.status(NOW).len(), 8);
    assert!(joins(&mut hub, caller("alice", 0), address(2, 1)));

    // The one who passed them on cannot use such a place for itself.
    let places = |hub: &Router<Disco>| Vec::from_iter(hub.links.status(NOW).iter().filter_map(|link| link.address));
    let relayed = places(&hub).into_iter().find(|place| *place != address(2, 1)).unwrap();
    give(&mut hub, relayed, &sent(&mut caller("mallory", 0)));
    assert!(!places(&hub).contains(&relayed));
}

#[test]
fn a_stranger_gets_no_more_bytes_than_it_has_sent_and_no_place() {
    let mut hub = listener("hub");
    for length in 0..100 {
        let call = Outer::Call([0; 8], &vec![1; length]).emit(Vec::new());
        assert!(give(&mut hub, address(66, 1), std::slice::from_ref(&call)).concat().len() <= call.len());
    }
    assert_eq!(hub.links.status(NOW).len(), 0);
}

#[test]
fn over_tcp_a_listed_peer_takes_its_own_link_and_a_member_behind_the_same_nat_another() {
    let mut hub = listener("hub");
    hub.links.use_tcp();
    hub.links.set_link(NOW, LinkSettings::to(address(2, 1)));
    for (name, port) in [("alice", 50_000), ("bob", 50_001)] {
        let (mut caller, from) = (caller(name, 0), Endpoints::to(address(2, port)).over(Transport::Accepted));
        let mut datagrams = sent(&mut caller);
        for _ in 0..5 {
            datagrams.iter().for_each(|datagram| hub.handle_datagram(NOW, from, datagram));
            datagrams = give(&mut caller, address(1, 1), &sent(&mut hub));
        }
        assert!(hub.links.is_proved(from.remote), "{name}");
    }
    let peers = Vec::from_iter(hub.links.status(NOW).into_iter().map(|link| link.peer));
    assert_eq!(peers, ["192.0.2.2:1", "192.0.2.2:50001"]);
}
