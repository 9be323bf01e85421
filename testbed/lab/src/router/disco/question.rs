//! What a lab asks its agents. The host passes each question to their control sockets unread.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Context, Result};
use disco_router::{
    NodeId,
    agent::{Config, Link},
};
use disco_topology::Index;
use serde::{Serialize, de::DeserializeOwned};

use crate::host::{ControlReply, ControlRequest, Host};

/// Its JSON is a request of `disco_router::agent::control`.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Question {
    Settled,
    Pulse,
    Snapshot,
    Flow(NodeId),
    Traces(NodeId),
    Trace(NodeId, u16, u16),
    SetLink(Link),
    SetBlackHole(bool),
    /// The greatest within this time before now, or else since the agent booted.
    Slowdown(Option<Duration>),
}

impl Question {
    pub(super) fn ask<T: DeserializeOwned>(&self, host: &dyn Host, node: Index) -> Result<T> {
        self.ask_each(host, &[node])?.remove(&node).context("the host left a question out")?
    }

    /// It fails as a whole only if the host does.
    pub(super) fn ask_each<T: DeserializeOwned>(
        &self,
        host: &dyn Host,
        nodes: &[Index],
    ) -> Result<BTreeMap<Index, Result<T>>> {
        let socket = format!("disco/{}", Config::DEFAULT_DEVICE);
        let replies = host.ask(nodes, &ControlRequest { socket, line: serde_json::to_string(self)? })?;
        Ok(replies.into_iter().map(|(node, reply)| (node, read_answer(reply))).collect())
    }
}

fn read_answer<T: DeserializeOwned>(reply: ControlReply) -> Result<T> {
    let line = reply.map_err(anyhow::Error::msg)?;
    let answer: Result<T, String> = serde_json::from_str(&line).context("cannot read an agent's answer")?;
    answer.map_err(anyhow::Error::msg).context("an agent refused a request")
}
