//! Going to the background once a lab is ready.

use std::{
    fs::File,
    io::{self, PipeWriter, Read, Write},
    os::unix::net::UnixListener,
};

use anyhow::{Context, Result, bail};
use nix::{
    sys::{
        prctl,
        signal::{SigSet, Signal},
        wait::{WaitStatus, waitpid},
    },
    unistd::{self, ForkResult},
};

use super::socket::{Endpoint, LabName};
use crate::host::sys;

/// A future supervisor. Until it detaches, it has the terminal, and ends if the command that the user typed does.
pub struct Daemon {
    pub(super) name: LabName,
    listener: UnixListener,
    ready: PipeWriter,
}

impl Daemon {
    /// Forks, and claims the lab's name. The parent exits with the status that it is given, and returns only to say
    /// that the child was killed.
    pub fn fork(name: LabName) -> Result<Self> {
        let (mut news, ready) = io::pipe()?;
        let ForkResult::Parent { child } = sys::fork()? else {
            prctl::set_pdeathsig(Signal::SIGTERM)?;
            // Callers learn the supervisor's process from the socket, so it is the child that listens.
            return Ok(Self { listener: Endpoint::listen(&name)?, name, ready });
        };
        drop(ready);
        // Ctrl-C reaches the child too, and the prompt should come back only when it has cleared up.
        SigSet::from(Signal::SIGINT).thread_block()?;
        let mut status = [0];
        if news.read_exact(&mut status).is_ok() {
            std::process::exit(status[0].into());
        }
        let ended = format!("the supervisor of lab {name} (process {child}) ended before the lab was ready");
        match waitpid(child, None).context(ended.clone())? {
            // It has given its own reason.
            WaitStatus::Exited(_, code) => std::process::exit(code),
            WaitStatus::Signaled(_, Signal::SIGKILL, _) => {
                bail!("{ended}, by SIGKILL. That is usually the kernel, out of memory: see `disco doctor TOPO`")
            }
            WaitStatus::Signaled(_, signal, _) => bail!("{ended}, by {signal}"),
            _ => bail!(ended),
        }
    }

    /// Lets the user's command end with `status`, and gives up the terminal.
    pub(super) fn detach(mut self, status: u8) -> Result<UnixListener> {
        prctl::set_pdeathsig(None)?;
        unistd::setsid()?;
        unistd::chdir("/")?;
        let null = File::options().read(true).write(true).open("/dev/null")?;
        unistd::dup2_stdin(&null).and(unistd::dup2_stdout(&null)).and(unistd::dup2_stderr(&null))?;
        self.ready.write_all(&[status])?;
        Ok(self.listener)
    }
}
