//! The options that spread a lab over several machines, and `disco plan`.

use anyhow::Result;
use clap::{Args, ValueEnum};
use disco_console::bad_input;
use disco_lab::cluster::{Machines, Plan};

use super::{output::Output, source::Source};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Launcher {
    /// A worker on each node of the allocation that this command runs in
    Slurm,
    /// A worker on each of --hosts
    Ssh,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Several hosts")]
pub(super) struct MachineArgs {
    /// What starts a worker on each host [default: ssh, with --hosts]
    #[arg(long, value_enum)]
    launcher: Option<Launcher>,
    /// Spread the lab over these hosts, by SSH
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    hosts: Vec<String>,
    /// Start a worker as COMMAND HOST PROGRAM ...; ssh also gets BatchMode=yes [default: ssh]
    #[arg(long, value_name = "COMMAND", requires = "hosts")]
    ssh: Option<String>,
    /// Where disco is on the hosts [default: where it is here]
    #[arg(long, value_name = "PATH")]
    worker_program: Option<String>,
    /// The UDP port for links between hosts, if a firewall needs one [default: any free one]
    #[arg(long, value_name = "PORT")]
    tunnel_port: Option<u16>,
}

/// Far more nodes than any cluster could hold, whose hosts are not known until the graph has been read.
const MOST_NODES_ON_A_CLUSTER: usize = 1 << 20;

impl MachineArgs {
    /// A file with more nodes need not be read to its end.
    pub(super) fn most_nodes(&self) -> Option<usize> {
        let is_spread = self.launcher.is_some() || !self.hosts.is_empty();
        if is_spread { Some(MOST_NODES_ON_A_CLUSTER) } else { disco_lab::requirements::most_nodes() }
    }

    /// `None` for a lab on this machine.
    pub(super) fn load(&self) -> Result<Option<Machines>> {
        let (program, port) = (self.worker_program.clone(), self.tunnel_port.unwrap_or(0));
        match (self.launcher, &self.hosts[..]) {
            (None, []) if program.is_none() && self.tunnel_port.is_none() => Ok(None),
            (None, []) => Err(bad_input!("--worker-program and --tunnel-port need --hosts or --launcher slurm")),
            (Some(Launcher::Ssh), []) => Err(bad_input!("--launcher ssh needs --hosts")),
            (Some(Launcher::Slurm), []) => Machines::by_slurm(program, port).map(Some),
            (Some(Launcher::Slurm), _) => Err(bad_input!("Slurm chooses the hosts; leave out --hosts")),
            (None | Some(Launcher::Ssh), hosts) => {
                Machines::by_ssh(hosts, self.ssh.as_deref(), program, port).map(Some)
            }
        }
    }
}

#[derive(Debug, Args)]
pub(super) struct PlanArgs {
    #[command(flatten)]
    source: Source,
    /// How many hosts there are. They are taken to be alike
    #[arg(long, value_name = "N")]
    hosts: usize,
}

pub(super) fn plan(PlanArgs { source, hosts }: PlanArgs, output: Output) -> Result<()> {
    let plan = Plan::for_equal_hosts(&source.load(None)?.largest_component().topology, hosts)?;
    output.print(&plan, &plan)
}
