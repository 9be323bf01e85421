//! What was observed while a timeline or a scenario played, and its two files.

use std::{io::Write, time::Duration};

use anyhow::Result;
use disco_router::Cost;
use disco_topology::{Index, Topology, milliseconds, text::as_cell};
use serde::{Deserialize, Serialize};

use crate::probe::{Pair, Timing};

pub const PINGS: &str = "pings.csv";
pub const CONTROL: &str = "control.csv";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Playback {
    pub seconds: f64,
    pub changes: usize,
    /// The milliseconds by which changes took effect late, each with the number of such changes.
    pub lateness: Vec<(f64, usize)>,
    /// In a lab: the same for telling the routers, counted from when a change took effect.
    pub telling: Vec<(f64, usize)>,
    pub cost_threshold_percent: f64,
    /// The pairs that were pinged steadily.
    pub flows: Vec<[Index; 2]>,
    pub pings: Vec<Ping>,
    pub totals: Vec<Totals>,
    /// In a lab: the most that any agent slowed its clock, in all and while each event of a scenario healed.
    pub slowdown: Option<f64>,
    pub event_slowdowns: Vec<Option<f64>>,
    pub steal_percent: Option<f64>,
    /// Whether the two directions of some link had different latencies at some time.
    pub had_unequal_latencies: bool,
    /// Why the run ended early, if it did.
    pub cut_short: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Ping {
    pub at: Duration,
    /// With the shortest path of that moment.
    pub pair: Pair,
    /// `None` for a ping that was lost.
    pub answer: Option<Answer>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    /// The latency of the hops that the request took, if its router records them.
    pub path: Option<Cost>,
    pub timing: Option<Timing>,
}

/// What all nodes together had sent by some time, since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub at: Duration,
    /// The payload of their control datagrams, if the router counts that.
    pub control_bytes: Option<u64>,
    /// In a lab: whole frames of any kind, pings included.
    pub link_bytes: Option<u64>,
}

pub(crate) fn in_ms(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

impl Playback {
    pub(crate) fn write_pings(&self, topology: &Topology, out: &mut dyn Write) -> Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(["time_s", "source", "target", "shortest_ms", "path_ms", "one_way_ms", "rtt_ms"])?;
        for Ping { at, pair, answer } in &self.pings {
            let timing = answer.and_then(|answer| answer.timing);
            csv.serialize((
                at.as_micros() as f64 / 1e6,
                [pair.source, pair.target].map(|node| as_cell(&topology.names[node])),
                milliseconds(pair.shortest),
                answer.and_then(|answer| answer.path).map(milliseconds),
                timing.map(|timing| in_ms(timing.one_way)),
                timing.map(|timing| in_ms(timing.round_trip)),
            ))?;
        }
        Ok(csv.flush()?)
    }

    pub(crate) fn write_totals(&self, out: &mut dyn Write) -> Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(["time_s", "control_bytes", "link_bytes"])?;
        for Totals { at, control_bytes, link_bytes } in &self.totals {
            csv.serialize((at.as_millis() as f64 / 1e3, control_bytes, link_bytes))?;
        }
        Ok(csv.flush()?)
    }
}
