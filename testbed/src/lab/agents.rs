//! The agent processes of a lab, from both sides.
//!
//! An agent is this program again. It reads its configuration from standard input. Its standard output is a socket
//! that all agents share: each writes a byte there when its devices are open, and starts routing when the socket is
//! shut down. Started one by one instead, the early agents would take their corner for the whole network.

use std::{
    convert::Infallible,
    io::{self, Read, Seek, Write},
    os::{
        fd::{AsFd, OwnedFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use disco_router::agent::{Agent, Config};
use nix::sys::{
    memfd::{MFdFlags, memfd_create},
    prctl,
    signal::Signal,
};

use super::{Namespace, sys};
use crate::{failure::check_interrupt, progress::Phase};

/// The hidden subcommand that runs `serve`.
pub(crate) const SUBCOMMAND: &str = "lab-agent";

/// Dropping it ends every agent.
#[derive(Debug, Default)]
pub(super) struct Agents {
    children: Vec<(String, Child)>,
}

impl Agents {
    /// The kernel ends the agents when the calling *thread* ends, so call it from the main thread.
    pub(super) fn start<'a>(
        nodes: impl Iterator<Item = (&'a String, &'a Namespace, Config)>,
        nice: bool,
        phase: &Phase,
    ) -> Result<Self> {
        let mut agents = Self::default();
        let (mut gate, their_gate) = UnixStream::pair()?;
        for (name, namespace, config) in nodes {
            check_interrupt()?;
            let child = spawn(name, namespace, &config, &their_gate)
                .with_context(|| format!("cannot start the agent of {name}"))?;
            if nice {
                sys::make_nicest(child.id());
            }
            agents.children.push((name.clone(), child));
        }
        gate.set_read_timeout(Some(Duration::from_millis(500)))?;
        for _ in 0..agents.children.len() {
            while let Err(error) = gate.read_exact(&mut [0]) {
                if error.kind() != io::ErrorKind::WouldBlock {
                    return Err(error.into());
                }
                check_interrupt()?;
                agents.check()?;
            }
            phase.step();
        }
        gate.shutdown(std::net::Shutdown::Both)?;
        Ok(agents)
    }

    /// Fails if an agent has ended.
    pub(super) fn check(&mut self) -> Result<()> {
        for (name, child) in &mut self.children {
            if let Some(status) = child.try_wait()? {
                bail!("the agent of {name} (process {}) ended unexpectedly, with {status}", child.id());
            }
        }
        Ok(())
    }
}

impl Drop for Agents {
    fn drop(&mut self) {
        self.children.iter_mut().for_each(|(_, child)| _ = child.kill());
        self.children.iter_mut().for_each(|(_, child)| _ = child.wait());
    }
}

fn spawn(name: &str, namespace: &Namespace, config: &Config, gate: &UnixStream) -> Result<Child> {
    let mut input = std::fs::File::from(memfd_create(c"config", MFdFlags::MFD_CLOEXEC)?);
    input.write_all(&serde_json::to_vec(config)?)?;
    input.rewind()?;
    // This path still works if the binary is rebuilt while the lab is up.
    let mut command = Command::new("/proc/self/exe");
    command
        .arg0("disco")
        .args([SUBCOMMAND, "--", name])
        .stdin(input)
        .stdout(Stdio::from(OwnedFd::from(gate.try_clone()?)));
    // In a group of its own, an agent does not get the terminal's Ctrl-C and is ended in order.
    command.process_group(0);
    Ok(namespace.enter(|| command.spawn())??)
}

/// The agent's side.
pub(crate) fn serve() -> Result<Infallible> {
    // If the supervisor has died even before this, the write below fails.
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    prctl::set_name(c"disco")?;

    let config: Config = serde_json::from_reader(io::stdin().lock())?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let agent = Agent::open(config).await?;
        let mut gate = UnixStream::from(io::stdout().as_fd().try_clone_to_owned()?);
        gate.write_all(&[0])?;
        io::copy(&mut gate, &mut io::sink())?;
        Ok(agent.run().await?)
    })
}
