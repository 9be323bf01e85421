//! Finding a lab, and asking its supervisor.

use std::{
    io::{self, BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    thread,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use disco_console::{Failure, bad_input};
use disco_results::probe::PairCount;
use disco_scenario::Settings;
use disco_topology::Edit;
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use serde::de::DeserializeOwned;

use super::{
    protocol::{ExtraRequest, Request},
    socket::{Endpoint, LabName},
};
use crate::{reply::read_reply, timed_run::TimedRun, traffic::TrafficOrder};

const END_POLL: Duration = Duration::from_secs(1);

pub struct Client {
    endpoint: Endpoint,
    stream: UnixStream,
}

impl Client {
    /// Connects to the lab with this name, or to the only one. Root reaches other users' labs if it has none like it.
    pub fn connect(name: Option<&LabName>) -> Result<Self> {
        let (all, me) = (Endpoint::list().context("cannot list the labs")?, nix::unistd::geteuid());
        let matching = all.iter().filter(|lab| name.is_none_or(|name| lab.name == *name));
        let (own, others): (Vec<_>, Vec<_>) = matching.partition(|lab| lab.owner == me.as_raw());
        let list = all.iter().map(|lab| lab.name.to_string()).collect::<Vec<_>>().join(", ");
        let reachable = if own.is_empty() && me.is_root() { &others } else { &own };
        match (&reachable[..], name) {
            ([endpoint], _) => Ok(Self { stream: endpoint.connect()?, endpoint: (*endpoint).clone() }),
            ([], _) if !others.is_empty() => {
                Err(Failure::Host(format!("lab {} belongs to another user; use sudo", others[0].name)).into())
            }
            ([], Some(name)) if !all.is_empty() => Err(bad_input!("no lab is named {name}; these are up: {list}")),
            ([], _) => Err(bad_input!("no lab is up; start one with `disco up TOPO`")),
            _ => Err(bad_input!("several labs are up; choose one with --lab: {list}")),
        }
    }

    pub fn name(&self) -> &LabName {
        &self.endpoint.name
    }

    /// Whether the lab belongs to the user of this process.
    pub(super) fn is_own(&self) -> bool {
        self.endpoint.owner == nix::unistd::geteuid().as_raw()
    }

    /// The supervisor's process, as the kernel reports it.
    pub fn pid(&self) -> Result<i32> {
        Ok(getsockopt(&self.stream, PeerCredentials)?.pid())
    }

    /// Returns when the supervisor has hung up, which after `Down` is when it has gone.
    pub fn call<T: DeserializeOwned>(self, request: &Request) -> Result<T> {
        let (answer, mut rest) = self.send(&request.line())?;
        _ = io::copy(&mut rest, &mut io::sink());
        Ok(answer)
    }

    /// The most that any agent has slowed its clock within this time before now. `None` for another router.
    pub fn slowdown(self, within: Duration) -> Result<Option<f64>> {
        let (slowdown, _) = self.send(&ExtraRequest::Slowdown(within).line())?;
        Ok(slowdown)
    }

    /// Plays the lab's timeline and probes its last state. A play that ends early says so in its results.
    pub fn play(self, settings: Settings, pairs: PairCount, traffic: Option<TrafficOrder>) -> Result<TimedRun> {
        Ok(self.send(&ExtraRequest::Play { settings, pairs, traffic }.line())?.0)
    }

    /// Runs flows to their end.
    pub fn carry(self, order: TrafficOrder) -> Result<TimedRun> {
        Ok(self.send(&ExtraRequest::Traffic(order).line())?.0)
    }

    /// Has a `play` or a `carry` of another client return early.
    pub fn stop(self) -> Result<()> {
        self.send::<()>(&ExtraRequest::Stop.line()).map(drop)
    }

    /// Makes all of the changes, or none if one is impossible.
    pub fn edit(self, edits: Vec<Edit>) -> Result<()> {
        self.send::<()>(&ExtraRequest::Change(edits).line()).map(drop)
    }

    /// Returns when the supervisor has gone. Unlike following its events, this has it judge nothing.
    pub fn await_end(self) -> Result<()> {
        drop(self.stream);
        while Endpoint::list()?.iter().any(|lab| (lab.owner, &lab.name) == (self.endpoint.owner, &self.endpoint.name)) {
            thread::sleep(END_POLL);
        }
        Ok(())
    }

    /// Passes on each event, as a line of JSON, until the lab ends.
    pub fn follow_events(self, mut take: impl FnMut(&str) -> Result<()>) -> Result<()> {
        let name = self.name().clone();
        let ((), events) = self.send(&Request::Events.line())?;
        for line in events.lines().map_while(Result::ok) {
            // A line that was cut short is no event.
            let Ok(event) = serde_json::from_str::<serde_json::Value>(&line) else { break };
            take(&line)?;
            if event["type"] == "down" {
                return Ok(());
            }
        }
        Err(anyhow!("the events of lab {name} broke off: its supervisor was killed, or they were read too slowly"))
    }

    /// Returns the answer, and whatever follows it.
    fn send<T: DeserializeOwned>(mut self, request: &str) -> Result<(T, BufReader<UnixStream>)> {
        let sent = self.stream.write_all(request.as_bytes());
        let (mut reader, mut reply) = (BufReader::new(self.stream), String::new());
        if sent.and_then(|()| reader.read_line(&mut reply)).is_err() || reply.is_empty() {
            return Err(anyhow!("lab {} went down before it answered", self.endpoint.name));
        }
        Ok((read_reply(&reply)?, reader))
    }
}
