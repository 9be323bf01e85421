//! Choosing a factor for a graph's latencies, so that this host can time its packets faithfully.
//!
//! The host adds about the same time to every hop, whatever the link's latency. A small lab measures that time.

use std::time::Duration;

use anyhow::{Context, Result};
use disco_console::{Phase, warn};
use disco_results::{
    Backend, Costs, Distribution,
    probe::{self, Pair, PairCount},
    scheme::{Protocol, Scheme},
};
use disco_topology::{Graph, Search, Topology};

use crate::{
    host::AnyHost,
    lab::{Lab, Setup},
    router::AnyRouter,
};

const TRIAL: &str = "line8";
const TRIAL_PATIENCE: Duration = Duration::from_secs(120);
/// The timing error to aim for. It is a third of the limit, because a hop costs more in a large lab than in the trial.
const WANTED_ERROR: f64 = 0.01;
/// No link is scaled beyond this, since the time to converge grows with the longest ones.
const LONGEST_LINK: Duration = Duration::from_secs(2);
const SAMPLED_PAIRS: usize = 100;

/// The factor for this graph on this host. It does not depend on the router, so that routers can be compared.
pub(crate) fn faithful_scale(topology: &Topology, hop_cost: impl FnOnce() -> Result<Duration>) -> Result<f64> {
    let phase = Phase::start("timing a hop", 1);
    let hop_cost = hop_cost().context("cannot measure this host for --latency-scale auto; give a number")?;
    let Choice { factor, wanted } = choose(topology, hop_cost)?;
    phase.finish(format_args!("a hop costs {} µs on this host; chose --latency-scale {factor}", hop_cost.as_micros()));
    if factor < wanted {
        let longest = LONGEST_LINK.as_secs();
        warn(format_args!(
            "faithful timing needs --latency-scale {wanted}, but that makes a link longer than {longest} s"
        ));
    }
    Ok(factor)
}

/// The median time that a hop takes beyond its link's latency.
pub(crate) fn hop_cost(backend: Backend) -> Result<Duration> {
    let topology = Topology::load(TRIAL, 1)?;
    // One direction of each pair, so that no probe waits for the nodes to forget another.
    let [pairs, _] = probe::rounds(&probe::choose(&topology.graph(), PairCount::All, 1)?);
    let router = AnyRouter::disco(Scheme::of(Protocol::Disco), Costs::Given, None, None)?;
    let host = AnyHost::here(backend, topology.links.len())?;
    let setup = Setup { topology, latency_scale: 1.0, router, host, seed: 1, spared: Vec::new() };

    let lab = Lab::build(setup, &Phase::hidden())?;
    lab.start_quietly(TRIAL_PATIENCE)?;
    let samples = crate::probe::probe(&lab, &lab.view(), &pairs, &Phase::hidden())?.samples;

    let costs = samples.iter().filter_map(|sample| sample.first.as_ref()?.hop_cost());
    let costs = Distribution::of(costs.map(|cost| cost.as_secs_f64())).context("no packet arrived")?;
    Ok(Duration::from_secs_f64(costs.p50))
}

#[derive(Debug, PartialEq)]
struct Choice {
    factor: f64,
    /// The factor if links could be of any length.
    wanted: f64,
}

fn choose(topology: &Topology, hop_cost: Duration) -> Result<Choice> {
    let longest = topology.links.iter().map(|link| Duration::from_micros(link.latency.0)).max().unwrap_or_default();
    if longest.is_zero() {
        // No factor changes such a graph.
        return Ok(Choice { factor: 1.0, wanted: 1.0 });
    }
    let needed = hop_cost.as_secs_f64() / WANTED_ERROR / typical_hop(&topology.graph())?.as_secs_f64();
    let wanted = round_factor(needed);
    let allowed = round_factors().take_while(|factor| longest.mul_f64(*factor) <= LONGEST_LINK).last().unwrap_or(1.0);
    Ok(Choice { factor: wanted.min(allowed), wanted })
}

/// The least round factor that is at least this.
pub(crate) fn round_factor(needed: f64) -> f64 {
    round_factors().find(|factor| *factor >= needed).unwrap_or(needed)
}

/// 1, 2, 5, 10, 20 and so on. The steps are coarse, so that one host mostly gets the same factor again.
fn round_factors() -> impl Iterator<Item = f64> {
    (0..8).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)))
}

/// The mean latency of a hop on a shortest path, for the median pair.
fn typical_hop(graph: &Graph) -> Result<Duration> {
    let mut search = Search::new(graph);
    let mean_hop = |pair: Pair| {
        let hops = search.from(pair.source).path_to(pair.target).len() - 1;
        pair.shortest.0 as f64 / hops as f64
    };
    let pairs = probe::choose(graph, PairCount::Some(SAMPLED_PAIRS), 1)?;
    let micros = Distribution::of(pairs.into_iter().map(mean_hop)).context("the graph has no link")?;
    Ok(Duration::from_secs_f64(micros.p50 / 1e6))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choice(edges: &str) -> Choice {
        choose(&Topology::from_edges(edges), Duration::from_micros(120)).unwrap()
    }

    #[test]
    fn the_factor_makes_a_hop_cost_a_hundredth_or_less() {
        let factors = [0.1, 1.0, 10.0, 100.0].map(|ms| choice(&format!("a b {ms}\nb c {ms}")).factor);
        assert_eq!(factors, [200.0, 20.0, 2.0, 1.0]);
    }

    #[test]
    fn one_long_link_hides_no_short_ones_and_stays_within_its_limit() {
        let short = "a b 1\nb c 1\nc d 1\nd e 1\n";
        assert_eq!(choice(&format!("{short}e f 90")), Choice { factor: 20.0, wanted: 20.0 });
        assert_eq!(choice(&format!("{short}e f 300")), Choice { factor: 5.0, wanted: 20.0 });
        assert_eq!(choice(&format!("{short}e f 9000")).factor, 1.0);
    }

    #[test]
    fn a_graph_without_latencies_is_left_alone() {
        assert_eq!(choice("a b 0").factor, 1.0);
    }
}
