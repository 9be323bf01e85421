//! `disco sim`.

use anyhow::Result;
use clap::ValueEnum;
use disco_console::{Phase, bad_input};
use disco_results::{
    Engine, Outline, Routing, Run, Seconds, Setup, Summary,
    probe::{self, PairCount},
    scheme::Protocol,
};
use disco_scenario as scenario;
use disco_sim::{
    Simulated, events,
    static_engine::{self, Estimate},
};
use disco_topology::World;

use super::{
    change::number,
    options::{Faults, Measurement, NetworkArgs},
    output::Output,
};

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Simulator {
    /// The converged state, computed from the graph
    Static,
    /// The agents' own state machines, on a virtual clock
    Events,
}

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    network: NetworkArgs,
    /// The simulator [default: static, or events for a scenario or --secure]
    #[arg(long, value_enum)]
    engine: Option<Simulator>,
    /// How many random nodes the static engine counts the state of, or `all` [default: 4096]
    #[arg(long, value_name = "N|all")]
    nodes: Option<PairCount>,
    /// Give each node of the static engine an estimate of n that is off by up to this much
    #[arg(long, value_name = "PERCENT", value_parser = percent, allow_negative_numbers = true)]
    estimate_error: Option<f64>,
    #[command(flatten)]
    measurement: Measurement,
    #[command(flatten)]
    faults: Faults,
}

fn percent(text: &str) -> Result<f64, &'static str> {
    number(text, "%")
        .ok()
        .filter(|percent| (0.0..100.0).contains(percent))
        .ok_or("expected a number from 0 to below 100")
}

pub(super) fn run(args: Args, output: Output) -> Result<()> {
    let needs_time = args.faults.is_given() || args.network.secure;
    match args.engine.unwrap_or(if needs_time { Simulator::Events } else { Simulator::Static }) {
        Simulator::Static if args.faults.is_given() => {
            Err(bad_input!("the static engine has no time; play a scenario with --engine events"))
        }
        Simulator::Static if args.network.secure => {
            Err(bad_input!("the static engine runs no handshakes; use --secure with --engine events"))
        }
        Simulator::Events if args.nodes.is_some() || args.estimate_error.is_some() => Err(bad_input!(
            "--nodes and --estimate-error are for the static engine; leave them out, or use --engine static"
        )),
        Simulator::Static => compute(args, output),
        Simulator::Events => simulate(args, output),
    }
}

fn compute(Args { network, nodes, estimate_error, measurement, .. }: Args, output: Output) -> Result<()> {
    let (scheme, seed) = (network.scheme()?, network.source.seed);
    let latency_scale = network.given_scale()?;
    if estimate_error.is_some() && (scheme.protocol == Protocol::Disco3 || !scheme.protocol.has_landmarks()) {
        return Err(bad_input!("--estimate-error is for disco, nddisco and s4"));
    }
    let topology = network.topology(None)?;
    let graph = topology.graph();
    let (ends, folder) =
        (probe::draw(&graph, measurement.pairs(), seed)?, measurement.folder(&network.label("static"))?);

    let phase = Phase::start("computing", 1);
    let estimate = Estimate { error: estimate_error.unwrap_or(0.0) / 100.0, ..Estimate::exact(&graph) };
    let landmarks = network.tradeoff.landmarks(&topology)?;
    let computed =
        static_engine::Converged::with_landmarks(&graph, &topology.ids, scheme, seed, estimate, landmarks.as_ref())?;
    let census = computed.census(match nodes {
        None => disco_results::state::Census::USUAL,
        Some(PairCount::Some(count)) => count,
        Some(PairCount::All) => graph.len(),
    });
    let converge = phase.finish(format_args!("computed the state of {} nodes", census.sample.len())).as_secs_f64();

    let phase = Phase::start("probing", ends.len());
    let samples = disco_sim::computed::probe(&computed, &ends, &phase);
    let probe = phase.finish(format_args!("probed {} pairs", ends.len())).as_secs_f64();
    drop(computed);
    let seconds = Seconds { converge, probe, ..Seconds::default() };
    let run = Run {
        samples,
        seconds,
        latency_scale,
        ..Run::new(Engine::Static, Routing::of(scheme), seed, topology).with_census(census)
    };
    output.conclude(&run, Summary::of(&run), &folder)
}

fn simulate(Args { network, measurement, faults, .. }: Args, output: Output) -> Result<()> {
    let (scheme, seed) = (network.scheme()?, network.source.seed);
    let latency_scale = network.given_scale()?;
    let (mut setup, topology) = (Setup::of(scheme)?, network.topology(None)?);
    setup.landmarks = network.tradeoff.landmarks(&topology)?;
    let (patience, scenario) = (network.patience(&topology), faults.load(&topology, seed)?);
    measurement.pairs().resolve(&topology.graph())?;
    let folder = measurement.folder(&network.label("events"))?;
    let mut seconds = Seconds::default();

    let phase = Phase::start("converging", 1);
    let mut simulation = events::Simulation::new(World::new(topology), seed, setup);
    let took = simulation.converge(patience)?.as_secs_f64();
    seconds.virtual_converge = Some(took);
    seconds.converge = phase.finish(format_args!("converged after {took:.1} virtual seconds, simulated")).as_secs_f64();
    let converged = Outline::of_all(&simulation.snapshots());
    let sent = Outline::traffic(&converged);
    let scenario = scenario
        .map(|scenario| scenario::play(&scenario, &mut Simulated::new(&mut simulation), seed, patience))
        .transpose()?;
    let (topology, pairs) =
        (simulation.world().working(), probe::choose(simulation.graph(), measurement.pairs(), seed)?);
    let outlines = if scenario.is_some() { Outline::of_all(&simulation.snapshots()) } else { converged };
    let nodes = Outline::states(&outlines);

    let phase = Phase::start("probing", 1);
    let samples = disco_sim::simulated::probe(&mut simulation, &pairs);
    seconds.probe = phase.finish(format_args!("probed {} pairs", pairs.len())).as_secs_f64();
    let run = Run {
        nodes,
        sent,
        samples,
        seconds,
        scenario,
        latency_scale,
        ..Run::new(Engine::Events, Routing::of(scheme), seed, topology)
    };
    output.conclude(&run, Summary::of(&run), &folder)
}
