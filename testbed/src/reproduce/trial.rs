//! One protocol on one graph, in either simulator.

use std::time::Duration;

use anyhow::{Result, ensure};
use disco_console::Phase;
use disco_page::chart::Series;
use disco_results::{
    Distribution, Engine, Outline, Routing, Run, Summary,
    probe::{self, PairCount, Sample},
    scheme::{Protocol, Scheme},
    state::Census,
};
use disco_sim::{
    events,
    static_engine::{Converged, Estimate},
};
use disco_topology::{Graph, Index, Topology, World};

const PATIENCE: Duration = Duration::from_secs(600);
pub(super) const FIRST: usize = 0;
pub(super) const LATER: usize = 1;

pub(super) struct Map {
    /// What the tables call it, and the preset or file that it is.
    pub name: String,
    source: String,
    pub seed: u64,
    topology: Topology,
    pub graph: Graph,
}

impl Map {
    pub(super) fn preset(name: &str, seed: u64) -> Result<Self> {
        Self::internet(name, name, seed)
    }

    pub(super) fn internet(role: &str, topo: &str, seed: u64) -> Result<Self> {
        let topology = Topology::load(topo, seed)?.largest_component();
        let source = std::path::Path::new(topo).file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { name: role.into(), source, seed, graph: topology.graph(), topology })
    }

    pub(super) fn provenance(&self) -> String {
        format!("The {} is a stand-in for the paper's: {}, with {} nodes.", self.name, self.source, self.graph.len())
    }

    /// Its name, fit for a file.
    pub(super) fn slug(&self) -> String {
        self.name.to_lowercase().replace(' ', "-")
    }

    pub(super) fn pairs(&self, count: usize) -> Result<Vec<[Index; 2]>> {
        probe::draw(&self.graph, PairCount::Some(count), self.seed)
    }

    pub(super) fn network(&self, scheme: Scheme, error: f64) -> Result<Converged<'_>> {
        Converged::new(
            &self.graph,
            &self.topology.ids,
            scheme,
            self.seed,
            Estimate { error, ..Estimate::exact(&self.graph) },
        )
    }

    pub(super) fn computed(&self, protocol: Protocol, pairs: usize) -> Result<Trial> {
        self.measured(&self.network(Scheme::of(protocol), 0.0)?, pairs)
    }

    pub(super) fn measured(&self, network: &Converged, pairs: usize) -> Result<Trial> {
        let samples = probes(network, &self.pairs(pairs)?)?;
        Trial::of(Run {
            samples,
            ..self.run(Engine::Static, network.scheme()).with_census(network.census(Census::USUAL))
        })
    }

    pub(super) fn simulated(&self, scheme: Scheme, pairs: usize) -> Result<Trial> {
        let mut options = scheme.options()?;
        // The paper counts the messages of an overlay that works alone.
        options.gossip = false;
        let mut network = events::Simulation::new(World::new(self.topology.clone()), self.seed, options);
        let seconds = network.converge(PATIENCE)?.as_secs_f64();
        let outlines = Outline::of_all(&network.snapshots());
        let (nodes, sent) = (Outline::states(&outlines), Outline::traffic(&outlines));
        let samples =
            disco_sim::simulated::probe(&mut network, &probe::with_distances(&self.graph, &self.pairs(pairs)?));
        let mut run = Run { nodes, sent, samples, ..self.run(Engine::Events, scheme) };
        run.seconds.virtual_converge = Some(seconds);
        Trial::of(run)
    }

    fn run(&self, engine: Engine, scheme: Scheme) -> Run {
        Run::new(engine, Routing::of(scheme), self.seed, self.topology.clone())
    }
}

/// Every pair must be delivered.
pub(super) fn probes(network: &Converged, ends: &[[Index; 2]]) -> Result<Vec<Sample>> {
    let samples = disco_sim::computed::probe(network, ends, &Phase::hidden());
    ensure!(samples.iter().all(Sample::is_delivered), "the static engine lost a packet");
    Ok(samples)
}

pub(super) fn stretches(samples: &[Sample], packet: usize) -> Vec<f64> {
    let stretch = |sample: &Sample| Some(sample.trips()[packet]?.cost.0 as f64 / sample.pair.shortest.0 as f64);
    samples.iter().filter_map(stretch).collect()
}

/// Of values that are known to exist. If there are none after all, the tables show NaN.
pub(super) fn known(distribution: Option<Distribution>) -> Distribution {
    distribution.unwrap_or(Distribution { mean: f64::NAN, p50: f64::NAN, p99: f64::NAN, max: f64::NAN })
}

pub(super) struct Trial {
    run: Run,
    pub summary: Summary,
}

impl Trial {
    fn of(run: Run) -> Result<Self> {
        let summary = Summary::of(&run);
        summary.verdict()?;
        Ok(Self { run, summary })
    }

    pub(super) fn title(&self) -> &'static str {
        self.summary.known_protocol().unwrap_or_default().title()
    }

    pub(super) fn stretch(&self, packet: usize) -> Distribution {
        known([&self.summary.stretch.first, &self.summary.stretch.later][packet].path)
    }

    pub(super) fn entries(&self) -> Distribution {
        known(self.summary.state.entries)
    }

    pub(super) fn state_series(&self) -> Series {
        Series::cdf(self.title(), self.run.nodes.iter().map(|node| node.entries() as f64).collect())
    }

    pub(super) fn stretch_series(&self) -> [Series; 2] {
        [(FIRST, "first"), (LATER, "later")].map(|(packet, word)| {
            Series::cdf(format!("{}, {word}", self.title()), stretches(&self.run.samples, packet))
        })
    }
}
