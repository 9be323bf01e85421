//! What happens in a lab, as `disco events` prints it. The keys are a promise to scripts.

use std::time::{Instant, SystemTime};

use disco_topology::{Change, Edit, LinkAction, NodeAction, Reshape, Topology};
use serde::Serialize;

use super::socket::LabName;

#[derive(Debug, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Event {
    /// The first that each subscriber gets.
    Hello {
        version: u32,
        lab: LabName,
        router: String,
        nodes: usize,
    },
    Link {
        action: &'static str,
        nodes: [String; 2],
        /// The shape is only for the direction from the first node to the second.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        one_way: bool,
        #[serde(flatten)]
        shape: Reshape,
    },
    Node {
        action: &'static str,
        node: String,
        neighbors: Vec<String>,
        /// The node has ceased to be a black hole.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        off: bool,
        #[serde(flatten)]
        shape: Reshape,
    },
    /// A router has ended without being told to.
    Died {
        node: String,
        cause: String,
    },
    /// A worker has died or fallen silent, and the lab is about to end.
    HostLost {
        cause: String,
    },
    Converged {
        /// The most that any agent slowed its clock since the latest change.
        #[serde(skip_serializing_if = "Option::is_none")]
        slowdown: Option<f64>,
    },
    /// The timeline's changes get no events of their own, since there may be thousands a second.
    PlayStarted,
    PlayEnded {
        changes: usize,
    },
    TrafficStarted,
    TrafficEnded,
    ProbeStarted {
        pairs: usize,
    },
    ProbeFinished {
        pairs: usize,
        delivered: usize,
    },
    ProbeFailed {
        cause: String,
    },
    /// The last.
    Down,
}

impl Event {
    /// A change may call nodes by their aliases. Its event has their names.
    pub(super) fn of_change(change: &Edit, topology: &Topology) -> Option<Self> {
        let name = |given: &String| topology.find(given).map_or(given.clone(), |node| topology.names[node].clone());
        Some(match change {
            Edit::OneWay(ends, shape) => {
                Self::Link { action: "set", nodes: ends.each_ref().map(name), one_way: true, shape: *shape }
            }
            Edit::Change(Change::Link(action, ends, shape)) => {
                let action = match action {
                    LinkAction::Down => "down",
                    LinkAction::Up => "up",
                    LinkAction::Add => "add",
                    LinkAction::Remove => "remove",
                    LinkAction::Set => "set",
                };
                Self::Link { action, nodes: ends.each_ref().map(name), one_way: false, shape: *shape }
            }
            Edit::Change(Change::Node(action, node, neighbors, shape)) => {
                let action = match action {
                    NodeAction::Stop => "stop",
                    NodeAction::Kill => "kill",
                    NodeAction::Start => "start",
                    NodeAction::Add => "add",
                    NodeAction::Move => "move",
                };
                Self::Node {
                    action,
                    node: name(node),
                    neighbors: neighbors.iter().map(name).collect(),
                    off: false,
                    shape: *shape,
                }
            }
            Edit::BlackHole(node, is_one) => {
                let shape = Reshape::default();
                Self::Node { action: "blackhole", node: name(node), neighbors: Vec::new(), off: !is_one, shape }
            }
            _ => return None,
        })
    }

    /// One line of JSON, with the time at which it happened in seconds since the Unix epoch.
    pub(super) fn line(&self, happened: Instant) -> String {
        #[derive(Serialize)]
        struct Timed<'a> {
            #[serde(flatten)]
            event: &'a Event,
            time: f64,
        }
        let time =
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(happened.elapsed()).as_secs_f64();
        serde_json::to_string(&Timed { event: self, time }).unwrap_or_default() + "\n"
    }
}
