//! `summary.json`. Its keys are a promise to scripts: add to them, and never rename or remove one.

use std::collections::{BTreeMap, HashMap};

use disco_router::inspect::{Stage, Traffic};
use disco_topology::Index;
use serde::{Deserialize, Serialize};

use super::{Distribution, Run};
use crate::{
    Backend, Idle, Outcome,
    probe::{Sample, Trip},
    scheme::{Bounds, Shortcuts, word},
    state::{IPV4_BYTES, IPV6_BYTES, NodeState},
};

const FORMAT: u32 = 1;
/// Timing is faithful if the median error is at most this, for first packets and for later ones.
pub(super) const FIDELITY: f64 = 0.03;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Engine {
    Testbed,
    Events,
    Static,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Summary {
    pub format: u32,
    pub engine: Engine,
    pub router: String,
    /// Of another router, its name again.
    pub protocol: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shortcuts: Option<Shortcuts>,
    /// What `Run` has, for the table.
    #[serde(skip)]
    pub scheme: Option<crate::scheme::Scheme>,
    pub bounds: Bounds,
    pub command: String,
    pub seed: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link_backend: Option<Backend>,
    pub topology: Size,
    pub pairs: Pairs,
    pub stretch: Stretch,
    pub state: State,
    /// Later packets on each link.
    pub congestion: Option<Distribution>,
    /// The fewest overlay hops from an announcement's origin to each node that gets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overlay_hops: Option<Distribution>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages: Option<Messages>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fidelity: Option<Fidelity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<Resources>,
    pub seconds: Seconds,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scenario: Option<Outcome>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Size {
    pub nodes: usize,
    pub links: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Pairs {
    pub probed: usize,
    pub delivered: usize,
    /// Pairs with a packet whose path stretch is beyond its bound.
    pub out_of_bounds: usize,
    /// First packets that went by the landmark database.
    pub fallbacks: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Stretch {
    pub first: PacketStretch,
    pub later: PacketStretch,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PacketStretch {
    pub path: Option<Distribution>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub measured: Option<Distribution>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct State {
    pub entries: Option<Distribution>,
    pub bytes: Option<Distribution>,
    pub bytes_ipv4: Option<Distribution>,
    pub bytes_ipv6: Option<Distribution>,
    /// The explicit route in each node's own address.
    pub address_bytes: Option<Distribution>,
    pub landmarks: usize,
    /// How many nodes were counted.
    pub nodes: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Messages {
    pub per_node: Option<Distribution>,
    pub announcements: Option<Distribution>,
    pub by_kind: BTreeMap<Traffic, Total>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Total {
    pub messages: u64,
    pub bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Fidelity {
    pub ok: bool,
    pub error: Option<Distribution>,
    pub first: Option<Distribution>,
    pub later: Option<Distribution>,
    pub link_drops: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Resources {
    pub pss_kib: Option<Distribution>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idle: Option<Idle>,
}

/// Wall-clock time, except for `virtual_converge`.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Seconds {
    pub build: f64,
    pub converge: f64,
    pub probe: f64,
    pub teardown: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub virtual_converge: Option<f64>,
}

impl Sample {
    pub fn trips(&self) -> [Option<&Trip>; 2] {
        [self.first.as_ref(), self.later.as_ref()]
    }

    fn is_out_of_bounds(&self, Bounds { first, later }: Bounds) -> bool {
        self.trips().into_iter().zip([first, later]).any(|(trip, bound)| {
            trip.zip(bound).is_some_and(|(trip, bound)| trip.cost.0 > bound * self.pair.shortest.0)
        })
    }
}

fn one_way_micros(trip: &Trip) -> Option<f64> {
    Some(trip.timing?.one_way.as_secs_f64() * 1e6)
}

/// How many of these paths cross each link that any of them does.
pub fn congestion<'a>(paths: impl Iterator<Item = &'a [Index]>) -> Vec<usize> {
    let mut counts = HashMap::<[Index; 2], usize>::new();
    paths
        .flat_map(|path| path.windows(2))
        .for_each(|hop| *counts.entry([hop[0].min(hop[1]), hop[0].max(hop[1])]).or_default() += 1);
    counts.into_values().collect()
}

impl State {
    fn of(run: &Run) -> Self {
        let (landmarks, largest) = match &run.beyond_sample {
            Some((landmarks, largest)) => (*landmarks, &largest[..]),
            None => (run.nodes.iter().filter(|node| node.landmark).count(), &[][..]),
        };
        let sizes = |size: fn(&NodeState) -> usize| {
            let sample = Distribution::of(run.nodes.iter().map(|node| size(node) as f64))?;
            Some(Distribution {
                max: largest.iter().map(|node| size(node) as f64).fold(sample.max, f64::max),
                ..sample
            })
        };
        Self {
            entries: sizes(NodeState::entries),
            bytes: sizes(NodeState::bytes),
            bytes_ipv4: sizes(|node| node.bytes_for(IPV4_BYTES)),
            bytes_ipv6: sizes(|node| node.bytes_for(IPV6_BYTES)),
            address_bytes: Distribution::of(run.nodes.iter().filter_map(|node| Some(node.address_bytes? as f64))),
            landmarks,
            nodes: run.nodes.len(),
        }
    }
}

impl Summary {
    pub fn of(run: &Run) -> Self {
        let trips = |packet: usize| {
            run.samples.iter().filter_map(move |sample| Some((sample.pair.shortest.0 as f64, sample.trips()[packet]?)))
        };
        let stretch = |packet| PacketStretch {
            path: Distribution::of(
                trips(packet).filter_map(|(shortest, trip)| Some(trip.path_cost()?.0 as f64 / shortest)),
            ),
            measured: Distribution::of(
                trips(packet).filter_map(|(shortest, trip)| Some(one_way_micros(trip)? / shortest)),
            ),
        };
        let errors = |packet| {
            trips(packet).filter_map(|(_, trip)| Some((one_way_micros(trip)? / trip.cost.0 as f64 - 1.0).abs()))
        };
        let scheme = run.router.is_none().then_some(run.scheme);
        let fidelity = scheme.and(run.link_drops).map(|link_drops| {
            let [first, later] = [0, 1].map(|packet| Distribution::of(errors(packet)));
            let ok = [first, later].iter().all(|error| error.is_some_and(|error| error.p50 <= FIDELITY));
            Fidelity { ok, error: Distribution::of(errors(0).chain(errors(1))), first, later, link_drops }
        });
        let mut by_kind = BTreeMap::<Traffic, Total>::new();
        for (traffic, (messages, bytes)) in run.nodes.iter().flat_map(|node| &node.sent) {
            let total = by_kind.entry(*traffic).or_default();
            (total.messages, total.bytes) = (total.messages + messages, total.bytes + bytes);
        }
        let (protocol, other) = (run.scheme.protocol, run.router.as_ref().map(|(name, _)| name.clone()));
        let bounds = scheme.map_or(Bounds { first: None, later: None }, |scheme| scheme.protocol.bounds());
        let loads = congestion(trips(1).map(|(_, trip)| &trip.path[..]));
        let idle_links = (0.0, run.topology.links.len().saturating_sub(loads.len()));
        Self {
            format: FORMAT,
            engine: run.engine,
            router: other.clone().unwrap_or("disco".into()),
            protocol: other.unwrap_or(word(protocol)),
            shortcuts: scheme.map(|scheme| scheme.shortcuts),
            scheme,
            bounds,
            command: run.command.clone(),
            seed: run.seed,
            link_backend: run.backend,
            topology: Size { nodes: run.topology.len(), links: run.topology.links.len() },
            pairs: Pairs {
                probed: run.samples.len(),
                delivered: run.samples.iter().filter(|sample| sample.is_delivered()).count(),
                out_of_bounds: run.samples.iter().filter(|sample| sample.is_out_of_bounds(bounds)).count(),
                fallbacks: trips(0)
                    .filter(|(_, trip)| {
                        protocol.has_groups() && trip.turns.iter().any(|(_, stage)| *stage == Stage::Database)
                    })
                    .count(),
            },
            stretch: Stretch { first: stretch(0), later: stretch(1) },
            state: State::of(run),
            congestion: Distribution::of_counts(loads.iter().map(|&load| (load as f64, 1)).chain([idle_links]))
                .filter(|_| scheme.is_some()),
            overlay_hops: Distribution::of_counts(
                run.nodes.iter().flat_map(|node| (1..).map(f64::from).zip(node.overlay_hops.iter().copied())),
            ),
            messages: (run.engine != Engine::Static && scheme.is_some()).then(|| Messages {
                per_node: Distribution::of(run.nodes.iter().map(|node| node.messages() as f64)),
                announcements: Distribution::of(run.nodes.iter().map(|node| node.announcements as f64)),
                by_kind,
            }),
            fidelity,
            resources: run.usage.as_ref().map(|usage| Resources {
                pss_kib: Distribution::of(usage.pss_kib.iter().map(|kib| *kib as f64)),
                idle: usage.idle,
            }),
            seconds: run.seconds,
            scenario: run.scenario.clone(),
        }
    }

    /// Fails if a probe was lost or a bound was broken.
    pub fn verdict(&self) -> anyhow::Result<()> {
        let Pairs { probed, delivered, out_of_bounds, .. } = self.pairs;
        anyhow::ensure!(
            delivered == probed,
            "{} of {probed} pairs lost a packet; pairs.csv has empty fields for them",
            probed - delivered
        );
        anyhow::ensure!(out_of_bounds == 0, "{out_of_bounds} of {probed} pairs broke a bound on path stretch");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use disco_router::Cost;
    use disco_topology::Topology;

    use super::*;
    use crate::{
        probe::{Pair, Timing},
        scheme::{Protocol, Scheme},
    };

    /// One pair 10 ms apart. Each packet is its path's latency and its one-way time, in microseconds.
    fn summary(first: Option<(u64, u64)>, later: Option<(u64, u64)>) -> Summary {
        let trip = |(cost, micros)| {
            let timing = Timing { one_way: Duration::from_micros(micros), round_trip: Duration::ZERO };
            Trip { path: vec![0, 1], cost: Cost(cost), turns: Vec::new(), timing: Some(timing) }
        };
        let pair = Pair { source: 0, target: 1, shortest: Cost(10_000) };
        Summary::of(&Run {
            samples: vec![Sample { pair, first: first.map(trip), later: later.map(trip) }],
            link_drops: Some(0),
            ..Run::new(Engine::Testbed, Scheme::of(Protocol::Disco), 1, Topology::from_edges("a b"))
        })
    }

    #[test]
    fn nothing_is_subtracted_from_a_measurement() {
        let summary = summary(Some((20_000, 25_000)), Some((10_000, 10_100)));
        assert_eq!(summary.stretch.first.path.unwrap().mean, 2.0);
        assert_eq!(summary.stretch.first.measured.unwrap().mean, 2.5);
        let fidelity = summary.fidelity.unwrap();
        assert_eq!((fidelity.ok, fidelity.error.unwrap().max), (false, 0.25));
    }

    #[test]
    fn the_verdict_is_on_delivery_and_path_stretch() {
        let passes = |first: Option<u64>, later: u64| {
            summary(first.map(|cost| (cost, 999_999)), Some((later, 999_999))).verdict().is_ok()
        };
        assert!(passes(Some(70_000), 30_000));
        assert!(!passes(Some(70_001), 30_000));
        assert!(!passes(Some(70_000), 30_001));
        assert!(!passes(None, 10_000));
    }
}
