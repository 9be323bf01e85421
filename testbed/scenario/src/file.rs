//! Scenario files. `docs/faults.md` describes the format.

use std::{path::Path, time::Duration};

use anyhow::Result;
use disco_console::bad_input;
use disco_topology::{World, text};
use fastrand::Rng;

use crate::{
    event::{Action, Event, Pick},
    read,
};

const MAX_EVENTS: usize = 100_000;
const MAX_NODES: usize = 20_000;
const MAX_LINKS_OF_EVENT: usize = 1_000_000;
/// A rehearsal stops when it has looked at this many nodes and links, so that reading stays quick. An event that names its
/// nodes looks at only those.
const MAX_EFFORT: usize = 5_000_000;

#[derive(Debug)]
pub struct Scenario {
    name: String,
    /// As they are written.
    events: Vec<Event>,
    /// In the order in which they happen.
    turns: Vec<Turn>,
}

/// An event, or one of its repeats.
#[derive(Debug)]
struct Turn {
    at: Option<Duration>,
    /// Its position in `events`.
    event: usize,
}

impl Scenario {
    /// Reads a file, and tries it on a world to find its mistakes before a lab is built.
    pub fn load(path: &Path, world: &World, seed: u64) -> Result<Self> {
        let scenario = Self::parse(&path.display().to_string(), &text::read_at_most(path, read::MAX_BYTES)?)?;
        scenario.rehearse(world, seed).map(|()| scenario)
    }

    /// Each event as often as it happens, with its time if it has one.
    pub(super) fn in_order(&self) -> impl Iterator<Item = (Option<Duration>, &Event)> {
        self.turns.iter().map(|turn| (turn.at, &self.events[turn.event]))
    }

    /// A mistake that this cannot foresee is found when its event is played.
    pub fn rehearse(&self, world: &World, seed: u64) -> Result<()> {
        self.check_growth(world)?;
        let (mut world, mut rng, mut effort) = (world.clone(), Rng::with_seed(seed), 0);
        for (_, event) in self.in_order() {
            effort += event.effort(&world);
            // Who the landmarks will be is not known yet.
            if event.pick == Some(Pick::Landmarks) || effort > MAX_EFFORT {
                break;
            }
            let (changes, _) = event.changes(&world, &[], &mut rng);
            world.edit(&changes).map_err(|error| self.error(event, error))?;
        }
        Ok(())
    }

    pub(super) fn check_growth(&self, world: &World) -> Result<()> {
        let mut nodes = world.topology().len();
        for (_, event) in self.in_order() {
            if event.count(nodes) * event.neighbors.len() > MAX_LINKS_OF_EVENT {
                return Err(self.error(event, format!("an event may make at most {MAX_LINKS_OF_EVENT} links")));
            }
            if event.action != Action::NodeAdd {
                continue;
            }
            // `pick = "all"` doubles the network each time.
            nodes += event.count(nodes);
            if nodes > MAX_NODES {
                return Err(self.error(event, format!("a scenario may not grow the network past {MAX_NODES} nodes")));
            }
        }
        Ok(())
    }

    /// Fails if an event picks landmarks, for a router that has none to show.
    pub fn refuse_landmarks(&self, router: &str) -> Result<()> {
        match self.events.iter().find(|event| event.pick == Some(Pick::Landmarks)) {
            Some(event) => {
                Err(self.error(event, format!("{router} has no landmarks; pick a count or a share instead")))
            }
            None => Ok(()),
        }
    }

    /// Fails if an event makes a black hole, for a router that cannot be one.
    pub fn refuse_black_holes(&self, router: &str) -> Result<()> {
        let event = self.events.iter().find(|event| event.action == Action::NodeBlackhole);
        let refuse = |event| Err(self.error(event, format!("{router} cannot be a black hole; use --router disco")));
        event.map_or(Ok(()), refuse)
    }

    /// Whether rehearsing it takes no time to speak of.
    pub fn is_small(&self) -> bool {
        let added = self.in_order().filter(|(_, event)| event.action == Action::NodeAdd);
        self.turns.len() <= 50 && added.fold(6usize, |nodes, (_, event)| (nodes + event.count(nodes)).min(1000)) < 200
    }

    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let mut scenario = Self { name: name.into(), events: Vec::new(), turns: Vec::new() };
        read::for_each_event(name, text, |event| scenario.add(event))?;
        // An event without a time stays between the ones around it.
        for timed in scenario.turns.split_mut(|turn| turn.at.is_none()) {
            timed.sort_by_key(|turn| turn.at);
        }
        Ok(scenario)
    }

    fn add(&mut self, event: Event) -> Result<()> {
        event.validate(MAX_EVENTS - self.turns.len()).map_err(|error| self.error(&event, error))?;
        self.turns.extend(event.times().map(|at| Turn { at, event: self.events.len() }));
        self.events.push(event);
        Ok(())
    }

    pub(super) fn error(&self, event: &Event, error: impl std::fmt::Display) -> anyhow::Error {
        bad_input!("{}:{}: {error}", self.name, event.line)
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
        let order: Vec<_> = scenario.in_order().map(|(at, event)| (at.unwrap().as_secs(), event.line)).collect();
        assert_eq!(order, [(0, 1), (5, 7), (10, 1), (15, 7)]);
    }

    #[test]
    fn mistakes_name_their_line() {
        for (text, expected) in [
            ("action = \"node explode\"", "s:3: `action` cannot be `node explode`; use one of"),
            ("action = 5", "s:3: `action` must be a text in quotes"),
            ("at = \"soon\"", "s:3: `at` must be a number"),
            ("repeat = -1", "s:3: `repeat` must be a whole number"),
            ("nodes = \"a\"", "s:3: `nodes` must be a list"),
            ("at = 1", "s:2: `action` is missing"),
            ("action = \"node kill\"\npick = \"some\"", "s:4: expected a count"),
            ("action = \"node kill\"\npik = 1", "s:4: there is no key `pik`; the keys are"),
            ("action = \"node kill\"", "s:2: give either"),
            ("action = \"link down\"\nnodes = [\"a\"]", "s:2: `nodes` are the two ends"),
            ("action = \"node kill\"\npick = 1\nat = nan", "s:2: `at` and `every` are seconds"),
            ("action = \"link down\"\npick = 1\none_way = true", "s:2: only `link set` takes"),
            ("action = \"node kill\"\npick = 1\noff = true", "s:2: only `node blackhole` takes"),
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

    #[test]
    fn events_may_also_be_written_as_one_list() {
        let text = "event = [\n  { action = 'node stop', pick = 1 },\n\n  { action = 'node start', pick = 1 },\n]";
        let lines: Vec<usize> = Scenario::parse("s", text).unwrap().events.iter().map(|event| event.line).collect();
        assert_eq!(lines, [2, 4]);
        let error = Scenario::parse("s", &text.replace("start', pick", "start', pik")).unwrap_err().to_string();
        assert!(error.starts_with("s:4: there is no key `pik`"), "{error}");
        assert!(Scenario::parse("s", text.trim_end_matches(']')).is_err());
        let most = format!("event = [\n{}]", "{ action = 'node stop', pick = 1 },\n".repeat(MAX_EVENTS));
        assert_eq!(Scenario::parse("s", &most).unwrap().turns.len(), MAX_EVENTS);
        assert!(Scenario::parse("s", "format = 1").unwrap_err().to_string().contains("`event` is missing"));
    }
}
