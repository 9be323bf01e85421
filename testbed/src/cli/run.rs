//! `disco run` and `disco up`: build a lab and let it converge; then probe it, keep it, or both.

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use disco_console as failure;
use disco_console::{Phase, bad_input, catch_interrupts, check_interrupt, say};
use disco_lab::{
    InLab, Lab, Template, host,
    supervisor::{Daemon, LabName, Server},
};
use disco_results::{
    Backend, Run, Seconds,
    probe::{self, Pair},
    state::NodeState,
};
use disco_scenario as scenario;
use disco_topology::Topology;

use super::{
    Output,
    options::{Faults, Measurement, Network, seconds},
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
    /// What the nodes run: disco, yggdrasil, babeld, or a template file for another daemon
    #[arg(long, default_value = "disco", value_name = "NAME|FILE")]
    router: String,
    /// How long another router gets after its first answers, to improve its routes [default: from its template]
    #[arg(long, value_name = "SECONDS")]
    settle: Option<u16>,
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
    /// Measure the CPU and the traffic of the converged lab for this long, before the probes
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    idle: Option<Duration>,
    /// Take the lab down as soon as it is built, to see what that costs on this host
    #[arg(long, conflicts_with_all = ["keep", "idle", "scenario", "pairs", "out"])]
    build_only: bool,
    /// Leave the lab up afterwards, until `disco down`
    #[arg(long)]
    keep: bool,
}

impl Setup {
    fn name(&self) -> LabName {
        self.lab.clone().unwrap_or_else(|| LabName::like(&self.network.stem()))
    }

    fn template(&self) -> Result<Option<Template>> {
        self.network.routing.scheme()?.options()?;
        if self.router != "disco" && !self.network.routing.is_default() {
            return Err(bad_input!("--protocol, --shortcuts, --fingers and --resolver are for --router disco"));
        }
        Template::load(&self.router)
    }

    fn check_host(&self, topology: &Topology) -> Result<Backend> {
        let wanted = match self.links {
            Links::Auto => None,
            Links::Netem => Some(Backend::Netem),
            Links::Relay => Some(Backend::Relay),
        };
        let backend = host::check(topology.len(), topology.links.len(), wanted)?;
        catch_interrupts()?;
        Ok(backend)
    }

    /// A lab whose routers are about to start, and the seconds that it took.
    fn build(&self, topology: Topology, backend: Backend, template: Option<Template>) -> Result<(Lab, f64)> {
        let (nodes, links) = (topology.len(), topology.links.len());
        let phase = Phase::start("building", 2 * nodes);
        let lab =
            Lab::build(topology, backend, self.network.source.seed, self.network.routing.scheme()?, template, &phase)?;
        Ok((lab, phase.finish(format_args!("built {nodes} namespaces and {links} {backend} links")).as_secs_f64()))
    }

    /// A converged lab, with its nodes' state. Finding that out sends no packet between the `spared` pairs.
    fn start(
        &self,
        topology: Topology,
        backend: Backend,
        template: Option<Template>,
        patience: Duration,
        spared: &[Pair],
    ) -> Result<(Lab, Vec<NodeState>, Seconds)> {
        let (mut lab, build) = self.build(topology, backend, template)?;
        let phase = Phase::start("converging", lab.topology().len());
        lab.release()?;
        if let Some(settling) = lab.template().map(|template| template.settle_seconds) {
            let converge = disco_lab::opaque::await_answers(&mut lab, spared, patience, &phase)?.as_secs_f64();
            phase.finish("every node had an answer from another");
            for _ in 0..self.settle.unwrap_or(settling) {
                check_interrupt()?;
                std::thread::sleep(Duration::from_secs(1));
            }
            return Ok((lab, Vec::new(), Seconds { build, converge, ..Seconds::default() }));
        }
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

/// Returns the seconds that it took.
fn take_down(lab: Lab) -> f64 {
    let phase = Phase::start("stopping", 1);
    drop(lab);
    phase.finish("took the lab down").as_secs_f64()
}

fn tell_how_to_use(name: &LabName) {
    say(format_args!(
        "lab {name} is up: see `disco nodes`, enter one with `disco exec NODE`, and end it with `disco down`"
    ));
}

pub(super) fn up(args: Args, output: Output) -> Result<()> {
    if args.measurement.is_given() || args.faults.is_given() || args.idle.is_some() || args.build_only {
        return run(Args { keep: true, ..args }, output);
    }
    let setup = args.setup;
    let (topology, name, template) = (setup.network.topology()?, setup.name(), setup.template()?);
    let patience = setup.network.patience(&topology);
    let daemon = Daemon::fork(name.clone())?;
    let backend = setup.check_host(&topology)?;
    let (lab, _, seconds) = setup.start(topology, backend, template, patience, &[])?;
    tell_how_to_use(&name);
    output.print(
        &serde_json::json!({"lab": name, "pid": std::process::id(), "link_backend": backend, "seconds": seconds}),
        &name,
    )?;
    Server::run(daemon, 0, lab, patience, seconds)
}

pub(super) fn run(Args { setup, measurement, faults, idle, build_only, keep }: Args, output: Output) -> Result<()> {
    let (topology, seed) = (setup.network.topology()?, setup.network.source.seed);
    let (patience, scenario) = (setup.network.patience(&topology), faults.load(&topology, seed)?);
    let (template, mut pairs) = (setup.template()?, probe::choose(&topology.graph(), measurement.pairs(), seed)?);
    if template.is_some() && scenario.is_some() {
        return Err(bad_input!(
            "a scenario needs the routers' tables to tell when it has healed, so it is for --router disco"
        ));
    }
    let label = setup.network.label(template.as_ref().map_or("testbed", |template| &template.name));
    let daemon = keep.then(|| Daemon::fork(setup.name())).transpose()?;
    let backend = setup.check_host(&topology)?;
    if build_only {
        let (lab, build) = setup.build(topology, backend, template)?;
        let seconds = Seconds { build, teardown: take_down(lab), ..Seconds::default() };
        let text = format!("built in {build:.1} s, and taken down in {:.1} s", seconds.teardown);
        return output.print(&serde_json::json!({"link_backend": backend, "seconds": seconds}), text);
    }
    let folder = measurement.folder(&label)?;

    let (mut lab, mut nodes, seconds) = setup.start(topology, backend, template, patience, &pairs)?;
    let mut run = explained(&mut lab, |lab| {
        let scenario =
            scenario.map(|scenario| scenario::play(&scenario, &mut InLab::new(lab), seed, patience)).transpose()?;
        if scenario.is_some() {
            nodes = NodeState::of_all(&lab.snapshots()?);
            pairs = probe::choose(lab.graph(), measurement.pairs(), seed)?;
        }
        let usage = Some(lab.usage(idle)?);
        Ok(Run { scenario, usage, ..lab.measure(nodes, &pairs, seconds, Phase::start("probing", pairs.len()))? })
    })?;

    if let Some(daemon) = daemon {
        let status = output.conclude(&run, &folder).map_or_else(|error| failure::report(&error), |()| 0);
        drop(folder);
        tell_how_to_use(&setup.name());
        return Server::run(daemon, status, lab, patience, seconds);
    }
    run.seconds.teardown = take_down(lab);
    output.conclude(&run, &folder)
}
