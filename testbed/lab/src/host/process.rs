//! One process in a lab, and what starts it. `launcher` is the other side.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, Write},
    os::{
        fd::OwnedFd,
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex},
    thread,
};

use anyhow::Result;
use disco_console::say;
use nix::{
    sys::{
        memfd::{MFdFlags, memfd_create},
        signal::{Signal, killpg},
        wait::{Id, WaitPidFlag, WaitStatus, waitid},
    },
    unistd::Pid,
};

use super::{
    launcher::{Launch, SUBCOMMAND},
    namespace::Node,
    sharing::Intercom,
    spawner::{RunFolder, Spawner},
};
use crate::locking::Lock;

/// A longer line of the log is passed on in pieces, so that one without an end cannot fill the memory.
const LONGEST_LINE: u64 = 16 << 10;
/// This has glibc ask for huge pages for the heap. A process with many agents reads all over a large one, and would
/// otherwise wait often for the processor to find a page.
const TUNABLES: &str = "GLIBC_TUNABLES";
const HUGE_PAGES: &str = "glibc.malloc.hugetlb=1";

/// A process that leads a group of its own, which holds whatever it starts. Dropping it ends the group.
pub(super) struct Process {
    child: Child,
    /// Set once it has been waited for. From then on its id may be somebody else's.
    status: Option<ExitStatus>,
    /// If it was started with several agents.
    pub intercom: Option<Intercom>,
}

impl Process {
    pub(super) fn id(&self) -> u32 {
        self.child.id()
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.id().cast_signed())
    }

    /// It is left to be waited for.
    pub(super) fn has_ended(&self) -> bool {
        let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        self.status.is_some() || waitid(Id::Pid(self.pid()), flags) != Ok(WaitStatus::StillAlive)
    }

    pub(super) fn signal_end(&self) {
        if self.status.is_none() {
            _ = killpg(self.pid(), Signal::SIGKILL);
        }
    }

    pub(super) fn end(&mut self) -> io::Result<ExitStatus> {
        self.signal_end();
        Ok(*self.status.insert(self.child.wait()?))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.end();
    }
}

/// Starts processes, and passes on what they log.
pub(super) struct Starter {
    spawner: Spawner,
    /// The processes' standard error. It passes through this process, so that they do not hold on to a terminal.
    log: io::PipeWriter,
    last_line: Arc<Mutex<String>>,
}

impl Starter {
    pub(super) fn new() -> io::Result<Self> {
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
        Ok(Self { spawner: Spawner::start()?, log, last_line })
    }

    /// The process begins in this node.
    pub(super) fn start(&self, node: &Arc<Node>, launch: &Launch, stdout: Stdio) -> Result<Process> {
        let line = serde_json::to_string(launch)? + "\n";
        let mut title = node.name.escape_debug().to_string();
        if let Launch::Agents(tenants) = launch
            && tenants.len() > 1
        {
            title += &format!(" and {} more", tenants.len() - 1);
            let (mut ours, theirs) = UnixStream::pair()?;
            let mut command = self.command(&title, OwnedFd::from(theirs).into(), stdout)?;
            command.env(TUNABLES, std::env::var_os(TUNABLES).unwrap_or(HUGE_PAGES.into()));
            let child = self.spawner.spawn(command, node, RunFolder::Hosts)?;
            // If the process has died, its status will say why.
            _ = ours.write_all(line.as_bytes());
            return Ok(Process { child, status: None, intercom: Some(Intercom::new(ours)) });
        }
        let mut input = File::from(memfd_create(c"launch", MFdFlags::MFD_CLOEXEC)?);
        input.write_all(line.as_bytes())?;
        input.rewind()?;
        let run = if matches!(launch, Launch::Agents(_)) { RunFolder::Hosts } else { RunFolder::Private };
        let child = self.spawner.spawn(self.command(&title, input.into(), stdout)?, node, run)?;
        Ok(Process { child, status: None, intercom: None })
    }

    fn command(&self, title: &str, stdin: Stdio, stdout: Stdio) -> io::Result<Command> {
        // This path still works if the binary is rebuilt while the lab is up.
        let mut command = Command::new("/proc/self/exe");
        command.arg0("disco").args([SUBCOMMAND, title]);
        command.stdin(stdin).stdout(stdout).stderr(self.log.try_clone()?);
        // In a group of its own, a process does not get the terminal's Ctrl-C and is ended in order.
        command.process_group(0);
        Ok(command)
    }

    /// A process's status, and the last words in the log unless a signal ended it.
    pub(super) fn describe(&self, status: ExitStatus) -> String {
        let last_line = self.last_line.locked();
        match status.code() {
            Some(_) if !last_line.is_empty() => format!("{status} after \"{last_line}\""),
            _ => status.to_string(),
        }
    }
}
