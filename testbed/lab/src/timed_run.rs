//! A run in a lab, with the conditions under which its packets were timed.

use disco_results::{Agents, Distribution, Extras, Run, Summary};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Programs build `Run` and its parts field by field, so a field added there would break them. New facts go here. The
/// JSON is the run's with more keys, so it still reads as a `Run`.
#[derive(Serialize, Deserialize)]
#[serde(try_from = "Value")]
pub struct TimedRun {
    #[serde(flatten)]
    pub run: Run,
    #[serde(flatten)]
    pub extras: Extras,
    #[serde(flatten)]
    pub(crate) conditions: Conditions,
}

/// Each is described in `Summary`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Conditions {
    pub agents: Option<Agents>,
    pub real_time_priority: Option<bool>,
    pub steal_percent: Option<f64>,
    pub slowdown: Option<Distribution>,
    pub converge_slowdown: Option<f64>,
}

impl TimedRun {
    pub fn summary(&self) -> Summary {
        let mut summary = Summary::with_extras(&self.run, &self.extras);
        summary.agents = self.conditions.agents;
        summary.real_time_priority = self.conditions.real_time_priority;
        summary.steal_percent = self.conditions.steal_percent;
        summary.slowdown = self.conditions.slowdown;
        summary.converge_slowdown = self.conditions.converge_slowdown;
        summary
    }
}

/// A derived reader cannot read a flattened map whose keys are numbers.
impl TryFrom<Value> for TimedRun {
    type Error = serde_json::Error;

    fn try_from(json: Value) -> serde_json::Result<Self> {
        let (extras, conditions) = (Extras::deserialize(&json)?, Conditions::deserialize(&json)?);
        Ok(Self { run: serde_json::from_value(json)?, extras, conditions })
    }
}

#[cfg(test)]
mod tests {
    use disco_results::{Engine, Routing};
    use disco_topology::Topology;
    use serde_json::json;

    use super::*;

    #[test]
    fn its_json_and_a_plain_runs_read_as_each_other() {
        let routing = json!({"router": "other", "convergence": disco_results::Evidence::Tables});
        let routing: Routing = serde_json::from_value(routing).unwrap();
        let mut run = Run::new(Engine::Testbed, routing, 7, Topology::from_edges("a b"));
        run.sent.insert(1, serde_json::from_value(json!({"by_kind": {}, "announcements": 3})).unwrap());
        let plain = serde_json::to_string(&run).unwrap();
        let conditions = Conditions {
            agents: Some(Agents::Shared),
            real_time_priority: Some(true),
            steal_percent: Some(2.5),
            slowdown: Distribution::of([1.0, 3.0]),
            converge_slowdown: Some(3.0),
        };
        let mut extras = Extras::default();
        extras.playback = Some(Default::default());
        let timed =
            serde_json::to_string(&TimedRun { run, extras: extras.clone(), conditions: conditions.clone() }).unwrap();

        let as_run: Run = serde_json::from_str(&timed).unwrap();
        assert_eq!(serde_json::to_string(&as_run).unwrap(), plain);
        for (text, beyond) in [(&timed, (extras, conditions)), (&plain, Default::default())] {
            let read: TimedRun = serde_json::from_str(text).unwrap();
            assert_eq!(serde_json::to_string(&read.run).unwrap(), plain);
            assert_eq!((read.extras, read.conditions), beyond);
        }
    }
}
