//! `pings.csv` and `control.csv`, boiled down to lines over time.

use std::{collections::HashMap, path::Path};

use anyhow::Result;
use disco_results::{
    PlaySummary,
    playback::{CONTROL, PINGS},
};

use super::table::Table;

/// A chart could not show more points.
const MOST_SPANS: f64 = 1000.0;

/// Seconds, and a value.
pub(crate) type Line = Vec<(f64, f64)>;

#[derive(Default)]
pub(crate) struct Playback {
    /// The seconds that each point of the pings' lines stands for.
    pub span: f64,
    /// In percent.
    pub delivery: Line,
    pub path_stretch: Line,
    pub measured_stretch: Line,
    /// In the order of the summary's flows: the round trip, and twice the shortest path's latency.
    pub flows: Vec<[Line; 2]>,
    /// In kilobytes a second.
    pub control_rate: Line,
    pub link_rate: Line,
}

/// The mean of the values in each span of time.
pub(super) struct Means {
    span: f64,
    sums: Vec<(f64, f64)>,
}

impl Means {
    /// For values that come within so many seconds.
    pub(super) fn within(seconds: f64) -> Self {
        Self { span: (seconds / MOST_SPANS).ceil().max(1.0), sums: Vec::new() }
    }

    pub(super) fn add(&mut self, seconds: f64, value: Option<f64>) {
        let (Some(value), place) = (value, (seconds / self.span).min(MOST_SPANS) as usize) else { return };
        self.sums.resize(self.sums.len().max(place + 1), (0.0, 0.0));
        let (sum, count) = &mut self.sums[place];
        *sum += value;
        *count += 1.0;
    }

    pub(super) fn line(self) -> Line {
        let filled = (0..).zip(self.sums).filter(|(_, (_, count))| *count > 0.0);
        filled.map(|(place, (sum, count))| ((f64::from(place) + 0.5) * self.span, sum / count)).collect()
    }
}

impl Playback {
    pub(super) fn read(folder: &Path, summary: &PlaySummary, half_round_trips: bool) -> Result<Self> {
        let [control_rate, link_rate] = read_rates(&folder.join(CONTROL))?;
        Ok(Self { control_rate, link_rate, ..Self::read_pings(&folder.join(PINGS), summary, half_round_trips)? })
    }

    fn read_pings(path: &Path, summary: &PlaySummary, half_round_trips: bool) -> Result<Self> {
        let [mut delivery, mut path_stretch, mut measured_stretch] = [summary.seconds; 3].map(Means::within);
        let mut flows = Vec::from_iter(summary.flows.iter().map(|_| [summary.seconds; 2].map(Means::within)));
        let flow_of: HashMap<_, _> = summary.flows.iter().map(|flow| (&*flow.source, &*flow.target)).zip(0..).collect();

        let mut table = Table::open(path)?;
        let [time, source, target, shortest, path, one_way, round_trip] =
            ["time_s", "source", "target", "shortest_ms", "path_ms", "one_way_ms", "rtt_ms"]
                .map(|name| table.column(name));
        let (time, source, target, shortest) = (time?, source?, target?, shortest?);
        let (path, one_way, round_trip) = (Some(path?), Some(one_way?), Some(round_trip?));
        while table.advance()? {
            let (seconds, shortest) = (table.required_number(time)?, table.required_number(shortest)?);
            let round_trip = table.number(round_trip)?;
            let measured = if half_round_trips { round_trip.map(|ms| ms / 2.0) } else { table.number(one_way)? };
            delivery.add(seconds, Some(if round_trip.is_some() { 100.0 } else { 0.0 }));
            path_stretch.add(seconds, table.number(path)?.map(|ms| ms / shortest));
            measured_stretch.add(seconds, measured.map(|ms| ms / shortest));
            if let Some(flow) = flow_of.get(&(table.name(source), table.name(target))) {
                let [taken, best]: &mut [Means; 2] = &mut flows[*flow];
                taken.add(seconds, round_trip);
                best.add(seconds, Some(2.0 * shortest));
            }
        }
        Ok(Self {
            span: delivery.span,
            delivery: delivery.line(),
            path_stretch: path_stretch.line(),
            measured_stretch: measured_stretch.line(),
            flows: flows.into_iter().map(|lines| lines.map(Means::line)).collect(),
            ..Self::default()
        })
    }
}

/// Of the control datagrams, and of all frames.
fn read_rates(path: &Path) -> Result<[Line; 2]> {
    let mut table = Table::open(path)?;
    let (time, columns) = (table.column("time_s")?, [table.column("control_bytes")?, table.column("link_bytes")?]);
    let mut totals = [Line::new(), Line::new()];
    while table.advance()? {
        let seconds = table.required_number(time)?;
        for (column, totals) in columns.into_iter().zip(&mut totals) {
            totals.extend(table.number(Some(column))?.map(|bytes| (seconds, bytes)));
        }
    }
    Ok(totals.map(|totals| {
        let kept = Vec::from_iter(totals.iter().step_by(1 + totals.len() / MOST_SPANS as usize));
        let rate = |two: &[&(f64, f64)]| {
            let [(from, before), (to, after)] = [two[0], two[1]];
            ((from + to) / 2.0, (after - before) / (to - from) / 1000.0)
        };
        kept.windows(2).map(rate).collect()
    }))
}
