//! What a run showed, in words.

use disco_results::Distribution;

use super::{count, counted, read::Results};
use crate::chart::number;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tone {
    Good,
    Doubtful,
    Bad,
    Neutral,
}

impl Tone {
    pub(super) fn class(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Doubtful => "doubtful",
            Self::Bad => "bad",
            Self::Neutral => "neutral",
        }
    }
}

pub(super) struct Finding {
    pub tone: Tone,
    pub answer: String,
    pub detail: String,
}

pub(super) const TOPICS: [&str; 4] = ["Delivery", "Stretch bounds", "Timing fidelity", "Back end"];

/// One for each of `TOPICS`.
pub(super) fn findings(run: &Results) -> [Finding; 4] {
    [delivery(run), bounds(run), fidelity(run), back_end(run)]
}

fn finding(tone: Tone, answer: impl Into<String>, detail: impl Into<String>) -> Finding {
    Finding { tone, answer: answer.into(), detail: detail.into() }
}

fn delivery(run: &Results) -> Finding {
    let pairs = &run.summary.pairs;
    let (tone, mut detail) = match pairs.probed - pairs.delivered {
        0 => (Tone::Good, "Every first and later packet arrived.".into()),
        lost => (Tone::Bad, format!("{} lost a packet.", counted(lost, "pair"))),
    };
    if let Some(fallbacks @ 1..) = pairs.fallbacks {
        detail += &format!(" {} went by the landmark database.", counted(fallbacks, "first packet"));
    }
    if let Some(scenario) = &run.summary.scenario {
        let add = |[sent, delivered]: [usize; 2], more: [usize; 2]| {
            [sent.saturating_add(more[0]), delivered.saturating_add(more[1])]
        };
        let [sent, delivered] = scenario.timeline.iter().map(|pings| [pings.sent, pings.delivered]).fold([0, 0], add);
        detail += &format!(
            " That is after the scenario; during it, {} of {} arrived.",
            count(delivered),
            counted(sent, "ping")
        );
    }
    finding(tone, format!("{} of {}", count(pairs.delivered), counted(pairs.probed, "pair")), detail)
}

fn bounds(run: &Results) -> Finding {
    let limits = run.summary.bounds.both();
    let worst = |packet: usize| {
        let worst = run.pairs.stretch[packet].iter().copied().reduce(f64::max)?;
        let limit = limits[packet].map_or("no bound".into(), |limit| format!("bound {limit}"));
        // Rounding must not hide that a bound was passed.
        let is_close = limits[packet].is_some_and(|limit| worst > limit && worst < limit + 0.01);
        Some(format!(
            "{} on {} packets ({limit})",
            number(worst, if is_close { 6 } else { 2 }),
            ["first", "later"][packet]
        ))
    };
    let worst: Vec<String> = (0..2).filter_map(worst).collect();
    if run.summary.is_opaque() {
        return finding(
            Tone::Neutral,
            "Not tested",
            "This router does not record its paths, so its stretch is measured only.",
        );
    }
    if worst.is_empty() {
        return finding(Tone::Neutral, "Not tested", "No packet arrived.");
    }
    let detail = format!("The worst path stretch was {}.", worst.join(" and "));
    match run.pairs.out_of_bounds {
        0 if limits == [None; 2] => finding(Tone::Neutral, "None promised", detail),
        0 => finding(Tone::Good, "Held", detail),
        broken => finding(Tone::Bad, format!("Broken by {}", counted(broken, "pair")), detail),
    }
}

fn fidelity(run: &Results) -> Finding {
    if run.summary.is_opaque() {
        return finding(
            Tone::Neutral,
            "Unknown",
            "Without the paths, the host's share of each time cannot be told apart.",
        );
    }
    let Some(fidelity) = &run.summary.fidelity else {
        return finding(Tone::Neutral, "Not timed", "No real packet was timed. Stretch is by the path taken.");
    };
    let median = |error: Distribution| format!("{}%", number(100.0 * error.p50, 2));
    let mut detail = match (fidelity.first.map(median), fidelity.later.map(median), fidelity.error.map(median)) {
        (Some(first), Some(later), _) => {
            format!("The median timing error was {first} on first packets and {later} on later ones.")
        }
        (.., Some(both)) => format!("The median timing error was {both}."),
        _ => return finding(Tone::Doubtful, "Unknown", "No packet arrived to be timed."),
    };
    if let Some(drops @ 1..) = fidelity.link_drops {
        detail += &format!(" The links dropped {} unasked.", counted(drops, "frame"));
    }
    if fidelity.ok {
        return finding(Tone::Good, "Faithful", detail);
    }
    finding(Tone::Doubtful, "Poor", detail + " Path stretch is exact; for measured stretch, raise --latency-scale.")
}

fn back_end(run: &Results) -> Finding {
    let summary = &run.summary;
    let converged = |seconds: Option<f64>, unit: &str| {
        let seconds = seconds.filter(|seconds| *seconds > 0.0);
        seconds.map_or(String::new(), |seconds| format!(" Converged in {} {unit}.", number(seconds, 1)))
    };
    let (answer, detail) = match (summary.engine.as_str(), summary.link_backend.as_deref()) {
        ("testbed", links) => {
            let delay = match links {
                Some("netem") => ", delayed by the kernel",
                Some("relay") => ", delayed in user space",
                _ => "",
            };
            (
                links.map_or("Testbed".into(), |links| format!("Testbed, {links} links")),
                format!("Real packets between Linux namespaces{delay}.{}", converged(summary.seconds.converge, "s")),
            )
        }
        ("events", _) => (
            "Event simulation".into(),
            format!(
                "Messages pass on a virtual clock.{}",
                converged(summary.seconds.virtual_converge, "virtual seconds")
            ),
        ),
        ("static", _) => {
            ("Static simulation".into(), "Converged tables are computed from the graph, with no messages.".into())
        }
        (other, _) => (other.to_owned(), String::new()),
    };
    finding(Tone::Neutral, answer, detail)
}
