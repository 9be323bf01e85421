//! The page itself: one file, with its charts, style and script inside.

use anyhow::Result;
use disco_results::{Summary, scheme::word};

use super::{
    figures::{Figure, Subject},
    labels::{Labelled, protocol_name},
    map,
    read::Results,
    tables,
    verdict::{self, Finding},
    words::counted,
};
use crate::chart::{escape, number};

const STYLE: &str = include_str!("assets/page.css");
/// Nothing can be fetched or sent. The one image is an empty icon, which keeps a browser from asking for one.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:; \
                      base-uri 'none'; form-action 'none'";

pub(super) fn page(runs: &[Labelled], figures: &[Figure]) -> Result<String> {
    let (title, top, map) = match runs {
        [Labelled { label, results }] => {
            let title = format!("{label} on {}", counted(results.summary.topology.nodes, "node"));
            (title, verdict_of(results), section("Map", &map::draw(results)?))
        }
        _ => (format!("{} runs compared", runs.len()), verdicts_of(runs), String::new()),
    };
    let charts =
        |subject| String::from_iter(figures.iter().filter(|figure| figure.kind.subject() == subject).map(chart));
    let grid =
        |charts: String| if charts.is_empty() { charts } else { format!("<div class=\"charts\">\n{charts}</div>\n") };
    let has_scenario = runs.iter().any(|run| run.results.summary.scenario.is_some());
    let sections = [
        section(
            if has_scenario { "Scenario" } else { "While the network moved" },
            &(charts(Subject::Playing) + &runs.iter().filter_map(events_of).collect::<String>()),
        ),
        map,
        section("Traffic", &grid(charts(Subject::Traffic))),
        section("Charts", &grid(charts(Subject::Probes))),
        section("Figures", &tables::figures(runs)),
    ];
    Ok(format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <link rel=\"icon\" href=\"data:,\">\n<title>{0}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n\
         <header>\n<h1>{0}</h1>\n{top}</header>\n<main>\n{1}</main>\n\
         <footer>Made by disco {2}. Percentiles are by nearest rank.</footer>\n</body>\n</html>\n",
        escape(&title),
        sections.concat(),
        env!("CARGO_PKG_VERSION"),
    ))
}

fn section(title: &str, body: &str) -> String {
    if body.is_empty() { String::new() } else { format!("<section>\n<h2>{title}</h2>\n{body}</section>\n") }
}

fn chart(Figure { kind, svg, caption }: &Figure) -> String {
    format!(
        "<figure>\n{svg}<figcaption>{} <code>charts/{}</code></figcaption>\n</figure>\n",
        escape(caption),
        kind.file()
    )
}

fn events_of(run: &Labelled) -> Option<String> {
    let scenario = run.results.summary.scenario.as_ref()?;
    let (label, events) = (escape(&run.label), counted(scenario.events.len(), "event"));
    Some(format!(
        "<details><summary>{label}: {events}, and how the network healed</summary>\n{}</details>\n",
        tables::events(&run.results.summary)
    ))
}

fn setting(summary: &Summary) -> String {
    let facts = [
        Some(counted(summary.topology.links, "link")),
        Some(summary.state.landmarks)
            .filter(|landmarks| *landmarks > 0)
            .map(|landmarks| counted(landmarks, "landmark")),
        summary.estimate.map(|estimate| format!("n estimated at {}", number(estimate.p50, 0))),
        summary.shortcuts.map(|shortcuts| format!("shortcuts: {}", word(shortcuts))),
        summary.secure.then(|| "secure".into()),
        summary.convergence.map(|evidence| format!("convergence judged by {}", word(evidence))),
        Some(format!("seed {}", summary.seed)),
    ];
    escape(&facts.into_iter().flatten().collect::<Vec<_>>().join(" · "))
}

fn command(summary: &Summary) -> String {
    summary
        .command
        .as_ref()
        .map_or(String::new(), |command| format!("<code class=\"command\">{}</code>", escape(command)))
}

fn verdict_of(run: &Results) -> String {
    let card = |(topic, Finding { tone, answer, detail })| {
        let (class, answer, detail) = (tone.class(), escape(&answer), escape(&detail));
        format!(
            "<li class=\"{class}\"><span>{topic}</span><strong class=\"{class}\">{answer}</strong>\
             <p>{detail}</p></li>\n"
        )
    };
    let cards: String =
        verdict::findings(run).into_iter().filter_map(|(topic, finding)| Some((topic, finding?))).map(card).collect();
    let repeat = match command(&run.summary) {
        command if command.is_empty() => command,
        command => format!("<p class=\"repeat\">To repeat it: {command}</p>\n"),
    };
    format!("<p class=\"setting\">{}</p>\n<ul id=\"verdict\">\n{cards}</ul>\n{repeat}", setting(&run.summary))
}

fn verdicts_of(runs: &[Labelled]) -> String {
    let is_alike = runs.windows(2).all(|two| {
        let [a, b] = [&two[0], &two[1]].map(|run| &run.results.summary);
        a.topology == b.topology && (a.seed, a.pairs.probed) == (b.seed, b.pairs.probed)
    });
    let origin = |Labelled { label, results: Results { summary, .. } }: &Labelled| {
        let (protocol, nodes) = (escape(protocol_name(summary)), counted(summary.topology.nodes, "node"));
        format!(
            "<dt>{}</dt><dd>{protocol} on {nodes} · {} {}</dd>\n",
            escape(label),
            setting(summary),
            command(summary)
        )
    };
    format!(
        "<p class=\"setting\">{}Maps are on each run's own page.</p>\n{}<dl class=\"origins\">\n{}</dl>\n",
        if is_alike { "" } else { "They differ in their graphs, seeds or numbers of pairs. " },
        tables::verdicts(runs),
        runs.iter().map(origin).collect::<String>()
    )
}
