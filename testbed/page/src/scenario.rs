//! The charts that show a scenario's events: delivery over time, which a timeline has too, and the times to heal.

use disco_results::{Aftermath, Outcome, slowdown_remark};

use crate::{
    chart::{Axis, Chart, Series},
    labels::Labelled,
    playback::span_of,
};

/// More bars than these would not be readable.
const MOST_EVENTS: usize = 12;
/// More dashed lines than these would hide the data.
const MOST_MARKS: usize = 60;

/// A run that played a scenario.
struct Played<'a> {
    label: &'a str,
    /// Its place among all the runs, which decides its colour.
    style: usize,
    outcome: &'a Outcome,
}

fn played<'a>(runs: &'a [Labelled]) -> Vec<Played<'a>> {
    let played = |(style, run): (usize, &'a Labelled)| {
        Some(Played { label: &run.label, style, outcome: run.results.summary.scenario.as_ref()? })
    };
    runs.iter().enumerate().filter_map(played).collect()
}

/// The events, if all runs had the same ones. Their times may differ.
fn shared_events<'a>(runs: &[Played<'a>]) -> Option<&'a [Aftermath]> {
    let events = &runs.first()?.outcome.events;
    let is_alike =
        |run: &Played| run.outcome.events.iter().map(|event| &event.what).eq(events.iter().map(|event| &event.what));
    runs.iter().all(is_alike).then_some(events)
}

/// Where to draw each of the shared events. Each is given the longest time that any run took to get to it from the one
/// before, so a run that healed sooner fits in.
fn common_times(runs: &[&Outcome], events: usize) -> Vec<f64> {
    let mut times = Vec::new();
    for event in 0..events {
        let since_last = |run: &&Outcome| {
            let last = event.checked_sub(1).map_or(0.0, |last| run.events[last].at_seconds);
            run.events[event].at_seconds - last
        };
        times.push(times.last().unwrap_or(&0.0) + runs.iter().map(since_last).fold(0.0, f64::max));
    }
    times
}

/// Moves a moment of one run, so that it is as long after the event before it as it was.
fn shifted(seconds: f64, run: &Outcome, common_times: &[f64]) -> f64 {
    let past = run.events.partition_point(|event| event.at_seconds <= seconds).min(common_times.len());
    past.checked_sub(1).map_or(seconds, |event| common_times[event] + seconds - run.events[event].at_seconds)
}

/// Keeps each second's level until a second before the next. A slope across a gap would look like a slow decline.
fn held(points: impl Iterator<Item = (f64, f64)>) -> Vec<(f64, f64)> {
    let mut line: Vec<(f64, f64)> = Vec::new();
    for (seconds, level) in points {
        let before_gap = line.last().copied().filter(|(last, _)| seconds - last > 2.0);
        line.extend(before_gap.map(|(_, level)| (seconds - 1.0, level)));
        line.push((seconds, level));
    }
    line
}

pub(crate) fn delivery(all_runs: &[Labelled]) -> (Chart, String) {
    let runs = played(all_runs);
    let events = shared_events(&runs).filter(|events| events.len() <= MOST_MARKS);
    let outcomes: Vec<&Outcome> = runs.iter().map(|run| run.outcome).collect();
    let times = common_times(&outcomes, events.map_or(0, <[_]>::len));
    let series = |(style, Labelled { label, results }): (usize, &Labelled)| {
        let line = match (&results.summary.scenario, &results.playback) {
            (Some(outcome), _) if events.is_some() => {
                held(by_second(outcome).map(|(seconds, level)| (shifted(seconds, outcome, &times), level)))
            }
            (_, Some(playback)) => playback.delivery.clone(),
            (outcome, None) => held(by_second(outcome.as_ref()?)),
        };
        Some(Series::line(label, line).style(style))
    };
    let marks = times.iter().zip(events.unwrap_or_default()).map(|(at, event)| (*at, event.what.clone()));
    let x = Axis::linear("Seconds since the playing began").including(0.0);
    let y = Axis::linear("Pings delivered, %").including(0.0).including(100.0);
    let about_events = match (events, runs.len()) {
        (_, 0) => "",
        (None, _) if shared_events(&runs).is_some() => "The events are too many to draw.",
        (None, _) => "The runs' events differ, and are listed below.",
        (_, 1) => "Dashed lines are the events.",
        _ => {
            "Dashed lines are the events. A run that came to one sooner is moved right, so that they line up, \
             and its line stays level across the gap."
        }
    };
    let span = if events.is_some() { "each second".into() } else { span_of(all_runs) };
    let caption = format!("Of the pings sent in {span} between connected nodes, the share delivered. {about_events}");
    let series = all_runs.iter().enumerate().filter_map(series);
    (Chart::new("Delivery over time", x, y).wide().with(series).marks(marks), caption)
}

/// The percentage of each second's pings that was delivered.
fn by_second(outcome: &Outcome) -> impl Iterator<Item = (f64, f64)> {
    let seconds = (0..).zip(&outcome.timeline).filter(|(_, pings)| pings.sent > 0);
    seconds.map(|(second, pings)| (f64::from(second) + 0.5, 100.0 * pings.delivered as f64 / pings.sent as f64))
}

/// It is empty, and so left out, unless the runs had the same few events.
pub(crate) fn healing(runs: &[Labelled]) -> (Chart, String) {
    let all_events = runs.iter().flat_map(|run| run.results.summary.events());
    let slowdown = all_events.filter_map(|(event, slowdown)| event.heal_seconds.and(slowdown)).reduce(f64::max);
    let runs = played(runs);
    let events = shared_events(&runs).filter(|events| events.len() <= MOST_EVENTS).unwrap_or_default();
    let series = |run: &Played| {
        let seconds = run.outcome.events.iter().take(events.len()).map(|event| event.heal_seconds.unwrap_or(f64::NAN));
        Series::bars(run.label, seconds).style(run.style)
    };
    let x = Axis::categories("", events.iter().map(|event| &event.what));
    let chart = Chart::new("Time to heal", x, Axis::linear("Seconds").including(0.0)).wide();
    let caption = format!(
        "From each event until the network had converged again{}. There is no bar if the next event came first.",
        slowdown_remark(slowdown)
    );
    (chart.with(runs.iter().map(series)), caption)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_events_at(times: [f64; 3]) -> Outcome {
        let event = |at_seconds| Aftermath {
            at_seconds,
            what: String::new(),
            apply_seconds: 0.0,
            heal_seconds: None,
            heal_p90_seconds: None,
            sent: 0,
            delivered: 0,
            messages: None,
        };
        Outcome { events: times.map(event).into(), timeline: Vec::new() }
    }

    #[test]
    fn a_line_stays_level_across_a_gap() {
        let line = held([(0.5, 90.0), (1.5, 100.0), (60.5, 70.0)].into_iter());
        assert_eq!(line, [(0.5, 90.0), (1.5, 100.0), (59.5, 100.0), (60.5, 70.0)]);
    }

    #[test]
    fn runs_line_up_at_their_events() {
        let (slow_first, slow_second) = (with_events_at([0.0, 40.0, 42.0]), with_events_at([0.0, 5.0, 25.0]));
        let times = common_times(&[&slow_first, &slow_second], 3);
        assert_eq!(times, [0.0, 40.0, 60.0]);
        assert_eq!([4.0, 6.0, 26.0].map(|seconds| shifted(seconds, &slow_second, &times)), [4.0, 41.0, 61.0]);
        assert_eq!(shifted(6.0, &slow_second, &[]), 6.0);
    }
}
