//! The command line.

mod agent;
mod change;
mod doctor;
mod live;
mod manual;
mod options;
mod output;
mod report;
mod reproduce;
mod run;
mod sim;
mod source;
mod topo;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};
use disco_router::NodeId;
use tracing_subscriber::{filter::Targets, prelude::*};

use self::output::Output;
use crate::{failure::bad_input, lab::agents};

const EXAMPLES: &str = "Examples:
  sudo disco run geo64                      measure a lab of 64 nodes
  sudo disco up geo64                       leave one up; then
  sudo disco exec n0 -- ping n17            ping by flat name, and
  sudo disco down                           end it
  disco sim gnm16384 --protocol s4          simulate, without privileges";

/// Routing on flat names, run for real.
///
/// Exit status: 0 fine; 1 a probe was lost, a bound was broken or the network did not converge; 2 bad usage or input;
/// 3 this host cannot do it.
#[derive(Debug, Parser)]
#[command(name = "disco", version, max_term_width = 100, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON value instead of text
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Build a lab of real namespaces, measure its stretch and take it down
    Run(run::Args),
    /// Build a lab and leave it up; returns once it has converged, and probes only if asked to
    Up(run::Args),
    #[command(flatten)]
    Live(live::Command),
    /// Simulate a network; needs no privileges
    Sim(sim::Args),
    /// Make a run's report again, or one that overlays several runs
    Report(report::Args),
    /// Repeat the experiments of the paper's section 5, and print its figures beside ours
    Reproduce(reproduce::Args),
    /// Describe or convert a topology
    #[command(subcommand)]
    Topo(topo::Command),
    /// Print the IPv6 address of a flat name
    Addr {
        /// Any string of 1 to 255 bytes
        name: std::ffi::OsString,
    },
    /// Explain what this host can do
    Doctor(doctor::Args),
    /// Run one router on this host
    Agent(agent::Args),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, in roff
    Man,
    #[command(name = agents::SUBCOMMAND, hide = true)]
    LabAgent { name: String },
}

pub(crate) fn run() -> Result<()> {
    let Cli { command, json } = Cli::parse();
    if let Some(filter) = std::env::var("RUST_LOG").ok().and_then(|text| text.parse::<Targets>().ok()) {
        tracing_subscriber::registry()
            .with(tracing_subscriber::fmt::layer().with_writer(std::io::stderr))
            .with(filter)
            .init();
    }
    let output = Output { json };
    match command {
        Command::Run(args) => run::run(args, output),
        Command::Up(args) => run::up(args, output),
        Command::Live(command) => live::run(command, output),
        Command::Doctor(args) => doctor::run(args, output),
        Command::Agent(args) => agent::run(args),
        Command::Sim(args) => sim::run(args, output),
        Command::Report(args) => report::run(args, output),
        Command::Reproduce(args) => reproduce::run(args, output),
        Command::Topo(command) => topo::run(command, output),
        Command::Addr { name } => {
            let address = NodeId::from_name(name.as_encoded_bytes()).map_err(|error| bad_input!("{error}"))?.ipv6();
            output.print(&address, address)
        }
        Command::Completions { shell } => output.print_text(manual::completions(Cli::command(), shell)),
        Command::Man => output.print_text(manual::page(Cli::command())?),
        Command::LabAgent { name } => {
            let _span = tracing::info_span!("agent", name).entered();
            match agents::serve().with_context(|| format!("the agent of {name}"))? {}
        }
    }
}
