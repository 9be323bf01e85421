//! The processes in a lab's nodes, from the supervisor's side. `launcher` is the other side.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, Write},
    net::Ipv6Addr,
    os::{
        fd::OwnedFd,
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use disco_console::{Failure, check_interrupt, say};
use disco_topology::Index;
use nix::{
    sys::{
        memfd::{MFdFlags, memfd_create},
        signal::{Signal, killpg},
        wait::{Id, WaitPidFlag, WaitStatus, waitid},
    },
    unistd::Pid,
};

use super::{
    calls::{Death, Program, Script},
    launcher::{HOST_CANNOT, Launch, Report, SUBCOMMAND},
    namespace::Node,
    spawner::{RunFolder, Spawner},
    sys,
};
use crate::locking::Lock;

/// How often a wait for the gate looks for interrupts and deaths.
const GATE_POLL: Duration = Duration::from_millis(200);
const SCRIPTS_AT_ONCE: usize = 64;
/// A script that takes longer is ended, since every later change of the lab waits for it.
const SCRIPT_PATIENCE: Duration = Duration::from_secs(60);
const SCRIPT_POLL: Duration = Duration::from_millis(2);
/// A longer line of the log is passed on in pieces, so that one without an end cannot fill the memory.
const LONGEST_LINE: u64 = 16 << 10;

/// A process that leads a group of its own, which holds whatever it starts. Dropping it ends the group.
struct Process {
    child: Child,
    node: Arc<Node>,
    /// Set once it has been waited for. From then on its id may be somebody else's.
    status: Option<ExitStatus>,
}

impl Process {
    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    /// It is left to be waited for.
    fn has_ended(&self) -> bool {
        let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        waitid(Id::Pid(self.pid()), flags) != Ok(WaitStatus::StillAlive)
    }

    fn signal_end(&self) {
        if self.status.is_none() {
            _ = killpg(self.pid(), Signal::SIGKILL);
        }
    }

    fn end(&mut self) -> io::Result<ExitStatus> {
        self.signal_end();
        Ok(*self.status.insert(self.child.wait()?))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.end();
    }
}

/// Dropping it ends every router.
pub(super) struct Processes {
    routers: BTreeMap<Index, Process>,
    spawner: Spawner,
    /// The gates at which the latest routers wait.
    gates: Vec<UnixStream>,
    /// The forwarding that was switched off in each node whose router was killed.
    paused_forwarding: BTreeMap<Index, Vec<&'static str>>,
    nice: bool,
    /// The processes' standard error. It passes through this process, so that they do not hold on to a terminal.
    log: io::PipeWriter,
    last_line: Arc<Mutex<String>>,
}

impl Processes {
    /// With `nice`, the routers give way to everything else.
    pub(super) fn new(nice: bool) -> io::Result<Self> {
        let (reader, log) = io::pipe()?;
        let last_line = Arc::<Mutex<String>>::default();
        let shared = last_line.clone();
        thread::Builder::new().name("log".into()).spawn(move || {
            let mut reader = BufReader::new(reader);
            while let Some(Ok(line)) = reader.by_ref().take(LONGEST_LINE).split(b'\n').next() {
                let line = String::from_utf8_lossy(&line).into_owned();
                say(&line);
                *shared.locked() = line;
            }
        })?;
        let (routers, gates, paused_forwarding) = Default::default();
        Ok(Self { routers, spawner: Spawner::start()?, gates, paused_forwarding, nice, log, last_line })
    }

    pub(super) fn start(&mut self, routers: &[(Arc<Node>, &Program)]) -> Result<Vec<(Index, Ipv6Addr)>> {
        let (mut gate, their_gate) = UnixStream::pair()?;
        for (node, program) in routers {
            check_interrupt()?;
            node.namespace.resume_forwarding(&self.paused_forwarding.remove(&node.index).unwrap_or_default())?;
            let stdout = OwnedFd::from(their_gate.try_clone()?).into();
            let process = self.spawn(node, &Launch::Router(node.index, program), stdout);
            let process = process.with_context(|| format!("cannot start the agent of {}", node.name))?;
            if self.nice {
                sys::make_nicest(process.child.id());
            }
            self.routers.insert(node.index, process);
        }
        gate.set_read_timeout(Some(GATE_POLL))?;
        let addresses = self.await_reports(&mut gate, routers)?;
        self.gates.push(gate);
        Ok(addresses.into_iter().filter(|(_, address)| !address.is_unspecified()).collect())
    }

    /// The address that each of these routers reports.
    fn await_reports(
        &mut self,
        gate: &mut UnixStream,
        routers: &[(Arc<Node>, &Program)],
    ) -> Result<BTreeMap<Index, Ipv6Addr>> {
        let (started, mut addresses) = (Instant::now(), BTreeMap::new());
        while addresses.len() < routers.len() {
            let mut report = Report::default();
            // Each router writes its report at once, so none is ever read in part.
            match gate.read_exact(report.as_flattened_mut()) {
                Ok(()) => _ = addresses.insert(u128::from_be_bytes(report[0]) as Index, report[1].into()),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    check_interrupt()?;
                    self.check_alive(routers)?;
                    let mut awaited = routers.iter().filter(|(node, _)| !addresses.contains_key(&node.index));
                    awaited.try_for_each(|(node, program)| check_in_time(node, program, started))?;
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(addresses)
    }

    fn check_alive(&mut self, starting: &[(Arc<Node>, &Program)]) -> Result<()> {
        match self.take_death_among(|index| starting.iter().any(|(node, _)| node.index == index))? {
            Some(death) if death.exit_status == Some(HOST_CANNOT) => bail!(Failure::Host(death.cause)),
            Some(death) => bail!(death.cause),
            None => Ok(()),
        }
    }

    pub(super) fn release(&mut self) -> io::Result<()> {
        self.gates.drain(..).try_for_each(|gate| gate.shutdown(std::net::Shutdown::Both))
    }

    pub(super) fn kill(&mut self, nodes: &[Index]) -> Result<()> {
        let doomed: Vec<Process> = nodes.iter().filter_map(|node| self.routers.remove(node)).collect();
        doomed.iter().for_each(Process::signal_end);
        doomed.iter().try_for_each(|process| self.pause_forwarding(&process.node))
    }

    /// A daemon that routes through the kernel leaves its routes behind, and its dead node would go on forwarding.
    fn pause_forwarding(&mut self, node: &Node) -> Result<()> {
        let paused =
            node.namespace.pause_forwarding().with_context(|| format!("cannot stop {} forwarding", node.name))?;
        self.paused_forwarding.insert(node.index, paused);
        Ok(())
    }

    pub(super) fn run(&self, scripts: &[(Arc<Node>, &Script)]) -> Result<()> {
        let mut outcomes = Vec::new();
        for batch in scripts.chunks(SCRIPTS_AT_ONCE) {
            let spawn = |(node, script): &(Arc<Node>, &Script)| {
                self.spawn(node, &Launch::Script(node.index, script), Stdio::null())
            };
            let running = batch.iter().map(spawn).collect::<Result<Vec<_>>>()?;
            let deadline = Instant::now() + SCRIPT_PATIENCE;
            // One failure is no reason to leave the other nodes untold.
            outcomes.extend(running.into_iter().map(|process| self.await_script(process, deadline)));
        }
        outcomes.into_iter().collect()
    }

    fn await_script(&self, mut process: Process, deadline: Instant) -> Result<()> {
        while !process.has_ended() {
            check_interrupt()?;
            if Instant::now() > deadline {
                bail!("in {}, it did not end within {} s", process.node.name, SCRIPT_PATIENCE.as_secs());
            }
            thread::sleep(SCRIPT_POLL);
        }
        match process.end()? {
            status if status.success() => Ok(()),
            status => bail!("in {}, it ended with {}", process.node.name, self.ending(status)),
        }
    }

    pub(super) fn pids(&self) -> BTreeMap<Index, u32> {
        self.routers.iter().map(|(node, process)| (*node, process.child.id())).collect()
    }

    pub(super) fn take_death(&mut self) -> Result<Option<Death>> {
        self.take_death_among(|_| true)
    }

    fn take_death_among(&mut self, is_wanted: impl Fn(Index) -> bool) -> Result<Option<Death>> {
        let first_dead = self.routers.extract_if(.., |node, process| is_wanted(*node) && process.has_ended()).next();
        let Some((node, mut process)) = first_dead else { return Ok(None) };
        let status = process.end()?;
        let ending = self.ending(status);
        self.pause_forwarding(&process.node)?;
        let (name, pid) = (&process.node.name, process.pid());
        Ok(Some(Death {
            node,
            cause: format!("the agent of {name} (process {pid}) ended unexpectedly, with {ending}"),
            exit_status: status.code(),
        }))
    }

    /// A process's status, and the last words in the log unless a signal ended it.
    fn ending(&self, status: ExitStatus) -> String {
        let last_line = self.last_line.locked();
        match status.code() {
            Some(_) if !last_line.is_empty() => format!("{status} after \"{last_line}\""),
            _ => status.to_string(),
        }
    }

    fn spawn(&self, node: &Arc<Node>, launch: &Launch<&Program, &Script>, stdout: Stdio) -> Result<Process> {
        let mut input = File::from(memfd_create(c"launch", MFdFlags::MFD_CLOEXEC)?);
        input.write_all(&serde_json::to_vec(launch)?)?;
        input.rewind()?;
        // This path still works if the binary is rebuilt while the lab is up.
        let mut command = Command::new("/proc/self/exe");
        command.arg0("disco").args([SUBCOMMAND, &node.name.escape_debug().to_string()]);
        command.stdin(input).stdout(stdout).stderr(self.log.try_clone()?);
        // In a group of its own, a process does not get the terminal's Ctrl-C and is ended in order.
        command.process_group(0);
        let run = match launch {
            Launch::Router(_, Program::Agent(_)) => RunFolder::Hosts,
            _ => RunFolder::Private,
        };
        Ok(Process { child: self.spawner.spawn(command, node, run)?, node: node.clone(), status: None })
    }
}

fn check_in_time(node: &Node, program: &Program, started: Instant) -> Result<()> {
    match program {
        Program::Daemon { patience, .. } if started.elapsed() > *patience => bail!(
            "in {}, the template's setup did not end within {} s; it must leave nothing running, and --timeout \
             gives it longer",
            node.name,
            patience.as_secs_f64().ceil()
        ),
        _ => Ok(()),
    }
}

impl Drop for Processes {
    /// Signals them all before any is waited for, which is much faster than one by one.
    fn drop(&mut self) {
        self.routers.values().for_each(Process::signal_end);
    }
}
