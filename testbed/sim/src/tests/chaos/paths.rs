//! The same faults under busy flows, while UDP is blocked and unblocked, and direct paths come and go.

use std::collections::BTreeSet;

use disco_topology::Index;

use super::*;
use crate::{events::underlay::Hosts, tests::hosts::lost_pings};

const FLOWS: usize = 6;

fn draw_flows(network: &Simulation, seed: u64) -> Vec<[Index; 2]> {
    let pairs = probe::choose(network.graph(), PairCount::Some(FLOWS), seed).unwrap();
    pairs.iter().map(|pair| [pair.source, pair.target]).collect()
}

fn open_direct_paths(network: &mut Simulation) {
    let ends = 2 * network.world().topology().links.len() as u32;
    (0..ends).for_each(|end| network.plan(Duration::ZERO, End(end), Mishap::OffLink(Some(1))));
}

/// Returns the links on which UDP stays blocked.
fn plan_firewalls(network: &mut Simulation, seconds: f64, rng: &mut Rng) -> Vec<usize> {
    let ends = 2 * network.world().topology().links.len() as u32;
    let moment = |rng: &mut Rng| Duration::from_secs_f64(seconds * rng.f64());
    let mut blocked = Vec::new();
    for end in (0..ends).map(End) {
        if rng.bool() {
            network.plan(moment(rng), end, Mishap::OffLink(rng.bool().then(|| rng.u16(1..200))));
        }
        if rng.u8(..8) == 0 {
            let [from, to] = [moment(rng), moment(rng)];
            network.plan(from, end, Mishap::UdpBlocked(true));
            if from < to {
                network.plan(to, end, Mishap::UdpBlocked(false));
            } else {
                blocked.push(end.0 as usize / 2);
            }
        }
    }
    blocked
}

fn survive_on_other_paths(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let real_hosts = &SETUPS[2..];
    let (keying, wiring) = real_hosts[seed as usize % real_hosts.len()];
    let world = World::new(Topology::load(&draw_topo(&mut rng), seed).unwrap());
    let hosts = Hosts { tcp: true, direct: keying != Keying::Plain, ..keying.hosts(wiring) };
    let mut network = Simulation::start(world, seed, keying.setup(Protocol::Disco), Setup::choice, hosts);
    let heal = |network: &mut Simulation| {
        let is_whole = |network: &Simulation| verify_without_tables(network).is_ok();
        assert!(network.run_until(PATIENCE, is_whole), "{:?}", verify_without_tables(network));
    };
    heal(&mut network);

    let (events, at) = draw_faults(10, &mut rng);
    open_direct_paths(&mut network);
    let blocked = plan_firewalls(&mut network, at, &mut rng);
    plan_mishaps(&mut network, wiring, at, &mut rng);
    draw_flows(&network, seed).into_iter().for_each(|ends| network.plan_pings(ends, u16::MAX, 10 * at as u16));
    network.duplication = 0.05;
    let start = network.now();
    play_on(&mut JudgedByLinks(&mut network, start), seed, &Vec::from_iter(events.iter().map(String::as_str)));
    network.duplication = 0.0;
    open_direct_paths(&mut network);
    network.run_for(Duration::from_secs(70));
    heal(&mut network);

    let links = network.routers().flatten().flat_map(|router| router.links.status(network.now()));
    let on_tcp = links.filter(|link| link.tcp && link.trouble.is_none()).count();
    let blocked = BTreeSet::from_iter(blocked.into_iter().filter(|link| network.world().has_carrier(*link)));
    assert!(on_tcp <= 2 * blocked.len(), "{on_tcp} ends are on TCP, and UDP is blocked on {blocked:?}");

    let flows = [draw_flows(&network, seed), draw_flows(&network, seed + 1)].concat();
    let lost = lost_pings(&mut network, &flows, 20);
    assert_eq!(lost[10..], [0; 10], "{lost:?}");
    let direct_paths = |network: &Simulation| -> Vec<bool> {
        network.routers().flatten().flat_map(|router| router.links.direct_status()).map(|path| path.in_use).collect()
    };
    assert_eq!(direct_paths(&network).contains(&true), keying != Keying::Plain);

    network.run_for(Duration::from_secs(70));
    assert_eq!((direct_paths(&network), verify_without_tables(&network)), (Vec::new(), Ok(())));
}

#[test]
fn links_fall_back_and_return_and_direct_paths_come_and_go() {
    for_each_seed(2 * (SETUPS.len() - 2), survive_on_other_paths);
}
