//! TOPO, and the options that say how to read it.

use anyhow::Result;
use clap::Args;
use disco_console::say;
use disco_topology::{Origin, ReadOptions, Topology};

#[derive(Debug, Args)]
pub(super) struct Source {
    /// A file, or a preset with any node count N: geoN, gnmN, ringN, lineN, starN, gridN, powerlawN, twolevelN
    pub topo: String,
    /// Decides a preset's graph, the landmarks, the estimate of n and the pairs
    #[arg(long, default_value_t = 1, value_name = "S")]
    pub seed: u64,
    #[command(flatten)]
    options: ReadOptions,
}

impl Source {
    /// Says where a file's latencies came from.
    pub(super) fn load(&self) -> Result<Topology> {
        let (topology, origin) = self.load_with_origin()?;
        if let Some(Origin { format, latency, .. }) = origin {
            say(format_args!("read {} as {format}; latencies: {latency}", self.topo));
        }
        Ok(topology)
    }

    pub(super) fn load_with_origin(&self) -> Result<(Topology, Option<Origin>)> {
        Topology::load_with(&self.topo, self.seed, &self.options)
    }
}
