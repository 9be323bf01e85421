//! The protocol as a whole, on the virtual clock.

mod bad_links;
mod black_holes;
mod chaos;
mod direct;
mod disco3;
mod engines;
mod fallback;
mod hosts;
mod liars;
mod liveness;
mod moving;
mod namesakes;
mod plugins;
mod properties;
mod secure;
mod vrr;

use std::time::Duration;

use disco_console::Phase;
use disco_results::{
    Distribution, Outline, Setup, audit, audit_share,
    probe::{self, PairCount, Sample},
    scheme::{Bounds, Protocol, Scheme},
};
use disco_router::{
    Options, Port, Resolver,
    inspect::{Snapshot, Stage, Traffic},
};
use disco_scenario as scenario;
use disco_scenario::Scenario;
use disco_topology::{Change, LinkAction, Reshape, Topology, World};

use super::{
    events::Simulation,
    static_engine::{self, Estimate},
};
use crate::Simulated;

const PATIENCE: Duration = Duration::from_secs(300);

/// Every link loses and duplicates this share of datagrams, and reorders them with this jitter, until it has converged.
fn converged_with(
    topo: &str,
    seed: u64,
    setup: &(impl Into<Setup> + Clone),
    (percent, jitter_ms): (f64, f64),
) -> Simulation {
    let world = World::new(Topology::load(topo, seed).unwrap());
    let everywhere = |percent, jitter_ms| {
        let reshape = Reshape { loss_percent: Some(percent), jitter_ms: Some(jitter_ms), ..Reshape::default() };
        let Topology { names, links, .. } = world.topology();
        links
            .iter()
            .map(|link| Change::Link(LinkAction::Set, link.ends.map(|node| names[node].clone()), reshape))
            .collect::<Vec<_>>()
    };
    let mut network = Simulation::new(world.after(&everywhere(percent, jitter_ms)).unwrap(), seed, setup.clone());
    network.duplication = percent / 100.0;
    network.converge(PATIENCE).unwrap_or_else(|error| panic!("{topo}, seed {seed}: {error}"));
    network.duplication = 0.0;
    network.apply(&everywhere(0.0, 0.0)).unwrap();
    network
}

fn converged(topo: &str, seed: u64) -> Simulation {
    converged_with(topo, seed, &Options::default(), (0.0, 0.0))
}

/// Plays events, each of which is the inside of a TOML table, and returns the seconds that each took to heal.
fn play(network: &mut Simulation, seed: u64, events: &[&str]) -> Vec<f64> {
    play_on(&mut Simulated::new(network), seed, events)
}

fn play_on(engine: &mut impl scenario::Engine, seed: u64, events: &[&str]) -> Vec<f64> {
    let text: String = events.iter().map(|event| format!("[[event]]\n{}\n", event.replace("; ", "\n"))).collect();
    let outcome = scenario::play(&Scenario::parse("test", &text).unwrap(), engine, seed, PATIENCE).unwrap();
    outcome.events.iter().filter_map(|event| event.heal_seconds).collect()
}

#[track_caller]
fn assert_within(samples: &[Sample], Bounds { first, later }: Bounds) {
    for sample in samples {
        for (trip, bound) in [(&sample.first, first), (&sample.later, later)] {
            let within = |trip: &probe::Trip| bound.is_none_or(|bound| trip.cost.0 <= bound * sample.pair.shortest.0);
            assert!(trip.as_ref().is_some_and(within), "{sample:?}");
        }
    }
}

/// Probes a network in the static engine, whose nodes know n.
fn computed(topology: &Topology, scheme: Scheme, seed: u64, count: PairCount) -> Vec<Sample> {
    let graph = topology.graph();
    let network = static_engine::Converged::new(&graph, &topology.ids, scheme, seed, Estimate::exact(&graph)).unwrap();
    crate::computed::probe(&network, &probe::draw(&graph, count, seed).unwrap(), &Phase::hidden())
}

fn stretches(samples: &[Sample], trip: fn(&Sample) -> &Option<probe::Trip>) -> Distribution {
    Distribution::of(
        samples.iter().map(|sample| trip(sample).as_ref().unwrap().cost.0 as f64 / sample.pair.shortest.0 as f64),
    )
    .unwrap()
}

/// Probes Disco, and asserts delivery and both bounds.
#[track_caller]
fn probe_within_bounds(network: &mut Simulation, count: usize) -> Vec<Sample> {
    probe_within(network, count, Protocol::Disco)
}

#[track_caller]
fn probe_within(network: &mut Simulation, count: usize, protocol: Protocol) -> Vec<Sample> {
    let pairs = probe::choose(network.graph(), PairCount::Some(count), 1).unwrap();
    let samples = crate::simulated::probe(network, &pairs);
    assert_eq!(samples.len(), pairs.len());
    assert_within(&samples, protocol.bounds());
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
    let noise = (10.0, 200.0);
    for (topo, seed) in [("geo100", 1), ("gnm100", 2), ("powerlaw100", 3), ("ring16", 4)] {
        let mut network = converged_with(topo, seed, &Options::default(), noise);
        probe_within_bounds(&mut network, 300);
    }
}

#[test]
fn long_paths_converge_and_heal_while_every_link_loses_a_tenth() {
    probe_within_bounds(&mut converged_with("line64", 1, &Options::default(), (10.0, 0.0)), 200);
    let events = ["action = 'link set'; pick = 'all'; loss_percent = 10", "action = 'node stop'; pick = 'landmarks'"];
    let healed = play(&mut converged("geo256", 1), 1, &events);
    assert!(healed[1] <= 45.0, "{healed:?}");
}

#[test]
fn three_fingers_and_the_longest_match_work_too() {
    let mut options = Options::default();
    (options.fingers, options.resolver) = (3, Resolver::Longest);
    let mut network = converged_with("gnm200", 1, &options, (0.0, 0.0));
    probe_within_bounds(&mut network, 500);
    let degree = |network: &Simulation| {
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
    let noise = (5.0, 20.0);
    let run = |seed| converged_with("geo64", seed, &Options::default(), noise).snapshots();
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn the_trace_does_not_depend_on_the_number_of_regions() {
    let run = |regions| {
        let mut network = Simulation::new(World::new(Topology::load("geo128", 1).unwrap()), 1, Options::default());
        (network.wanted_regions, network.duplication) = (Some(regions), 0.05);
        let events = [
            "action = 'link set'; pick = '20%'; loss_percent = 5; jitter_ms = 1",
            "action = 'node kill'; pick = '10%'",
            "action = 'node start'; pick = 'all'",
        ];
        (play(&mut network, 1, &events), network.snapshots())
    };
    assert!(run(1) == run(3));
}

#[test]
fn gossip_gives_the_papers_tables_for_fewer_bytes_where_links_follow_distance() {
    let [with, without] = [true, false].map(|gossip| {
        let mut options = Options::default();
        options.gossip = gossip;
        Vec::from_iter(converged_with("geo256", 1, &options, (0.0, 0.0)).snapshots().into_iter().flatten())
    });
    assert!(with.iter().zip(&without).all(|(a, b)| (&a.group, &a.routes) == (&b.group, &b.routes)));
    let bytes = |nodes: &[Snapshot]| nodes.iter().map(|node| node.counters.sent[&Traffic::Overlay].bytes).sum::<u64>();
    assert!(bytes(&with) < bytes(&without), "{} and {}", bytes(&with), bytes(&without));
}

#[test]
fn the_tables_do_not_depend_on_timing() {
    let tables = |network: Simulation| {
        network.snapshots().into_iter().flatten().map(|node| (node.routes, node.address)).collect::<Vec<_>>()
    };
    let noise = (0.0, 100.0);
    assert_eq!(tables(converged("gnm100", 1)), tables(converged_with("gnm100", 1, &Options::default(), noise)));
}

#[test]
fn the_network_still_works_after_every_timer_has_run_out() {
    let mut network = converged("geo48", 1);
    network.run_for(Duration::from_secs(45 * 60));
    assert_eq!(audit(network.graph(), &network.world().topology().names, &network.snapshots()), Ok(()));
    probe_within_bounds(&mut network, 300);
}

/// As that many hosts would do it, with the nodes dealt out in turn.
fn audit_in_shares(network: &Simulation, snapshots: &[Option<Snapshot>], hosts: usize) -> Result<(), String> {
    let outlines = Outline::of_all(snapshots);
    (0..hosts).try_for_each(|host| {
        let nodes = snapshots.iter().enumerate().skip(host).step_by(hosts);
        let share = nodes.filter_map(|(node, snapshot)| Some((node, snapshot.as_ref()?))).collect();
        audit_share(network.graph(), &network.world().topology().names, &outlines, &share)
    })
}

#[test]
fn an_audit_in_shares_agrees_with_a_whole_one_all_through_convergence() {
    for protocol in [Protocol::Disco, Protocol::Disco3, Protocol::S4, Protocol::PathVector] {
        let topology = Topology::load("gnm64", 1).unwrap();
        let mut network = Simulation::new(World::new(topology.clone()), 1, Scheme::of(protocol).options().unwrap());
        let mut verdicts = Vec::new();
        for _ in 0..80 {
            let snapshots = network.snapshots();
            let passes = audit(network.graph(), &topology.names, &snapshots).is_ok();
            assert_eq!(audit_in_shares(&network, &snapshots, 3).is_ok(), passes, "{protocol:?}");
            verdicts.push(passes);
            network.run_for(Duration::from_millis(250));
        }
        assert_eq!([verdicts[0], verdicts[79]], [false, true], "{protocol:?}");
    }
}

#[test]
fn the_audit_notices_each_kind_of_wrong_state() {
    let network = converged("geo64", 1);
    let check = |spoil: fn(&mut Snapshot), expected: &str| {
        let mut snapshots = network.snapshots();
        snapshots.iter_mut().flatten().for_each(spoil);
        let error = audit(network.graph(), &network.world().topology().names, &snapshots).unwrap_err();
        assert!(error.contains(expected), "{error}");
        let error = audit_in_shares(&network, &snapshots, 64).unwrap_err();
        assert!(error.contains(expected) || expected == "should not have", "{error}");
    };
    check(|node| node.routes.retain(|route| route.landmark), "has no route to");
    check(|node| node.routes.iter_mut().for_each(|route| route.cost.0 += 1), "µs away");
    check(|node| node.routes.iter_mut().for_each(|route| route.port.0 = 0), "not on a shortest path");
    check(|node| node.vicinity_size -= 1, "should not have");
    check(|node| node.address.iter_mut().for_each(|address| address.route.push(Port(0))), "no shortest path from");
    check(|node| node.database.clear(), "in the database");
    check(|node| drop(node.group.pop_first()), "which is in its group");
}

#[test]
fn each_kind_of_fault_heals_within_30_virtual_seconds() {
    for seed in 1..=3 {
        let mut network = converged("geo256", seed);
        for event in [
            "action = 'node kill'; pick = '10%'",
            "action = 'node start'; pick = 'all'",
            "action = 'node kill'; pick = 'landmarks'",
            "action = 'partition'; pick = '50%'",
            "action = 'link up'; pick = 'all'",
            "action = 'node move'; pick = 3",
            "action = 'link set'; pick = '5%'; latency_ms = 1",
            "action = 'link set'; pick = '5%'; latency_ms = 40",
        ] {
            let healed = play(&mut network, seed, &[event]);
            assert!(healed[0] <= 30.0, "seed {seed}, {event}: {healed:?}");
            probe_within_bounds(&mut network, 200);
        }
    }
}

#[test]
fn a_dead_landmark_is_forgotten_though_withdrawals_are_slower_than_a_hold() {
    let announcements = |network: &Simulation| {
        network.snapshots().iter().flatten().map(|node| node.counters.announcements).sum::<u64>()
    };
    for seed in 1..=2 {
        let mut network = converged("geo256", seed);
        let before = announcements(&network);
        let landmark = network.snapshots().iter().flatten().position(|node| node.landmark).unwrap();
        let kill = format!("action = 'node kill'; nodes = ['n{landmark}']");
        play(&mut network, seed, &["action = 'link set'; pick = 'all'; jitter_ms = 600", &kill]);
        // Holds that never grow take about 600.
        let per_node = (announcements(&network) - before) / 256;
        assert!(per_node < 250, "seed {seed}: {per_node}");
    }
}

#[test]
fn a_leaf_behind_a_very_slow_link_joins_its_group() {
    let mut network = converged("gnm64", 1);
    play(&mut network, 1, &["action = 'node add'; nodes = ['far', 'away']; neighbors = ['n0']; latency_ms = 4000"]);
    assert!(network.snapshots()[64..].iter().flatten().any(|node| !node.landmark));
}

#[test]
fn a_node_that_restarts_at_once_is_taken_back() {
    let mut network = converged("geo64", 1);
    play(
        &mut network,
        1,
        &["at = 0; action = 'node kill'; pick = 'landmarks'", "at = 0; action = 'node start'; pick = 'all'"],
    );
    probe_within_bounds(&mut network, 500);
}

#[test]
fn the_estimate_and_the_groups_follow_a_fourfold_change() {
    let mut network = converged("gnm64", 1);
    let check = |network: &mut Simulation, n: f64, bits: u32| {
        let snapshots = network.snapshots();
        for node in network.graph().components()[0].iter().flat_map(|&node| &snapshots[node]) {
            assert!((node.estimate.unwrap() as f64 / n - 1.0).abs() < 0.2, "{:?} for {n}", node.estimate);
            assert_eq!(node.group_bits, bits);
        }
        probe_within_bounds(network, 300);
    };
    check(&mut network, 64.0, 1);
    play(&mut network, 1, &["action = 'node add'; pick = 192"]);
    check(&mut network, 256.0, 2);
    let added: Vec<String> = (64..256).map(|number| format!("n{number}")).collect();
    play(&mut network, 1, &[&format!("action = 'node stop'; nodes = {added:?}")]);
    check(&mut network, 64.0, 1);
}
