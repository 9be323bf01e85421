//! One event of a scenario file, as it is written.

use std::time::Duration;

use disco_topology::{LinkAction, NodeAction, Reshape};
use serde::Deserialize;

const MAX_SECONDS: f64 = 1e6;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub(super) enum Action {
    #[serde(rename = "link down")]
    LinkDown,
    #[serde(rename = "link up")]
    LinkUp,
    #[serde(rename = "link add")]
    LinkAdd,
    #[serde(rename = "link remove")]
    LinkRemove,
    #[serde(rename = "link set")]
    LinkSet,
    #[serde(rename = "node stop")]
    NodeStop,
    #[serde(rename = "node kill")]
    NodeKill,
    #[serde(rename = "node start")]
    NodeStart,
    #[serde(rename = "node add")]
    NodeAdd,
    #[serde(rename = "node move")]
    NodeMove,
    #[serde(rename = "node blackhole")]
    NodeBlackhole,
    #[serde(rename = "partition")]
    Partition,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Pick {
    Count(usize),
    Share(f64),
    Landmarks,
}

impl<'de> Deserialize<'de> for Pick {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let percent =
            |text: &str| text.strip_suffix('%')?.trim().parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
        let pick = match toml::Value::deserialize(deserializer)? {
            toml::Value::Integer(count @ 1..=100_000) => Some(Self::Count(count as usize)),
            toml::Value::String(text) if text == "all" => Some(Self::Share(1.0)),
            toml::Value::String(text) if text == "landmarks" => Some(Self::Landmarks),
            toml::Value::String(text) => percent(&text).map(|percent: f64| Self::Share(percent / 100.0)),
            _ => None,
        };
        pick.ok_or_else(|| {
            serde::de::Error::custom("expected a count, a share such as \"10%\", \"all\" or \"landmarks\"")
        })
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Event {
    pub(super) at: Option<f64>,
    pub(super) action: Action,
    #[serde(default)]
    pub(super) nodes: Vec<String>,
    pub(super) pick: Option<Pick>,
    #[serde(default)]
    pub(super) neighbors: Vec<String>,
    pub(super) latency_ms: Option<f64>,
    pub(super) jitter_ms: Option<f64>,
    pub(super) loss_percent: Option<f64>,
    pub(super) rate_mbit: Option<f64>,
    #[serde(default)]
    pub(super) one_way: bool,
    #[serde(default)]
    pub(super) off: bool,
    pub(super) repeat: Option<usize>,
    pub(super) every: Option<f64>,
    #[serde(skip)]
    pub(super) line: usize,
}

pub(super) enum Subject {
    Links(LinkAction),
    Nodes(NodeAction),
    BlackHoles,
}

impl Action {
    pub(super) fn subject(self) -> (Subject, &'static str) {
        use Subject::{Links, Nodes};
        match self {
            Self::LinkDown => (Links(LinkAction::Down), "link down"),
            Self::LinkUp => (Links(LinkAction::Up), "link up"),
            Self::LinkAdd => (Links(LinkAction::Add), "link add"),
            Self::LinkRemove => (Links(LinkAction::Remove), "link remove"),
            Self::LinkSet => (Links(LinkAction::Set), "link set"),
            Self::NodeStop => (Nodes(NodeAction::Stop), "node stop"),
            Self::NodeKill => (Nodes(NodeAction::Kill), "node kill"),
            Self::NodeStart => (Nodes(NodeAction::Start), "node start"),
            Self::NodeAdd => (Nodes(NodeAction::Add), "node add"),
            Self::NodeMove => (Nodes(NodeAction::Move), "node move"),
            Self::NodeBlackhole => (Subject::BlackHoles, "node blackhole"),
            Self::Partition => (Links(LinkAction::Down), "partition"),
        }
    }
}

impl Event {
    /// The time of each turn, since the scenario began. One without a time waits until the network has healed.
    pub(super) fn times(&self) -> impl Iterator<Item = Option<Duration>> {
        let seconds = |turn: usize| Some(self.at? + turn as f64 * self.every.unwrap_or(0.0));
        (0..self.repeat.unwrap_or(1)).map(move |turn| seconds(turn).map(Duration::from_secs_f64))
    }

    pub(super) fn reshape(&self) -> Reshape {
        Reshape {
            latency_ms: self.latency_ms,
            jitter_ms: self.jitter_ms,
            loss_percent: self.loss_percent,
            rate_mbit: self.rate_mbit,
        }
    }

    pub(super) fn validate(&self, room: usize) -> Result<(), String> {
        let on_links = matches!(self.action.subject().0, Subject::Links(_)) && self.action != Action::Partition;
        let attaches = matches!(self.action, Action::NodeAdd | Action::NodeMove);
        let mistakes = [
            (
                [self.at, self.every].iter().flatten().any(|seconds| !(0.0..=MAX_SECONDS).contains(seconds)),
                "`at` and `every` are seconds, from 0 to a million",
            ),
            (self.repeat == Some(0), "`repeat` is at least 1"),
            (self.repeat.unwrap_or(1) > room, "a scenario has at most 100,000 events, repeats included; split it"),
            (
                self.every.is_some() != (self.at.is_some() && self.repeat.is_some()),
                "`every` goes together with `at` and `repeat`",
            ),
            (self.nodes.is_empty() == self.pick.is_none(), "give either `nodes` or `pick`"),
            (on_links && self.pick.is_none() && self.nodes.len() != 2, "`nodes` are the two ends of the link"),
            (self.action == Action::LinkAdd && self.pick.is_some(), "name the two ends of a new link in `nodes`"),
            (
                self.pick == Some(Pick::Landmarks) && (on_links || self.action == Action::NodeAdd),
                "this action cannot pick landmarks",
            ),
            (self.one_way && self.action != Action::LinkSet, "only `link set` takes `one_way`"),
            (self.off && self.action != Action::NodeBlackhole, "only `node blackhole` takes `off`"),
            (!self.neighbors.is_empty() && !attaches, "only `node add` and `node move` take `neighbors`"),
            (
                self.reshape() != Reshape::default() && !(on_links || attaches),
                "this action takes no latency, jitter, loss or rate",
            ),
            (
                self.reshape() == Reshape::default() && self.action == Action::LinkSet,
                "give a latency_ms, jitter_ms, loss_percent or rate_mbit",
            ),
        ];
        self.reshape().applied_to(Default::default())?;
        mistakes.iter().find(|(made, _)| *made).map_or(Ok(()), |(_, message)| Err((*message).into()))
    }
}
