//! The first moments of every process in a node.
//!
//! The process is this program again, and reads what to become from standard input. A router's standard output is the
//! *gate*: a socket that it shares with the routers started with it. Each reports there when it is ready, and starts
//! routing when the socket is shut down. Started one by one instead, the early agents would take their corner for the
//! whole network.

use std::{
    convert::Infallible,
    ffi::OsString,
    io::{self, Read, Write},
    net::Ipv6Addr,
    os::{
        fd::AsFd,
        unix::{net::UnixStream, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use disco_console::Failure;
use disco_topology::Index;
use nix::{
    mount::{MsFlags, mount},
    sys::{prctl, signal::Signal},
};
use serde::{Deserialize, Serialize};

use super::{
    calls::Script,
    namespace::{Namespace, unshare_mounts},
};

/// The first argument of a process that must call `serve`. The second is its node's name.
pub const SUBCOMMAND: &str = "lab-agent";

/// The exit status by which a template's setup, like any command of ours, says that this host cannot do it.
pub(super) const HOST_CANNOT: i32 = 3;
/// A setup has only an address to print.
const MAX_PRINTED: u64 = 1 << 20;

/// What a process is to become.
#[derive(Serialize, Deserialize)]
pub(super) enum Launch {
    Agents(Vec<Tenant>),
    Daemon { node: Index, setup: Option<Script>, command: Script },
    Script(Index, Script),
}

/// One of the agents of a process.
#[derive(Serialize, Deserialize)]
pub(crate) struct Tenant {
    pub node: Index,
    pub name: String,
    /// That of its `Program::Agent`.
    pub config: String,
    /// The path of its namespace, unless the process begins there.
    pub(super) namespace: Option<String>,
}

impl Tenant {
    /// Runs `work` with this thread in the agent's namespace.
    pub(crate) fn enter<T>(&self, work: impl FnOnce() -> T) -> io::Result<T> {
        match &self.namespace {
            Some(path) => Namespace::open(path)?.enter(work),
            None => Ok(work()),
        }
    }
}

/// What a router writes to the gate, in one piece: its node, and its address or `::` if it has none to report.
pub(super) type Report = [[u8; 16]; 2];

/// Takes the agents, and the process's end of the [intercom](super::sharing) if there are several.
type BecomeAgents = fn(Vec<Tenant>, Option<UnixStream>) -> Result<Infallible>;

/// Does not return, unless it fails.
pub(crate) fn serve(become_agents: BecomeAgents) -> Result<Infallible> {
    // If the supervisor has died even before this, a router's write to the gate fails.
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    prctl::set_name(c"disco")?;

    let in_node = || format!("the agent of {}", std::env::args_os().nth(2).unwrap_or_default().display());
    match read_launch()? {
        Launch::Agents(tenants) => {
            let intercom = (tenants.len() > 1).then(|| io::stdin().as_fd().try_clone_to_owned()).transpose()?;
            become_agents(tenants, intercom.map(UnixStream::from))
        }
        Launch::Daemon { node, setup, command } => become_daemon(node, setup, &command).with_context(in_node),
        Launch::Script(node, script) => {
            enter_run_folder(node).and_then(|()| become_script(&script)).with_context(in_node)
        }
    }
}

fn read_launch() -> Result<Launch> {
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

fn become_daemon(node: Index, setup: Option<Script>, command: &Script) -> Result<Infallible> {
    enter_run_folder(node)?;
    let address = setup.as_ref().map(set_up).transpose()?;
    pass_gate(&[(node, address.unwrap_or(Ipv6Addr::UNSPECIFIED))])?;
    become_script(command)
}

/// Reports these routers' addresses, and returns when they may start.
pub(crate) fn pass_gate(routers: &[(Index, Ipv6Addr)]) -> io::Result<()> {
    let mut gate = UnixStream::from(io::stdout().as_fd().try_clone_to_owned()?);
    for &(node, address) in routers {
        let report: Report = [(node as u128).to_be_bytes(), address.octets()];
        gate.write_all(report.as_flattened())?;
    }
    io::copy(&mut gate, &mut io::sink()).map(drop)
}

/// Where the spawner keeps a node's `/run`.
pub(super) fn run_folder(node: Index) -> PathBuf {
    Path::new("/run").join(node.to_string())
}

fn enter_run_folder(node: Index) -> Result<()> {
    let bind = || mount(Some(&run_folder(node)), "/run", None::<&str>, MsFlags::MS_BIND, None::<&str>);
    unshare_mounts().and_then(|()| bind()).context("cannot mount a private /run")
}

/// Runs a template's setup, and returns the address that it prints.
fn set_up(setup: &Script) -> Result<Ipv6Addr> {
    let mut shell = shell(setup).stdout(Stdio::piped()).spawn().context("cannot run sh")?;
    let mut printed = Vec::new();
    shell.stdout.take().context("sh has no output")?.take(MAX_PRINTED + 1).read_to_end(&mut printed)?;
    // The supervisor ends the shell together with this process.
    ensure!(
        printed.len() as u64 <= MAX_PRINTED,
        "the template's setup printed more than the limit of {} MiB; send all but the address to a file",
        MAX_PRINTED >> 20
    );
    let status = shell.wait()?;
    if status.code() == Some(HOST_CANNOT) {
        bail!(Failure::Host("the template's setup says that this host cannot run its daemon".into()));
    }
    ensure!(status.success(), "the template's setup failed, with {status}");
    let printed = String::from_utf8_lossy(&printed);
    let last = printed.lines().next_back().unwrap_or_default().trim();
    let address = last.parse().ok().filter(|address: &Ipv6Addr| !address.is_unspecified());
    address
        .with_context(|| format!("the template's setup must print the node's IPv6 address last, and printed {last:?}"))
}

fn become_script(script: &Script) -> Result<Infallible> {
    Err(shell(script).stdout(Stdio::null()).exec()).context("cannot run sh")
}

fn shell(script: &Script) -> Command {
    let mut command = Command::new("sh");
    command.args(["-ec", &script.text]).current_dir("/run").stdin(Stdio::null());
    // The user's own path comes first. On another host, this process may have a different one.
    let mut path = OsString::from(script.environment.get("PATH").map_or(String::new(), |path| format!("{path}:")));
    path.push(search_path());
    command.envs(&script.environment).env("PATH", path);
    command
}

/// Where scripts look for programs. Daemons are in `sbin`, which an ordinary user's path lacks.
pub(crate) fn search_path() -> OsString {
    let mut path = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    path
}
