//! The machines that a user has asked for.

use std::process::Command;

use anyhow::{Context, Result};
use disco_console::{Failure, bad_input};

use crate::host::{Launcher, Route};

pub struct Machines {
    pub(super) routes: Vec<Route>,
    /// The tunnels' UDP port. With 0, each machine picks a free one.
    pub(super) port: u16,
}

impl Machines {
    /// `program` is where this program is on each machine, if not where it is here.
    pub fn by_ssh(hosts: &[String], ssh: Option<&str>, program: Option<String>, port: u16) -> Result<Self> {
        let words = shlex::split(ssh.unwrap_or("ssh")).filter(|words| !words.is_empty());
        let words =
            words.ok_or_else(|| bad_input!("--ssh needs a command with its quotes closed, such as 'ssh -p 2222'"))?;
        if let Some(host) = hosts.iter().find(|host| !is_host_name(host)) {
            return Err(bad_input!("{host:?} is no host name; give --hosts as in node1,user@node2"));
        }
        Self::new(hosts.iter().map(|host| (Launcher::Ssh(words.clone()), host.clone())).collect(), program, port)
    }

    /// Every node of the allocation that this process is in.
    pub fn by_slurm(program: Option<String>, port: u16) -> Result<Self> {
        let job = allocation("SLURM_JOB_ID")?;
        // A heterogeneous job has a list for each of its components. Its plain list is missing, or has only the first.
        let components = match std::env::var("SLURM_HET_SIZE").ok().and_then(|size| size.parse().ok()) {
            Some(size) => (0..size).map(Some).collect(),
            None => vec![None],
        };
        let mut hosts = Vec::new();
        for component in components {
            let suffix = component.map_or(String::new(), |component| format!("_HET_GROUP_{component}"));
            let nodes = allocation(&format!("SLURM_JOB_NODELIST{suffix}"))?;
            let launcher = Launcher::Slurm { job: job.clone(), component };
            hosts.extend(slurm_hosts(&nodes)?.into_iter().map(|host| (launcher.clone(), host)));
        }
        Self::new(hosts, program, port)
    }

    fn new(hosts: Vec<(Launcher, String)>, program: Option<String>, port: u16) -> Result<Self> {
        let program = program.map_or_else(own_path, Ok)?;
        let route = |(launcher, host)| Route { launcher, host, program: program.clone() };
        Ok(Self { routes: hosts.into_iter().map(route).collect(), port })
    }
}

/// One of the variables that describe the allocation.
fn allocation(variable: &str) -> Result<String> {
    std::env::var(variable).map_err(|_| {
        bad_input!("--launcher slurm needs an allocation, and {variable} is not set; use `salloc` or `sbatch`")
    })
}

/// Writes out a list such as `node[1-4]`.
fn slurm_hosts(nodes: &str) -> Result<Vec<String>> {
    let listed = Command::new("scontrol").args(["show", "hostnames", nodes]).output();
    let listed = listed.map_err(|error| Failure::Host(format!("cannot run scontrol ({error}): add Slurm to PATH")))?;
    let hosts: Vec<String> = String::from_utf8_lossy(&listed.stdout).lines().map(String::from).collect();
    if !listed.status.success() || hosts.is_empty() {
        let said = String::from_utf8_lossy(&listed.stderr);
        return Err(Failure::Host(format!("scontrol cannot list the nodes {nodes}: {}", said.trim())).into());
    }
    Ok(hosts)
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
