//! Noticing failures that give no signal, and taking nothing else for one.

use disco_router::inspect::Traffic;
use disco_topology::{Index, NodeAction, Search};

use super::*;
use crate::events::underlay::{End, Mishap};

const PACKET_INTERVAL: Duration = Duration::from_millis(20);

fn set_loss(network: &mut Simulation, ends: [Index; 2], percent: f64) {
    let names = ends.map(|node| network.world().topology().names[node].clone());
    let reshape = Reshape { loss_percent: Some(percent), ..Reshape::default() };
    network.apply(&[Change::Link(LinkAction::Set, names, reshape)]).unwrap();
}

#[derive(Clone, Copy, PartialEq)]
enum Streams {
    OneWay,
    BothWays,
}

/// Sends a stream of packets, and returns the longest time in which none arrived at `to`.
fn longest_gap(network: &mut Simulation, [from, to]: [Index; 2], streams: Streams, seconds: u16) -> Duration {
    let (mut gap, mut longest) = (Duration::ZERO, Duration::ZERO);
    for sequence in 0..50 * seconds {
        network.echo(from, to, 0, sequence);
        if streams == Streams::BothWays {
            network.echo(to, from, 0, sequence);
        }
        network.run_for(PACKET_INTERVAL);
        let has_arrived = network.take_traces().iter().any(|(node, _)| *node == to);
        gap = if has_arrived { Duration::ZERO } else { gap + PACKET_INTERVAL };
        longest = longest.max(gap);
    }
    longest
}

fn sent(network: &Simulation, traffic: Traffic) -> u64 {
    let snapshots = network.snapshots();
    snapshots.iter().flatten().filter_map(|node| node.counters.sent.get(&traffic)).map(|volume| volume.messages).sum()
}

/// `fail` is given the two nodes of a link in the middle of a path, in the stream's direction.
fn assert_short_gaps(streams: Streams, fail: impl Fn(&mut Simulation, [Index; 2])) {
    for seed in 1..=4 {
        let mut network = converged("gnm64", seed);
        let samples = probe_within_bounds(&mut network, 50);
        let paths = samples.into_iter().filter_map(|sample| Some(sample.later?.path));
        let path = paths.max_by_key(Vec::len).unwrap();
        let (ends, middle) = ([path[0], path[path.len() - 1]], path.len() / 2);
        longest_gap(&mut network, ends, streams, 2);

        fail(&mut network, [path[middle - 1], path[middle]]);
        let gap = longest_gap(&mut network, ends, streams, 8);
        assert!((500..=2000).contains(&gap.as_millis()), "seed {seed}: {gap:?}");
    }
}

#[test]
fn a_silent_cut_under_a_stream_leaves_a_gap_of_at_most_two_seconds() {
    assert_short_gaps(Streams::OneWay, |network, ends| set_loss(network, ends, 100.0));
}

#[test]
fn so_does_a_link_that_fails_in_one_direction_whatever_comes_from_its_deaf_end() {
    for streams in [Streams::OneWay, Streams::BothWays] {
        assert_short_gaps(streams, |network, [from, to]| {
            let end = End::of(network.world(), from, network.graph().edge_to(from, to).unwrap().1);
            network.plan(Duration::ZERO, end, Mishap::Loss(100));
        });
    }
}

#[test]
fn a_link_that_loses_a_tenth_keeps_its_neighbour() {
    for seed in 1..=4 {
        let mut network = converged("line2", seed);
        let before = sent(&network, Traffic::Routing);
        set_loss(&mut network, [0, 1], 10.0);
        longest_gap(&mut network, [0, 1], Streams::OneWay, 60);
        // The report of a single packet may be lost, and the sender must then ask.
        for sequence in 0..600 {
            network.echo(0, 1, 1, sequence);
            network.run_for(Duration::from_secs(1));
        }
        assert_eq!(sent(&network, Traffic::Routing), before, "seed {seed}");
    }
}

#[test]
fn an_idle_link_that_falls_silent_is_routed_around() {
    let mut network = converged("ring16", 1);
    set_loss(&mut network, [0, 1], 100.0);
    network.run_for(Duration::from_secs(25));
    network.echo(0, 1, 0, 0);
    network.run_for(Duration::from_secs(2));
    assert!(network.take_traces().pop().unwrap().1.arrivals.len() >= 15);
    network.converge(PATIENCE).unwrap();
}

#[test]
fn the_estimate_falls_when_a_cut_vertex_moves_and_restarts() {
    let mut network = converged("line40", 1);
    let events = [
        "at = 0; action = 'node move'; nodes = ['n10']; neighbors = ['n9']",
        "at = 0; action = 'node kill'; nodes = ['n10']",
        "at = 0; action = 'node start'; pick = 'all'",
    ];
    play(&mut network, 1, &events);
    let estimate = network.snapshots()[0].as_ref().unwrap().estimate.unwrap();
    assert!((9..=13).contains(&estimate), "{estimate} for 11 nodes");
}

#[test]
fn a_corner_that_starts_early_does_not_make_the_others_converge_twice() {
    let overlay_bytes = |early: usize| {
        let world = World::new(Topology::load("geo256", 1).unwrap());
        let late: Vec<_> = Search::new(world.graph()).from(0).skip(early).collect();
        let all = |action| -> Vec<Change> {
            let name = |node: usize| world.topology().names[node].clone();
            late.iter().map(|(node, _)| Change::Node(action, name(*node), Vec::new(), Reshape::default())).collect()
        };
        let mut network = Simulation::new(world.after(&all(NodeAction::Stop)).unwrap(), 1, Options::default());
        network.run_for(Duration::from_secs(10));
        network.apply(&all(NodeAction::Start)).unwrap();
        network.run_for(Duration::from_secs(30));
        assert_eq!(network.verify(), Ok(()));
        let snapshots = network.snapshots();
        snapshots.iter().flatten().map(|node| node.counters.sent[&Traffic::Overlay].bytes).sum::<u64>()
    };
    let (together, after_a_corner) = (overlay_bytes(0), overlay_bytes(4));
    assert!(2 * after_a_corner < 3 * together, "{after_a_corner} bytes against {together}");
}
