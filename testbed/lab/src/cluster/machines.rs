//! The machines that a user has asked for.

use std::process::Command;

use anyhow::{Context, Result};
use disco_console::{Failure, bad_input};

use crate::host::{Launcher, Route};

/// Nobody could answer a question for a password, since a lab starts many sessions and may go on in the background.
const DEFAULT_SSH: &str = "ssh -o BatchMode=yes";

pub struct Machines {
    pub(super) routes: Vec<Route>,
    /// The tunnels' UDP port. With 0, each machine picks a free one.
    pub(super) port: u16,
}

impl Machines {
    /// `program` is where this program is on each machine, if not where it is here.
    pub fn by_ssh(hosts: &[String], ssh: Option<&str>, program: Option<String>, port: u16) -> Result<Self> {
        let words = shlex::split(ssh.unwrap_or(DEFAULT_SSH)).filter(|words| !words.is_empty());
        let words =
            words.ok_or_else(|| bad_input!("--ssh needs a command with its quotes closed, such as 'ssh -p 2222'"))?;
        if let Some(host) = hosts.iter().find(|host| !is_host_name(host)) {
            return Err(bad_input!("{host:?} is no host name; give --hosts as in node1,user@node2"));
        }
        Self::new(&Launcher::Ssh(words), hosts, program, port)
    }

    /// Every node of the allocation that this process is in.
    pub fn by_slurm(program: Option<String>, port: u16) -> Result<Self> {
        let [Ok(job), Ok(nodes)] = ["SLURM_JOB_ID", "SLURM_JOB_NODELIST"].map(std::env::var) else {
            return Err(bad_input!("--launcher slurm needs an allocation; run the command under `salloc` or `sbatch`"));
        };
        let listed = Command::new("scontrol").args(["show", "hostnames", &nodes]).output();
        let listed =
            listed.map_err(|error| Failure::Host(format!("cannot run scontrol ({error}): add Slurm to PATH")))?;
        let hosts: Vec<String> = String::from_utf8_lossy(&listed.stdout).lines().map(String::from).collect();
        if !listed.status.success() || hosts.is_empty() {
            let said = String::from_utf8_lossy(&listed.stderr);
            return Err(Failure::Host(format!("scontrol cannot list the nodes {nodes}: {}", said.trim())).into());
        }
        Self::new(&Launcher::Slurm { job }, &hosts, program, port)
    }

    fn new(launcher: &Launcher, hosts: &[String], program: Option<String>, port: u16) -> Result<Self> {
        let program = program.map_or_else(own_path, Ok)?;
        let route = |host: &String| Route { launcher: launcher.clone(), host: host.clone(), program: program.clone() };
        Ok(Self { routes: hosts.iter().map(route).collect(), port })
    }
}

/// A leading dash would make it one of ssh's options.
fn is_host_name(text: &str) -> bool {
    !text.is_empty() && !text.starts_with('-') && !text.contains(|c: char| c.is_whitespace() || c.is_control())
}

fn own_path() -> Result<String> {
    let path = std::env::current_exe().context("cannot find this program's path; give --worker-program")?;
    path.into_os_string()
        .into_string()
        .map_err(|_| bad_input!("this program's path is not UTF-8; give --worker-program"))
}
