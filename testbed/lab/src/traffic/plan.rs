//! From what a user asks for to the flows that run, and the scale at which a host can carry them.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::Result;
use disco_console::bad_input;
use disco_results::traffic::USUAL_LENGTH;
use disco_router::Cost;
use disco_topology::{Demands, Flow, Index, Load, Search, Topology, World};
use serde::{Deserialize, Serialize};

use crate::layout::End;

/// For traffic that lasts until it is stopped.
pub(super) const LONGEST: Duration = Duration::from_secs(10_000_000);
const MOST_FLOWS: usize = 100_000;

/// Work is in Mbit/s, added up over all links. A load with at most the first keeps its rates, and one with more is scaled
/// to the second. Both suit two cores. They do not follow the host, so that a command means the same everywhere.
const MOST_UNSCALED_WORK: f64 = 1000.0;
const SCALED_WORK: f64 = 400.0;

/// What a user asks for.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrafficOrder {
    pub load: Load,
    #[serde(default)]
    pub seconds: Option<Duration>,
    /// Without one, the lab chooses.
    #[serde(default)]
    pub scale: Option<f64>,
}

impl TrafficOrder {
    pub fn new(load: Load, seconds: Option<Duration>, scale: Option<f64>) -> Self {
        Self { load, seconds, scale }
    }

    /// On a network that stands still.
    pub fn length(&self) -> Duration {
        self.seconds.unwrap_or(USUAL_LENGTH.max(self.load.last_end().unwrap_or_default()))
    }

    /// While something plays for `played`, or for a time that is not known beforehand.
    pub fn length_while_playing(&self, played: Option<Duration>) -> Option<Duration> {
        self.seconds.or(played)
    }

    /// The flows, with the rates of the load. A run calls it early too, to find its mistakes before a lab is built.
    pub fn flows(&self, topology: &Topology, own: &Demands, seed: u64, length: Option<Duration>) -> Result<Vec<Flow>> {
        if self.scale.is_some_and(|scale| !(1e-12..=1e6).contains(&scale)) {
            return Err(bad_input!("--traffic-scale must be from 1e-12 to a million"));
        }
        if length.is_some_and(|length| length < Duration::from_millis(100) || length > LONGEST) {
            return Err(bad_input!("traffic must last from 0.1 to {} s; give such --seconds", LONGEST.as_secs()));
        }
        self.load.flows(topology, own, seed, length.unwrap_or(LONGEST))
    }
}

pub(super) struct Plan {
    /// With their rates scaled.
    pub flows: Vec<Flow>,
    /// For each flow, unless no path joins its ends.
    pub paths: Vec<Option<Path>>,
    pub scale: f64,
    pub length: Duration,
}

/// A shortest one. The routers may take another, but it shows which links a flow is likely to meet.
pub(super) struct Path {
    /// The end by which it enters each link.
    pub ends: Vec<End>,
    pub cost: Cost,
}

impl Plan {
    pub(super) fn of(
        order: &TrafficOrder,
        world: &World,
        own: &Demands,
        seed: u64,
        length: Option<Duration>,
    ) -> Result<Self> {
        let mut flows = order.flows(world.topology(), own, seed, length)?;
        if flows.len() > MOST_FLOWS {
            return Err(bad_input!(
                "a lab carries at most {MOST_FLOWS} flows, and these are {}; use `disco sim`",
                flows.len()
            ));
        }
        let paths = shortest_paths(world, &flows);
        let scale = order.scale.unwrap_or_else(|| {
            let as_given = work(world, &flows, &paths, |link| world.condition(link).told.one_by_one);
            if as_given <= MOST_UNSCALED_WORK {
                return 1.0;
            }
            round_down(SCALED_WORK / work(world, &flows, &paths, |_| true))
        });
        flows.iter_mut().for_each(|flow| flow.rate_mbit = flow.rate_mbit.map(|mbit| mbit * scale));
        Ok(Self { flows, paths, scale, length: length.unwrap_or(LONGEST) })
    }
}

fn shortest_paths(world: &World, flows: &[Flow]) -> Vec<Option<Path>> {
    let end_of = |hop: &[Index]| {
        let link = world.link_between([hop[0], hop[1]])?;
        Some(End::of(link, usize::from(world.topology().links[link].ends[0] != hop[0])))
    };
    let (mut search, mut searched_from) = (Search::new(world.graph()), None);
    let path = |&Flow { ends: [source, target], .. }: &Flow| {
        if searched_from.replace(source) != Some(source) {
            search.from(source);
        }
        let cost = search.distance_to(target)?;
        Some(Path { ends: search.path_to(target).windows(2).filter_map(end_of).collect(), cost })
    };
    flows.iter().map(path).collect()
}

/// What the host would have to move at scale 1. A TCP flow that meets no rate is left out, since no scale changes it.
fn work(world: &World, flows: &[Flow], paths: &[Option<Path>], is_one_by_one: impl Fn(usize) -> bool) -> f64 {
    let rate_mbit = |end: &End| world.duplex(end.link()).0[end.side()].rate.map(|rate| rate as f64 / 1e6);
    let (mut at_sources, mut on_links, mut with_tcp) = (0.0, BTreeMap::<End, f64>::new(), BTreeSet::<End>::new());
    for (flow, path) in flows.iter().zip(paths) {
        let ends = path.as_ref().map_or(&[][..], |path| &path.ends);
        let mbit = flow.rate_mbit.or(ends.iter().filter_map(rate_mbit).reduce(f64::min)).unwrap_or(0.0);
        ends.iter().for_each(|end| *on_links.entry(*end).or_default() += mbit);
        match flow.rate_mbit {
            // Each datagram takes a system call at its source and at its first router, even if the first link drops it.
            Some(mbit) => at_sources += 2.0 * mbit,
            None => with_tcp.extend(ends),
        }
    }
    let on_link = |(end, offered): (&End, &f64)| {
        // Without bursts, nearly each segment of TCP has an acknowledgement, which costs the host as much.
        let frames = if with_tcp.contains(end) && is_one_by_one(end.link()) { 2.0 } else { 1.0 };
        frames * rate_mbit(end).map_or(*offered, |rate| rate.min(*offered))
    };
    at_sources + on_links.iter().map(on_link).sum::<f64>()
}

/// To 1, 2 or 5 times a power of ten.
pub(super) fn round_down(scale: f64) -> f64 {
    let power = scale.log10().floor();
    let digit =
        [5, 2].into_iter().find(|digit| f64::from(*digit) * 10f64.powf(power) <= scale * (1.0 + 1e-9)).unwrap_or(1);
    format!("{digit}e{power}").parse().unwrap_or(scale)
}

#[cfg(test)]
mod tests {
    use disco_topology::{ReadOptions, Topo};

    use super::*;

    #[test]
    fn only_a_load_that_a_host_could_not_carry_is_scaled() {
        let scale = |capacity: &str, flows: &str| {
            let options = ReadOptions::default().with_shapes();
            let links = format!("source,target,rate_mbit\na,b,{capacity}\nb,c,{capacity}");
            let Topo { topology, details } = Topo::parse(&links, "".as_ref(), &options).unwrap().0;
            let (load, _) = Load::parse("", &format!("source,target,rate_mbit\n{flows}")).unwrap();
            let order = TrafficOrder::new(load, None, None);
            Plan::of(&order, &details.first_world(topology), &details.demands, 1, None).unwrap().scale
        };
        assert_eq!(scale("700", "a,b\na,b\na,b"), 1.0);
        assert_eq!(scale("700", "a,c"), 0.1);
        assert_eq!(["a,c", "a,c\nc,a"].map(|flows| scale("200", flows)), [1.0, 0.2]);
        assert_eq!(scale("10000", "a,c,5\nc,a,5"), 1.0);
        assert_eq!(scale("10", "a,c,3000000"), 5e-5);
        assert_eq!(scale("0", "a,c"), 1.0);
        assert_eq!([0.3, 0.05, 0.199, 0.99, 7e-5].map(round_down), [0.2, 0.05, 0.1, 0.5, 5e-5]);
    }
}
