//! Seeded runs of every kind of fault at once. `CHAOS_SEEDS=17..18` replays one, and `CHAOS_SEEDS=0..1000` runs many.

use disco_router::inspect::DropReason;
use fastrand::Rng;
use rayon::prelude::*;

use super::*;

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

fn survive(seed: u64, secure: bool) {
    let mut rng = Rng::with_seed(seed);
    let topo = format!("{}{}", ["geo", "gnm", "powerlaw", "grid"][rng.usize(..4)], rng.usize(16..48));
    let protocol = [Protocol::Disco, Protocol::Disco3][rng.usize(..2)];
    let protocol = if secure { Protocol::Disco } else { protocol };
    let setup = Setup::of(Scheme { secure, ..Scheme::of(protocol) }).unwrap();
    let mut network = converged_with(&topo, seed, &setup, (0.0, 0.0));

    // Most faults come before the last one has healed.
    let mut at = 0.0;
    let mut timed = |fault: &str, rng: &mut Rng| {
        at += 8.0 * rng.f64().powi(2);
        format!("at = {at}; {fault}")
    };
    let mut events: Vec<String> = (0..10).map(|_| timed(FAULTS[rng.usize(..FAULTS.len())], &mut rng)).collect();
    events.push(timed("action = 'link set'; pick = 'all'; loss_percent = 0; jitter_ms = 0", &mut rng));
    network.duplication = 0.05;
    play(&mut network, seed, &events.iter().map(String::as_str).collect::<Vec<_>>());
    network.duplication = 0.0;
    // A secure pair costs a handshake, so only a sample of them is probed.
    probe_within(&mut network, if secure { 400 } else { 3000 }, protocol);

    network.run_for(Duration::from_secs(25 * 60));
    assert_eq!(network.verify(), Ok(()));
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

#[test]
fn after_any_faults_every_pair_is_delivered_and_the_departed_are_forgotten() {
    survive_all("0..12", false);
}

#[test]
fn a_secure_network_does_the_same() {
    survive_all("0..6", true);
}

fn survive_all(usual_seeds: &str, secure: bool) {
    let seeds = std::env::var("CHAOS_SEEDS").unwrap_or(usual_seeds.into());
    let (from, to) = seeds.split_once("..").unwrap();
    let seeds = from.parse().unwrap()..to.parse::<u64>().unwrap();
    let failed: Vec<u64> =
        seeds.into_par_iter().filter(|seed| std::panic::catch_unwind(|| survive(*seed, secure)).is_err()).collect();
    assert!(failed.is_empty(), "replay each of these seeds S with CHAOS_SEEDS=S..S+1: {failed:?}");
}
