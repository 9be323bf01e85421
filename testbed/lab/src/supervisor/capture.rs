//! Packets on one of a node's interfaces, in the pcap format.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use disco_console::check_interrupt;

use super::{
    client::Client,
    protocol::Entrance,
    tap::{PATIENCE, Packet, Report, SNAPSHOT_LENGTH, Tap},
    visit::{self, Task},
};
use crate::host::Streams;

/// pcap's link types.
const ETHERNET: u32 = 1;
const RAW_IP: u32 = 101;
/// Reports of another host that may wait for the reader here. Beyond them, packets are missed there, and counted.
const BACKLOG: usize = 1024;

pub struct Capture {
    /// The node's host name.
    pub alias: String,
    pub interface: String,
    link_type: u32,
    source: Source,
}

enum Source {
    Here(Tap),
    Elsewhere(RemoteTap),
}

impl Capture {
    /// Opens a node's link to a neighbour, or else its TUN device. This process must have no other thread.
    pub fn open(client: Client, node: String, neighbor: Option<String>) -> Result<Self> {
        let link_type = if neighbor.is_some() { ETHERNET } else { RAW_IP };
        let Entrance { descriptor, remote, alias, interface, .. } = visit::approach(client, node, neighbor)?;
        let source = match remote {
            None => Source::Here(Tap::open(&interface)?),
            Some(remote) => {
                let task = Task::Capture { interface: interface.clone() };
                let tap = RemoteTap::start(visit::visitor(&remote, descriptor, task, Streams::Pipes)?);
                Source::Elsewhere(tap.with_context(|| format!("cannot capture on {}", remote.route.host))?)
            }
        };
        Ok(Self { alias, interface, link_type, source })
    }

    /// Writes packets until a limit or Ctrl-C. Returns how many were written, and how many were missed.
    pub fn write(mut self, out: &mut dyn Write, count: Option<u64>, duration: Option<Duration>) -> Result<(u64, u32)> {
        // The magic number for nanoseconds, and version 2.4.
        let header = [0xa1b2_3c4d, 4 << 16 | 2, 0, 0, SNAPSHOT_LENGTH, self.link_type];
        out.write_all(header.map(u32::to_le_bytes).as_flattened()).and_then(|()| out.flush())?;
        let (start, mut written) = (Instant::now(), 0);
        while check_interrupt().is_ok()
            && count.is_none_or(|count| written < count)
            && duration.is_none_or(|limit| start.elapsed() < limit)
        {
            let packet = match &mut self.source {
                Source::Here(tap) => tap.next()?,
                Source::Elsewhere(tap) => tap.next()?,
            };
            let Some(Packet { stamp, bytes }) = packet else { continue };
            let length = bytes.len() as u32;
            let record = [stamp.as_secs() as u32, stamp.subsec_nanos(), length, length].map(u32::to_le_bytes);
            out.write_all(&[record.as_flattened(), &bytes].concat()).and_then(|()| out.flush())?;
            written += 1;
        }
        let missed = match self.source {
            Source::Here(tap) => tap.missed()?,
            Source::Elsewhere(tap) => tap.finish()?,
        };
        Ok((written, missed))
    }
}

/// A visitor that reports the packets of a tap on its host. It ends when its input does.
struct RemoteTap {
    visitor: Child,
    reports: Receiver<Report>,
}

impl RemoteTap {
    fn start(mut command: Command) -> Result<Self> {
        // In a group of its own, it outlasts Ctrl-C for long enough to say what it has missed.
        let mut visitor = command.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0).spawn()?;
        let lines = BufReader::new(visitor.stdout.take().context("it has no output")?).lines();
        let (sender, reports) = mpsc::sync_channel(BACKLOG);
        // A login script may print lines of its own.
        let mut parsed = lines.map_while(Result::ok).filter_map(|line| serde_json::from_str(&line).ok());
        thread::Builder::new().spawn(move || parsed.try_for_each(|report| sender.send(report)))?;
        reports.recv().context("the command there failed")?;
        Ok(Self { visitor, reports })
    }

    fn next(&self) -> Result<Option<Packet>> {
        match self.reports.recv_timeout(PATIENCE) {
            Ok(Report::Packet(packet)) => Ok(Some(packet)),
            Ok(_) | Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => bail!("the connection to the node's host broke off"),
        }
    }

    /// Returns how many packets were missed.
    fn finish(mut self) -> Result<u32> {
        drop(self.visitor.stdin.take());
        let last = self.reports.iter().last();
        self.visitor.wait()?;
        let Some(Report::Missed(missed)) = last else { bail!("the connection to the node's host broke off") };
        Ok(missed)
    }
}
