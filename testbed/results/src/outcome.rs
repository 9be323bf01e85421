//! What came of a scenario.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Outcome {
    pub events: Vec<Aftermath>,
    /// The pings sent in each second, and how many of those were answered.
    pub timeline: Vec<Pings>,
}

/// An event, and what happened from then until the network had healed or the next event came.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Aftermath {
    pub at_seconds: f64,
    pub what: String,
    /// How long making the changes of its batch took. No ping is sent meanwhile, and healing includes it.
    #[serde(default)]
    pub apply_seconds: f64,
    pub heal_seconds: Option<f64>,
    /// Judged by packets: until nine in ten of the pinged pairs had steady answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heal_p90_seconds: Option<f64>,
    pub sent: u64,
    pub delivered: u64,
    /// Control datagrams, over all nodes, if the router counts them.
    pub messages: Option<u64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Pings {
    pub sent: u64,
    pub delivered: u64,
}
