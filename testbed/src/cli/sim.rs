//! `disco sim`.

use anyhow::Result;
use clap::ValueEnum;

use super::{
    Output,
    options::{Faults, Measurement, Network},
};
use crate::{
    probe,
    progress::Phase,
    report::{Engine, NodeState, Run, Seconds},
    scenario::{self, Simulated},
    sim::events,
    topology::World,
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
    #[command(flatten)]
    faults: Faults,
}

pub(super) fn run(
    Args { network, engine: Simulator::Events, measurement, faults }: Args,
    output: Output,
) -> Result<()> {
    let (topology, seed) = (network.topology()?, network.source.seed);
    let (patience, scenario) = (network.patience(&topology), faults.load(&topology, seed)?);
    measurement.pairs().resolve(&topology.graph())?;
    let folder = measurement.folder(&network.label("events"))?;
    let mut seconds = Seconds::default();

    let phase = Phase::start("converging", 1);
    let mut simulation = events::Network::new(World::new(topology), seed, network.options());
    let took = simulation.converge(patience)?.as_secs_f64();
    seconds.virtual_converge = Some(took);
    seconds.converge = phase.finish(format_args!("converged after {took:.1} virtual seconds, simulated")).as_secs_f64();
    let scenario = scenario
        .map(|scenario| scenario::play(&scenario, &mut Simulated::new(&mut simulation), seed, patience))
        .transpose()?;
    let (topology, pairs) =
        (simulation.world().working(), probe::choose(simulation.graph(), measurement.pairs(), seed)?);
    let nodes = NodeState::of_all(&simulation.snapshots());

    let phase = Phase::start("probing", 1);
    let samples = probe::simulated::probe(&mut simulation, &pairs);
    seconds.probe = phase.finish(format_args!("probed {} pairs", pairs.len())).as_secs_f64();
    output.conclude(
        &Run {
            engine: Engine::Events,
            seed,
            backend: None,
            topology,
            nodes,
            samples,
            link_drops: None,
            seconds,
            scenario,
        },
        &folder,
    )
}
