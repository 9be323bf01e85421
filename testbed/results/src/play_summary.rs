//! The key `timeline` of `summary.json`: the figures of a playback, and whether the lab kept up with it.

use std::fmt::{self, Formatter};

use disco_topology::{Index, Topology, milliseconds};
use serde::{Deserialize, Serialize};

use crate::{
    distribution::Distribution,
    outcome::Pings,
    playback::{Ping, Playback, Totals, in_ms},
    slowdown::slowdown_remark,
};

/// At the 99th percentile of the changes. It is a tenth of the time between a flow's pings.
const LATE_MS: f64 = 20.0;
/// For telling the routers, at the 99th percentile.
const TOLD_LATE_MS: f64 = 1000.0;
/// For any change. The routers have then met another network than the one that was asked for.
const BEHIND_MS: f64 = 1000.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Pace {
    OnTime,
    Late,
    /// The run fails.
    Behind,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlaySummary {
    pub seconds: f64,
    pub changes: usize,
    /// From when a change was due until it had taken effect.
    pub late_ms: Option<Distribution>,
    pub pace: Pace,
    /// From then until the routers had been told, for the changes that they are told of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub told_ms: Option<Distribution>,
    pub cost_threshold_percent: f64,
    pub pings: Pings,
    /// By path where the router records paths, and else as measured.
    pub stretch: Option<Distribution>,
    /// Each request's one-way time over its shortest path's latency.
    pub measured_stretch: Option<Distribution>,
    pub flows: Vec<FlowSummary>,
    pub control_bytes_per_second: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link_bytes_per_second: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slowdown: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steal_percent: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cut_short: Option<String>,
}

/// A pair that was pinged steadily.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowSummary {
    pub source: String,
    pub target: String,
    pub pings: Pings,
    /// Each round trip over twice its shortest path's latency.
    pub rtt_stretch: Option<Distribution>,
}

fn count<'a>(pings: impl Iterator<Item = &'a Ping>) -> Pings {
    pings.fold(Pings::default(), |total, ping| Pings {
        sent: total.sent + 1,
        delivered: total.delivered + u64::from(ping.answer.is_some()),
    })
}

/// Of the pings for which `time` gives some milliseconds.
fn stretch<'a>(pings: impl Iterator<Item = &'a Ping>, time: impl Fn(&Ping) -> Option<f64>) -> Option<Distribution> {
    Distribution::of(pings.filter_map(|ping| Some(time(ping)? / milliseconds(ping.pair.shortest))))
}

impl PlaySummary {
    /// See `Summary::half_round_trips`.
    pub fn of(playback: &Playback, topology: &Topology, half_round_trips: bool) -> Self {
        let late_ms = Distribution::of_counts(playback.lateness.iter().copied());
        let told_ms = Distribution::of_counts(playback.telling.iter().copied());
        let by_path = stretch(playback.pings.iter(), |ping| ping.answer?.path.map(milliseconds));
        let measured = |ping: &Ping| Some(in_ms(ping.answer?.timing?.for_stretch(half_round_trips)));
        let measured_stretch = stretch(playback.pings.iter(), measured);
        let rate = |total: fn(&Totals) -> Option<u64>| {
            let last = playback.totals.last().filter(|last| !last.at.is_zero())?;
            Some(total(last)? as f64 / last.at.as_secs_f64())
        };
        Self {
            seconds: playback.seconds,
            changes: playback.changes,
            late_ms,
            pace: match late_ms {
                Some(late) if late.max > BEHIND_MS => Pace::Behind,
                Some(late) if late.p99 > LATE_MS => Pace::Late,
                Some(_) if told_ms.is_some_and(|told| told.p99 > TOLD_LATE_MS) => Pace::Late,
                _ => Pace::OnTime,
            },
            told_ms,
            cost_threshold_percent: playback.cost_threshold_percent,
            pings: count(playback.pings.iter()),
            stretch: by_path.or(measured_stretch),
            measured_stretch,
            flows: playback.flows.iter().map(|ends| FlowSummary::of(*ends, playback, topology)).collect(),
            control_bytes_per_second: rate(|totals| totals.control_bytes),
            link_bytes_per_second: rate(|totals| totals.link_bytes),
            slowdown: playback.slowdown,
            steal_percent: playback.steal_percent,
            cut_short: playback.cut_short.clone(),
        }
    }

    /// A clause on how late the changes were, unless they were on time.
    pub fn lateness(&self) -> Option<String> {
        let Distribution { p99, max, .. } = self.late_ms?;
        match self.pace {
            Pace::OnTime => None,
            Pace::Late if p99 > LATE_MS => {
                Some(format!("a hundredth of the changes came {p99:.0} ms late or more, over {LATE_MS} ms"))
            }
            Pace::Late => Some(format!("the routers were told of changes up to {:.1} s late", self.told_ms?.max / 1e3)),
            Pace::Behind => Some(format!("the lab fell behind, and made changes up to {:.1} s late", max / 1000.0)),
        }
    }

    pub(crate) fn verdict(&self) -> anyhow::Result<()> {
        if let Some(cause) = &self.cut_short {
            anyhow::bail!("the run was cut short: {cause}");
        }
        match self.lateness().filter(|_| self.pace == Pace::Behind) {
            Some(lateness) => anyhow::bail!("{lateness}; use fewer changes, a smaller network or more cores"),
            None => Ok(()),
        }
    }

    pub(crate) fn write_lines(&self, f: &mut Formatter) -> fmt::Result {
        let remark = slowdown_remark(self.slowdown);
        write!(f, "\nplayed    {} changes in {:.1} s{remark}", self.changes, self.seconds)?;
        match (self.pace, self.lateness()) {
            (Pace::Behind, Some(lateness)) => write!(f, "; BEHIND: {lateness}")?,
            (_, Some(lateness)) => write!(f, "; LATE: {lateness}")?,
            (_, None) => write!(f, "; on time")?,
        }
        write!(f, "\npings     {}", in_words(self.pings))?;
        for FlowSummary { source, target, pings, rtt_stretch } in &self.flows {
            write!(f, "\nflow      {source} to {target}: {}", in_words(*pings))?;
            if let Some(Distribution { p50, .. }) = rtt_stretch {
                write!(f, "; the median round trip is {p50:.3} times the shortest")?;
            }
        }
        if let Some(bytes) = self.control_bytes_per_second {
            write!(f, "\ncontrol   {:.1} kB a second, over all nodes", bytes / 1000.0)?;
        }
        self.cut_short.iter().try_for_each(|cause| write!(f, "\nended     EARLY: {cause}"))
    }
}

fn in_words(Pings { sent, delivered }: Pings) -> String {
    if sent == 0 {
        return "none sent".into();
    }
    // It is rounded down, so that 100% means all.
    let percent = (10_000 * delivered / sent) as f64 / 100.0;
    format!("{delivered} of {sent} answered ({percent}%)")
}

impl FlowSummary {
    fn of(ends: [Index; 2], playback: &Playback, topology: &Topology) -> Self {
        let pings = || playback.pings.iter().filter(|ping| [ping.pair.source, ping.pair.target] == ends);
        let [source, target] = ends.map(|node| topology.names[node].clone());
        let rtt_stretch = stretch(pings(), |ping| Some(in_ms(ping.answer?.timing?.round_trip) / 2.0));
        Self { source, target, pings: count(pings()), rtt_stretch }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_playback_says_so_and_one_that_fell_behind_fails() {
        let judge = |lateness: &[(f64, usize)]| {
            let playback = Playback { lateness: lateness.into(), ..Playback::default() };
            let summary = PlaySummary::of(&playback, &Topology::default(), false);
            (summary.pace, summary.lateness().is_some(), summary.verdict().is_ok())
        };
        assert_eq!(judge(&[]), (Pace::OnTime, false, true));
        assert_eq!(judge(&[(20.0, 99), (900.0, 1)]), (Pace::OnTime, false, true));
        assert_eq!(judge(&[(1.0, 98), (21.0, 2)]), (Pace::Late, true, true));
        assert_eq!(judge(&[(1.0, 9999), (1001.0, 1)]), (Pace::Behind, true, false));

        let slowly_told = Playback { lateness: vec![(1.0, 1)], telling: vec![(1500.0, 1)], ..Playback::default() };
        let summary = PlaySummary::of(&slowly_told, &Topology::default(), false);
        assert_eq!(summary.pace, Pace::Late);
        assert_eq!(summary.lateness().unwrap(), "the routers were told of changes up to 1.5 s late");
    }
}
