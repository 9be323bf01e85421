//! Links that fall back to TCP, and return.

use super::{
    hosts::{Keying, lost_pings, verify_without_tables},
    *,
};
use crate::events::underlay::{End, Hosts, Mishap, Wiring};

const SETUPS: [(Keying, Wiring); 4] = [
    (Keying::Plain, Wiring::Listed),
    (Keying::SharedKey, Wiring::Listed),
    (Keying::SharedKey, Wiring::Called),
    (Keying::Identities, Wiring::Called),
];
/// The ends whose UDP is blocked.
const BLOCKS: [&[u32]; 3] = [&[0, 1], &[0], &[1]];

fn pair((keying, wiring): (Keying, Wiring)) -> Simulation {
    let hosts = Hosts { tcp: true, ..keying.hosts(wiring) };
    Simulation::start(
        World::new(Topology::from_edges("a b 20")),
        1,
        keying.setup(Protocol::Disco),
        Setup::choice,
        hosts,
    )
}

fn block(network: &mut Simulation, after_seconds: u64, ends: &[u32], is_blocked: bool) {
    let after = Duration::from_secs(after_seconds);
    ends.iter().for_each(|end| network.plan(after, End(*end), Mishap::UdpBlocked(is_blocked)));
}

fn use_tcp(network: &Simulation) -> Vec<bool> {
    let links = network.routers().flatten().flat_map(|router| router.links.status(network.now()));
    links.map(|link| link.tcp).collect()
}

fn routing_messages(network: &Simulation) -> u64 {
    network.routers().flatten().map(|router| router.links.counters().sent[&Traffic::Routing].messages).sum()
}

#[test]
fn a_flow_loses_half_a_second_when_udp_is_blocked_and_nothing_when_it_returns() {
    for (setup, ends) in SETUPS.into_iter().flat_map(|setup| BLOCKS.map(|ends| (setup, ends))) {
        let mut network = pair(setup);
        network.run_for(Duration::from_secs(20));
        assert_eq!(use_tcp(&network), [false; 2]);
        let before = routing_messages(&network);

        block(&mut network, 2, ends, true);
        let lost = lost_pings(&mut network, &[[0, 1]], 6);
        // If one direction still passes, a probe may bring a late sign of life, and the wait begins again.
        let most = if ends.len() == 2 { 7 } else { 12 };
        assert!(lost.iter().sum::<usize>() <= most && lost[4..] == [0; 2], "{setup:?}, {ends:?}: {lost:?}");
        assert_eq!(use_tcp(&network), [true; 2], "{setup:?}, {ends:?}");

        block(&mut network, 0, ends, false);
        assert_eq!(lost_pings(&mut network, &[[0, 1]], 2), [0; 2], "{setup:?}, {ends:?}");
        assert_eq!(use_tcp(&network), [false; 2], "{setup:?}, {ends:?}");
        assert_eq!(routing_messages(&network), before, "{setup:?}, {ends:?}: the routing has noticed");
    }
}

#[test]
fn a_link_comes_up_over_tcp_alone_and_outlasts_its_keys_and_a_restart() {
    for (setup, ends) in SETUPS.into_iter().flat_map(|setup| BLOCKS.map(|ends| (setup, ends))) {
        let mut network = pair(setup);
        block(&mut network, 0, ends, true);
        let is_whole = |network: &Simulation| verify_without_tables(network).is_ok();
        assert!(network.run_until(Duration::from_secs(10), is_whole), "{setup:?}, {ends:?}");
        assert_eq!(lost_pings(&mut network, &[[0, 1]], 300), [0; 300], "{setup:?}, {ends:?}");
        assert_eq!(use_tcp(&network), [true; 2], "{setup:?}, {ends:?}");

        for node in ["a", "b"] {
            let events =
                ["kill", "start"].map(|action| format!("at = 0; action = 'node {action}'; nodes = ['{node}']"));
            let start = network.now();
            play_on(&mut hosts::JudgedByLinks(&mut network, start), 1, &[&events[0], &events[1]]);
            assert_eq!(lost_pings(&mut network, &[[0, 1]], 20)[19], 0, "{setup:?}, {ends:?}, {node}");
        }

        block(&mut network, 0, ends, false);
        assert!(network.run_until(Duration::from_secs(40), |network| use_tcp(network) == [false; 2]), "{setup:?}");
    }
}

#[test]
fn udp_that_keeps_failing_again_is_tried_ever_less_often() {
    let mut network = pair(SETUPS[2]);
    network.run_for(Duration::from_secs(20));
    network.plan_pings([0, 1], 0, 3000);
    let mut stay = || {
        block(&mut network, 0, BLOCKS[0], true);
        assert!(network.run_until(Duration::from_secs(2), |network| use_tcp(network) == [true; 2]));
        block(&mut network, 0, BLOCKS[0], false);
        let start = network.now();
        assert!(network.run_until(Duration::from_secs(40), |network| use_tcp(network) == [false; 2]));
        (network.now().0 - start.0) / 1_000_000
    };
    let stays = [(); 8].map(|()| stay());
    assert!(stays.is_sorted() && stays[0] <= 2 && (30..=31).contains(&stays[7]), "{stays:?}");
}

#[test]
fn a_link_that_has_come_up_over_tcp_returns_to_whichever_listed_address_works() {
    let mut network = pair(SETUPS[1]);
    block(&mut network, 0, BLOCKS[0], true);
    network.meddle(0, |router, now| {
        let (dead, working) = (([192, 0, 2, 1], 1).into(), router.links.status(now)[0].address.unwrap());
        for addresses in [vec![dead], vec![dead, working]] {
            router.change_links(now, |links| links.set_addresses(now, Port(0), Ok(addresses)));
        }
    });
    network.run_for(Duration::from_secs(10));
    assert_eq!(use_tcp(&network), [true; 2]);
    block(&mut network, 0, BLOCKS[0], false);
    assert!(network.run_until(Duration::from_secs(5), |network| use_tcp(network) == [false; 2]));
}
