//! The protocol as a whole, on the virtual clock.

use std::time::Duration;

use disco_router::{
    Options, Port, Resolver,
    inspect::{Snapshot, Stage},
};

use super::events::{Network, Noise};
use crate::{
    audit::audit,
    probe::{self, PairCount, Sample},
    topology::Topology,
};

const PATIENCE: Duration = Duration::from_secs(300);

fn converged_with(topo: &str, seed: u64, options: &Options, noise: Noise) -> Network {
    let mut network = Network::new(Topology::load(topo, seed).unwrap(), seed, options);
    network.noise = noise;
    network.converge(PATIENCE).unwrap_or_else(|error| panic!("{topo}, seed {seed}: {error}"));
    network.noise = Noise::default();
    network
}

fn converged(topo: &str, seed: u64) -> Network {
    converged_with(topo, seed, &Options::default(), Noise::default())
}

/// Probes, and asserts delivery and both bounds.
#[track_caller]
fn probe_within_bounds(network: &mut Network, count: usize) -> Vec<Sample> {
    let pairs = probe::choose(network.graph(), PairCount::Some(count), 1).unwrap();
    let samples = probe::simulated::probe(network, &pairs);
    assert_eq!(samples.len(), pairs.len());
    for sample in &samples {
        for (trip, bound) in [(&sample.first, 7), (&sample.later, 3)] {
            assert!(trip.as_ref().is_some_and(|trip| trip.cost.0 <= bound * sample.pair.shortest.0), "{sample:?}");
        }
    }
    samples
}

#[test]
fn every_family_converges_and_keeps_the_bounds() {
    for topo in
        ["line2", "ring3", "gnm11", "star40", "line64", "ring128", "grid100", "twolevel150", "powerlaw150", "geo150"]
    {
        for seed in 1..=3 {
            probe_within_bounds(&mut converged(topo, seed), 500);
        }
    }
}

#[test]
fn control_messages_survive_loss_duplication_and_reordering() {
    let noise = Noise { loss: 0.1, duplication: 0.1, jitter: Duration::from_millis(200) };
    for (topo, seed) in [("geo100", 1), ("gnm100", 2), ("powerlaw100", 3), ("ring16", 4)] {
        let mut network = converged_with(topo, seed, &Options::default(), noise);
        probe_within_bounds(&mut network, 300);
    }
}

#[test]
fn three_fingers_and_the_longest_match_work_too() {
    let mut options = Options::default();
    (options.fingers, options.resolver) = (3, Resolver::Longest);
    let mut network = converged_with("gnm200", 1, &options, Noise::default());
    probe_within_bounds(&mut network, 500);
    let degree = |network: &Network| {
        network.snapshots().iter().flatten().map(|node| node.overlay.len()).sum::<usize>() as f64 / 200.0
    };
    let (one, three) = (degree(&converged("gnm200", 1)), degree(&network));
    assert!((3.0..=4.0).contains(&one) && (5.5..=8.0).contains(&three), "{one} and {three}");
}

#[test]
fn a_first_packet_goes_by_resolver_and_landmark_and_later_ones_do_not() {
    let samples = probe_within_bounds(&mut converged("gnm200", 1), 1000);
    let stages = |trip: &Option<probe::Trip>| {
        trip.iter().flat_map(|trip| &trip.turns).map(|(_, stage)| *stage).collect::<Vec<_>>()
    };
    assert!(samples.iter().any(|sample| stages(&sample.first).starts_with(&[Stage::Resolver, Stage::Landmark])));
    assert!(samples.iter().any(|sample| stages(&sample.later) == [Stage::Reversed]));
    assert!(samples.iter().all(|sample| !stages(&sample.later).contains(&Stage::Resolver)));
}

#[test]
fn one_seed_gives_one_trace() {
    let noise = Noise { loss: 0.05, duplication: 0.05, jitter: Duration::from_millis(20) };
    let run = |seed| converged_with("geo64", seed, &Options::default(), noise).snapshots();
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn the_tables_do_not_depend_on_timing() {
    let tables = |network: Network| {
        network.snapshots().into_iter().flatten().map(|node| (node.routes, node.address)).collect::<Vec<_>>()
    };
    let noise = Noise { jitter: Duration::from_millis(100), ..Noise::default() };
    assert_eq!(tables(converged("gnm100", 1)), tables(converged_with("gnm100", 1, &Options::default(), noise)));
}

#[test]
fn the_network_still_works_after_every_timer_has_run_out() {
    let mut network = converged("geo48", 1);
    network.run_for(Duration::from_secs(45 * 60));
    assert_eq!(audit(network.graph(), &network.topology().names, &network.snapshots()), Ok(()));
    probe_within_bounds(&mut network, 300);
}

#[test]
fn the_audit_notices_each_kind_of_wrong_state() {
    let network = converged("geo64", 1);
    let check = |spoil: fn(&mut Snapshot), expected: &str| {
        let mut snapshots = network.snapshots();
        snapshots.iter_mut().flatten().for_each(spoil);
        let error = audit(network.graph(), &network.topology().names, &snapshots).unwrap_err();
        assert!(error.contains(expected), "{error}");
    };
    check(|node| node.routes.retain(|route| route.landmark), "has no route to");
    check(|node| node.routes.iter_mut().for_each(|route| route.cost.0 += 1), "µs away");
    check(|node| node.routes.iter_mut().for_each(|route| route.port.0 = 0), "not on a shortest path");
    check(|node| node.vicinity_size -= 1, "should not have");
    check(|node| node.address.iter_mut().for_each(|address| address.route.push(Port(0))), "no shortest path from");
    check(|node| node.database.clear(), "in the database");
    check(|node| drop(node.group.pop_first()), "which is in its group");
}
