//! What is played: the steps of a timeline or the events of a scenario, one after another.

use std::{iter::Peekable, time::Duration};

use anyhow::Result;
use disco_console::bad_input;
use disco_results::Outline;
use disco_topology::{Edit, Timeline};
use fastrand::Rng;

use crate::{
    engine::Engine,
    event::{Event, Pick},
    file::Scenario,
    settings::Settings,
    truth::Truth,
};

#[derive(Debug, Clone, Copy)]
pub enum Script<'a> {
    Timeline(&'a Timeline),
    Scenario(&'a Scenario),
}

/// A timeline plays for this long after its last change.
const TAIL: Duration = Duration::from_secs(5);

impl Script<'_> {
    /// `None` if it plays until its last event has healed.
    pub fn length(&self, settings: &Settings) -> Option<Duration> {
        match self {
            Self::Timeline(timeline) => Some(settings.duration.unwrap_or(timeline.last_change() + TAIL)),
            Self::Scenario(_) => settings.duration,
        }
    }
}

/// When the next step is to be taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cue {
    At(Duration),
    WhenHealed,
}

enum Step<'a> {
    Changes(Vec<Edit>),
    Event(&'a Scenario, &'a Event),
}

pub(crate) struct Steps<'a> {
    steps: Peekable<Box<dyn Iterator<Item = (Cue, Step<'a>)> + 'a>>,
    /// When the latest step that waited for healing was taken. Those after it cannot be due before then.
    waited_until: Duration,
    rng: Rng,
}

impl<'a> Steps<'a> {
    pub(crate) fn of(script: Script<'a>, seed: u64) -> Self {
        let steps: Box<dyn Iterator<Item = _>> = match script {
            Script::Timeline(timeline) => {
                Box::new(timeline.steps().map(|(at, changes)| (Cue::At(at), Step::Changes(changes))))
            }
            Script::Scenario(scenario) => Box::new(
                scenario
                    .in_order()
                    .map(|(at, event)| (at.map_or(Cue::WhenHealed, Cue::At), Step::Event(scenario, event))),
            ),
        };
        Self { steps: steps.peekable(), waited_until: Duration::ZERO, rng: Rng::with_seed(seed) }
    }

    /// `None` after the last step.
    pub(crate) fn cue(&mut self) -> Option<Cue> {
        self.steps.peek().map(|(cue, _)| match *cue {
            Cue::At(at) => Cue::At(at.max(self.waited_until)),
            Cue::WhenHealed => Cue::WhenHealed,
        })
    }

    /// Applies the next step to the truth. Returns its changes, and a few words about it if it is an event.
    pub(crate) fn take(
        &mut self,
        now: Duration,
        truth: &mut Truth,
        engine: &impl Engine,
    ) -> Result<(Vec<Edit>, Option<String>)> {
        let Some((cue, step)) = self.steps.next() else { return Ok((Vec::new(), None)) };
        if cue == Cue::WhenHealed {
            self.waited_until = now;
        }
        match step {
            Step::Changes(changes) => {
                truth.apply(now, &changes).map_err(|error| bad_input!("{error}"))?;
                Ok((changes, None))
            }
            Step::Event(scenario, event) => {
                let outlines = if event.pick == Some(Pick::Landmarks) { engine.outlines()? } else { None };
                let landmarks = outlines.iter().flatten().filter(|outline| outline.landmark);
                let landmarks = Vec::from_iter(landmarks.map(|Outline { node, .. }| *node));
                let (changes, what) = event.changes(truth.world(), &landmarks, &mut self.rng);
                truth.apply(now, &changes).map_err(|error| scenario.error(event, error))?;
                Ok((changes, Some(what)))
            }
        }
    }
}
