//! `disco run` and `disco up`: build a lab and let it converge; then probe it, keep it, or both.

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;

use super::{
    Output,
    options::{Faults, Measurement, Network},
};
use crate::{
    failure::{self, catch_interrupts},
    lab::{Backend, Lab, host},
    live::{Daemon, LabName, Server},
    probe,
    progress::{Phase, say},
    report::{Run, Seconds},
    scenario::{self, InLab},
    sim::state::NodeState,
    topology::Topology,
};

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Links {
    /// netem if the kernel has it, and else the relay
    Auto,
    /// The kernel's netem queueing discipline
    Netem,
    /// A delay line in the supervisor
    Relay,
}

#[derive(Debug, clap::Args)]
struct Setup {
    #[command(flatten)]
    network: Network,
    /// What applies the links' latencies
    #[arg(long, value_enum, default_value = "auto")]
    links: Links,
    /// The name of the lab that stays up [default: from TOPO]
    #[arg(long, value_name = "NAME")]
    lab: Option<LabName>,
}

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    setup: Setup,
    #[command(flatten)]
    measurement: Measurement,
    #[command(flatten)]
    faults: Faults,
    /// Leave the lab up afterwards, until `disco down`
    #[arg(long)]
    keep: bool,
}

impl Setup {
    fn name(&self) -> LabName {
        self.lab.clone().unwrap_or_else(|| LabName::like(&self.network.stem()))
    }

    fn check_host(&self, topology: &Topology) -> Result<Backend> {
        self.network.routing.scheme()?.options()?;
        let wanted = match self.links {
            Links::Auto => None,
            Links::Netem => Some(Backend::Netem),
            Links::Relay => Some(Backend::Relay),
        };
        let backend = host::check(topology.len(), topology.links.len(), wanted)?;
        catch_interrupts()?;
        Ok(backend)
    }

    /// A converged lab, with its nodes' state.
    fn start(
        &self,
        topology: Topology,
        backend: Backend,
        patience: Duration,
    ) -> Result<(Lab, Vec<NodeState>, Seconds)> {
        let (nodes, links) = (topology.len(), topology.links.len());
        let phase = Phase::start("building", 2 * nodes);
        let mut lab = Lab::build(topology, backend, self.network.source.seed, self.network.routing.scheme()?, &phase)?;
        let build = phase.finish(format_args!("built {nodes} namespaces and {links} {backend} links")).as_secs_f64();
        let phase = Phase::start("converging", nodes);
        let snapshots = explained(&mut lab, |lab| lab.converge(patience, &phase))?;
        let converge = phase.finish("converged, with every table checked against the graph,").as_secs_f64();
        Ok((lab, NodeState::of_all(&snapshots), Seconds { build, converge, ..Seconds::default() }))
    }
}

/// The death of an agent or of the relay fails the work, and explains whatever else went wrong.
fn explained<T>(lab: &mut Lab, work: impl FnOnce(&mut Lab) -> Result<T>) -> Result<T> {
    let result = work(lab);
    lab.check().and(result)
}

fn tell_how_to_use(name: &LabName) {
    say(format_args!(
        "lab {name} is up: see `disco nodes`, enter one with `disco exec NODE`, and end it with `disco down`"
    ));
}

pub(super) fn up(args: Args, output: Output) -> Result<()> {
    if args.measurement.is_given() || args.faults.is_given() {
        return run(Args { keep: true, ..args }, output);
    }
    let setup = args.setup;
    let (topology, name) = (setup.network.topology()?, setup.name());
    let patience = setup.network.patience(&topology);
    let daemon = Daemon::fork(name.clone())?;
    let backend = setup.check_host(&topology)?;
    let (lab, _, seconds) = setup.start(topology, backend, patience)?;
    tell_how_to_use(&name);
    output.print(
        &serde_json::json!({"lab": name, "pid": std::process::id(), "link_backend": backend, "seconds": seconds}),
        &name,
    )?;
    Server::run(daemon, 0, lab, patience, seconds)
}

pub(super) fn run(Args { setup, measurement, faults, keep }: Args, output: Output) -> Result<()> {
    let (topology, seed) = (setup.network.topology()?, setup.network.source.seed);
    let (patience, scenario) = (setup.network.patience(&topology), faults.load(&topology, seed)?);
    measurement.pairs().resolve(&topology.graph())?;
    let daemon = keep.then(|| Daemon::fork(setup.name())).transpose()?;
    let backend = setup.check_host(&topology)?;
    let folder = measurement.folder(&setup.network.label("testbed"))?;

    let (mut lab, mut nodes, seconds) = setup.start(topology, backend, patience)?;
    let mut run = explained(&mut lab, |lab| {
        let scenario =
            scenario.map(|scenario| scenario::play(&scenario, &mut InLab::new(lab), seed, patience)).transpose()?;
        if scenario.is_some() {
            nodes = NodeState::of_all(&lab.snapshots()?);
        }
        let pairs = probe::choose(lab.graph(), measurement.pairs(), seed)?;
        Ok(Run { scenario, ..Run::in_lab(lab, nodes, &pairs, seconds, Phase::start("probing", pairs.len()))? })
    })?;

    if let Some(daemon) = daemon {
        let status = output.conclude(&run, &folder).map_or_else(|error| failure::report(&error), |()| 0);
        drop(folder);
        tell_how_to_use(&setup.name());
        return Server::run(daemon, status, lab, patience, seconds);
    }
    let phase = Phase::start("stopping", 1);
    drop(lab);
    run.seconds.teardown = phase.finish("took the lab down").as_secs_f64();
    output.conclude(&run, &folder)
}
