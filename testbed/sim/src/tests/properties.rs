//! Delivery and the bounds, on random connected graphs with random weights.

use clap::ValueEnum;
use disco_results::scheme::Shortcuts;
use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index as Pick, select},
    test_runner::{Config, RngSeed},
};

use super::*;

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 64, ..Config::default() }
}

/// The edge list of a random tree with some more links. Few distinct weights make many ties, and many make none.
fn edges(most_nodes: usize) -> impl Strategy<Value = String> {
    (2..=most_nodes, select(&[1u32, 3, 100][..])).prop_flat_map(|(n, weights)| {
        (vec((any::<Pick>(), 1..=weights), n - 1), vec((0..n, 0..n, 1..=weights), 0..2 * n)).prop_map(|(tree, more)| {
            let tree = (1..).zip(tree).map(|(node, (parent, ms))| (parent.index(node), node, ms));
            tree.chain(more).map(|(a, b, ms)| format!("n{a} n{b} {ms}\n")).collect()
        })
    })
}

fn scheme(protocols: &'static [Protocol]) -> impl Strategy<Value = Scheme> {
    (select(protocols), select(Shortcuts::value_variants())).prop_map(|(protocol, shortcuts)| {
        match protocol.has_vicinities() {
            true => Scheme { shortcuts, ..Scheme::of(protocol) },
            false => Scheme::of(protocol),
        }
    })
}

fn converge(edges: &str, scheme: Scheme, seed: u64) -> Simulation {
    let mut network = Simulation::new(World::new(Topology::from_edges(edges)), seed, scheme.options().unwrap());
    network.converge(PATIENCE).unwrap();
    network
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_static_engine_keeps_every_bound(edges in edges(90), scheme in scheme(Protocol::value_variants()), seed: u64) {
        let samples = computed(&Topology::from_edges(&edges), scheme, seed, PairCount::Some(1500));
        assert_within(&samples, scheme.protocol.bounds());
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn the_state_machines_keep_every_bound(
        edges in edges(60),
        scheme in scheme(&[Protocol::Disco, Protocol::Disco, Protocol::Nddisco, Protocol::S4, Protocol::PathVector]),
        seed: u64,
    ) {
        probe_within(&mut converge(&edges, scheme, seed), 500, scheme.protocol);
    }

    #[test]
    fn disco3_keeps_its_bound_and_again_after_faults(
        edges in edges(70),
        scheme in scheme(&[Protocol::Disco3]),
        faults in vec(select(&[
            "action = 'node kill'; pick = '10%'",
            "action = 'link down'; pick = '10%'",
            "action = 'link set'; pick = '20%'; latency_ms = 1",
            "action = 'link set'; pick = '20%'; latency_ms = 150",
            "action = 'node add'; pick = 5",
            "action = 'node move'; pick = 1",
        ][..]), 3),
        seed: u64,
    ) {
        let mut network = converge(&edges, scheme, seed);
        probe_within(&mut network, 1000, Protocol::Disco3);
        // A tiny network has too little to break.
        for fault in faults.iter().filter(|_| edges.lines().count() > 30) {
            play(&mut network, seed, &[fault]);
            probe_within(&mut network, 1000, Protocol::Disco3);
        }
    }
}
