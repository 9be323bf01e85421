//! The agent processes of a lab, from both sides.
//!
//! An agent is this program again. It reads its configuration from standard input. Its standard output is a socket
//! that all agents share: each writes its address there when its devices are open, and starts routing when the socket is
//! shut down. Started one by one instead, the early agents would take their corner for the whole network.
//! For another router, the process runs the template's setup before the gate, and becomes the daemon after it.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    io::{self, BufRead, BufReader, Read, Seek, Write},
    net::Ipv6Addr,
    os::{
        fd::{AsFd, OwnedFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command},
    sync::{Arc, Mutex, PoisonError},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use disco_console::{Phase, check_interrupt, say};
use disco_router::agent::{Agent, Config};
use disco_topology::Index;
use nix::sys::{
    memfd::{MFdFlags, memfd_create},
    prctl,
    signal::{Signal, killpg},
    wait::{Id, WaitPidFlag, WaitStatus, waitid},
};
use serde::{Deserialize, Serialize};

use super::{Namespace, sys, template::Daemon};

/// The first argument of a process that runs `serve`. The second is its node's name.
pub const SUBCOMMAND: &str = "lab-agent";

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Program {
    Agent(Config),
    Daemon(Daemon),
}

/// Dropping it ends every agent.
#[derive(Debug)]
pub(super) struct Agents {
    children: BTreeMap<Index, Child>,
    /// The gate at which the latest agents wait.
    gate: Option<UnixStream>,
    nice: bool,
    /// The agents' standard error. It passes through this process, so that they do not hold on to a terminal.
    log: io::PipeWriter,
    last_line: Arc<Mutex<String>>,
}

impl Agents {
    /// With `nice`, the agents give way to everything else.
    pub(super) fn new(nice: bool) -> io::Result<Self> {
        let ((reader, log), last_line) = (io::pipe()?, Arc::<Mutex<String>>::default());
        let shared = last_line.clone();
        thread::Builder::new().name("log".into()).spawn(move || {
            for line in BufReader::new(reader).split(b'\n').map_while(Result::ok) {
                let line = String::from_utf8_lossy(&line).into_owned();
                say(&line);
                *shared.lock().unwrap_or_else(PoisonError::into_inner) = line;
            }
        })?;
        Ok(Self { children: BTreeMap::new(), gate: None, nice, log, last_line })
    }

    /// Returns the address of each. They wait for `release`.
    pub(super) fn start(
        &mut self,
        configs: Vec<(Index, Program)>,
        names: &[String],
        namespaces: &[Namespace],
        phase: &Phase,
    ) -> Result<Vec<(Index, Ipv6Addr)>> {
        let (mut gate, their_gate) = UnixStream::pair()?;
        for (node, config) in &configs {
            check_interrupt()?;
            let name = &names[*node];
            let child = self
                .spawn(name, &namespaces[*node], (*node, config), &their_gate)
                .with_context(|| format!("cannot start the agent of {name}"))?;
            self.children.insert(*node, child);
        }
        tracing::debug!("started the routers");
        gate.set_read_timeout(Some(Duration::from_millis(500)))?;
        let (mut addresses, mut ready) = (Vec::new(), [[0; 16]; 2]);
        for _ in &configs {
            // Each writes its record at once, so none is ever read in part.
            while let Err(error) = gate.read_exact(ready.as_flattened_mut()) {
                if error.kind() != io::ErrorKind::WouldBlock {
                    return Err(error.into());
                }
                check_interrupt()?;
                if let Some(node) = self.dead() {
                    bail!(self.obituary(node, names));
                }
            }
            addresses.push((u128::from_be_bytes(ready[0]) as Index, ready[1].into()));
            phase.step();
        }
        tracing::debug!("every router is at the gate");
        self.gate = Some(gate);
        Ok(addresses)
    }

    pub(super) fn release(&mut self) -> io::Result<()> {
        self.gate.take().map_or(Ok(()), |gate| gate.shutdown(std::net::Shutdown::Both))
    }

    pub(super) fn kill(&mut self, nodes: &[Index]) {
        let mut children: Vec<Child> = nodes.iter().filter_map(|node| self.children.remove(node)).collect();
        // Its group holds whatever a daemon has started. None has been waited for yet, so the ids are still theirs.
        children.iter().for_each(|child| _ = killpg(process(child), Signal::SIGKILL));
        children.iter_mut().for_each(|child| _ = child.wait());
    }

    pub(super) fn pid(&self, node: Index) -> Option<u32> {
        self.children.get(&node).map(Child::id)
    }

    /// An agent that has ended by itself, and a sentence about it.
    pub(super) fn take_death(&mut self, names: &[String]) -> Option<(Index, String)> {
        let node = self.dead()?;
        Some((node, self.obituary(node, names)))
    }

    /// It is left to be waited for.
    fn dead(&self) -> Option<Index> {
        let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        let has_ended = |child| waitid(Id::Pid(process(child)), flags) != Ok(WaitStatus::StillAlive);
        self.children.iter().find_map(|(node, child)| has_ended(child).then_some(*node))
    }

    /// Clears a dead agent away, and says how it ended.
    fn obituary(&mut self, node: Index, names: &[String]) -> String {
        let Some(mut child) = self.children.remove(&node) else { return String::new() };
        _ = killpg(process(&child), Signal::SIGKILL);
        let (pid, Ok(status)) = (child.id(), child.wait()) else {
            return String::new();
        };
        let last_line = self.last_line.lock().unwrap_or_else(PoisonError::into_inner);
        let words = if status.code().is_some() && !last_line.is_empty() {
            format!(" after \"{last_line}\"")
        } else {
            String::new()
        };
        format!("the agent of {} (process {pid}) ended unexpectedly, with {status}{words}", names[node])
    }

    fn spawn(&self, name: &str, namespace: &Namespace, config: (Index, &Program), gate: &UnixStream) -> Result<Child> {
        let mut input = std::fs::File::from(memfd_create(c"config", MFdFlags::MFD_CLOEXEC)?);
        input.write_all(&serde_json::to_vec(&config)?)?;
        input.rewind()?;
        // This path still works if the binary is rebuilt while the lab is up.
        let mut command = Command::new("/proc/self/exe");
        command.arg0("disco").args([SUBCOMMAND, &name.escape_debug().to_string()]);
        command.stdin(input).stdout(OwnedFd::from(gate.try_clone()?)).stderr(self.log.try_clone()?);
        // In a group of its own, an agent does not get the terminal's Ctrl-C and is ended in order.
        command.process_group(0);
        let child = namespace.enter(|| command.spawn())??;
        if self.nice {
            sys::make_nicest(child.id());
        }
        Ok(child)
    }
}

fn process(child: &Child) -> nix::unistd::Pid {
    nix::unistd::Pid::from_raw(child.id().cast_signed())
}

impl Drop for Agents {
    fn drop(&mut self) {
        self.kill(&self.children.keys().copied().collect::<Vec<_>>());
    }
}

/// The agent's side.
pub fn serve() -> Result<Infallible> {
    // If the supervisor has died even before this, the write below fails.
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    prctl::set_name(c"disco")?;

    let (node, program): (Index, Program) = serde_json::from_reader(io::stdin().lock())?;
    let pass_gate = |address: Ipv6Addr| {
        let mut gate = UnixStream::from(io::stdout().as_fd().try_clone_to_owned()?);
        gate.write_all([(node as u128).to_be_bytes(), address.octets()].as_flattened())?;
        io::copy(&mut gate, &mut io::sink())
    };
    match program {
        Program::Agent(config) => tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let (address, agent) = (config.id.ipv6(), Agent::open(config).await?);
            drop_privileges()?;
            pass_gate(address)?;
            Ok(agent.run().await?)
        }),
        Program::Daemon(daemon) => {
            pass_gate(daemon.set_up()?)?;
            Err(daemon.exec()).context("cannot run sh")
        }
    }
}

/// An agent whose devices are open needs no capability, and must not get one back by running a program.
pub fn drop_privileges() -> Result<()> {
    prctl::set_no_new_privs().and_then(|()| sys::drop_capabilities()).context("cannot drop privileges")
}
