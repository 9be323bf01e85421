//! Scenario files. `docs/faults.md` describes the format.

use std::path::Path;

use anyhow::Result;
use disco_console::{bad_input, toml_mistake};
use disco_topology::{Change, Index, World, text};
use fastrand::Rng;
use serde::Deserialize;
use toml::Spanned;

use crate::event::{Action, Event, Pick};

const FORMAT: u32 = 1;
const MAX_EVENTS: usize = 100_000;
const MAX_NODES: usize = 20_000;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Option<u32>,
    event: Vec<Spanned<Event>>,
}

/// What an event comes to in one world.
pub(super) struct Step {
    pub changes: Vec<Change>,
    /// A few words about them.
    pub what: String,
    after: World,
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
            world = self.work_out(event, &world, &[], &mut rng)?.after;
        }
        Ok(())
    }

    pub(super) fn work_out(&self, event: &Event, world: &World, landmarks: &[Index], rng: &mut Rng) -> Result<Step> {
        let nodes = world.topology().len();
        // `pick = "all"` doubles the network each time.
        if event.action == Action::NodeAdd && nodes + event.count(nodes) > MAX_NODES {
            return Err(self.error(event, format!("a scenario may not grow the network past {MAX_NODES} nodes")));
        }
        let (changes, what) = event.changes(world, landmarks, rng);
        let after = world.after(&changes).map_err(|error| self.error(event, error))?;
        Ok(Step { changes, what, after })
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

    /// Whether rehearsing it takes no time to speak of.
    pub fn is_small(&self) -> bool {
        let added = self.events.iter().filter(|event| event.action == Action::NodeAdd);
        self.events.len() <= 50 && added.fold(6usize, |nodes, event| (nodes + event.count(nodes)).min(1000)) < 200
    }

    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let line_of = |offset: usize| 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
        let file: File = toml::from_str(text).map_err(|error| {
            bad_input!("{name}:{}", toml_mistake(text, error.span().map_or(0, |span| span.start), error.message()))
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
