//! The options for playing a timeline or a scenario, and `disco play`.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use clap::Args;
use disco_console::{Phase, bad_input, check_interrupt};
use disco_lab::{TrafficOrder, supervisor::Client};
use disco_scenario::{Scenario, Script, Settings, Window};
use disco_topology::{Timeline, Topo};

use super::{
    change::number,
    interruptible::until_interrupted,
    options::{Measurement, seconds},
    output::Output,
};

const HEADING: &str = "Playing a network that moves, or a scenario";

#[derive(Debug, Default, PartialEq, Args)]
pub(super) struct PlayArgs {
    /// How long to play [default: until 5 s after the last change, or until a scenario has healed]
    #[arg(long, help_heading = HEADING, value_name = "SECONDS", value_parser = seconds)]
    pub duration: Option<Duration>,
    /// A steady flow of five pings a second from A to B; may be repeated
    #[arg(long, help_heading = HEADING, num_args = 2, value_names = ["A", "B"], allow_hyphen_values = true)]
    ping: Vec<String>,
    /// So many pings a second, each between a fresh connected pair [default: 20]
    #[arg(long, help_heading = HEADING, value_name = "N", allow_negative_numbers = true)]
    random_pings: Option<f64>,
    /// Send the random pings only in the last SECONDS of each PERIOD, as in 2/10
    #[arg(long, help_heading = HEADING, value_name = "SECONDS/PERIOD", value_parser = window)]
    ping_window: Option<Window>,
    /// Routers are told a link's new cost when its latency differs from the old one by more than this [default: 10]
    #[arg(long, help_heading = HEADING, value_name = "PERCENT", value_parser = |text: &str| number(text, "%"))]
    cost_threshold: Option<f64>,
}

fn window(text: &str) -> Result<Window, &'static str> {
    let (length, period) = text.split_once('/').ok_or("expected two numbers of seconds, as in 2/10")?;
    Ok(Window { length: seconds(length)?, period: seconds(period)? })
}

impl PlayArgs {
    pub(super) fn are_given(&self) -> bool {
        *self != Self::default()
    }

    fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.duration = self.duration;
        settings.flows = self.ping.as_chunks().0.to_vec();
        settings.random_pings = self.random_pings.unwrap_or(settings.random_pings);
        settings.window = self.ping_window;
        settings.cost_threshold_percent = self.cost_threshold.unwrap_or(settings.cost_threshold_percent);
        settings
    }
}

/// For the commands that build a network and may then play.
#[derive(Debug, Args)]
pub(super) struct Playing {
    /// Play the events in this TOML file once the network has converged, and probe when it has healed
    #[arg(long, help_heading = HEADING, value_name = "FILE")]
    scenario: Option<PathBuf>,
    #[command(flatten)]
    pub options: PlayArgs,
}

/// What a run plays, unless that is its network's timeline, and how.
pub(super) struct Programme {
    pub scenario: Option<Scenario>,
    pub settings: Settings,
}

impl Programme {
    /// `None` if there is nothing to play.
    pub(super) fn script<'a>(&'a self, timeline: Option<&'a Timeline>) -> Option<Script<'a>> {
        self.scenario.as_ref().map(Script::Scenario).or(timeline.map(Script::Timeline))
    }
}

impl Playing {
    pub(super) fn has_scenario(&self) -> bool {
        self.scenario.is_some()
    }

    pub(super) fn load(&self, network: &Topo, seed: u64) -> Result<Programme> {
        match (&self.scenario, &network.details.timeline) {
            (Some(_), Some(_)) => {
                return Err(bad_input!("this network moves by itself; leave out --scenario, or use a still one"));
            }
            (None, None) if self.options.are_given() => {
                return Err(bad_input!(
                    "this network stands still, so there is nothing to play; add --scenario, or leave out \
                     --duration, --ping, --random-pings, --ping-window and --cost-threshold"
                ));
            }
            _ => {}
        }
        let settings = self.options.settings();
        settings.check(&network.topology)?;
        let load = |path: &PathBuf| Scenario::load(path, &network.details.first_world(network.topology.clone()), seed);
        Ok(Programme { scenario: self.scenario.as_ref().map(load).transpose()?, settings })
    }
}

/// `disco play`.
pub(super) fn run(
    client: Client,
    options: &PlayArgs,
    traffic: Option<TrafficOrder>,
    measurement: &Measurement,
    output: Output,
) -> Result<()> {
    let name = client.name().clone();
    let folder = measurement.folder(&format!("{name}-play"))?;
    let phase = Phase::start("playing", 1);
    let played = until_interrupted(&name, || client.play(options.settings(), measurement.pairs(), traffic));
    let concluded = played.and_then(|mut timed| {
        phase.finish("played");
        output.conclude_live(&mut timed, &folder)
    });
    check_interrupt()?;
    concluded
}
