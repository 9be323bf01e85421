//! `exec` and `capture` in a node that may be on another host.
//!
//! There, the lab's launcher starts this program again as a *visitor*, which enters the node as it would at home.

use std::{
    ffi::OsString,
    fs,
    io::{self, IsTerminal},
    os::unix::process::CommandExt,
    path::PathBuf,
    process::Command,
};

use anyhow::{Context, Result};
use disco_console::Failure;
use nix::sys::{prctl, signal::Signal};
use serde::{Deserialize, Serialize};

use super::{
    client::Client,
    enter,
    protocol::{Entrance, Request},
    tap::Tap,
};
use crate::host::{Remote, Streams};

/// The first argument of a process that must call `serve`. The second is what to do.
pub const SUBCOMMAND: &str = "lab-visitor";

#[derive(Serialize, Deserialize)]
struct Visit {
    worker: u32,
    descriptor: i32,
    task: Task,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Task {
    Exec { alias: String, hosts_descriptor: i32, folder: PathBuf, command: Vec<OsString> },
    Capture { interface: String },
}

/// Asks for the way into a node. If the node is on this host, this process is then in its network.
pub(super) fn approach(client: Client, node: String, neighbor: Option<String>) -> Result<Entrance> {
    let (supervisor, is_own) = (client.pid()?.cast_unsigned(), client.is_own());
    let entrance: Entrance = client.call(&Request::Enter { node, neighbor })?;
    match entrance.remote {
        None => enter::join(supervisor, entrance.descriptor)?,
        Some(_) if is_own => {}
        // The lab's owner has chosen the command that leads there, so it must not run as root.
        Some(_) => {
            enter::become_owner_of(supervisor)?;
            anyhow::ensure!(!nix::unistd::geteuid().is_root(), "cannot become the lab's owner");
        }
    }
    Ok(entrance)
}

/// Becomes `command`, or a shell, in a node. It returns only on failure.
pub fn exec(client: Client, node: String, command: Vec<OsString>) -> Result<()> {
    let Entrance { descriptor, remote, alias, hosts, .. } = approach(client, node, None)?;
    let Some(remote) = remote else { return enter::exec(&alias, &hosts, command) };
    let folder = std::env::current_dir().unwrap_or_default();
    let task = Task::Exec { alias, hosts_descriptor: remote.hosts_descriptor, folder, command };
    let is_interactive = io::stdin().is_terminal() && io::stdout().is_terminal();
    let error =
        visitor(&remote, descriptor, task, if is_interactive { Streams::Terminal } else { Streams::Pipes })?.exec();
    Err(Failure::Host(format!("cannot reach {}: {error}", remote.route.host)).into())
}

pub(super) fn visitor(remote: &Remote, descriptor: i32, task: Task, streams: Streams) -> Result<Command> {
    // In hexadecimal, no shell on the way can take the user's words for its own.
    let visit = hex::encode(serde_json::to_vec(&Visit { worker: remote.worker, descriptor, task })?);
    remote.route.command(&[SUBCOMMAND, &visit], streams)
}

pub fn serve(visit: &str) -> Result<()> {
    let Visit { worker, descriptor, task } = serde_json::from_slice(&hex::decode(visit)?)?;
    match task {
        Task::Exec { alias, hosts_descriptor, folder, command } => {
            let hosts = fs::read(format!("/proc/{worker}/fd/{hosts_descriptor}")).context("the lab has gone")?;
            enter::join(worker, descriptor)?;
            // The hosts may share no file system.
            _ = std::env::set_current_dir(folder);
            // Without a terminal, nothing else would tell the program that its caller has gone.
            prctl::set_pdeathsig(Signal::SIGHUP)?;
            enter::exec(&alias, &serde_json::from_slice::<Vec<_>>(&hosts)?, command)
        }
        Task::Capture { interface } => {
            enter::join(worker, descriptor)?;
            Tap::open(&interface)?.report_until_end_of_input()
        }
    }
}
