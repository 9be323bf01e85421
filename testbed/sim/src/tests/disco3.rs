//! What `disco3` adds to Disco, and what it costs.

use disco_results::{scheme::Shortcuts, state::NodeState};

use super::*;

#[test]
fn where_disco_exceeds_3_disco3_does_not() {
    let topology = Topology::load("powerlaw300", 1).unwrap();
    for shortcuts in [Shortcuts::None, Shortcuts::NoPathKnowledge] {
        let samples = |protocol| computed(&topology, Scheme { shortcuts, ..Scheme::of(protocol) }, 1, PairCount::All);
        let worst = [Protocol::Disco, Protocol::Disco3]
            .map(|protocol| stretches(&samples(protocol), |sample| &sample.first).max);
        assert!(worst[0] > 3.0 && worst[1] <= 3.0, "{shortcuts:?}: {worst:?}");
    }
}

#[test]
fn the_state_machines_mend_discos_worst_pairs_with_the_same_entries() {
    let [mut disco, mut disco3] = [Protocol::Disco, Protocol::Disco3].map(|protocol| {
        converged_with(
            "powerlaw200",
            1,
            &Scheme { shortcuts: Shortcuts::None, ..Scheme::of(protocol) }.options().unwrap(),
            (0.0, 0.0),
        )
    });
    let entries = |network: &Simulation| {
        Outline::states(&Outline::of_all(&network.snapshots())).iter().map(NodeState::entries).collect::<Vec<_>>()
    };
    assert_eq!(entries(&disco), entries(&disco3));

    let beyond = |sample: &&Sample| sample.first.as_ref().unwrap().cost.0 > 3 * sample.pair.shortest.0;
    let worst: Vec<_> = probe_within_bounds(&mut disco, 6000).iter().filter(beyond).map(|sample| sample.pair).collect();
    let mended = crate::simulated::probe(&mut disco3, &worst);
    assert_within(&mended, Protocol::Disco3.bounds());
    let handed =
        |sample: &Sample| sample.first.iter().flat_map(|trip| &trip.turns).any(|(_, stage)| *stage == Stage::Handed);
    assert!(worst.len() >= 5 && mended.iter().all(handed), "{mended:?}");
}

#[test]
fn it_converges_through_loss_and_then_falls_quiet() {
    let mut network = converged_with("gnm100", 1, &Scheme::of(Protocol::Disco3).options().unwrap(), (10.0, 50.0));
    probe_within(&mut network, 2000, Protocol::Disco3);
    let announcements = |network: &Simulation| {
        network.snapshots().iter().flatten().map(|node| node.counters.announcements).sum::<u64>()
    };
    network.run_for(Duration::from_secs(120));
    let before = announcements(&network);
    network.run_for(Duration::from_secs(200));
    assert_eq!((announcements(&network), network.verify()), (before, Ok(())));
}
