//! The page's tables.

use disco_results::{Distribution, Summary, slowdown_remark};

use super::{
    labels::Labelled,
    read::Results,
    verdict::{self, Finding},
};
use crate::chart::{escape, number};

fn table(class: &str, titles: &[&str], rows: &str) -> String {
    let head: String = titles.iter().map(|title| format!("<th scope=\"col\">{title}</th>")).collect();
    format!(
        "<div class=\"sheet\"><table class=\"{class}\"><thead><tr>{head}</tr></thead>\
         <tbody>\n{rows}</tbody></table></div>\n"
    )
}

fn row(title: &str, cells: impl IntoIterator<Item = String>) -> String {
    let cells: String = cells.into_iter().map(|cell| format!("<td>{cell}</td>")).collect();
    format!("<tr><th scope=\"row\">{}</th>{cells}</tr>\n", escape(title))
}

/// The verdicts of an overlay's runs.
pub(super) fn verdicts(runs: &[Labelled]) -> String {
    let cell = |Finding { tone, answer, detail }: &Finding| {
        format!("<strong class=\"{}\">{}</strong><p>{}</p>", tone.class(), escape(answer), escape(detail))
    };
    let findings = Vec::from_iter(runs.iter().map(|run| verdict::findings(run.results)));
    let topics =
        Vec::from_iter((0..verdict::TOPICS).filter(|topic| findings.iter().any(|run| run[*topic].1.is_some())));
    let titles = ["Run"].into_iter().chain(topics.iter().filter_map(|topic| Some(findings.first()?[*topic].0)));
    let cells = |run: usize| {
        Vec::from_iter(topics.iter().map(|topic| findings[run][*topic].1.as_ref().map_or(String::new(), cell)))
    };
    let rows: String = runs.iter().enumerate().map(|(place, run)| row(&run.label, cells(place))).collect();
    table("verdicts", &Vec::from_iter(titles), &rows)
}

/// A title, the decimals to show, and where the figures are.
type Measure = (&'static str, usize, fn(&Results) -> Option<Distribution>);

const MEASURES: [Measure; 17] = [
    ("Rate of a flow, Mbit/s", 4, |run| run.summary.traffic.as_ref()?.mbit),
    ("Load on a link, one way, Mbit/s", 4, |run| run.summary.traffic.as_ref()?.link_mbit),
    ("Utilization of a link, %", 1, |run| run.summary.traffic.as_ref()?.utilization.map(in_percent)),
    ("Stretch of pings while playing, by path", 3, |run| {
        run.summary.timeline.as_ref()?.stretch.filter(|_| run.summary.has_tables())
    }),
    ("Stretch of pings while playing, measured", 3, |run| run.summary.timeline.as_ref()?.measured_stretch),
    ("Lateness of a change, ms", 1, |run| run.summary.timeline.as_ref()?.late_ms),
    ("First-packet stretch, by path", 3, |run| run.summary.stretch.both()[0].path),
    ("First-packet stretch, measured", 3, |run| run.summary.stretch.both()[0].measured),
    ("Later-packet stretch, by path", 3, |run| run.summary.stretch.both()[1].path),
    ("Later-packet stretch, measured", 3, |run| run.summary.stretch.both()[1].measured),
    ("Timing error, %", 2, |run| run.summary.fidelity.as_ref()?.error.map(in_percent)),
    ("Greatest slowdown of an agent's clock", 1, |run| run.summary.slowdown),
    ("State at a node, entries", 0, |run| run.summary.state.entries),
    ("State at a node, bytes", 0, |run| run.summary.state.bytes),
    ("Control messages sent by a node to converge", 0, |run| run.summary.messages.as_ref()?.per_node),
    ("Later packets on a link", 0, |run| Distribution::of(run.pairs.load.iter().copied())),
    ("Packets on a link, by shortest paths", 0, |run| Distribution::of(run.pairs.shortest_load.iter().copied())),
];

fn in_percent(Distribution { mean, p50, p99, max }: Distribution) -> Distribution {
    Distribution { mean: 100.0 * mean, p50: 100.0 * p50, p99: 100.0 * p99, max: 100.0 * max }
}

pub(super) fn figures(runs: &[Labelled]) -> String {
    let mut rows = String::new();
    for (title, decimals, of) in MEASURES {
        let found = runs.iter().filter_map(|run| Some((&run.label, of(run.results)?)));
        for (place, (label, Distribution { mean, p50, p99, max })) in found.enumerate() {
            if runs.len() > 1 && place == 0 {
                rows += &format!("<tr class=\"group\"><th colspan=\"5\">{title}</th></tr>\n");
            }
            let cells =
                [number(mean, decimals.max(1))].into_iter().chain([p50, p99, max].map(|value| number(value, decimals)));
            rows += &row(if runs.len() > 1 { label } else { title }, cells);
        }
    }
    table("numbers", &["", "Mean", "Median", "99th percentile", "Maximum"], &rows)
}

pub(super) fn events(summary: &Summary) -> String {
    let (events, remark) = summary.notable_events();
    let rows = events.into_iter().map(|(event, slowdown)| {
        let healed = event.heal_seconds.map_or("not before the next event".into(), |seconds| number(seconds, 1));
        let pings = format!("{} of {}", number(event.delivered as f64, 0), number(event.sent as f64, 0));
        let messages = event.messages.map_or("unknown".into(), |messages| number(messages as f64, 0));
        let what = event.what.clone() + &slowdown_remark(event.heal_seconds.and(slowdown));
        row(&what, [number(event.at_seconds, 1), healed, pings, messages])
    });
    let titles = ["Event", "At, s", "Healed after, s", "Pings delivered", "Control messages"];
    let remark = remark.map_or(String::new(), |remark| format!("<p class=\"note\">{}</p>\n", escape(&remark)));
    table("numbers", &titles, &rows.collect::<String>()) + &remark
}
