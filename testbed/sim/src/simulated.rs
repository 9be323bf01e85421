//! Probes on the virtual clock.

use std::time::Duration;

use disco_console::check_interrupt;
use disco_results::probe::{Pair, Sample, Trip, in_order, patience, rounds};

use crate::events::Simulation;

const STEP: Duration = Duration::from_millis(100);
/// Pairs in flight at once. No node comes near its limit on flows.
const BATCH: usize = 2048;

/// It stops early after an interrupt that the program has caught.
pub fn probe(network: &mut Simulation, pairs: &[Pair]) -> Vec<Sample> {
    let rounds = rounds(pairs);
    let batches = rounds.iter().flat_map(|round| round.chunks(BATCH)).take_while(|_| check_interrupt().is_ok());
    in_order(batches.flat_map(|batch| probe_batch(network, batch)).collect())
}

fn probe_batch(network: &mut Simulation, pairs: &[Pair]) -> Vec<Sample> {
    let cached = |network: &Simulation, from, to| network.flow(from, to).is_some_and(|flow| flow.cached);
    let warm = |network: &Simulation, pair: &Pair| {
        cached(network, pair.source, pair.target) || cached(network, pair.target, pair.source)
    };
    network.run_until(Duration::from_secs(60), |network| !pairs.iter().any(|pair| warm(network, pair)));

    let mut samples: Vec<Sample> = pairs.iter().map(|&pair| Sample::of(pair)).collect();
    for sample in &mut samples {
        let flow = network.flow(sample.pair.source, sample.pair.target);
        sample.landmark_resolver = flow.is_some_and(|flow| flow.distant_resolver);
    }
    let mut waiting_for_greetings = vec![true; pairs.len()];
    (0..).zip(pairs).for_each(|(identifier, pair)| network.echo(pair.source, pair.target, identifier, 0));
    let deadline = network.now() + 3 * pairs.iter().map(|pair| patience(*pair)).max().unwrap_or_default();
    while network.now() < deadline && !samples.iter().all(Sample::is_delivered) {
        network.run_for(STEP);
        for (target, trace) in network.take_traces() {
            let Some(sample) =
                samples.get_mut(usize::from(trace.identifier)).filter(|sample| sample.pair.target == target)
            else {
                continue;
            };
            let trip = Trip::from_trace(network.graph(), sample.pair, &trace, None);
            match trace.sequence {
                0 => sample.first = trip.filter(|_| !trace.cached),
                _ => sample.later = trip,
            }
        }
        for ((identifier, pair), waiting) in (0..).zip(pairs).zip(&mut waiting_for_greetings) {
            if *waiting && network.flow(pair.source, pair.target).is_some_and(|flow| flow.established) {
                network.echo(pair.source, pair.target, identifier, 1);
                *waiting = false;
            }
        }
    }
    samples
}
