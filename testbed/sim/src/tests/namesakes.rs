//! Two nodes with one name.

use std::time::Duration;

use disco_router::Options;
use disco_topology::{Index, Topology, World};

use super::{Simulation, converged, play};

/// The nodes that have said that another has their name.
fn complainers(network: &Simulation) -> Vec<Index> {
    let has_complained =
        |node: &Option<_>| matches!(node, Some(super::Snapshot { counters, .. }) if counters.name_conflicts > 0);
    network.snapshots().iter().enumerate().filter(|(_, node)| has_complained(node)).map(|(index, _)| index).collect()
}

#[test]
fn both_namesakes_notice_however_far_apart_they_are() {
    let rings = [1, 2, 5, 32].map(|twin| ("ring64", twin));
    for (topo, twin) in rings.into_iter().chain((1..8).map(|twin| ("geo128", twin))) {
        let mut topology = Topology::load(topo, 1).unwrap();
        topology.ids[twin] = topology.ids[0];
        let mut network = Simulation::new(World::new(topology), 1, Options::default());
        network.run_until(Duration::from_secs(60), |network| complainers(network).len() >= 2);
        assert_eq!(complainers(&network), [0, twin], "{topo}");
    }
}

#[test]
fn a_node_that_restarts_or_moves_is_no_namesake_of_its_own() {
    let mut network = converged("geo64", 1);
    let restart = ["at = 0; action = 'node kill'; pick = '25%'", "at = 0; action = 'node start'; pick = 'all'"];
    play(&mut network, 1, &restart);
    play(&mut network, 1, &["action = 'node move'; pick = 8"]);
    network.run_for(Duration::from_secs(60));
    assert!(complainers(&network).is_empty());
}
