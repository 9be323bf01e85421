//! The commands for a lab that is up.

use std::{
    ffi::OsString,
    fs::File,
    io::{self, IsTerminal, Write},
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::Result;
use clap::{Args, Subcommand};
use disco_console::{Phase, bad_input, catch_interrupts, say};
use disco_lab::supervisor::{self, Capture, Client, LabName, NodeList, NodeView, Request, Status, TraceView};
use disco_results::{give_to_user, slowdown_remark};
use disco_topology::Edit;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;

use super::{
    change::{LinkCommand, NodeCommand},
    options::{Measurement, seconds},
    output::Output,
    playing::{self, PlayArgs},
    traffic::{self, TrafficArgs},
};

#[derive(Debug, Args)]
pub(super) struct Which {
    /// The lab, if several are up
    #[arg(long, value_name = "NAME", global = true, env = "DISCO_LAB")]
    lab: Option<LabName>,
}

impl Which {
    fn connect(&self) -> Result<Client> {
        Client::connect(self.lab.as_ref())
    }

    fn show<T: DeserializeOwned + Serialize + std::fmt::Display>(
        &self,
        request: Request,
        output: Output,
    ) -> Result<()> {
        let view: T = self.connect()?.call(&request)?;
        output.print(&view, &view)
    }

    fn change(&self, edits: Vec<Edit>, output: Output) -> Result<()> {
        self.connect()?.edit(edits)?;
        output.done()
    }
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// End a lab
    Down(Which),
    /// Say whether a lab has converged, and what is running
    Status(Which),
    /// List the nodes, with their host names and addresses
    Nodes(Which),
    /// Print what happens in a lab, one JSON object a line, until it ends
    #[command(after_help = "Example: disco events | jq -c 'select(.type == \"converged\")'")]
    Events(Which),
    /// Serve a page that shows a lab as it runs, and print its URL
    Watch {
        #[command(flatten)]
        which: Which,
        /// The port on loopback [default: any free one]
        #[arg(long)]
        port: Option<u16>,
    },
    /// Measure the stretch of a lab as it is now
    #[command(after_help = "Example: disco probe --pairs 200 --out after")]
    Probe {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        measurement: Measurement,
        /// Decides the pairs [default: the lab's]
        #[arg(long, value_name = "S")]
        seed: Option<u64>,
    },
    /// Play the timeline of a lab whose network moves, with pings, and then probe its last state
    #[command(after_help = "Example: disco play --duration 60 --ping Manila Dalian")]
    Play {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        measurement: Measurement,
        #[command(flatten)]
        options: PlayArgs,
        #[command(flatten)]
        traffic: TrafficArgs,
    },
    /// Run TCP and UDP flows through a lab, and measure their rates and its links' loads
    #[command(
        after_help = "Examples:\n  disco traffic permutation\n  disco traffic flows.csv --seconds 30 --out loaded"
    )]
    Traffic {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        args: traffic::LiveArgs,
    },
    /// Wait until a lab has converged again
    Wait {
        #[command(flatten)]
        which: Which,
        /// Give up after this long [default: grows with the network]
        #[arg(long, value_name = "SECONDS", value_parser = seconds)]
        timeout: Option<Duration>,
    },
    /// Run a program, or a shell, inside a node, where flat names work as host names
    #[command(after_help = "Example: disco exec n0 -- ping n17")]
    Exec {
        #[command(flatten)]
        which: Which,
        node: String,
        #[arg(trailing_var_arg = true)]
        command: Vec<OsString>,
    },
    /// Show a node's address, neighbours, routes, group, overlay and drops
    Show {
        #[command(flatten)]
        which: Which,
        node: String,
    },
    /// Show the hops of a real first packet and of a later one
    #[command(after_help = "Example: disco trace n0 n17")]
    Trace {
        #[command(flatten)]
        which: Which,
        from: String,
        to: String,
    },
    /// Write a pcap of a node's TUN device, or of its link to a neighbour
    #[command(after_help = "Example: disco capture n0 n1 | tcpdump -r -")]
    Capture(CaptureArgs),
    /// Cut, restore, add, remove or reshape a link
    #[command(after_help = "Examples:\n  disco link down n0 n1\n  disco link set n0 n1 --latency 40 --loss 2")]
    Link {
        #[command(flatten)]
        which: Which,
        #[command(subcommand)]
        command: LinkCommand,
    },
    /// Stop, kill, start, add or move a node
    #[command(after_help = "Examples:\n  disco node kill n5 n6\n  disco node move n17 n3 n4")]
    Node {
        #[command(flatten)]
        which: Which,
        #[command(subcommand)]
        command: NodeCommand,
    },
}

#[derive(Debug, Args)]
pub(super) struct CaptureArgs {
    #[command(flatten)]
    which: Which,
    node: String,
    neighbor: Option<String>,
    /// The file to write [default: standard output]
    #[arg(long, short = 'w', value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long)]
    force: bool,
    /// Stop after this many packets
    #[arg(long, short, value_name = "N")]
    count: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    duration: Option<Duration>,
}

pub(super) fn run(command: Command, output: Output) -> Result<()> {
    match command {
        Command::Down(which) => which.connect()?.call::<()>(&Request::Down).and_then(|()| output.done()),
        Command::Status(which) => which.show::<Status>(Request::Status, output),
        Command::Nodes(which) => which.show::<NodeList>(Request::Nodes, output),
        Command::Events(which) => events(&which),
        Command::Watch { which, port } => super::watch::run(which.connect()?, port.unwrap_or(0), output),
        Command::Show { which, node } => which.show::<NodeView>(Request::Show(node), output),
        Command::Trace { which, from, to } => which.show::<TraceView>(Request::Trace([from, to]), output),
        Command::Link { which, command } => which.change(vec![command.edit()?], output),
        Command::Node { which, command } => which.change(command.edits(), output),
        Command::Wait { which, timeout } => wait(&which, timeout, output),
        Command::Probe { which, measurement, seed } => {
            let client = which.connect()?;
            let (folder, phase) =
                (measurement.folder(&format!("{}-probe", client.name()))?, Phase::start("probing", 1));
            let mut timed: disco_lab::TimedRun = client.call(&Request::Probe { pairs: measurement.pairs(), seed })?;
            phase.finish("probed");
            output.conclude_live(&mut timed, &folder)
        }
        Command::Play { which, measurement, options, traffic } => {
            playing::run(which.connect()?, &options, traffic.order()?, &measurement, output)
        }
        Command::Traffic { which, args } => traffic::run(which.connect()?, &args, output),
        Command::Exec { which, node, command } => supervisor::exec(which.connect()?, node, command),
        Command::Capture(args) => capture(args, output),
    }
}

fn wait(which: &Which, timeout: Option<Duration>, output: Output) -> Result<()> {
    let (client, began) = (which.connect()?, Instant::now());
    let name = client.name().clone();
    let seconds: f64 = client.call(&Request::Wait(timeout))?;
    // A lab that an earlier release started does not know this request.
    let slowdown = Client::connect(Some(&name)).and_then(|client| client.slowdown(began.elapsed())).unwrap_or(None);
    let mut facts = json!({"converged": true, "seconds": seconds});
    if let Some(slowdown) = slowdown {
        facts["slowdown"] = json!(slowdown);
    }
    output.print(&facts, format_args!("converged after {seconds:.1} s{}", slowdown_remark(slowdown)))
}

fn events(which: &Which) -> Result<()> {
    let print = |line: &str| Ok(writeln!(io::stdout(), "{line}")?);
    match which.connect()?.follow_events(print) {
        Err(error) if is_broken_pipe(&error) => Ok(()),
        other => other,
    }
}

/// The reader, such as `head`, has all that it wants.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn capture(
    CaptureArgs { which, node, neighbor, out, force, count, duration }: CaptureArgs,
    output: Output,
) -> Result<()> {
    if out.is_none() && (output.json || io::stdout().is_terminal()) {
        return Err(bad_input!("a capture is binary: name a file with --out, or pipe it to `tcpdump -r -`"));
    }
    let capture = Capture::open(which.connect()?, node, neighbor)?;
    let mut sink: Box<dyn io::Write> = match &out {
        Some(path) => {
            let file = File::options().write(true).truncate(true).create(true).create_new(!force).open(path);
            let file = file.map_err(|error| {
                bad_input!("cannot create {}: {error}; choose another file, or replace it with --force", path.display())
            })?;
            give_to_user(path);
            Box::new(file)
        }
        None => Box::new(io::stdout().lock()),
    };
    catch_interrupts()?;
    say(format_args!("capturing on {} of {}; Ctrl-C ends it", capture.interface, capture.alias));
    let (packets, missed) = match capture.write(&mut sink, count, duration) {
        Err(error) if is_broken_pipe(&error) => return Ok(()),
        other => other?,
    };
    say(format_args!("captured {packets} packets, and missed {missed}"));
    if output.json { output.print(&json!({"packets": packets, "missed": missed}), "") } else { Ok(()) }
}
