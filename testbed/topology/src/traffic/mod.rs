//! Loads: which flows a network is to carry. `docs/traffic.md` describes them.

mod files;
#[cfg(test)]
mod tests;

use std::{collections::HashMap, path::Path, time::Duration};

use anyhow::Result;
use disco_console::{bad_input, say, warn};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::{
    Graph, Index, Topology,
    file::{RateUnit, quoted},
    names::printable,
    sheet::at_line,
    text,
};

/// What each node sends in the permutation.
const PERMUTATION_MBIT: f64 = 0.01;
const MAX_MBIT: f64 = 1e9;

/// One flow of a load, in one topology.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Flow {
    pub ends: [Index; 2],
    /// Of UDP's payload. A flow without one is TCP, as fast as it can.
    pub rate_mbit: Option<f64>,
    pub start: Duration,
    /// Without one, it lasts until the traffic ends.
    pub length: Option<Duration>,
}

impl Flow {
    /// How long it runs in traffic that ends at `end`.
    pub fn length_within(&self, end: Duration) -> Duration {
        end.saturating_sub(self.start).min(self.length.unwrap_or(Duration::MAX))
    }
}

/// LOAD, before its nodes have been found in a topology.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Load(Kind);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
enum Kind {
    Permutation,
    /// Those in the topology's own file.
    Demands,
    File(String, Vec<Demand>),
}

/// What a topology's file brings to a load.
#[derive(Debug, Clone, Default)]
pub struct Demands {
    pub(crate) file: String,
    list: Vec<Demand>,
    /// The first mistake among them, with its line.
    flaw: Option<String>,
    /// All of the file's nodes in its order, if some have been left out.
    pub(crate) nodes_of_file: Option<Vec<String>>,
}

/// A flow as a file has it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Demand {
    line: usize,
    ends: [End; 2],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rate_mbit: Option<f64>,
    #[serde(default, skip_serializing_if = "Duration::is_zero")]
    start: Duration,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    length: Option<Duration>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum End {
    Name(String),
    /// In the topology's file, counted from 0.
    Place(usize),
}

impl End {
    pub(crate) fn named(name: &str) -> Self {
        Self::Name(printable(name))
    }
}

impl Demand {
    /// `None` for a cell of a traffic matrix that loads no link: a 0, or what a node sends to itself.
    pub(crate) fn of_matrix(line: usize, ends: [End; 2], amount: &str, unit: RateUnit) -> Result<Option<Self>, String> {
        let mbit =
            amount.parse().ok().map(|amount| unit.in_mbit(amount)).filter(|mbit| (0.0..=MAX_MBIT).contains(mbit));
        let not_a_rate = || format!("a demand must be a number that is not negative, and this is {}", quoted(amount));
        let mbit = mbit.ok_or_else(|| at_line(line, not_a_rate()))?;
        let is_load = mbit > 0.0 && ends[0] != ends[1];
        Ok(is_load.then_some(Self { line, ends, rate_mbit: Some(mbit), start: Duration::ZERO, length: None }))
    }
}

impl Demands {
    pub(crate) fn add(&mut self, demand: Result<Option<Demand>, String>) {
        match demand {
            Ok(demand) => self.list.extend(demand),
            Err(flaw) => _ = self.flaw.get_or_insert(flaw),
        }
    }
}

impl Load {
    /// A file of that name comes first.
    pub fn read(load: &str) -> Result<Self> {
        let path = Path::new(load);
        match load {
            _ if path.exists() && !path.is_dir() => {
                let (read, warning) =
                    Self::parse(load, &text::read(path)?).map_err(|error| bad_input!("{load}:{error}"))?;
                warning.iter().for_each(|warning| warn(format_args!("{load}:{warning}")));
                if let Kind::File(_, demands) = &read.0 {
                    let tcp = demands.iter().filter(|demand| demand.rate_mbit.is_none()).count();
                    say(format_args!(
                        "read {load}; flows: {tcp} of TCP, and {} of UDP with rates above 0",
                        demands.len() - tcp
                    ));
                }
                Ok(read)
            }
            "permutation" => Ok(Self(Kind::Permutation)),
            "demands" => Ok(Self(Kind::Demands)),
            _ => Err(bad_input!("{load} is not a file; a load is `permutation`, `demands`, or a file of flows")),
        }
    }

    /// Also returns a warning, if there is one. That and an error start with their line numbers.
    pub fn parse(name: &str, text: &str) -> Result<(Self, Option<String>), String> {
        let (demands, warning) = files::read(text)?;
        Ok((Self(Kind::File(name.into(), demands)), warning))
    }

    /// As the user gave it.
    pub fn name(&self) -> &str {
        match &self.0 {
            Kind::Permutation => "permutation",
            Kind::Demands => "demands",
            Kind::File(name, _) => name,
        }
    }

    /// When the last of those flows ends that say how long they last.
    pub fn last_end(&self) -> Option<Duration> {
        let Kind::File(_, demands) = &self.0 else { return None };
        demands.iter().filter_map(|demand| Some(demand.start.saturating_add(demand.length?))).max()
    }

    /// There is at least one, and each starts before `end`.
    pub fn flows(&self, topology: &Topology, own: &Demands, seed: u64, end: Duration) -> Result<Vec<Flow>> {
        let (file, demands) = match (&self.0, &own.flaw) {
            (Kind::Permutation, _) => {
                let flow = |ends| Flow { ends, rate_mbit: Some(PERMUTATION_MBIT), start: Duration::ZERO, length: None };
                let flows = Vec::from_iter(permutation(&topology.graph(), seed).into_iter().map(flow));
                return if flows.is_empty() { Err(bad_input!("no two nodes are connected")) } else { Ok(flows) };
            }
            (Kind::File(file, demands), _) => (file, demands),
            (Kind::Demands, Some(flaw)) => return Err(bad_input!("{}:{flaw}", own.file)),
            (Kind::Demands, None) => (&own.file, &own.list),
        };
        if demands.is_empty() {
            return Err(bad_input!(
                "this topology has no demands of its own, as SNDlib's files do; name a file of flows, or use `permutation`"
            ));
        }
        let nodes =
            Nodes { topology, named: topology.names.iter().zip(0..).collect(), of_file: own.nodes_of_file.as_ref() };
        let flow =
            |demand| nodes.flow(demand, end).map_err(|error| bad_input!("{file}:{}", at_line(demand.line, error)));
        demands.iter().map(flow).collect()
    }
}

/// Finds the nodes that a file means.
struct Nodes<'a> {
    topology: &'a Topology,
    named: HashMap<&'a String, Index>,
    of_file: Option<&'a Vec<String>>,
}

impl Nodes<'_> {
    fn flow(&self, demand: &Demand, end: Duration) -> Result<Flow, String> {
        let &Demand { rate_mbit, start, length, .. } = demand;
        let ends = [self.find(&demand.ends[0])?, self.find(&demand.ends[1])?];
        if ends[0] == ends[1] {
            return Err("a flow needs two different nodes".into());
        }
        // A lab reads this from its socket too.
        if rate_mbit.is_some_and(|mbit| !(mbit > 0.0 && mbit <= MAX_MBIT)) || length == Some(Duration::ZERO) {
            return Err("a flow's rate and its seconds must be above 0".into());
        }
        if start >= end {
            let (start, end) = (start.as_secs_f64(), end.as_secs_f64());
            return Err(format!("this flow starts at {start} s, and the traffic ends at {end} s; raise --seconds"));
        }
        Ok(Flow { ends, rate_mbit, start, length })
    }

    fn find(&self, end: &End) -> Result<Index, String> {
        let all = self.of_file.unwrap_or(&self.topology.names);
        let name = match end {
            End::Name(name) => name,
            End::Place(place) => all.get(*place).ok_or_else(|| {
                format!(
                    "there is no node {place}, since the topology has {}, counted from 0; is it the right one?",
                    all.len()
                )
            })?,
        };
        match self.named.get(name) {
            Some(node) => Ok(*node),
            None if all.contains(name) => {
                Err(format!("{name:?} is outside the largest component; add --all-components"))
            }
            None => self.topology.find(name),
        }
    }
}

/// The paper's load: each node, with one random other that it is connected to.
pub fn permutation(graph: &Graph, seed: u64) -> Vec<[Index; 2]> {
    // The constant keeps these draws apart from those that made the graph.
    let (mut rng, mut pairs) = (Rng::with_seed(seed ^ 0x6c6f_6164), Vec::new());
    for mut nodes in graph.components().into_iter().filter(|nodes| nodes.len() > 1) {
        nodes.sort_unstable();
        let count = nodes.len();
        pairs
            .extend((0..count).map(|place| [nodes[place], nodes[(place + rng.u32(1..count as u32) as usize) % count]]));
    }
    pairs
}
