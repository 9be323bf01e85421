//! What a user chooses for playing a timeline or a scenario.

use std::time::Duration;

use anyhow::Result;
use disco_console::bad_input;
use disco_topology::{Index, Topology};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// Without it, a timeline ends 5 s after its last change, and a scenario when its last event has healed.
    pub duration: Option<Duration>,
    /// The names of the pairs that are pinged steadily.
    pub flows: Vec<[String; 2]>,
    /// Pings a second, each between a fresh pair.
    pub random_pings: f64,
    pub window: Option<Window>,
    /// See [`World::set_cost_threshold`](disco_topology::World::set_cost_threshold).
    pub cost_threshold_percent: f64,
}

/// The random pings are sent only in the last `length` of each `period`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub length: Duration,
    pub period: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { duration: None, flows: Vec::new(), random_pings: 20.0, window: None, cost_threshold_percent: 10.0 }
    }
}

/// A lab keeps two sockets for each ping until it is answered or given up.
const MOST_RANDOM_PINGS: f64 = 1000.0;
const MOST_FLOWS: usize = 200;
const LONGEST: Duration = Duration::from_secs(10_000_000);

impl Settings {
    /// Finds its mistakes before a lab is built, and returns the ends of its flows.
    pub fn check(&self, topology: &Topology) -> Result<Vec<[Index; 2]>> {
        if self.random_pings != 0.0 && !(0.001..=MOST_RANDOM_PINGS).contains(&self.random_pings) {
            return Err(bad_input!("--random-pings must be 0, or from 0.001 to {MOST_RANDOM_PINGS}"));
        }
        if !(0.0..=1000.0).contains(&self.cost_threshold_percent) {
            return Err(bad_input!("--cost-threshold must be from 0 to 1000 percent"));
        }
        let is_sound = |Window { length, period }| length >= Duration::from_millis(1) && length <= period;
        if self.window.is_some_and(|window| !is_sound(window) || window.period > LONGEST) {
            return Err(bad_input!("--ping-window takes a length and then a longer period, such as 2/10"));
        }
        if self.duration > Some(LONGEST) {
            return Err(bad_input!("--duration must be at most {} s", LONGEST.as_secs()));
        }
        if self.flows.len() > MOST_FLOWS {
            return Err(bad_input!("--ping may be given at most {MOST_FLOWS} times"));
        }
        let mut flows = Vec::new();
        for names in &self.flows {
            let [source, target] =
                names.each_ref().map(|name| topology.find(name).map_err(|error| bad_input!("--ping: {error}")));
            let ends = [source?, target?];
            if ends[0] == ends[1] {
                return Err(bad_input!("--ping needs two different nodes, and has {:?} twice", names[0]));
            }
            if !flows.contains(&ends) {
                flows.push(ends);
            }
        }
        Ok(flows)
    }
}
