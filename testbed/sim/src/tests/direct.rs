//! Direct paths between the two ends of a flow.

use disco_router::unstable::{DirectStatus, Routing};

use super::{
    hosts::{Keying, lost_pings},
    *,
};
use crate::events::underlay::{End, Hosts, Mishap, Wiring};

const ALICE: usize = 0;
const HUB: usize = 1;
const BOB: usize = 2;
const CAROL: usize = 3;
const FLOW: [[usize; 2]; 1] = [[ALICE, BOB]];
const NONE: [[bool; 0]; 2] = [[], []];
const SETUPS: [(Keying, Protocol); 3] =
    [(Keying::SharedKey, Protocol::Disco), (Keying::Identities, Protocol::Disco), (Keying::Both, Protocol::Vrr)];

/// The route from Alice to Bob takes 40 ms, and a direct path this long. Carol is behind Alice.
fn around_a_hub((keying, protocol): (Keying, Protocol), direct_ms: Option<u16>) -> Simulation {
    let world = World::new(Topology::from_edges("alice hub 20\nbob hub 20\ncarol alice 1\n"));
    let hosts = Hosts { direct: true, ..keying.hosts(Wiring::Called) };
    let mut network = Simulation::start(world, 1, keying.setup(protocol), Setup::choice, hosts);
    set_direct_path(&mut network, 0, direct_ms);
    network.run_for(Duration::from_secs(30));
    network
}

fn set_direct_path(network: &mut Simulation, after_seconds: u64, delay_ms: Option<u16>) {
    for node in [ALICE, BOB] {
        let edge = network.graph().edges(node).iter().find(|edge| edge.peer == HUB).unwrap();
        let end = End::of(network.world(), node, edge);
        network.plan(Duration::from_secs(after_seconds), end, Mishap::OffLink(delay_ms));
    }
}

fn in_use(network: &Simulation) -> [Vec<bool>; 2] {
    let paths = |node| network.router(node).unwrap().links.direct_status();
    [ALICE, BOB].map(|node| paths(node).iter().map(|path: &DirectStatus| path.in_use).collect())
}

fn sent(network: &Simulation, node: usize, traffic: Traffic) -> u64 {
    network.router(node).unwrap().links.counters().sent.get(&traffic).map_or(0, |volume| volume.messages)
}

#[test]
fn a_busy_flow_goes_direct_in_five_seconds_and_back_in_two_and_no_route_changes() {
    for setup in SETUPS {
        let mut network = around_a_hub(setup, Some(5));
        let tables = |network: &Simulation| {
            let snapshots = network.routers().flatten().map(|router| router.routing.tables(&router.links));
            Vec::from_iter(snapshots.map(|node| (node.routes, node.plugin, node.neighbors.iter().flatten().count())))
        };
        let before = tables(&network);
        assert_eq!(lost_pings(&mut network, &FLOW, 4), [0; 4], "{setup:?}");
        assert_eq!(in_use(&network), [[true], [true]], "{setup:?}");

        // It outlasts the keys of the link and of the flow. The hub carries only the pings that measure the route.
        let forwarded = sent(&network, HUB, Traffic::Data);
        assert_eq!(lost_pings(&mut network, &FLOW, 300), [0; 300], "{setup:?}");
        assert!(sent(&network, HUB, Traffic::Data) - forwarded <= 4 * 301, "{setup:?}");
        assert!(tables(&network) == before, "{setup:?}");

        set_direct_path(&mut network, 1, None);
        let lost = lost_pings(&mut network, &FLOW, 5);
        assert!(lost[0] <= 1 && lost[1] > 0 && lost[3..] == [0; 2], "{setup:?}: {lost:?}");
        assert!(in_use(&network) == NONE && tables(&network) == before, "{setup:?}");

        set_direct_path(&mut network, 0, Some(5));
        assert_eq!(lost_pings(&mut network, &FLOW, 10), [0; 10], "{setup:?}");
        assert_eq!(in_use(&network), [[true], [true]], "{setup:?}");
        network.run_for(Duration::from_secs(62));
        assert_eq!(in_use(&network), NONE, "{setup:?}");
    }
}

#[test]
fn a_direct_path_carries_no_packet_of_a_third_host() {
    let mut network = around_a_hub(SETUPS[1], Some(5));
    lost_pings(&mut network, &FLOW, 4);
    let forwarded = sent(&network, HUB, Traffic::Data);
    assert_eq!(lost_pings(&mut network, &[[CAROL, BOB]], 10), [0; 10]);
    assert!(sent(&network, HUB, Traffic::Data) - forwarded >= 200);
}

#[test]
fn a_direct_path_is_used_only_while_it_is_faster() {
    let mut network = around_a_hub(SETUPS[0], Some(60));
    for (delay_ms, is_used) in [(60, false), (30, true), (80, false)] {
        set_direct_path(&mut network, 0, Some(delay_ms));
        assert_eq!(lost_pings(&mut network, &FLOW, 20), [0; 20]);
        assert_eq!(in_use(&network), [[is_used], [is_used]], "{delay_ms} ms");
    }
}

#[test]
fn a_quiet_flow_tries_nothing_and_a_nat_that_defeats_it_costs_a_few_knocks() {
    let mut network = around_a_hub(SETUPS[0], Some(5));
    for sequence in 0..30 {
        network.ping(FLOW[0], 0, sequence);
        network.run_for(Duration::from_secs(1));
    }
    assert_eq!(in_use(&network), NONE);

    // Attempts begin after about 0, 35, 100, 225 and 470 s. Each has an offer from each end, and an acceptance.
    let mut network = around_a_hub(SETUPS[0], None);
    assert_eq!(lost_pings(&mut network, &FLOW, 600), [0; 600]);
    assert!((5..=15).contains(&(sent(&network, HUB, Traffic::Data) - 2 * 6000)));
    assert_eq!(in_use(&network), NONE);
}
