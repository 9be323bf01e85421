//! `disco sim`.

use anyhow::Result;
use clap::ValueEnum;

use super::{
    Output,
    options::{Measurement, Network},
};
use crate::{
    probe,
    progress::Phase,
    report::{Engine, NodeState, Run, Seconds},
    sim::events,
};

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Simulator {
    /// The agents' own state machines, on a virtual clock
    Events,
}

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    network: Network,
    /// The simulator
    #[arg(long, value_enum)]
    engine: Simulator,
    #[command(flatten)]
    measurement: Measurement,
}

pub(super) fn run(Args { network, engine: Simulator::Events, measurement }: Args, output: Output) -> Result<()> {
    let (topology, seed) = (network.topology()?, network.source.seed);
    let pairs = probe::choose(&topology.graph(), measurement.pairs, seed)?;
    let folder = measurement.folder(&network.label("events"))?;
    let mut seconds = Seconds::default();

    let phase = Phase::start("converging", 1);
    let mut simulation = events::Network::new(topology.clone(), seed, &network.options());
    let took = simulation.converge(network.patience(&topology))?.as_secs_f64();
    seconds.virtual_converge = Some(took);
    seconds.converge = phase.finish(format_args!("converged after {took:.1} virtual seconds, simulated")).as_secs_f64();
    let nodes = NodeState::of_all(&simulation.snapshots());

    let phase = Phase::start("probing", 1);
    let samples = probe::simulated::probe(&mut simulation, &pairs);
    seconds.probe = phase.finish(format_args!("probed {} pairs", pairs.len())).as_secs_f64();
    output.conclude(
        &Run { engine: Engine::Events, seed, backend: None, topology, nodes, samples, link_drops: None, seconds },
        &folder,
    )
}
