//! `disco run`: build a lab, let it converge, probe it and take it down.

use anyhow::Result;
use clap::ValueEnum;

use super::{
    Output,
    options::{Measurement, Network},
};
use crate::{
    failure::catch_interrupts,
    lab::{Backend, Lab, host},
    probe,
    progress::Phase,
    report::{Engine, NodeState, Run, Seconds},
};

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Links {
    /// netem if the kernel has it, and else the relay
    Auto,
    /// The kernel's netem queueing discipline
    Netem,
    /// A delay line in this process
    Relay,
}

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    network: Network,
    /// What applies the links' latencies
    #[arg(long, value_enum, default_value = "auto")]
    links: Links,
    #[command(flatten)]
    measurement: Measurement,
}

pub(super) fn run(Args { network, links, measurement }: Args, output: Output) -> Result<()> {
    let (topology, seed) = (network.topology()?, network.source.seed);
    let (nodes, link_count) = (topology.len(), topology.links.len());
    let wanted = match links {
        Links::Auto => None,
        Links::Netem => Some(Backend::Netem),
        Links::Relay => Some(Backend::Relay),
    };
    let backend = host::check(nodes, link_count, wanted)?;
    let pairs = probe::choose(&topology.graph(), measurement.pairs, seed)?;
    catch_interrupts()?;
    let folder = measurement.folder(&network.label("testbed"))?;
    let mut seconds = Seconds::default();

    let phase = Phase::start("building", 2 * nodes);
    let mut lab = Lab::build(topology.clone(), backend, seed, &network.options(), &phase)?;
    seconds.build =
        phase.finish(format_args!("built {nodes} namespaces and {link_count} {backend} links")).as_secs_f64();

    let mut measure = |lab: &mut Lab| {
        let phase = Phase::start("converging", nodes);
        let states = NodeState::of_all(&lab.converge(network.patience(&topology), &phase)?);
        seconds.converge = phase.finish("converged, with every table checked against the graph,").as_secs_f64();
        let phase = Phase::start("probing", pairs.len());
        let samples = probe::real::probe(lab, &pairs, &phase)?;
        seconds.probe = phase.finish(format_args!("probed {} pairs", pairs.len())).as_secs_f64();
        anyhow::Ok((states, samples, lab.link_drops()?))
    };
    let measured = measure(&mut lab);
    // A death explains whatever else went wrong.
    lab.check()?;
    let (states, samples, drops) = measured?;

    let phase = Phase::start("stopping", 1);
    drop(lab);
    seconds.teardown = phase.finish("took the lab down").as_secs_f64();
    let run = Run {
        engine: Engine::Testbed,
        seed,
        backend: Some(backend),
        topology,
        nodes: states,
        samples,
        link_drops: Some(drops),
        seconds,
    };
    output.conclude(&run, &folder)
}
