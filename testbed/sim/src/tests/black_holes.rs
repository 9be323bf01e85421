//! Members that route, and drop what they should pass on.

use std::collections::BTreeSet;

use disco_results::probe::Pair;
use disco_topology::{Edit, Index, NodeAction};

use super::*;
use crate::events::Sighting;

const SECOND: Duration = Duration::from_secs(1);

fn secure(topo: &str, seed: u64, has_detours: bool) -> Simulation {
    let mut setup = Setup::of(Scheme { secure: true, ..Scheme::of(Protocol::Disco) }).unwrap();
    if !has_detours {
        setup.forbid_detours();
    }
    converged_with(topo, seed, &setup, (0.0, 0.0))
}

fn set_black_holes(network: &mut Simulation, nodes: &[Index], are: bool) {
    let names = &network.world().topology().names;
    network.edit(&Vec::from_iter(nodes.iter().map(|node| Edit::BlackHole(names[*node].clone(), are)))).unwrap();
}

/// Pings each pair once a second, and returns the positions of those that have had an answer.
fn answered(network: &mut Simulation, pairs: &[Pair], seconds: u16) -> BTreeSet<u16> {
    let mut answered = BTreeSet::new();
    for sequence in 0..seconds {
        for (number, pair) in (0..).zip(pairs).filter(|(number, _)| !answered.contains(number)) {
            network.ping([pair.source, pair.target], number, sequence);
        }
        network.run_for(SECOND);
        for (.., sighting) in network.take_sightings() {
            if let Sighting::Reply { identifier, .. } = sighting {
                answered.insert(identifier);
            }
        }
    }
    answered
}

/// The share of the pairs that honest nodes still join which get an answer within 10 s.
fn share_answered(topo: &str, seed: u64, has_detours: bool, count: usize) -> f64 {
    let mut network = secure(topo, seed, has_detours);
    play(&mut network, seed, &["action = 'node blackhole'; pick = '5%'"]);
    network.run_for(30 * SECOND);
    let stop = |node: Index| {
        Change::Node(NodeAction::Stop, network.world().topology().names[node].clone(), Vec::new(), Reshape::default())
    };
    let honest = network.world().after(&Vec::from_iter(network.world().black_holes().map(stop))).unwrap();
    let pairs = probe::choose(honest.graph(), PairCount::Some(count), seed + 1).unwrap();
    answered(&mut network, &pairs, 10).len() as f64 / count as f64
}

#[test]
fn with_one_node_in_twenty_a_black_hole_nearly_every_pair_is_answered_within_ten_seconds() {
    let [with, without] = [true, false].map(|has_detours| share_answered("geo100", 1, has_detours, 200));
    assert!(with >= 0.95 && without < 0.9, "{with} and {without}");
}

/// The stage in which the next ping from node 0 leaves, if that ping is answered.
fn stage_of_next_ping(network: &mut Simulation, target: Index) -> Option<Stage> {
    network.ping([0, target], 0, 0);
    network.run_for(SECOND);
    match &network.take_sightings()[..] {
        [(.., Sighting::Request(trace)), (.., Sighting::Reply { .. })] => Some(trace.turns[0].1),
        _ => None,
    }
}

#[test]
fn a_running_flow_goes_round_a_new_black_hole_and_comes_back_when_that_has_gone() {
    let (mut network, target) = (secure("ring12", 1, true), 2);
    let stages =
        |network: &mut Simulation, count| Vec::from_iter((0..count).map(|_| stage_of_next_ping(network, target)));
    assert_eq!(stages(&mut network, 3)[1..], [Some(Stage::Direct); 2]);

    set_black_holes(&mut network, &[1], true);
    let during = stages(&mut network, 200);
    // The detour outlasts the flow's first keys.
    assert!(during[0].is_none() && during[5..] == [Some(Stage::Detour); 195], "{during:?}");
    assert_eq!([0, target].map(|node| network.router(node).unwrap().tables().counters.detours), [1, 1]);

    set_black_holes(&mut network, &[1], false);
    let after = stages(&mut network, 8);
    assert!(after.iter().all(Option::is_some) && after[6..] == [Some(Stage::Direct); 2], "{after:?}");
    assert!(!network.flow(target, 0).unwrap().detour);
}

#[test]
fn a_stream_that_nobody_answers_finds_a_detour_too() {
    let (mut network, target) = (secure("ring12", 1, true), 2);
    network.echo(0, target, 0, 0);
    network.run_for(SECOND);
    set_black_holes(&mut network, &[1], true);
    for sequence in 1..=100 {
        network.echo(0, target, 0, sequence);
        network.run_for(SECOND / 10);
    }
    let arrived = Vec::from_iter(network.take_traces().iter().map(|(_, trace)| trace.sequence));
    assert!(arrived.ends_with(&Vec::from_iter(50..=100)), "{arrived:?}");
}

#[test]
fn a_flow_that_is_answered_sends_nothing_more_than_it_would_without_detours() {
    let [with, without] = [true, false].map(|has_detours| {
        let mut network = secure("ring12", 1, has_detours);
        assert!([2, 6].into_iter().all(|target| (0..20).all(|_| stage_of_next_ping(&mut network, target).is_some())));
        Vec::from_iter(network.snapshots().into_iter().flatten().map(|node| node.counters))
    });
    assert_eq!(with, without);
}

#[test]
fn a_flow_that_closes_between_its_packets_loses_only_the_first() {
    let (mut network, target) = (secure("ring12", 1, true), 2);
    set_black_holes(&mut network, &[1], true);
    let mut is_answered = |sequence| {
        network.ping([0, target], 0, sequence);
        network.run_for(30 * SECOND);
        network.take_sightings().iter().any(|(.., sighting)| matches!(sighting, Sighting::Reply { .. }))
    };
    assert_eq!([1, 2, 3].map(&mut is_answered)[1..], [true; 2]);
}

/// A ring in which node 0 remembers that it needed a detour to `target`, and has no flow.
fn remembering_a_detour(target: Index) -> Simulation {
    let mut network = secure("ring48", 1, true);
    set_black_holes(&mut network, &[1], true);
    network.ping([0, target], 0, 0);
    network.run_for(40 * SECOND);
    network.take_sightings();
    assert_eq!(network.router(0).unwrap().tables().counters.detours, 1);
    network
}

#[test]
fn one_packet_takes_a_flow_back_to_the_short_way_when_the_black_hole_has_gone() {
    for target in [2, 15, 20] {
        let mut network = remembering_a_detour(target);
        set_black_holes(&mut network, &[1], false);
        network.echo(0, target, 0, 0);
        network.run_for(5 * SECOND);
        assert_eq!(network.take_traces().len(), 1);
        let flows = [network.flow(0, target).unwrap(), network.flow(target, 0).unwrap()];
        assert!(flows.iter().all(|flow| flow.established && !flow.detour), "{flows:?}");
    }
}

#[test]
fn a_revocation_ends_the_memory_of_a_detour() {
    let mut network = remembering_a_detour(2);
    super::liars::revoke(&mut network, 1, 1);
    network.run_for(60 * SECOND);
    network.echo(0, 2, 0, 0);
    network.run_for(5 * SECOND);
    assert_eq!(network.take_traces().len(), 1);
    assert_eq!(network.router(0).unwrap().tables().counters.detours, 1);
}

#[test]
fn every_probe_arrives_after_a_scenario_that_has_undone_its_black_holes() {
    let mut network = secure("ring12", 1, true);
    set_black_holes(&mut network, &[1], true);
    let pairs = probe::choose(network.graph(), PairCount::All, 1).unwrap();
    answered(&mut network, &pairs, 1);
    network.run_for(10 * SECOND);
    set_black_holes(&mut network, &[1], false);
    network.take_sightings();
    assert!(crate::simulated::probe(&mut network, &pairs).iter().all(Sample::is_delivered));
}
