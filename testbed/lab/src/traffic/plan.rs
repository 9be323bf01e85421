//! From what a user asks for to the flows that run, and the scale at which a host can carry them.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::Result;
use disco_console::bad_input;
use disco_results::traffic::{Datagrams, USUAL_LENGTH};
use disco_router::Cost;
use disco_topology::{Demands, Flow, Index, Load, Search, Topo, Topology, World};
use serde::{Deserialize, Serialize};

use crate::layout::End;

/// For traffic that lasts until it is stopped.
const LONGEST: Duration = Duration::from_secs(10_000_000);
const MOST_FLOWS: usize = 100_000;
/// In bits a second, as for any link. The routers' own messages are not scaled, and need about that much.
const LEAST_RATE: f64 = 1000.0;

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

    /// Finds what a lab would refuse, before it is built.
    pub fn check(&self, Topo { topology, details }: &Topo, seed: u64, length: Option<Duration>) -> Result<()> {
        Plan::of(self, &details.first_world(topology.clone()), &details.demands, seed, length).map(drop)
    }

    /// The flows, with the rates of the load.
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
    /// For each flow, unless no path will ever join its ends.
    pub paths: Vec<Option<Path>>,
    pub scale: f64,
    pub length: Duration,
    /// Whether it runs until it is stopped.
    is_open_ended: bool,
}

/// A shortest one. The routers may take another, but it shows which links a flow is likely to meet.
pub(super) struct Path {
    /// The end by which it enters each link.
    pub ends: Vec<End>,
    pub cost: Cost,
    /// If no path is up at the start, this is one over the links that may come up.
    pub is_up: bool,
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
        let least_scale = least_scale(world);
        let scale = order.scale.unwrap_or_else(|| {
            let as_given = work(world, &flows, &paths, |link| world.condition(link).told.one_by_one);
            if as_given <= MOST_UNSCALED_WORK {
                return 1.0;
            }
            round_down(SCALED_WORK / work(world, &flows, &paths, |_| true)).max(least_scale)
        });
        if scale < least_scale {
            return Err(bad_input!(
                "at that scale the slowest link would have less than 1 kbit/s, which its routers need for themselves; \
                 use --traffic-scale {least_scale} or more"
            ));
        }
        flows.iter_mut().for_each(|flow| flow.rate_mbit = flow.rate_mbit.map(|mbit| mbit * scale));
        Ok(Self { flows, paths, scale, length: length.unwrap_or(LONGEST), is_open_ended: length.is_none() })
    }

    /// A TCP flow has none.
    pub(super) fn datagrams(&self, flow: &Flow) -> Option<Datagrams> {
        let cut = if self.is_open_ended && flow.length.is_none() { Datagrams::open_ended } else { Datagrams::of };
        flow.rate_mbit.map(|mbit| cut(mbit, flow.length_within(self.length)))
    }
}

fn least_scale(world: &World) -> f64 {
    let rates = (0..world.topology().links.len()).flat_map(|link| world.duplex(link).0).filter_map(|shape| shape.rate);
    rates.min().map_or(0.0, |slowest| LEAST_RATE / slowest as f64)
}

fn shortest_paths(world: &World, flows: &[Flow]) -> Vec<Option<Path>> {
    let end_of = |hop: &[Index]| {
        let link = world.link_between([hop[0], hop[1]])?;
        Some(End::of(link, usize::from(world.topology().links[link].ends[0] != hop[0])))
    };
    let mut paths = Vec::from_iter(flows.iter().map(|_| None));
    for (graph, is_up) in [(world.graph(), true), (&world.topology().graph(), false)] {
        let (mut search, mut searched_from) = (Search::new(graph), None);
        for (&Flow { ends: [source, target], .. }, path) in
            flows.iter().zip(&mut paths).filter(|(_, path)| path.is_none())
        {
            if searched_from.replace(source) != Some(source) {
                search.from(source);
            }
            if let Some(cost) = search.distance_to(target) {
                *path =
                    Some(Path { ends: search.path_to(target).windows(2).filter_map(end_of).collect(), cost, is_up });
            }
        }
    }
    paths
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
    use disco_topology::ReadOptions;

    use super::*;

    #[test]
    fn a_flow_whose_link_comes_up_later_has_a_path_and_no_scale_starves_a_link() {
        let timeline = "time_s,source,target,state,rate_mbit\n0,a,b,up,10\n2,b,c,up,10";
        let Topo { topology, details } = Topo::parse(timeline, "".as_ref(), &ReadOptions::default()).unwrap().0;
        let (world, (load, _)) = (details.first_world(topology), Load::parse("", "source,target\na,b\na,c").unwrap());
        let plan = |scale| Plan::of(&TrafficOrder::new(load.clone(), None, scale), &world, &details.demands, 1, None);
        let paths = plan(None).unwrap().paths.into_iter().flatten();
        assert_eq!(Vec::from_iter(paths.map(|path| (path.ends.len(), path.is_up))), [(1, true), (2, false)]);
        assert!(plan(Some(1e-5)).is_err_and(|error| error.to_string().contains("--traffic-scale 0.0001 or more")));
    }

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
        assert_eq!(scale("100", "a,c,3000000"), 5e-5);
        assert_eq!(scale("10", "a,c,3000000"), 1e-4);
        assert_eq!(scale("0", "a,c"), 1.0);
        assert_eq!([0.3, 0.05, 0.199, 0.99, 7e-5].map(round_down), [0.2, 0.05, 0.1, 0.5, 5e-5]);
    }
}
