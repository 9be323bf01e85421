//! What was observed while a network carried flows, and its three files. `docs/traffic.md` defines the figures.

use std::{io::Write, time::Duration};

use anyhow::Result;
use disco_topology::{Index, Topology, text::as_cell};
use serde::{Deserialize, Serialize};

pub const FLOWS: &str = "flows.csv";
pub const LINKS: &str = "links.csv";
pub const RATES: &str = "rates.csv";

/// How long traffic lasts unless something says.
pub const USUAL_LENGTH: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// LOAD, as the user gave it.
    pub load: String,
    pub seconds: f64,
    /// What the flows' rates and the links' have been multiplied by.
    pub scale: f64,
    pub flows: Vec<Carried>,
    pub links: Vec<LinkLoad>,
    /// The ways in which the host, and not the network, set a rate. Each is a clause.
    pub host_limits: Vec<String>,
    /// One at which the host should keep up.
    pub suggested_scale: Option<f64>,
    /// The kernel's name for that of the TCP flows.
    pub congestion_control: Option<String>,
}

/// What came of one flow. What could not be measured is `None`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Carried {
    pub ends: [Index; 2],
    /// A TCP flow has none.
    pub offered_mbit: Option<f64>,
    /// How long it ran, and its rate meanwhile.
    pub seconds: f64,
    pub mbit: Option<f64>,
    pub loss_percent: Option<f64>,
    pub retransmits: Option<u64>,
    pub rtt_ms: Option<f64>,
    /// Each second of the traffic in which it ran, with the Mbit/s that arrived then.
    pub by_second: Vec<(u32, f64)>,
}

impl Carried {
    pub fn between(ends: [Index; 2], offered_mbit: Option<f64>, length: Duration) -> Self {
        Self { ends, offered_mbit, seconds: length.as_secs_f64(), ..Self::default() }
    }
}

/// One direction of a link.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkLoad {
    pub ends: [Index; 2],
    pub mbit: f64,
    pub utilization: Option<f64>,
    pub dropped: Option<u64>,
}

impl LinkLoad {
    pub fn new(ends: [Index; 2], mbit: f64, rate_mbit: Option<f64>, dropped: Option<u64>) -> Self {
        Self { ends, mbit, utilization: rate_mbit.map(|rate| mbit / rate), dropped }
    }
}

/// How a UDP flow is cut up, so that it sends just what its rate asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Datagrams {
    pub count: u64,
    /// The payload of each.
    pub bytes: usize,
}

impl Datagrams {
    /// Within the least MTU of IPv6, so that no router has to cut one up.
    pub const MOST_BYTES: usize = 1200;
    /// What the lab writes into each.
    pub const LEAST_BYTES: usize = 9;

    pub fn of(mbit: f64, length: Duration) -> Self {
        let total = mbit * 1e6 / 8.0 * length.as_secs_f64();
        let count = (total / Self::MOST_BYTES as f64).ceil().max(1.0);
        Self {
            count: count as u64,
            bytes: ((total / count).round() as usize).clamp(Self::LEAST_BYTES, Self::MOST_BYTES),
        }
    }

    /// For a flow that may be stopped at any time before `length`. Even a slow one then sends in each second.
    pub fn open_ended(mbit: f64, length: Duration) -> Self {
        let bytes = Self::of(mbit, Duration::from_secs(1)).bytes;
        Self { count: (mbit * 1e6 / 8.0 * length.as_secs_f64() / bytes as f64).ceil() as u64, bytes }
    }
}

/// To six digits, which is more than any of these figures is good for.
fn brief(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}

impl Traffic {
    pub(crate) fn write_flows(&self, topology: &Topology, out: &mut dyn Write) -> Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record([
            "source",
            "target",
            "kind",
            "offered_mbit",
            "mbit",
            "loss_percent",
            "retransmits",
            "rtt_ms",
        ])?;
        for &Carried { ends, offered_mbit, mbit, loss_percent, retransmits, rtt_ms, .. } in &self.flows {
            let kind = if offered_mbit.is_some() { "udp" } else { "tcp" };
            let rates = [offered_mbit, mbit, loss_percent].map(|value| value.map(brief));
            csv.serialize((
                ends.map(|node| as_cell(&topology.names[node])),
                kind,
                rates,
                retransmits,
                rtt_ms.map(brief),
            ))?;
        }
        Ok(csv.flush()?)
    }

    pub(crate) fn write_links(&self, topology: &Topology, out: &mut dyn Write) -> Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(["source", "target", "mbit", "utilization", "dropped"])?;
        for &LinkLoad { ends, mbit, utilization, dropped } in &self.links {
            csv.serialize((
                ends.map(|node| as_cell(&topology.names[node])),
                brief(mbit),
                utilization.map(brief),
                dropped,
            ))?;
        }
        Ok(csv.flush()?)
    }

    pub(crate) fn write_rates(&self, topology: &Topology, out: &mut dyn Write) -> Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(["time_s", "flow", "source", "target", "mbit"])?;
        for (number, flow) in self.flows.iter().enumerate() {
            for &(second, mbit) in &flow.by_second {
                csv.serialize((second, number, flow.ends.map(|node| as_cell(&topology.names[node])), brief(mbit)))?;
            }
        }
        Ok(csv.flush()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_a_slow_flow_sends_what_its_rate_asks_for() {
        let ten_seconds = |mbit| Datagrams::of(mbit, USUAL_LENGTH);
        assert_eq!(ten_seconds(0.01), Datagrams { count: 11, bytes: 1136 });
        assert_eq!(ten_seconds(0.0002), Datagrams { count: 1, bytes: 250 });
        assert_eq!(ten_seconds(96.0), Datagrams { count: 100_000, bytes: 1200 });
        assert_eq!(Datagrams::open_ended(0.0002, Duration::from_secs(1000)), Datagrams { count: 1000, bytes: 25 });
        assert_eq!(ten_seconds(1e-12), Datagrams { count: 1, bytes: Datagrams::LEAST_BYTES });
    }
}
