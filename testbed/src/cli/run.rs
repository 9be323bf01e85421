//! `disco run` and `disco up`: build a lab and let it converge; then probe it, keep it, or both.

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use disco_console::{Phase, catch_interrupts, say, warn};
use disco_lab::{
    AnyRouter, InLab, Lab, Site, Start, TimedRun,
    supervisor::{self, Daemon, LabName},
};
use disco_results::{
    Backend, DISCO, Seconds,
    probe::{self, Pair, PairCount},
};
use disco_scenario::Scenario;
use disco_topology::Topology;

use super::{
    machines::MachineArgs,
    options::{Faults, LatencyScale, Measurement, NetworkArgs, seconds},
    output::Output,
    router::{Purpose, RouterArgs},
};

/// Two of the longest periods between hellos, which are those of Disco in a large network.
const FAIR_IDLE: Duration = Duration::from_secs(60);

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
    network: NetworkArgs,
    /// What applies the links' latencies
    #[arg(long, value_enum, default_value = "auto")]
    links: Links,
    #[command(flatten)]
    router: RouterArgs,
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
    #[command(flatten)]
    machines: MachineArgs,
}

impl Setup {
    fn name(&self) -> LabName {
        self.lab.clone().unwrap_or_else(|| LabName::like(&self.network.stem()))
    }

    /// It must be called before any thread is started.
    fn prepare(&self, machines: &MachineArgs, topology: &Topology, router: &AnyRouter) -> Result<Site> {
        let wanted = match self.links {
            Links::Auto => None,
            Links::Netem => Some(Backend::Netem),
            Links::Relay => Some(Backend::Relay),
        };
        let site = Site::prepare(machines.load()?.as_ref(), topology, router, wanted)?;
        catch_interrupts()?;
        Ok(site)
    }

    fn build(&self, topology: Topology, router: AnyRouter, site: Site, spared: Vec<Pair>) -> Result<Built> {
        let (topology, latency_scale) = match self.network.latency_scale {
            LatencyScale::Factor(applied) => (topology, applied),
            LatencyScale::Auto => {
                let factor = site.faithful_scale(&topology)?;
                (topology.scaled(factor)?, factor)
            }
        };
        let patience = self.network.patience(&topology);
        let (backend, host) = (site.backend(), site.into_host(&topology)?);
        let done = format!("built {} namespaces and {} {backend} links", topology.len(), topology.links.len());
        let phase = Phase::start("building", 2 * topology.len());
        let seed = self.network.source.seed;
        let lab = Lab::build(disco_lab::Setup { topology, latency_scale, router, host, seed, spared }, &phase)?;
        Ok(Built { lab, build: phase.finish(done).as_secs_f64(), patience })
    }
}

/// A lab whose routers are about to start.
struct Built {
    lab: Lab,
    /// The seconds that it took.
    build: f64,
    /// How long it may take to converge.
    patience: Duration,
}

/// What to do with a lab once it is built.
struct Experiment {
    scenario: Option<Scenario>,
    pairs: PairCount,
    seed: u64,
    idle: Option<Duration>,
}

impl Experiment {
    fn carry_out(&self, lab: &Lab, build: f64, patience: Duration) -> Result<(Start, TimedRun)> {
        let (start, mut state) = lab.start(build, patience)?;
        let (mut outcome, mut slowdowns) = (None, Vec::new());
        if let Some(scenario) = &self.scenario {
            let mut engine = InLab::new(lab);
            outcome = Some(disco_scenario::play(scenario, &mut engine, self.seed, patience)?);
            slowdowns = engine.into_slowdowns();
            state = lab.settle(patience)?;
        }
        let pairs = probe::choose(&lab.graph(), self.pairs, self.seed)?;
        let mut timed = lab.time(&start, state, &pairs, self.idle)?;
        timed.run.scenario = outcome;
        timed.set_event_slowdowns(slowdowns);
        Ok((start, timed))
    }
}

/// The death of a router or of the relay fails the work, and explains whatever else went wrong.
fn explained<T>(lab: &Lab, result: Result<T>) -> Result<T> {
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
    let (topology, name) = (setup.network.topology(args.machines.most_nodes())?, setup.name());
    let router = setup.router.load(&setup.network, &topology, Purpose::Inspection)?;
    let daemon = Daemon::fork(name.clone())?;
    let site = setup.prepare(&args.machines, &topology, &router)?;
    let backend = site.backend();
    let Built { lab, build, patience } = setup.build(topology, router, site, Vec::new())?;
    let (start, _) = explained(&lab, lab.start(build, patience))?;
    tell_how_to_use(&name);
    let mut facts =
        serde_json::json!({"lab": name, "pid": std::process::id(), "link_backend": backend, "seconds": start.seconds});
    if let Some(slowdown) = start.slowdown {
        facts["converge_slowdown"] = slowdown.into();
    }
    output.print(&facts, &name)?;
    supervisor::serve(daemon, 0, lab, start, patience)
}

pub(super) fn run(
    Args { setup, measurement, faults, idle, build_only, keep, machines }: Args,
    output: Output,
) -> Result<()> {
    let (topology, seed) = (setup.network.topology(machines.most_nodes())?, setup.network.source.seed);
    let experiment = Experiment { scenario: faults.load(&topology, seed)?, pairs: measurement.pairs(), seed, idle };
    let purpose = if keep || idle.is_some() { Purpose::Inspection } else { Purpose::Probes };
    let router = setup.router.load(&setup.network, &topology, purpose)?;
    let router_name = router.routing().router;
    if let Some(scenario) = experiment.scenario.as_ref().filter(|_| !router.has_tables()) {
        scenario.refuse_landmarks(&router_name)?;
    }
    let spared = probe::choose(&topology.graph(), experiment.pairs, seed)?;
    let daemon = keep.then(|| Daemon::fork(setup.name())).transpose()?;
    let site = setup.prepare(&machines, &topology, &router)?;
    if build_only {
        let backend = site.backend();
        let Built { lab, build, .. } = setup.build(topology, router, site, spared)?;
        let seconds = Seconds { build, teardown: take_down(lab), ..Seconds::default() };
        let text = format!("built in {build:.1} s, and taken down in {:.1} s", seconds.teardown);
        return output.print(&serde_json::json!({"link_backend": backend, "seconds": seconds}), text);
    }
    // Our own router is the default, so its folders are named after the engine instead.
    let folder =
        measurement.folder(&setup.network.label(if router_name == DISCO { "testbed" } else { &router_name }))?;
    if idle.is_some_and(|idle| idle < FAIR_IDLE) {
        let least = FAIR_IDLE.as_secs();
        warn(format_args!(
            "some routers send their hellos only every 30 s; for a figure to publish, use --idle {least} or more"
        ));
    }

    let Built { lab, build, patience } = setup.build(topology, router, site, spared)?;
    let (start, mut timed) = explained(&lab, experiment.carry_out(&lab, build, patience))?;
    if let Some(daemon) = daemon {
        let status = output
            .conclude(&timed.run, timed.summary(), &folder)
            .map_or_else(|error| disco_console::report(&error), |()| 0);
        drop(folder);
        tell_how_to_use(&setup.name());
        return supervisor::serve(daemon, status, lab, start, patience);
    }
    timed.run.seconds.teardown = take_down(lab);
    output.conclude(&timed.run, timed.summary(), &folder)
}
