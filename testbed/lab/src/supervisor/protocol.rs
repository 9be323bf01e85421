//! What clients and a supervisor say to each other: one line of JSON each way, and then any events.

use std::{net::Ipv6Addr, time::Duration};

use anyhow::Result;
use disco_console::bad_input;
use disco_results::probe::PairCount;
use disco_scenario::Settings;
use disco_topology::{Change, Edit};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{host::Remote, traffic::TrafficOrder};

/// It rises only when a request or an answer changes its meaning. New requests, keys and events leave it as it is.
pub(super) const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Status,
    Nodes,
    Picture,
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

/// Programs match on every variant of `Request`, so it can get no more. Further requests go here.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum ExtraRequest {
    /// The most that any agent has slowed its clock within this time before now.
    Slowdown(Duration),
    /// Plays the lab's timeline from its start, and then probes.
    Play {
        settings: Settings,
        pairs: PairCount,
        #[serde(default)]
        traffic: Option<TrafficOrder>,
    },
    /// Runs flows to their end.
    Traffic(TrafficOrder),
    /// Ends either of those early. The answer to `Play` then has what was measured.
    Stop,
    /// As `Request::Change`, whose JSON it also reads, for any kind of change.
    Change(Vec<Edit>),
}

pub(super) enum AnyRequest {
    Basic(Request),
    Extra(ExtraRequest),
}

impl Request {
    pub(super) fn line(&self) -> String {
        match self {
            // This one never changes, so that a lab from before an upgrade can still be ended.
            Self::Down => json!(self).to_string() + "\n",
            _ => in_envelope(self),
        }
    }

    /// A request without the envelope that gives its version is of version 1, as the first release sent it.
    pub fn parse(line: &[u8]) -> Result<Self> {
        from_envelope(line)
    }
}

impl ExtraRequest {
    pub(super) fn line(&self) -> String {
        in_envelope(self)
    }
}

impl AnyRequest {
    pub(super) fn parse(line: &[u8]) -> Result<Self> {
        match from_envelope(line) {
            Ok(extra) => Ok(Self::Extra(extra)),
            Err(_) => Request::parse(line).map(Self::Basic),
        }
    }
}

fn in_envelope(request: &impl Serialize) -> String {
    json!({"version": VERSION, "request": request}).to_string() + "\n"
}

fn from_envelope<T: DeserializeOwned>(line: &[u8]) -> Result<T> {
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
    T::deserialize(request).map_err(not_a_request)
}

/// How a command gets into a node's namespace.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Entrance {
    /// The namespace's descriptor: in the supervisor, or else in the worker that `remote` leads to.
    pub descriptor: i32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remote: Option<Remote>,
    pub alias: String,
    pub interface: String,
    /// Every node's address and host name.
    pub hosts: Vec<(Ipv6Addr, String)>,
}

#[cfg(test)]
mod tests {
    use disco_console::exit_status;

    use super::*;
    use crate::reply::{read_reply, reply_line};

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
