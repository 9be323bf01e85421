//! TOPO, and the options that say how to read it.

use anyhow::Result;
use clap::Args;
use disco_console::say;
use disco_topology::{Origin, ReadOptions, Timeline, Topo, Topology, World};

#[derive(Debug, Args)]
pub(super) struct Source {
    /// A file, which may be of a network that moves, or a preset with any node count N: geoN, gnmN, ringN, lineN, starN, gridN, powerlawN, twolevelN
    pub topo: String,
    /// Decides a preset's graph, the landmarks, the estimate of n and the pairs
    #[arg(long, default_value_t = 1, value_name = "S")]
    pub seed: u64,
    #[command(flatten)]
    options: ReadOptions,
}

/// What a lab or a simulation is built from.
pub(super) struct Network {
    /// Every node and link that there will be.
    pub topology: Topology,
    /// If it moves.
    pub timeline: Option<Timeline>,
}

impl Network {
    pub(super) fn moving(timeline: Timeline) -> Self {
        Self { topology: timeline.topology().clone(), timeline: Some(timeline) }
    }

    pub(super) fn scaled(self, factor: f64) -> Result<Self> {
        match self.timeline {
            Some(timeline) => timeline.scaled(factor).map(Self::moving),
            None => Ok(Self { topology: self.topology.scaled(factor)?, timeline: None }),
        }
    }

    pub(super) fn first_world(&self) -> World {
        self.timeline.as_ref().map_or_else(|| World::new(self.topology.clone()), Timeline::first_world)
    }
}

impl Source {
    /// Says how a file was read. With `lab_nodes`, it gives up on one that has more.
    pub(super) fn load(&self, lab_nodes: Option<usize>) -> Result<Topo> {
        let mut options = self.options.clone();
        options.lab_nodes = lab_nodes;
        let (topo, origin) = Topo::load(&self.topo, self.seed, &options)?;
        if let Some(origin @ Origin { format, latency, .. }) = &origin {
            let choices: String = origin.choices().map(|choice| format!("; {choice}")).collect();
            say(format_args!("read {} as {format}; latencies: {latency}{choices}", self.topo));
        }
        Ok(topo)
    }

    pub(super) fn load_with_origin(&self) -> Result<(Topo, Option<Origin>)> {
        Topo::load(&self.topo, self.seed, &self.options)
    }
}

/// All that a lab would hold, for a command that builds none.
pub(super) fn extent_of(topo: Topo) -> Topology {
    match topo {
        Topo::Still(topology) => topology.largest_component(),
        Topo::Moving(timeline) => timeline.topology().clone(),
    }
}
