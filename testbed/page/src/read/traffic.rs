//! `flows.csv`, `links.csv` and `rates.csv`.

use std::{collections::BTreeMap, path::Path};

use anyhow::Result;
use disco_results::{
    TrafficSummary,
    traffic::{FLOWS, LINKS, RATES},
};
use disco_topology::Index;
use serde::Serialize;

use super::{Line, StoredTopology, damaged::damaged, playback::Means, table::Table};

pub(crate) struct Traffic {
    /// Of the flows whose rates are known.
    pub flow_mbit: Vec<f64>,
    /// Of each direction of each link, and of those that have a rate.
    pub link_mbit: Vec<f64>,
    pub utilization_percent: Vec<f64>,
    /// All flows together, over time.
    pub total_mbit: Line,
    /// It is empty if there is no map.
    pub mapped: Vec<MappedLoad>,
}

/// One direction of a link.
#[derive(Serialize)]
pub(crate) struct MappedLoad {
    ends: [Index; 2],
    mbit: f64,
    utilization: Option<f64>,
    dropped: Option<f64>,
}

impl Traffic {
    pub(super) fn read(folder: &Path, summary: &TrafficSummary, topology: Option<&StoredTopology>) -> Result<Self> {
        let (flow_mbit, total_mbit) =
            (read_flows(&folder.join(FLOWS), summary)?, read_rates(&folder.join(RATES), summary)?);
        let mut traffic =
            Self { flow_mbit, link_mbit: Vec::new(), utilization_percent: Vec::new(), total_mbit, mapped: Vec::new() };
        traffic.read_links(&folder.join(LINKS), topology)?;
        check_count(&folder.join(LINKS), traffic.link_mbit.len(), summary.directions)?;
        Ok(traffic)
    }

    fn read_links(&mut self, path: &Path, topology: Option<&StoredTopology>) -> Result<()> {
        let mut table = Table::open(path)?;
        let (ends, mbit) = ([table.column("source")?, table.column("target")?], table.column("mbit")?);
        let [utilization, dropped] = ["utilization", "dropped"].map(|name| table.optional(name));
        while table.advance()? {
            let (mbit, utilization) = (table.required_number(mbit)?, table.number(utilization)?);
            self.link_mbit.push(mbit);
            self.utilization_percent.extend(utilization.map(|share| 100.0 * share));
            if let Some(topology) = topology {
                let [source, target] =
                    ends.map(|end| topology.find(table.name(end)).map_err(|cause| table.error(cause)));
                self.mapped.push(MappedLoad {
                    ends: [source?, target?],
                    mbit,
                    utilization,
                    dropped: table.number(dropped)?,
                });
            }
        }
        Ok(())
    }
}

fn read_flows(path: &Path, summary: &TrafficSummary) -> Result<Vec<f64>> {
    let mut table = Table::open(path)?;
    let (mbit, mut rates) = (table.column("mbit")?, Vec::new());
    while table.advance()? {
        rates.push(table.number(Some(mbit))?);
    }
    check_count(path, rates.len(), summary.flows)?;
    Ok(summary.mbit.map_or(Vec::new(), |_| rates.into_iter().flatten().collect()))
}

fn check_count(path: &Path, rows: usize, expected: usize) -> Result<()> {
    if rows != expected {
        return Err(damaged(path, format_args!("it has {rows} rows, and summary.json says {expected}")));
    }
    Ok(())
}

fn read_rates(path: &Path, summary: &TrafficSummary) -> Result<Line> {
    let mut table = Table::open(path)?;
    let (time, mbit, mut totals) = (table.column("time_s")?, table.column("mbit")?, BTreeMap::<u64, f64>::new());
    while table.advance()? {
        *totals.entry(table.required_number(time)? as u64).or_default() += table.required_number(mbit)?;
    }
    let mut means = Means::within(summary.seconds);
    totals.into_iter().for_each(|(second, total)| means.add(second as f64, Some(total)));
    Ok(means.line())
}
