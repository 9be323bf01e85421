//! The loads that flows of fixed rates put on the links, worked out from the paths of their later packets.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    time::Duration,
};

use anyhow::{Result, ensure};
use disco_console::bad_input;
use disco_results::{
    probe::Sample,
    traffic::{Carried, Datagrams, LinkLoad, Traffic},
};
use disco_topology::{Flow, Index, Shapes, Topology};

/// What an agent's frame has besides a flow's payload: Ethernet, IPv4 and UDP on the link, Disco's header with a short
/// route, and the flow's own IPv6 and UDP.
const FRAME_OVERHEAD: f64 = (14 + 20 + 8 + 54 + 40 + 8) as f64;

/// Of one direction of a link, in Mbit/s.
#[derive(Default)]
struct Load {
    mean: f64,
    /// By how much it changes at each time. Only a link with a rate needs them.
    steps: BTreeMap<Duration, f64>,
}

impl Load {
    fn peak(&self) -> f64 {
        let (mut now, mut peak) = (0.0, 0.0);
        for step in self.steps.values() {
            now += step;
            peak = f64::max(peak, now);
        }
        peak
    }
}

pub struct FixedFlows {
    load: String,
    /// Each with its rate, already scaled.
    flows: Vec<(Flow, f64)>,
    length: Duration,
    scale: f64,
}

impl FixedFlows {
    /// It refuses a TCP flow. `scale` multiplies the flows' rates and the links'.
    pub fn new(load: &str, flows: Vec<Flow>, length: Duration, scale: f64) -> Result<Self> {
        let has_tcp = || bad_input!("a simulation has no TCP; give every flow a rate_mbit, or use `disco run`");
        let with_rate = |flow: Flow| Ok((flow, scale * flow.rate_mbit.ok_or_else(has_tcp)?));
        Ok(Self { load: load.into(), flows: flows.into_iter().map(with_rate).collect::<Result<_>>()?, length, scale })
    }

    /// `probe` takes distinct pairs of connected nodes. No link drops anything, so one can have more than its rate.
    pub fn carry(
        &self,
        topology: &Topology,
        shapes: &Shapes,
        probe: impl FnOnce(&[[Index; 2]]) -> Result<Vec<Sample>>,
    ) -> Result<Traffic> {
        let pairs = self.connected_pairs(topology);
        let samples = probe(&pairs)?;
        let later = samples
            .iter()
            .filter_map(|sample| Some(([sample.pair.source, sample.pair.target], sample.later.as_ref()?)));
        let paths: HashMap<[Index; 2], &[Index]> = later.map(|(ends, trip)| (ends, &trip.path[..])).collect();
        let lost = pairs.len() - paths.len();
        ensure!(lost == 0, "the packets of {lost} flows did not arrive, so the links' loads are not known");
        let hops_of = |flow: &Flow| {
            paths.get(&flow.ends).into_iter().flat_map(|path| path.windows(2)).map(|hop| [hop[0], hop[1]])
        };

        let way = |hop| shapes.between(topology, hop).map(|link| link.0[0]).unwrap_or_default();
        let rate_mbit = |hop| way(hop).rate.map(|rate| self.scale * rate as f64 / 1e6);
        let mut loads = HashMap::<[Index; 2], Load>::new();
        for (flow, mbit) in &self.flows {
            let length = flow.length_within(self.length);
            let frames_mbit = mbit * (1.0 + FRAME_OVERHEAD / Datagrams::of(*mbit, length).bytes as f64);
            for hop in hops_of(flow) {
                let load = loads.entry(hop).or_default();
                load.mean += frames_mbit * length.div_duration_f64(self.length);
                if rate_mbit(hop).is_some() {
                    *load.steps.entry(flow.start).or_default() += frames_mbit;
                    *load.steps.entry(flow.start + length).or_default() -= frames_mbit;
                }
            }
        }

        let is_overloaded =
            |(hop, load): &(&[Index; 2], &Load)| rate_mbit(**hop).is_some_and(|rate| load.peak() > rate);
        let overloaded: HashSet<_> = loads.iter().filter(is_overloaded).map(|(hop, _)| *hop).collect();
        let passes_all = |hop| way(hop).loss == 0.0 && !overloaded.contains(&hop);
        let carried = |(flow, mbit): &(Flow, f64)| {
            let mut carried = Carried::between(flow.ends, Some(*mbit), flow.length_within(self.length));
            carried.mbit =
                if paths.contains_key(&flow.ends) { hops_of(flow).all(passes_all).then_some(*mbit) } else { Some(0.0) };
            carried
        };
        let directions = topology.links.iter().flat_map(|link| [link.ends, [link.ends[1], link.ends[0]]]);
        let load = |hop| LinkLoad::new(hop, loads.get(&hop).map_or(0.0, |load| load.mean), rate_mbit(hop), None);

        let mut traffic = Traffic::default();
        traffic.load = self.load.clone();
        traffic.seconds = self.length.as_secs_f64();
        traffic.scale = self.scale;
        traffic.flows = self.flows.iter().map(carried).collect();
        traffic.links = directions.map(load).collect();
        Ok(traffic)
    }

    fn connected_pairs(&self, topology: &Topology) -> Vec<[Index; 2]> {
        let mut component_of = vec![0; topology.len()];
        for (component, nodes) in topology.graph().components().into_iter().enumerate() {
            nodes.into_iter().for_each(|node| component_of[node] = component);
        }
        let mut pairs = Vec::from_iter(self.flows.iter().map(|(flow, _)| flow.ends));
        pairs.retain(|[source, target]| component_of[*source] == component_of[*target]);
        pairs.sort_unstable();
        pairs.dedup();
        pairs
    }
}
