//! Secure networks as a whole. The router's own tests have the dishonest members.

use super::*;

fn secure(topo: &str, protocol: Protocol, noise: (f64, f64)) -> Simulation {
    converged_with(topo, 1, &Setup::of(Scheme { secure: true, ..Scheme::of(protocol) }).unwrap(), noise)
}

#[test]
fn a_first_packet_keeps_the_bound_with_its_fetch_and_later_ones_go_as_in_a_plain_network() {
    for topo in ["ring64", "twolevel100", "geo100", "gnm150"] {
        let samples = probe_within_bounds(&mut secure(topo, Protocol::Disco, (0.0, 0.0)), 400);
        let later = |samples: &[Sample]| Vec::from_iter(samples.iter().map(|sample| sample.later.clone()));
        assert_eq!(later(&samples), later(&probe_within_bounds(&mut converged(topo, 1), 400)), "{topo}");

        let mut fetches = 0;
        for probe::Trip { path, turns, .. } in samples.iter().flat_map(|sample| &sample.first) {
            if let Some(&(hops, _)) = turns.iter().find(|(_, stage)| *stage == Stage::Fetched) {
                assert_eq!(path[2 * usize::from(hops)], path[0], "{topo}: the path has the way there and back");
                fetches += 1;
            }
        }
        assert!(fetches > 100, "{topo}: {fetches}");
    }
}

#[test]
fn links_come_up_through_loss_duplication_and_reordering() {
    probe_within_bounds(&mut secure("geo48", Protocol::Disco, (10.0, 200.0)), 200);
}

#[test]
fn protocols_without_groups_fetch_from_the_database_and_two_are_refused() {
    for protocol in [Protocol::Nddisco, Protocol::S4] {
        probe_within(&mut secure("geo48", protocol, (0.0, 0.0)), 200, protocol);
    }
    for protocol in [Protocol::Disco3, Protocol::PathVector] {
        let refusal = Setup::of(Scheme { secure: true, ..Scheme::of(protocol) }).unwrap_err();
        assert!(refusal.to_string().contains("cannot be secure"));
    }
}
