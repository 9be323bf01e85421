//! Names for runs that share a page: what differs between them.

use disco_results::{Engine, Summary, scheme::word};

use super::{read::Results, words::counted};

pub(super) struct Labelled<'a> {
    pub label: String,
    pub results: &'a Results,
}

pub(super) fn protocol_name(summary: &Summary) -> &str {
    summary.known_protocol().map_or(&summary.protocol, |protocol| protocol.title())
}

fn engine_name(engine: Engine) -> &'static str {
    match engine {
        Engine::Testbed => "testbed",
        Engine::Events => "events",
        Engine::Static => "static",
    }
}

/// A trait that a run does not have, such as a simulation's links, does not set it apart.
const TRAITS: [fn(&Summary) -> Option<String>; 11] = [
    |summary| Some(protocol_name(summary).into()),
    |summary| summary.has_tables().then(|| if summary.secure { "secure" } else { "plain" }.into()),
    |summary| Some(engine_name(summary.engine).into()),
    |summary| summary.link_backend.map(|backend| backend.to_string()),
    |summary| summary.shortcuts.map(|shortcuts| format!("shortcuts: {}", word(shortcuts))),
    |summary| summary.landmarks.map(|landmarks| format!("landmarks: {}", word(landmarks))),
    |summary| summary.vicinity_factor.map(|factor| format!("vicinities times {factor}")),
    |summary| summary.costs.map(|costs| format!("{} costs", word(costs))),
    |summary| summary.convergence.map(|evidence| format!("judged by {}", word(evidence))),
    |summary| Some(counted(summary.topology.nodes, "node")),
    |summary| Some(format!("seed {}", summary.seed)),
];

impl<'a> Labelled<'a> {
    pub(super) fn all(runs: &'a [Results]) -> Vec<Self> {
        let differs = |of: &fn(&Summary) -> Option<String>| {
            let values: Vec<String> = runs.iter().filter_map(|run| of(&run.summary)).collect();
            values.iter().any(|value| *value != values[0])
        };
        let traits: Vec<_> = TRAITS.into_iter().filter(differs).collect();
        let label = |run: &Results, detail: Option<String>| {
            traits.iter().filter_map(|of| of(&run.summary)).chain(detail).collect::<Vec<_>>().join(", ")
        };
        // Runs can also differ in what the summary does not record, and then their folders tell them apart.
        let details: [fn(&Results) -> Option<String>; 3] = [
            |_| None,
            |run| Some(run.folder.file_name()?.display().to_string()),
            |run| Some(run.folder.display().to_string()),
        ];
        let is_distinct = |labels: &Vec<String>| {
            labels.iter().enumerate().all(|(place, label)| !label.is_empty() && !labels[..place].contains(label))
        };
        let labels = match runs {
            [run] => Some(vec![protocol_name(&run.summary).into()]),
            _ => {
                details.iter().map(|detail| runs.iter().map(|run| label(run, detail(run))).collect()).find(is_distinct)
            }
        };
        let numbered = || (1..).zip(runs).map(|(number, run)| label(run, Some(format!("run {number}")))).collect();
        labels.unwrap_or_else(numbered).into_iter().zip(runs).map(|(label, results)| Self { label, results }).collect()
    }
}
