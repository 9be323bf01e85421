//! The charts of what happened while a timeline or a scenario played. `scenario.rs` has that of delivery.

use crate::{
    chart::{Axis, Chart, Series},
    labels::Labelled,
    read::{Line, Playback},
};

/// As many as a run may have.
pub(crate) const MOST_FLOWS: usize = 200;

fn over_time(title: impl Into<String>, y: Axis) -> Chart {
    Chart::new(title, Axis::linear("Seconds since the playing began").including(0.0), y).wide()
}

/// The runs that played, each with its place among all runs, which decides its colour.
fn played<'a>(runs: &'a [Labelled]) -> impl Iterator<Item = (usize, &'a Labelled<'a>, &'a Playback)> {
    runs.iter().enumerate().filter_map(|(style, run)| Some((style, run, run.results.playback.as_ref()?)))
}

fn lines(runs: &[Labelled], line: impl Fn(&Playback) -> &Line) -> Vec<Series> {
    played(runs).map(|(style, run, playback)| Series::line(&run.label, line(playback).clone()).style(style)).collect()
}

/// Whether all runs show their paths and count their own control traffic. If one does not, all are drawn as it is.
fn all_have_tables(runs: &[Labelled]) -> bool {
    played(runs).all(|(_, run, _)| run.results.summary.has_tables())
}

/// The time that one point of the pings' lines stands for.
pub(crate) fn span_of(runs: &[Labelled]) -> String {
    match played(runs).map(|(.., playback)| playback.span).fold(1.0, f64::max) {
        1.0 => "each second".into(),
        seconds => format!("each span of up to {seconds} s"),
    }
}

pub(crate) fn stretch(runs: &[Labelled]) -> (Chart, String) {
    let (series, label, what) = if all_have_tables(runs) {
        (lines(runs, |run| &run.path_stretch), "Mean stretch", "the latency of the path that a request took")
    } else {
        (lines(runs, |run| &run.measured_stretch), "Mean measured stretch", "a request's one-way time")
    };
    let caption = format!(
        "For the answered pings of {}: {what}, over that of the shortest path when it was sent.",
        span_of(runs)
    );
    (over_time("Stretch over time", Axis::linear(label).including(1.0)).with(series), caption)
}

pub(crate) fn control(runs: &[Labelled]) -> (Chart, String) {
    let (series, title, caption) = if all_have_tables(runs) {
        let caption = "The payload of the control datagrams that all nodes put on their links.";
        (lines(runs, |run| &run.control_rate), "Control traffic over time", caption)
    } else {
        let caption = "All frames that the nodes put on their links. That is the routers' control traffic and the \
                       pings, which cannot be told apart for every router.";
        (lines(runs, |run| &run.link_rate), "Traffic over time", caption)
    };
    (over_time(title, Axis::linear("kB a second, over all nodes").including(0.0)).with(series), caption.into())
}

/// The flows of all runs, each once, as their sources and targets.
pub(crate) fn flows<'a>(runs: &'a [Labelled]) -> Vec<[&'a str; 2]> {
    let mut flows = Vec::new();
    for flow in runs.iter().flat_map(|run| &run.results.summary.timeline).flat_map(|timeline| &timeline.flows) {
        let ends = [&*flow.source, &*flow.target];
        if flows.len() < MOST_FLOWS && !flows.contains(&ends) {
            flows.push(ends);
        }
    }
    flows
}

pub(crate) fn round_trips(runs: &[Labelled], [source, target]: [&str; 2]) -> (Chart, String) {
    let (mut series, mut bests) = (Vec::new(), Vec::<&Line>::new());
    for (style, run, playback) in played(runs) {
        let flows = run.results.summary.timeline.iter().flat_map(|timeline| &timeline.flows);
        let is_it = |(flow, _): &(&disco_results::FlowSummary, _)| flow.source == source && flow.target == target;
        let Some((_, [taken, best])) = flows.zip(&playback.flows).find(is_it) else { continue };
        series.push(Series::line(&run.label, taken.clone()).style(style));
        bests.push(best);
    }
    // Only the first is named, since runs of one network have the same.
    bests.dedup();
    let names = std::iter::once("Best possible").chain(std::iter::repeat(""));
    let guides = names.zip(bests).map(|(name, best)| Series::guide(name, best.clone()));
    let y = Axis::linear("Round trip, ms").including(0.0);
    let caption = format!(
        "The mean round trip of the answered pings of {}, beside twice the latency of the shortest path.",
        span_of(runs)
    );
    (over_time(format!("From {source} to {target} and back"), y).with(series).with(guides), caption)
}
