//! Probes in the static engine.

use disco_console::Phase;
use disco_results::probe::{Pair, Sample, Trip};
use disco_topology::Index;
use rayon::prelude::*;

use crate::static_engine::{Converged, Walk, Walker};

pub fn probe(network: &Converged, ends: &[[Index; 2]], phase: &Phase) -> Vec<Sample> {
    let sample = |walker: &mut Walker, &[source, target]: &[Index; 2]| {
        let trip = |walk: Walk| {
            let path: Vec<Index> = walk.stops.iter().map(|(node, _)| *node).collect();
            (path.last() == Some(&target)).then(|| Trip { path, cost: walk.cost(), turns: walk.turns, timing: None })
        };
        let [first, later] = walker.flow(source, target);
        let pair = Pair { source, target, shortest: walker.distance(source, target) };
        phase.step();
        Sample {
            landmark_resolver: first.landmark_resolver,
            first: trip(first),
            later: trip(later),
            ..Sample::of(pair)
        }
    };
    ends.par_iter().with_min_len(32).map_init(|| Walker::new(network), sample).collect()
}
