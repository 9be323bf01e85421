//! TOPO, and the options that say how to read it.

use anyhow::Result;
use clap::Args;

use crate::topology::Topology;

#[derive(Debug, Args)]
pub(super) struct Source {
    /// A file, or a preset with any node count N: geoN, gnmN, ringN, lineN, starN, gridN, powerlawN, twolevelN
    pub topo: String,
    /// Decides a preset's graph, the landmarks and the pairs
    #[arg(long, default_value_t = 1, value_name = "S")]
    pub seed: u64,
}

impl Source {
    pub(super) fn load(&self) -> Result<Topology> {
        Topology::load(&self.topo, self.seed)
    }
}
