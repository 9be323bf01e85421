//! The charts of the flows that a network carried.

use crate::{
    chart::{Axis, Chart, Series},
    figures::{each, share_of},
    labels::Labelled,
    read::Traffic,
};

fn series(runs: &[Labelled], of: impl Fn(&str, &Traffic) -> Series) -> Vec<Series> {
    each(runs, |label, run| Some(of(label, run.traffic.as_ref()?)))
}

/// What a reader must know before comparing the curves.
fn caveats(runs: &[Labelled]) -> String {
    let summaries =
        Vec::from_iter(runs.iter().filter_map(|run| Some((&run.label, run.results.summary.traffic.as_ref()?))));
    let mut caveats = String::new();
    if summaries.windows(2).any(|two| (two[0].1.flows, two[0].1.scale) != (two[1].1.flows, two[1].1.scale)) {
        caveats += " The runs differ in their loads or scales.";
    }
    for (label, _) in summaries.iter().filter(|(_, summary)| summary.host_limited) {
        caveats += &format!(" {label}: the host set some rates.");
    }
    caveats
}

pub(crate) fn over_time(runs: &[Labelled]) -> (Chart, String) {
    let x = Axis::linear("Seconds since the traffic began").including(0.0);
    let chart = Chart::new("Traffic delivered", x, Axis::linear("Mbit/s, over all flows").including(0.0));
    let lines = series(runs, |label, run| Series::line(label, run.total_mbit.clone()));
    (chart.with(lines), format!("The payload that reached the flows' targets.{}", caveats(runs)))
}

pub(crate) fn flow_rates(runs: &[Labelled]) -> (Chart, String) {
    let chart = Chart::new("Rates of flows", Axis::linear("Mbit/s of a flow").including(0.0), share_of("flows"));
    let curves = series(runs, |label, run| Series::cdf(label, run.flow_mbit.clone()));
    (chart.with(curves), format!("The payload that each flow delivered. A steep curve is a fair one.{}", caveats(runs)))
}

pub(crate) fn link_loads(runs: &[Labelled]) -> (Chart, String) {
    let x = Axis::linear("Mbit/s on a link, one way").including(0.0);
    let chart = Chart::new("Load on links", x, Axis::log("Share of links with at least that much"));
    let curves = series(runs, |label, run| Series::tail(label, run.link_mbit.clone()));
    let caption = "Whole frames, with each direction counted apart. The busiest link is at the right end of a curve.";
    (chart.with(curves), format!("{caption}{}", caveats(runs)))
}

pub(crate) fn utilization(runs: &[Labelled]) -> (Chart, String) {
    let chart =
        Chart::new("Utilization of links", Axis::linear("Percent of a link's rate").including(0.0), share_of("links"));
    let curves = series(runs, |label, run| Series::cdf(label, run.utilization_percent.clone()));
    (chart.with(curves), format!("Each direction of each link that has a rate.{}", caveats(runs)))
}
