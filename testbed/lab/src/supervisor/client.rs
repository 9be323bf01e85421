//! Finding a lab, and asking its supervisor.

use std::{
    io::{Read, Write},
    os::unix::net::UnixStream,
};

use anyhow::{Context, Result, anyhow};
use disco_console::{Failure, bad_input};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use serde::de::DeserializeOwned;

use super::{LabName, Request, messages::Refusal, socket::Endpoint};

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
        match (if own.is_empty() && me.is_root() { &others[..] } else { &own[..] }, name) {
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

    /// The supervisor's process, as the kernel reports it.
    pub fn pid(&self) -> Result<i32> {
        Ok(getsockopt(&self.stream, PeerCredentials)?.pid())
    }

    /// Returns when the supervisor has hung up, which after `Down` is when it has gone.
    pub fn call<T: DeserializeOwned>(mut self, request: &Request) -> Result<T> {
        let mut reply = Vec::new();
        let line = serde_json::to_string(request)? + "\n";
        let talk = self.stream.write_all(line.as_bytes()).and_then(|()| self.stream.read_to_end(&mut reply));
        if talk.is_err() || reply.is_empty() {
            return Err(anyhow!("lab {} went down before it answered", self.endpoint.name));
        }
        let reply: Result<T, Refusal> = serde_json::from_slice(&reply)
            .context("cannot read the lab's answer; was it started by another version?")?;
        reply.map_err(|(status, message)| match status {
            2 => Failure::Input(message).into(),
            3 => Failure::Host(message).into(),
            _ => anyhow!(message),
        })
    }
}
