//! Seeded runs of every kind of fault at once. `CHAOS_SEEDS=17..18` replays one, and `CHAOS_SEEDS=0..1000` runs many.

mod liar;
mod paths;

use std::collections::BTreeMap;

use disco_router::inspect::DropReason;
use fastrand::Rng;
use rayon::prelude::*;

use super::{
    hosts::{JudgedByLinks, Keying, LARGEST, verify_without_tables},
    *,
};
use crate::events::underlay::{End, Mishap, Wiring};

/// The seeds take turns at these. Only a network with keys may listen.
const SETUPS: [(Keying, Wiring); 8] = [
    (Keying::Plain, Wiring::Lab),
    (Keying::Identities, Wiring::Lab),
    (Keying::Plain, Wiring::Listed),
    (Keying::SharedKey, Wiring::Listed),
    (Keying::Identities, Wiring::Listed),
    (Keying::SharedKey, Wiring::Called),
    (Keying::Identities, Wiring::Called),
    (Keying::Both, Wiring::Called),
];

const FAULTS: [&str; 10] = [
    "action = 'node add'; pick = 3",
    "action = 'node kill'; pick = '10%'",
    "action = 'node stop'; pick = 2",
    "action = 'node start'; pick = '50%'",
    "action = 'node move'; pick = 2",
    "action = 'partition'; pick = '40%'",
    "action = 'link up'; pick = 'all'",
    "action = 'link down'; pick = '10%'",
    "action = 'link set'; pick = '50%'; loss_percent = 10; jitter_ms = 30",
    "action = 'link set'; pick = '10%'; latency_ms = 60",
];

fn draw_topo(rng: &mut Rng) -> String {
    format!("{}{}", ["geo", "gnm", "powerlaw", "grid"][rng.usize(..4)], rng.usize(16..48))
}

/// Returns the events, and the time of the last, which ends all loss. Most come before the one before has healed.
fn draw_faults(count: usize, rng: &mut Rng) -> (Vec<String>, f64) {
    let mut at = 0.0;
    let mut timed = |fault: &str, rng: &mut Rng| {
        at += 8.0 * rng.f64().powi(2);
        format!("at = {at}; {fault}")
    };
    let mut events: Vec<String> = (0..count).map(|_| timed(FAULTS[rng.usize(..FAULTS.len())], rng)).collect();
    events.push(timed("action = 'link set'; pick = 'all'; loss_percent = 0; jitter_ms = 0", rng));
    (events, at)
}

/// Strikes some ends of links within the first `seconds`. Their loss ends then, and their sizes and addresses stay.
fn plan_mishaps(network: &mut Simulation, wiring: Wiring, seconds: f64, rng: &mut Rng) {
    let ends = 2 * network.world().topology().links.len() as u32;
    for _ in 0..ends / 8 {
        let (end, at) = (End(rng.u32(..ends)), Duration::from_secs_f64(seconds * rng.f64()));
        match (wiring, rng.u8(..3)) {
            // A lab's agents take their paths to be fixed.
            (Wiring::Lab, _) | (_, 0) => {
                network.plan(at, end, Mishap::Loss([30, 100][rng.usize(..2)]));
                network.plan(Duration::from_secs_f64(seconds), end, Mishap::Loss(0));
            }
            (_, 1) => network.plan(at, end, Mishap::Mtu(rng.u16(576..1500))),
            // A listener is not behind a NAT.
            (Wiring::Called, _) if !end.calls() => network.plan(at, end.other(), Mishap::Rebind),
            _ => network.plan(at, end, Mishap::Rebind),
        }
    }
}

/// Sends one of the largest packets between each of some pairs every second, until all have come.
fn deliver_largest(network: &mut Simulation, count: usize, seconds: u16) {
    let pairs = probe::choose(network.graph(), PairCount::Some(count), 1).unwrap();
    let mut missing: BTreeMap<u16, _> = (0..).zip(pairs).collect();
    network.take_traces();
    for sequence in 0..seconds {
        missing
            .iter()
            .for_each(|(number, pair)| network.echo_with([pair.source, pair.target], *number, sequence, &LARGEST));
        network.run_for(Duration::from_secs(1));
        network.take_traces().iter().for_each(|(_, trace)| _ = missing.remove(&trace.identifier));
    }
    assert!(missing.is_empty(), "{missing:?}");
}

fn survive_with_disco(seed: u64) {
    survive(seed, |keying, drawn| if keying.has_identities() { Protocol::Disco } else { drawn });
}

/// `choose` is given one of Disco and `disco3` at random.
fn survive(seed: u64, choose: fn(Keying, Protocol) -> Protocol) {
    let mut rng = Rng::with_seed(seed);
    let (keying, wiring) = SETUPS[seed as usize % SETUPS.len()];
    let topo = draw_topo(&mut rng);
    let protocol = choose(keying, [Protocol::Disco, Protocol::Disco3][rng.usize(..2)]);
    let world = World::new(Topology::load(&topo, seed).unwrap());
    let mut network = Simulation::start(world, seed, keying.setup(protocol), Setup::choice, keying.hosts(wiring));
    let verify = |network: &Simulation| match wiring {
        Wiring::Lab | Wiring::Listed => network.verify(),
        Wiring::Called => verify_without_tables(network),
    };
    assert!(network.run_until(PATIENCE, |network| verify(network).is_ok()), "{:?}", verify(&network));

    let (events, at) = draw_faults(10, &mut rng);
    plan_mishaps(&mut network, wiring, at, &mut rng);
    network.duplication = 0.05;
    let start = network.now();
    let events: Vec<&str> = events.iter().map(String::as_str).collect();
    match wiring {
        Wiring::Lab | Wiring::Listed => play(&mut network, seed, &events),
        Wiring::Called => play_on(&mut JudgedByLinks(&mut network, start), seed, &events),
    };
    network.duplication = 0.0;

    // A mishap gives no signal, so the network may have looked healed before it had noticed the last ones.
    network.run_for(Duration::from_secs(40));
    assert!(network.run_until(PATIENCE, |network| verify(network).is_ok()), "{:?}", verify(&network));
    // A secure pair costs a handshake, so only a sample of them is probed.
    let count = if keying.has_identities() { 400 } else { 3000 };
    if wiring != Wiring::Called {
        probe_within(&mut network, count, protocol);
    }
    // Each narrow link on a path takes 5 s to notice that it is.
    deliver_largest(&mut network, if wiring == Wiring::Called { count } else { 100 }, 30);

    network.run_for(Duration::from_secs(25 * 60));
    assert_eq!(verify(&network), Ok(()));
    if protocol == Protocol::Vrr {
        vrr::assert_only_whole_paths(&network);
    }
    let (snapshots, ids) = (network.snapshots(), &network.world().topology().ids);
    for component in network.graph().components() {
        for node in component.iter().flat_map(|&node| &snapshots[node]) {
            let routes = node.routes.iter().map(|route| &route.destination);
            let mut known = routes.chain(node.group.keys()).chain(node.database.keys()).chain(&node.overlay);
            assert_eq!(
                known.find(|id| !component.iter().any(|&other| ids[other] == **id)),
                None,
                "{} knows of one that has left",
                node.id
            );
            assert!(
                !node.counters.dropped.contains_key(&DropReason::HopLimit),
                "a packet went round a loop to its end"
            );
        }
    }
}

/// `CHAOS_SEEDS` takes the place of the first `usual` seeds.
fn for_each_seed(usual: usize, survive: fn(u64)) {
    let seeds = std::env::var("CHAOS_SEEDS").unwrap_or(format!("0..{usual}"));
    let (from, to) = seeds.split_once("..").unwrap();
    let seeds = from.parse().unwrap()..to.parse::<u64>().unwrap();
    let failed: Vec<u64> =
        seeds.into_par_iter().filter(|seed| std::panic::catch_unwind(|| survive(*seed)).is_err()).collect();
    assert!(failed.is_empty(), "replay each of these seeds S with CHAOS_SEEDS=S..S+1: {failed:?}");
}

#[test]
fn after_any_faults_every_pair_is_delivered_and_the_departed_are_forgotten() {
    for_each_seed(2 * SETUPS.len(), survive_with_disco);
}

#[test]
fn vrr_survives_the_same() {
    for_each_seed(SETUPS.len(), |seed| survive(seed, |_, _| Protocol::Vrr));
}

/// These seeds have shown a vset that shrinks to one node, and a setup that turns back while its teardown follows it.
#[test]
fn vrr_survives_two_rare_orders_of_events() {
    [56, 192].into_iter().for_each(|seed| survive(seed, |_, _| Protocol::Vrr));
}
