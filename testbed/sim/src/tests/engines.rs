//! The static engine against the state machines, and the paper's contrasts between protocols.

use clap::ValueEnum;
use disco_results::{
    scheme::{self, Shortcuts},
    state::NodeState,
};

use super::*;

/// Given the routers' estimate of n, the static engine must find their tables and their packets' very paths.
fn assert_engines_agree(topo: &str, scheme: Scheme) -> Vec<Sample> {
    let mut setup = Setup::of(scheme).unwrap();
    if scheme.landmarks == scheme::Landmarks::Named {
        setup.landmarks = Some(["n3", "n40"].map(|name| disco_router::NodeId::from_name(name).unwrap()).into());
    }
    let mut network = converged_with(topo, 1, &setup, (0.0, 0.0));
    let (states, topology) = (Outline::states(&Outline::of_all(&network.snapshots())), network.world().working());
    let pairs = probe::choose(network.graph(), PairCount::Some(600), 1).unwrap();
    let simulated = crate::simulated::probe(&mut network, &pairs);
    assert_within(&simulated, scheme.bounds());
    let landmarks = states.iter().filter(|state| state.landmark).count();
    assert!(setup.landmarks.as_ref().is_none_or(|chosen| chosen.len() == landmarks));

    let (graph, estimate) = (topology.graph(), Estimate { n: states[0].estimate.unwrap_or(2), error: 0.0 });
    let model =
        static_engine::Converged::with_landmarks(&graph, &topology.ids, scheme, 1, estimate, setup.landmarks.as_ref())
            .unwrap();
    let tables = |state: &NodeState| NodeState { overlay_hops: Vec::new(), ..state.clone() };
    for (computed, real) in model.census(graph.len()).sample.iter().zip(&states) {
        assert_eq!(tables(computed), tables(real), "{topo}, {scheme:?}");
    }
    let ends = probe::draw(&graph, PairCount::Some(600), 1).unwrap();
    let paths = |sample: &Sample| {
        (sample.pair, [&sample.first, &sample.later].map(|trip| trip.as_ref().map(|trip| trip.path.clone())))
    };
    for (computed, real) in crate::computed::probe(&model, &ends, &Phase::hidden()).iter().zip(&simulated) {
        assert_eq!(paths(computed), paths(real), "{topo}, {scheme:?}");
        assert_eq!(computed.landmark_resolver, real.landmark_resolver, "{topo}, {real:?}");
    }
    simulated
}

#[test]
fn the_engines_agree_on_chosen_landmarks_and_other_vicinities() {
    let [half, double] = [0.5, 2.0].map(|factor| disco_router::VicinityFactor::new(factor).unwrap());
    let named = Scheme { landmarks: scheme::Landmarks::Named, ..Scheme::of(Protocol::Disco) };
    assert_engines_agree("geo100", named);
    assert_engines_agree("gnm100", Scheme { vicinity_factor: half, ..named });
    assert_engines_agree("gnm100", Scheme { vicinity_factor: double, ..Scheme::of(Protocol::Disco) });
}

#[test]
fn the_engines_agree_on_every_heuristic() {
    for (&shortcuts, topo) in
        Shortcuts::value_variants().iter().flat_map(|shortcuts| [(shortcuts, "geo150"), (shortcuts, "powerlaw150")])
    {
        assert_engines_agree(topo, Scheme { shortcuts, ..Scheme::of(Protocol::Disco) });
    }
    assert_engines_agree("gnm150", Scheme { resolver: scheme::Resolver::Longest, ..Scheme::of(Protocol::Disco) });
}

#[test]
fn the_engines_agree_on_every_protocol() {
    for protocol in [Protocol::Disco, Protocol::Nddisco, Protocol::S4, Protocol::PathVector] {
        for topo in ["line2", "geo120", "gnm120", "twolevel120"] {
            assert_engines_agree(topo, Scheme::of(protocol));
        }
    }
}

#[test]
fn both_engines_count_the_same_landmark_resolvers() {
    // On a line in the order of the ids, a vicinity holds no member of a distant group.
    let mut names: Vec<String> = (0..160).map(|number| format!("n{number}")).collect();
    names.sort_by_key(|name| disco_router::NodeId::from_name(name).unwrap());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, names.windows(2).map(|ends| ends.join(" ") + "\n").collect::<String>()).unwrap();
    let samples = assert_engines_agree(file.path().to_str().unwrap(), Scheme::of(Protocol::Disco));
    assert!(samples.iter().filter(|sample| sample.landmark_resolver).count() > 100);
}

#[test]
fn the_other_protocols_heal_too() {
    for protocol in [Protocol::Nddisco, Protocol::S4, Protocol::PathVector] {
        let mut network = converged_with("geo80", 2, &Scheme::of(protocol).options().unwrap(), (0.0, 0.0));
        for event in [
            "action = 'node kill'; pick = '20%'",
            "action = 'node start'; pick = 'all'",
            "action = 'link set'; pick = '10%'; latency_ms = 30",
        ] {
            play(&mut network, 2, &[event]);
            probe_within(&mut network, 200, protocol);
        }
    }
}

fn largest_table(topo: &str, protocol: Protocol, sampled: usize) -> usize {
    let topology = Topology::load(topo, 1).unwrap();
    let graph = topology.graph();
    let census = static_engine::Converged::new(&graph, &topology.ids, Scheme::of(protocol), 1, Estimate::exact(&graph))
        .unwrap()
        .census(sampled);
    census.sample.iter().chain(&census.largest).map(NodeState::entries).max().unwrap()
}

#[test]
fn a_sample_of_nodes_does_not_miss_the_largest_table() {
    for &protocol in Protocol::value_variants() {
        assert_eq!(
            largest_table("powerlaw500", protocol, 3),
            largest_table("powerlaw500", protocol, 500),
            "{protocol:?}"
        );
    }
}

#[test]
fn s4_has_no_bound_on_state_and_neither_it_nor_vrr_on_first_packets() {
    assert!(largest_table("twolevel4096", Protocol::S4, 10) > 3 * largest_table("twolevel4096", Protocol::Disco, 10));
    let topology = Topology::load("geo1024", 1).unwrap();
    for protocol in [Protocol::S4, Protocol::Vrr] {
        let samples = computed(&topology, Scheme::of(protocol), 1, PairCount::Some(5000));
        assert!(stretches(&samples, |sample| &sample.first).max > 14.0, "{protocol:?}");
    }
}

#[test]
fn wrong_estimates_lose_no_packet() {
    let topology = Topology::load("gnm600", 1).unwrap();
    let graph = topology.graph();
    let estimate = Estimate { error: 0.6, ..Estimate::exact(&graph) };
    let network =
        static_engine::Converged::new(&graph, &topology.ids, Scheme::of(Protocol::Disco), 1, estimate).unwrap();
    let estimates =
        Distribution::of(network.census(600).sample.iter().map(|node| node.estimate.unwrap() as f64)).unwrap();
    assert!((900.0..=960.0).contains(&estimates.max) && (560.0..640.0).contains(&estimates.mean), "{estimates:?}");
    let ends = probe::draw(&graph, PairCount::Some(3000), 1).unwrap();
    assert!(crate::computed::probe(&network, &ends, &Phase::hidden()).iter().all(Sample::is_delivered));
}

#[test]
fn the_tutorials_trace_passes_a_resolver() {
    use disco_router::inspect::Stage;

    let tutorial = include_str!("../../../../docs/tutorial.md");
    let (from, to) = tutorial.lines().find_map(|line| line.strip_prefix("sudo disco trace ")?.split_once(' ')).unwrap();
    let mut network = converged("geo64", 1);
    let ends = [from, to].map(|name| network.world().topology().find(name).unwrap());
    let pairs = probe::with_distances(network.graph(), &[ends]);
    let first = crate::simulated::probe(&mut network, &pairs).remove(0).first.unwrap();
    assert!(matches!(first.turns[..], [(0, Stage::Resolver), (1.., Stage::Landmark), ..]), "{first:?}");
}
