//! TOPO, and the options that say how to read it.

use anyhow::Result;
use clap::Args;
use disco_console::say;
use disco_topology::{Origin, ReadOptions, Topo};

#[derive(Debug, Args)]
pub(super) struct Source {
    /// A file, which may be of a network that moves, or a preset with any node count N: geoN, gnmN, ringN, lineN, starN, gridN, powerlawN, twolevelN
    pub topo: String,
    /// Decides a preset's graph, the landmarks, the estimate of n and the pairs
    #[arg(long, default_value_t = 1, value_name = "S")]
    pub seed: u64,
    /// The rate of every link that has none, in Mbit/s. It implies --shapes
    #[arg(long, value_name = "MBIT", allow_negative_numbers = true)]
    default_rate: Option<f64>,
    #[command(flatten)]
    options: ReadOptions,
}

impl Source {
    pub(super) fn imply_shapes(&mut self) {
        self.options = self.options.clone().with_shapes();
    }

    /// Says how a file was read. With `lab_nodes`, it gives up on one that has more.
    pub(super) fn load(&self, lab_nodes: Option<usize>) -> Result<Topo> {
        let mut options = self.options.clone();
        options.lab_nodes = lab_nodes;
        let (topo, origin) = self.read(options)?;
        if let Some(origin @ Origin { format, latency, .. }) = &origin {
            let choices: String = origin.choices().map(|choice| format!("; {choice}")).collect();
            say(format_args!("read {} as {format}; latencies: {latency}{choices}", self.topo));
        }
        Ok(topo)
    }

    pub(super) fn load_with_origin(&self) -> Result<(Topo, Option<Origin>)> {
        self.read(self.options.clone())
    }

    fn read(&self, options: ReadOptions) -> Result<(Topo, Option<Origin>)> {
        let Some(mbit) = self.default_rate else { return Topo::load(&self.topo, self.seed, &options) };
        let (topo, origin) = Topo::load(&self.topo, self.seed, &options.with_shapes())?;
        Ok((topo.with_default_rate(mbit)?, origin))
    }
}
