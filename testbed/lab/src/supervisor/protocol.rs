//! What clients and a supervisor say to each other: one line of JSON each way, and then any events.

use std::{net::Ipv6Addr, time::Duration};

use anyhow::{Result, anyhow};
use disco_console::{Failure, bad_input, exit_status};
use disco_results::probe::PairCount;
use disco_topology::Change;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

/// It rises only when a request or an answer changes its meaning. New requests, keys and events leave it as it is.
pub(super) const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Status,
    Nodes,
    /// The way into a node, and the interface that leads to a neighbour.
    Enter {
        node: String,
        neighbor: Option<String>,
    },
    Show(String),
    Trace([String; 2]),
    Change(Vec<Change>),
    Wait(Option<Duration>),
    Probe {
        pairs: PairCount,
        seed: Option<u64>,
    },
    /// After the answer, the events follow until the lab ends.
    Events,
    Down,
}

impl Request {
    pub(super) fn line(&self) -> String {
        let message = match self {
            // This one never changes, so that a lab from before an upgrade can still be ended.
            Self::Down => json!(self),
            _ => json!({"version": VERSION, "request": self}),
        };
        message.to_string() + "\n"
    }

    /// A request without the envelope that gives its version is of version 1, as the first release sent it.
    pub fn parse(line: &[u8]) -> Result<Self> {
        let not_a_request = |error| bad_input!("not a request: {error}; docs/supervisor.md lists them");
        let message: Value = serde_json::from_slice(line).map_err(not_a_request)?;
        let request = match message.get("version") {
            None => &message,
            Some(version) if *version == VERSION => &message["request"],
            Some(version) => {
                return Err(bad_input!(
                    "this lab speaks version {VERSION} of the protocol, and the request has version {version}; use the \
                     disco that started the lab"
                ));
            }
        };
        Self::deserialize(request).map_err(not_a_request)
    }
}

/// An exit status and a message.
type Refusal = (u8, String);

pub(super) fn reply_line<T: Serialize>(answer: Result<T>) -> String {
    let reply: Result<T, Refusal> = answer.map_err(|error| (exit_status(&error), format!("{error:#}")));
    serde_json::to_string(&reply).unwrap_or_else(|error| json!({"Err": [1, error.to_string()]}).to_string()) + "\n"
}

pub(super) fn read_reply<T: DeserializeOwned>(line: &str) -> Result<T> {
    let reply: Result<T, Refusal> = serde_json::from_str(line)
        .map_err(|error| anyhow!("cannot read the lab's answer ({error}); was it started by another version?"))?;
    reply.map_err(|(status, message)| match status {
        2 => Failure::Input(message).into(),
        3 => Failure::Host(message).into(),
        _ => anyhow!(message),
    })
}

/// How a command gets into a node's namespace.
#[derive(Debug, Serialize, Deserialize)]
pub struct Entrance {
    /// The namespace's descriptor in the supervisor.
    pub descriptor: i32,
    pub alias: String,
    pub interface: String,
    /// Every node's address and host name.
    pub hosts: Vec<(Ipv6Addr, String)>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_names_its_version_or_is_of_the_first() {
        assert_eq!(Request::Nodes.line(), "{\"request\":\"Nodes\",\"version\":1}\n");
        for line in [Request::Nodes.line().as_str(), "\"Nodes\""] {
            assert!(matches!(Request::parse(line.as_bytes()), Ok(Request::Nodes)));
        }
        let refusal = reply_line(Request::parse(br#"{"version": 2, "request": "Nodes"}"#));
        let error = read_reply::<()>(&refusal).unwrap_err();
        assert_eq!(exit_status(&error), 2);
        assert!(error.to_string().contains("speaks version 1"), "{error}");
    }
}
