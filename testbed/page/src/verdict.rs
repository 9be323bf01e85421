//! What a run showed, in words.

use disco_results::{Agents, Backend, Distribution, Engine, Pace, Pings, PlaySummary, TrafficSummary, slowdown_remark};

use super::{
    read::Results,
    words::{capitalised, count, counted},
};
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

pub(super) const TOPICS: usize = 6;

/// Each topic, with what the run showed if the topic applies to it.
pub(super) fn findings(run: &Results) -> [(&'static str, Option<Finding>); TOPICS] {
    let summary = &run.summary;
    let has_only_traffic = summary.traffic.is_some() && summary.timeline.is_none() && summary.pairs.probed == 0;
    let of_probes = |finding: fn(&Results) -> Finding| (!has_only_traffic).then(|| finding(run));
    [
        ("Delivery", of_probes(delivery)),
        ("Stretch bounds", of_probes(bounds)),
        ("Timing fidelity", of_probes(fidelity)),
        ("Back end", Some(back_end(run))),
        ("Changes", summary.timeline.as_ref().map(changes)),
        ("Traffic", summary.traffic.as_ref().map(|carried| traffic(carried, summary.engine))),
    ]
}

fn traffic(traffic: &TrafficSummary, engine: Engine) -> Finding {
    let mut detail = format!("{} for {} s", counted(traffic.flows, "flow"), number(traffic.seconds, 1));
    if traffic.scale != 1.0 {
        detail += &format!(", with demands and capacities times {}", traffic.scale);
    }
    detail +=
        &traffic.fairness.map_or(".".into(), |fairness| format!(". Jain's fairness was {}.", number(fairness, 3)));
    if traffic.starved_flows > 0 {
        detail += &format!(" Nothing arrived of {}.", counted(traffic.starved_flows, "flow"));
    }
    if traffic.unstarted_flows > 0 {
        detail += &format!(" The play ended before the start of {}.", counted(traffic.unstarted_flows, "flow"));
    }
    let total = traffic.total_mbit.map(|total| number(total, TrafficSummary::decimals(total)));
    let answer = total.map_or("Loads only".into(), |total| format!("{total} Mbit/s"));
    match traffic.host_warning() {
        Some(warning) => {
            finding(Tone::Doubtful, "Host-limited", format!("{answer}: {detail} {}.", capitalised(&warning)))
        }
        None if engine == Engine::Testbed => finding(Tone::Good, answer, detail + " The host kept up."),
        None => finding(Tone::Neutral, answer, detail + " The loads are computed from paths."),
    }
}

fn changes(timeline: &PlaySummary) -> Finding {
    let (changes, seconds) = (counted(timeline.changes, "change"), number(timeline.seconds, 1));
    let mut detail = format!("{changes} in {seconds} s{}.", slowdown_remark(timeline.slowdown));
    if let Some(lateness) = timeline.lateness() {
        detail += &format!(" {}.", capitalised(&lateness));
    }
    if let Some(cause) = &timeline.cut_short {
        return finding(Tone::Bad, "Cut short", format!("{detail} Then: {cause}."));
    }
    match timeline.pace {
        Pace::OnTime => finding(Tone::Good, "On time", detail),
        Pace::Late => finding(Tone::Doubtful, "Late", detail),
        _ => finding(Tone::Bad, "Fell behind", detail),
    }
}

fn finding(tone: Tone, answer: impl Into<String>, detail: impl Into<String>) -> Finding {
    Finding { tone, answer: answer.into(), detail: detail.into() }
}

fn delivery(run: &Results) -> Finding {
    let pairs = &run.summary.pairs;
    let missing = pairs.lost_or_late();
    let (mut tone, mut detail) = match (missing, pairs.late) {
        _ if pairs.probed == 0 => (Tone::Neutral, "Nothing was probed.".into()),
        (0, _) => (Tone::Good, "Every first and later packet arrived.".into()),
        (_, None) => (Tone::Bad, format!("{} lost a packet, or got it late.", counted(missing, "pair"))),
        (_, Some(0)) => (Tone::Bad, format!("{} lost a packet.", counted(missing, "pair"))),
        (_, Some(late)) if late >= missing => (Tone::Bad, format!("{} got a packet late.", counted(late, "pair"))),
        (_, Some(late)) => {
            let lost = counted(missing - late, "pair");
            (Tone::Bad, format!("{lost} lost a packet, and {} got one late.", count(late)))
        }
    };
    if pairs.unmeasured > 0 {
        tone = Tone::Bad;
        detail += &format!(" {} could not be measured.", counted(pairs.unmeasured, "pair"));
    }
    if let Some(resolved @ 1..) = pairs.landmark_resolvers {
        detail += &format!(" {} used a landmark as resolver.", counted(resolved, "first packet"));
    }
    if pairs.fallbacks > 0 {
        detail += &format!(" {} went by the landmark database.", counted(pairs.fallbacks, "first packet"));
    }
    if pairs.changes_while_probing > 0 {
        detail += " The lab was changed during the probes.";
    }
    if let Some(scenario) = &run.summary.scenario {
        let total = |of: fn(&Pings) -> u64| scenario.timeline.iter().map(of).fold(0, u64::saturating_add) as usize;
        let (sent, delivered) = (total(|pings| pings.sent), total(|pings| pings.delivered));
        detail += &format!(
            " That is after the scenario; during it, {} of {} arrived.",
            count(delivered),
            counted(sent, "ping")
        );
    } else if let Some(Pings { sent, delivered }) = run.summary.timeline.as_ref().map(|timeline| timeline.pings) {
        let (delivered, sent) = (count(delivered as usize), counted(sent as usize, "ping"));
        detail += &format!(" That is in the last state; while the network moved, {delivered} of {sent} were answered.");
    }
    finding(tone, format!("{} of {}", count(pairs.delivered), counted(pairs.probed, "pair")), detail)
}

fn bounds(run: &Results) -> Finding {
    let limits = run.summary.bounds();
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
    if !run.summary.has_tables() {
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
    let drops = run.summary.link_drops().map(|drops| counted(drops as usize, "frame"));
    let drops = drops.map_or(String::new(), |frames| format!(" The links dropped {frames} unasked."));
    let priority = match run.summary.real_time_priority {
        Some(true) => " The routers had real-time priority.",
        Some(false) => " The routers lacked real-time priority.",
        None => "",
    };
    let steal = run.summary.notable_steal_percent();
    let steal =
        steal.map_or(String::new(), |percent| format!(" The hypervisor took {percent:.0}% of the cores' time."));
    let host = format!("{drops}{priority}{steal}");
    if !run.summary.has_tables() {
        let detail = "Without the paths, the host's share of each time cannot be told apart.";
        return finding(Tone::Neutral, "Unknown", format!("{detail}{host}"));
    }
    let Some(fidelity) = &run.summary.fidelity else {
        return finding(Tone::Neutral, "Not timed", "No real packet was timed. Stretch is by the path taken.");
    };
    let errors_at = |place: fn(Distribution) -> f64| {
        let percent = |errors: Option<Distribution>| Some(format!("{}%", number(100.0 * place(errors?), 2)));
        let by_packet = percent(fidelity.first).zip(percent(fidelity.later));
        let by_packet = by_packet.map(|(first, later)| format!("{first} on first packets and {later} on later ones"));
        by_packet.or(percent(fidelity.error))
    };
    let Some((median, tail)) = errors_at(|errors| errors.p50).zip(errors_at(|errors| errors.p99)) else {
        return finding(Tone::Doubtful, "Unknown", "No packet arrived to be timed.");
    };
    let allowance = run.summary.timing_allowance().map_or(String::new(), |what| format!(" That counts {what}."));
    let mut detail = format!("The median timing error was {median}. The 99th percentile was {tail}.{allowance}{host}");
    match run.summary.agents {
        Some(Agents::Shared) => detail += " The agents shared processes.",
        Some(Agents::Processes) => detail += " Each agent had a process.",
        _ => {}
    }
    if let Some(hosts) = run.summary.hosts {
        let (hosts, error) = (counted(hosts.count, "host"), number(hosts.clock_error_ms, 3));
        detail += &format!(" The lab ran on {hosts}, whose clocks put a one-way time out by {error} ms at most.");
    }
    if fidelity.is_faithful() {
        return finding(Tone::Good, "Faithful", detail);
    }
    finding(Tone::Doubtful, "Poor", detail + " Path stretch is exact; for measured stretch, raise --latency-scale.")
}

fn back_end(run: &Results) -> Finding {
    let summary = &run.summary;
    let remark = slowdown_remark(summary.converge_slowdown);
    let converged = |seconds: Option<f64>, unit: &str| {
        let seconds = seconds.filter(|seconds| *seconds > 0.0);
        seconds.map_or(String::new(), |seconds| format!(" Converged in {} {unit}{remark}.", number(seconds, 1)))
    };
    let (answer, detail) = match (summary.engine, summary.link_backend) {
        (Engine::Testbed, links) => {
            let delay = match links {
                Some(Backend::Netem) => ", delayed by the kernel",
                Some(Backend::Relay) => ", delayed in user space",
                None => "",
            };
            (
                links.map_or("Testbed".into(), |links| format!("Testbed, {links} links")),
                format!(
                    "Real packets between Linux namespaces{delay}.{}",
                    converged(Some(summary.seconds.converge), "s")
                ),
            )
        }
        (Engine::Events, _) => (
            "Event simulation".into(),
            format!(
                "Messages pass on a virtual clock.{}",
                converged(summary.seconds.virtual_converge, "virtual seconds")
            ),
        ),
        (Engine::Static, _) => {
            ("Static simulation".into(), "Converged tables are computed from the graph, with no messages.".into())
        }
    };
    finding(Tone::Neutral, answer, detail)
}
