//! Writing and reading a `Summary`, with each event's slowdown among that event's keys.
//!
//! Programs build an `Aftermath` field by field, so it can get no new field. A `Summary` keeps the slowdowns apart.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::Value;

use crate::{
    outcome::{Aftermath, Pings},
    summary::Summary,
};

#[derive(Serialize)]
struct SummaryJson<'a> {
    /// This names the derived function, which leaves the scenario out.
    #[serde(flatten, serialize_with = "Summary::serialize")]
    rest: &'a Summary,
    #[serde(skip_serializing_if = "Option::is_none")]
    scenario: Option<ScenarioJson<'a>>,
}

#[derive(Serialize)]
struct ScenarioJson<'a> {
    events: Vec<EventJson<'a>>,
    timeline: &'a [Pings],
}

#[derive(Serialize)]
struct EventJson<'a> {
    #[serde(flatten)]
    aftermath: &'a Aftermath,
    #[serde(skip_serializing_if = "Option::is_none")]
    slowdown: Option<f64>,
}

impl Serialize for Summary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let events = self.events().map(|(aftermath, slowdown)| EventJson { aftermath, slowdown }).collect();
        let scenario = self.scenario.as_ref().map(|outcome| ScenarioJson { events, timeline: &outcome.timeline });
        SummaryJson { rest: self, scenario }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Summary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = Value::deserialize(deserializer)?;
        // This is the derived function, which skips the slowdowns.
        let mut summary = Summary::deserialize(&json).map_err(D::Error::custom)?;
        let events = json["scenario"]["events"].as_array().into_iter().flatten();
        summary.event_slowdowns = events.map(|event| event["slowdown"].as_f64()).collect();
        Ok(summary)
    }
}
