//! Processes that hold several agents: how many a host runs, and how it talks to one.
//!
//! Most of what a large lab costs is the waking of its processes. One that holds many agents wakes once for all that have
//! work. The host can then no longer end an agent with a signal, or learn of its end from a status. So the process's standard
//! input is a socket, the *intercom*. The host writes a line with a node's number to stop its agent, and the process
//! writes a line with an `Ending` whenever an agent has gone.

use std::{
    io::{self, BufRead, BufReader, Write},
    os::unix::net::UnixStream,
};

use disco_topology::Index;
use serde::{Deserialize, Serialize};

use super::requirements::usable_cores;

/// An agent holds 7 descriptors, so this many stay within the usual limit of 1,024. It also bounds the time that a killed
/// process takes to end, since the kernel closes its TUN devices one after another.
const MOST_AGENTS: usize = 128;
/// Closing a TUN device is mostly waiting, so a process closes this many at once.
pub(crate) const CLOSING_THREADS: usize = 16;

/// Every core gets the same number of processes, since each has one thread that routes.
pub(super) fn agents_per_process(agents: usize) -> usize {
    agents_per_process_on(usable_cores(), agents)
}

fn agents_per_process_on(cores: usize, agents: usize) -> usize {
    let processes = agents.div_ceil(MOST_AGENTS).next_multiple_of(cores);
    agents.div_ceil(processes.max(1)).max(1)
}

/// The processes and threads that this many agents can take.
pub(super) fn most_tasks(agents: usize) -> usize {
    let processes = agents.div_ceil(agents_per_process(agents));
    processes + agents.min(processes * CLOSING_THREADS)
}

/// An agent has gone, and has closed its devices.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Ending {
    pub node: Index,
    /// What went wrong, unless the host had it stopped.
    pub failure: Option<String>,
}

/// The host's end.
pub(super) struct Intercom {
    socket: BufReader<UnixStream>,
    /// What has come of the next line.
    line: Vec<u8>,
}

impl Intercom {
    pub(super) fn new(socket: UnixStream) -> Self {
        Self { socket: BufReader::new(socket), line: Vec::new() }
    }

    /// If the process has died, its status will say so.
    pub(super) fn stop(&mut self, nodes: impl Iterator<Item = Index>) {
        let orders: String = nodes.map(|node| format!("{node}\n")).collect();
        let mut socket = self.socket.get_ref();
        _ = socket.set_nonblocking(false).and_then(|()| socket.write_all(orders.as_bytes()));
    }

    /// It does not wait for one.
    pub(super) fn take_ending(&mut self) -> io::Result<Option<Ending>> {
        self.socket.get_ref().set_nonblocking(true)?;
        // It fails if the rest has yet to come, or if the process has died.
        _ = self.socket.read_until(b'\n', &mut self.line);
        if !self.line.ends_with(b"\n") {
            return Ok(None);
        }
        Ok(Some(serde_json::from_slice(&std::mem::take(&mut self.line))?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_core_gets_work_and_no_process_gets_too_many_agents() {
        let cases = [(2, 0), (2, 1), (2, 256), (2, 257), (2, 4096), (64, 1024), (64, 10)];
        assert_eq!(cases.map(|(cores, agents)| agents_per_process_on(cores, agents)), [1, 1, 128, 65, 128, 16, 1]);
    }

    #[test]
    fn an_ending_that_comes_in_pieces_is_read_whole() {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        let mut intercom = Intercom::new(ours);
        theirs.write_all(br#"{"node": 7,"#).unwrap();
        assert_eq!(intercom.take_ending().unwrap(), None);
        theirs.write_all(b"\"failure\": null}\n").unwrap();
        drop(theirs);
        assert_eq!(intercom.take_ending().unwrap(), Some(Ending { node: 7, failure: None }));
        assert_eq!(intercom.take_ending().unwrap(), None);
    }
}
