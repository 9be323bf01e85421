//! `summary.json` as any version of format 1 may have written it: unknown keys are ignored, and most may be missing.

use std::{collections::BTreeMap, path::Path};

use anyhow::Result;
use disco_console::bad_input;
use disco_results::Distribution;
use serde::Deserialize;
use serde_json::Value;

use super::damaged;

const NEWEST_FORMAT: u64 = 1;
/// Congestion takes memory for every link, so a wild count must not be believed.
const MOST_LINKS: u64 = 1 << 28;

#[derive(Deserialize)]
pub(crate) struct Summary {
    pub engine: String,
    pub router: Option<String>,
    pub protocol: String,
    pub seed: u64,
    pub shortcuts: Option<String>,
    pub command: Option<String>,
    pub link_backend: Option<String>,
    #[serde(default = "bounds_of_disco")]
    pub bounds: ByPacket<Option<f64>>,
    pub topology: Size,
    pub pairs: Counts,
    #[serde(default)]
    pub stretch: ByPacket<Stretch>,
    #[serde(default)]
    pub state: State,
    pub messages: Option<Messages>,
    pub fidelity: Option<Fidelity>,
    #[serde(default)]
    pub seconds: Seconds,
    pub scenario: Option<Scenario>,
}

#[derive(Default, Deserialize)]
pub(crate) struct ByPacket<T: Default> {
    #[serde(default)]
    first: T,
    #[serde(default)]
    later: T,
}

impl<T: Default + Copy> ByPacket<T> {
    pub(crate) fn both(&self) -> [T; 2] {
        [self.first, self.later]
    }
}

fn bounds_of_disco() -> ByPacket<Option<f64>> {
    ByPacket { first: Some(7.0), later: Some(3.0) }
}

#[derive(PartialEq, Deserialize)]
pub(crate) struct Size {
    pub nodes: usize,
    pub links: usize,
}

#[derive(Deserialize)]
pub(crate) struct Counts {
    pub probed: usize,
    pub delivered: usize,
    pub fallbacks: Option<usize>,
}

#[derive(Default, Clone, Copy, Deserialize)]
pub(crate) struct Stretch {
    pub path: Option<Distribution>,
    pub measured: Option<Distribution>,
}

#[derive(Default, Deserialize)]
pub(crate) struct State {
    pub entries: Option<Distribution>,
    pub bytes: Option<Distribution>,
    pub landmarks: Option<usize>,
    pub nodes: Option<usize>,
}

#[derive(Deserialize)]
pub(crate) struct Messages {
    pub per_node: Option<Distribution>,
    #[serde(default)]
    pub by_kind: BTreeMap<String, Volume>,
}

#[derive(Deserialize)]
pub(crate) struct Volume {
    pub messages: u64,
}

#[derive(Deserialize)]
pub(crate) struct Fidelity {
    pub ok: bool,
    pub error: Option<Distribution>,
    pub first: Option<Distribution>,
    pub later: Option<Distribution>,
    pub link_drops: Option<usize>,
}

#[derive(Default, Deserialize)]
pub(crate) struct Seconds {
    pub converge: Option<f64>,
    pub virtual_converge: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Scenario {
    pub events: Vec<Event>,
    pub timeline: Vec<Pings>,
}

#[derive(Deserialize)]
pub(crate) struct Event {
    pub at_seconds: f64,
    pub what: String,
    pub heal_seconds: Option<f64>,
    pub sent: usize,
    pub delivered: usize,
    pub messages: usize,
}

#[derive(Deserialize)]
pub(crate) struct Pings {
    pub sent: usize,
    pub delivered: usize,
}

impl Summary {
    /// Another router's packets are timed, and nothing is known of their paths or of its tables.
    pub(crate) fn is_opaque(&self) -> bool {
        self.router.as_ref().is_some_and(|router| router != "disco")
    }

    pub(super) fn parse(json: &Value, path: &Path) -> Result<Self> {
        match json["format"].as_u64() {
            Some(..=NEWEST_FORMAT) if json["topology"]["links"].as_u64() > Some(MOST_LINKS) => {
                Err(damaged(path, format_args!("it counts more than the limit of {MOST_LINKS} links")))
            }
            Some(..=NEWEST_FORMAT) => Self::deserialize(json).map_err(|error| damaged(path, error)),
            Some(format) => Err(bad_input!(
                "{} has format {format}, and this disco reads format {NEWEST_FORMAT}; use a newer disco",
                path.display()
            )),
            None => Err(damaged(path, "it has no `format` number")),
        }
    }
}
