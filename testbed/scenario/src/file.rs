//! Scenario files. `docs/faults.md` describes the format.

use std::{path::Path, time::Duration};

use anyhow::Result;
use disco_console::bad_input;
use disco_router::inspect::Snapshot;
use disco_topology::{Change, LinkAction, NodeAction, Reshape, World, text};
use fastrand::Rng;
use serde::Deserialize;
use toml::Spanned;

const FORMAT: u32 = 1;
const MAX_EVENTS: usize = 100_000;
const MAX_NODES: usize = 20_000;
const MAX_SECONDS: f64 = 1e6;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Option<u32>,
    event: Vec<Spanned<Event>>,
}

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
    at: Option<f64>,
    pub(super) action: Action,
    #[serde(default)]
    pub(super) nodes: Vec<String>,
    pub(super) pick: Option<Pick>,
    #[serde(default)]
    pub(super) neighbors: Vec<String>,
    latency_ms: Option<f64>,
    jitter_ms: Option<f64>,
    loss_percent: Option<f64>,
    rate_mbit: Option<f64>,
    repeat: Option<usize>,
    every: Option<f64>,
    #[serde(skip)]
    line: usize,
}

/// The events in the order in which they happen.
#[derive(Debug)]
pub struct Scenario {
    name: String,
    pub(super) events: Vec<Event>,
}

impl Scenario {
    /// Reads a file, and tries it on a world to find its mistakes before a lab is built.
    pub fn load(path: &Path, world: &World, seed: u64) -> Result<Self> {
        let scenario = Self::parse(&path.display().to_string(), &text::read(path)?)?;
        scenario.rehearse(world, seed).map(|()| scenario)
    }

    pub fn rehearse(&self, world: &World, seed: u64) -> Result<()> {
        let (mut world, mut rng) = (world.clone(), Rng::with_seed(seed));
        // Who the landmarks will be is not known yet, so nothing after them can be foreseen.
        for event in self.events.iter().take_while(|event| event.pick != Some(Pick::Landmarks)) {
            (_, _, world) = self.work_out(event, &world, &[], &mut rng)?;
        }
        Ok(())
    }

    /// An event's changes, a few words about them, and the world after them.
    pub(super) fn work_out(
        &self,
        event: &Event,
        world: &World,
        snapshots: &[Option<Snapshot>],
        rng: &mut Rng,
    ) -> Result<(Vec<Change>, String, World)> {
        let nodes = world.topology().len();
        // `pick = "all"` doubles the network each time.
        if event.action == Action::NodeAdd && nodes + event.count(nodes) > MAX_NODES {
            return Err(self.error(event, format!("a scenario may not grow the network past {MAX_NODES} nodes")));
        }
        let (changes, what) = event.changes(world, snapshots, rng);
        let after = world.after(&changes).map_err(|error| self.error(event, error))?;
        Ok((changes, what, after))
    }

    /// Whether rehearsing it takes no time to speak of.
    pub fn is_small(&self) -> bool {
        let added = self.events.iter().filter(|event| event.action == Action::NodeAdd);
        self.events.len() <= 50 && added.fold(6usize, |nodes, event| (nodes + event.count(nodes)).min(1000)) < 200
    }

    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let line_of = |offset: usize| 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
        let file: File = toml::from_str(text).map_err(|error| {
            bad_input!("{name}:{}: {}", line_of(error.span().map_or(0, |span| span.start)), error.message())
        })?;
        if let Some(format) = file.format.filter(|format| *format != FORMAT) {
            return Err(bad_input!("{name} has format {format}, and this version of disco reads format {FORMAT}"));
        }
        let mut scenario = Self { name: name.into(), events: Vec::new() };
        for event in file.event {
            let event = Event { line: line_of(event.span().start), ..event.into_inner() };
            event.validate(MAX_EVENTS - scenario.events.len()).map_err(|error| scenario.error(&event, error))?;
            let at = |turn: usize| event.at.map(|at| at + turn as f64 * event.every.unwrap_or(0.0));
            scenario.events.extend((0..event.repeat.unwrap_or(1)).map(|turn| Event { at: at(turn), ..event.clone() }));
        }
        // An event without a time stays between the ones around it.
        for timed in scenario.events.split_mut(|event| event.at.is_none()) {
            timed.sort_by_key(Event::at);
        }
        Ok(scenario)
    }

    fn error(&self, event: &Event, error: impl std::fmt::Display) -> anyhow::Error {
        bad_input!("{}:{}: {error}", self.name, event.line)
    }
}

pub(super) enum Subject {
    Links(LinkAction),
    Nodes(NodeAction),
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
            Self::Partition => (Links(LinkAction::Down), "partition"),
        }
    }
}

impl Event {
    /// Since the scenario began. Without one, the event waits until the network has healed.
    pub(super) fn at(&self) -> Option<Duration> {
        self.at.map(Duration::from_secs_f64)
    }

    pub(super) fn reshape(&self) -> Reshape {
        Reshape {
            latency_ms: self.latency_ms,
            jitter_ms: self.jitter_ms,
            loss_percent: self.loss_percent,
            rate_mbit: self.rate_mbit,
        }
    }

    fn validate(&self, room: usize) -> Result<(), String> {
        let on_links = matches!(self.action.subject().0, Subject::Links(_)) && self.action != Action::Partition;
        let attaches = matches!(self.action, Action::NodeAdd | Action::NodeMove);
        let mistakes = [
            (
                [self.at, self.every].iter().flatten().any(|seconds| !(0.0..=MAX_SECONDS).contains(seconds)),
                "`at` and `every` are seconds, from 0 to a million",
            ),
            (
                !(1..=room).contains(&self.repeat.unwrap_or(1)),
                "`repeat` is at least 1, and a scenario has at most 100,000 events",
            ),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_are_interleaved_by_time() {
        let event =
            |at, action| format!("[[event]]\nat = {at}\nrepeat = 2\nevery = 10\naction = \"{action}\"\npick = 1\n");
        let scenario = Scenario::parse("s", &(event(0, "node stop") + &event(5, "node start"))).unwrap();
        let order: Vec<_> = scenario.events.iter().map(|event| (event.at().unwrap().as_secs(), event.line)).collect();
        assert_eq!(order, [(0, 1), (5, 7), (10, 1), (15, 7)]);
    }

    #[test]
    fn mistakes_name_their_line() {
        for (text, expected) in [
            ("action = \"node explode\"", "s:3: unknown variant `node explode`"),
            ("action = \"node kill\"\npick = \"some\"", "s:4: expected a count"),
            ("action = \"node kill\"\npik = 1", "s:4: unknown field `pik`"),
            ("action = \"node kill\"", "s:2: give either"),
            ("action = \"link down\"\nnodes = [\"a\"]", "s:2: `nodes` are the two ends"),
            ("action = \"node kill\"\npick = 1\nat = nan", "s:2: `at` and `every` are seconds"),
            ("action = \"link set\"\npick = 1\nloss_percent = 101", "s:2: loss must be"),
        ] {
            let error = Scenario::parse("s", &format!("\n[[event]]\n{text}")).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
        let endless = Scenario::parse("s", "[[event]]\naction = 'node add'\npick = 100_000").unwrap();
        let error = endless.rehearse(&World::new(disco_topology::Topology::from_edges("a b")), 1).unwrap_err();
        assert_eq!(error.to_string(), "s:1: a scenario may not grow the network past 20000 nodes");
        assert!(Scenario::parse("s", "format = 2\nevent = []").unwrap_err().to_string().contains("has format 2"));
    }
}
