//! Options that several commands share.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::Result;
use clap::{Args, ValueEnum};
use disco_router::{Options, Resolver};

use super::source::Source;
use crate::{
    probe::PairCount,
    report::Folder,
    scenario::Scenario,
    topology::{Search, Topology, World},
};

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Protocol {
    Disco,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum ResolverRule {
    /// The nearest node with a long enough prefix match
    Nearest,
    /// The node with the longest prefix match
    Longest,
}

/// The network to run.
#[derive(Debug, Args)]
pub(super) struct Network {
    #[command(flatten)]
    pub source: Source,
    /// The routing protocol
    #[arg(long, value_enum, default_value = "disco", value_name = "P")]
    protocol: Protocol,
    /// Multiply every link's latency
    #[arg(long, default_value_t = 1.0, value_name = "X", value_parser = positive, allow_negative_numbers = true)]
    latency_scale: f64,
    /// Long-distance overlay neighbours that each node chooses; the paper tries 1 and 3
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u8).range(0..=8))]
    fingers: u8,
    /// Which node of its vicinity a source sends a first packet to
    #[arg(long, value_enum, default_value = "nearest", value_name = "RULE")]
    resolver: ResolverRule,
    /// Give up if the network has not converged after this long [default: grows with the network]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Network {
    pub(super) fn topology(&self) -> Result<Topology> {
        self.source.load()?.prepare(self.latency_scale)
    }

    pub(super) fn options(&self) -> Options {
        let mut options = Options::default();
        options.fingers = self.fingers;
        options.resolver = match self.resolver {
            ResolverRule::Nearest => Resolver::Nearest,
            ResolverRule::Longest => Resolver::Longest,
        };
        options
    }

    /// News crosses the network some tens of times before it converges.
    pub(super) fn patience(&self, topology: &Topology) -> Duration {
        self.timeout.unwrap_or_else(|| {
            let radius = Search::new(&topology.graph()).from(0).last().map_or(0, |(_, distance)| distance.0);
            Duration::from_secs(120 + topology.len() as u64 / 4) + 200 * Duration::from_micros(radius)
        })
    }

    /// TOPO without its folder and extension.
    pub(super) fn stem(&self) -> String {
        Path::new(&self.source.topo).file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// The default name of the result folder.
    pub(super) fn label(&self, engine: &str) -> String {
        format!("{}-{engine}-seed{}", self.stem(), self.source.seed)
    }
}

#[derive(Debug, Args)]
pub(super) struct Faults {
    /// Play the events in this TOML file once the network has converged, and probe when it has healed
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
}

impl Faults {
    pub(super) fn is_given(&self) -> bool {
        self.scenario.is_some()
    }

    pub(super) fn load(&self, topology: &Topology, seed: u64) -> Result<Option<Scenario>> {
        self.scenario.as_ref().map(|path| Scenario::load(path, &World::new(topology.clone()), seed)).transpose()
    }
}

/// What to measure, and where to put it.
#[derive(Debug, Args)]
pub(super) struct Measurement {
    /// How many random pairs to probe, or `all` [default: 1000]
    #[arg(long, value_name = "N|all")]
    pairs: Option<PairCount>,
    /// The folder for the result files [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace an earlier run in that folder
    #[arg(long)]
    force: bool,
}

impl Measurement {
    pub(super) fn pairs(&self) -> PairCount {
        self.pairs.unwrap_or(PairCount::Some(1000))
    }

    pub(super) fn is_given(&self) -> bool {
        self.pairs.is_some() || self.out.is_some()
    }

    pub(super) fn folder(&self, label: &str) -> Result<Folder> {
        Folder::prepare(self.out.as_deref(), label, self.force)
    }
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number: &f64| number.is_finite() && *number > 0.0).ok_or("expected a positive number")
}

pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    positive(text).map(|seconds| Duration::from_secs_f64(seconds.min(1e9)))
}
