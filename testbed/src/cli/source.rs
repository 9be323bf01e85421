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
    pub(super) fn load(&self) -> Result<Topology> {
        self.load_for(None)
    }

    /// Says how a file was read. With `lab_nodes`, it gives up on one that has more.
    pub(super) fn load_for(&self, lab_nodes: Option<usize>) -> Result<Topology> {
        let mut options = self.options.clone();
        options.lab_nodes = lab_nodes;
        let (topology, origin) = Topology::load_with(&self.topo, self.seed, &options)?;
        if let Some(origin @ Origin { format, latency, .. }) = &origin {
            let choices: String = origin.choices().map(|choice| format!("; {choice}")).collect();
            say(format_args!("read {} as {format}; latencies: {latency}{choices}", self.topo));
        }
        Ok(topology)
    }

    pub(super) fn load_with_origin(&self) -> Result<(Topology, Option<Origin>)> {
        Topology::load_with(&self.topo, self.seed, &self.options)
    }
}
