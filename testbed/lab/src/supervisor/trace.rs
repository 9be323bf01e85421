//! `disco trace`: the hops of a real first packet and a later one, beside a shortest path.

use std::fmt;

use anyhow::{Result, anyhow};
use disco_console::{Phase, bad_input};
use disco_results::probe::{Miss, Pair, Sample, Trip};
use disco_router::inspect::Stage;
use disco_topology::{Index, Search, milliseconds};
use serde::{Deserialize, Serialize};

use super::columns::columns;
use crate::{lab::Lab, probe::probe, view::LabView};

#[derive(Debug, Serialize, Deserialize)]
pub struct TraceView {
    first: Way,
    later: Way,
    shortest: Way,
}

#[derive(Debug, Serialize, Deserialize)]
struct Way {
    hops: Vec<Hop>,
    path_ms: f64,
    one_way_ms: Option<f64>,
    stretch: f64,
}

#[derive(Debug, Serialize, Deserialize)]
struct Hop {
    node: String,
    /// What this node was to the packet, if it did more than pass it on.
    role: Option<String>,
}

impl TraceView {
    pub(super) fn take(lab: &Lab, view: &LabView, source: Index, target: Index) -> Result<Self> {
        let (names, mut search) = (&view.topology().names, Search::new(view.graph()));
        // A router without tables records no paths either.
        lab.tables()?;
        if source == target {
            return Err(bad_input!("a trace needs two different nodes"));
        }
        let shortest = search.from(source).distance_to(target);
        let shortest =
            shortest.ok_or_else(|| anyhow!("no working path joins {} and {}", names[source], names[target]))?;
        let way = |trip: &Trip| Way {
            hops: trip
                .path
                .iter()
                .zip(roles(trip))
                .map(|(&node, role)| Hop { node: names[node].clone(), role })
                .collect(),
            path_ms: milliseconds(trip.cost),
            one_way_ms: trip.timing.map(|timing| timing.one_way.as_secs_f64() * 1e3),
            stretch: trip.cost.0 as f64 / shortest.0 as f64,
        };
        let samples = probe(lab, view, &[Pair { source, target, shortest }], &Phase::hidden())?.samples;
        let trips = samples.first().and_then(|sample| sample.first.as_ref().zip(sample.later.as_ref()));
        let (first, later) = trips.ok_or_else(|| match samples.first().and_then(Sample::miss) {
            Some(Miss::Unmeasured) => {
                anyhow!("other traffic to these nodes hid a packet's path; stop it, and try again")
            }
            Some(Miss::Late) => anyhow!("a packet arrived late; if the network is busy or healing, try again later"),
            _ => anyhow!("a packet was lost; if the network is still healing, try again after `disco wait`"),
        })?;
        let ideal = Trip { path: search.path_to(target), cost: shortest, turns: Vec::new(), timing: None };
        Ok(Self { first: way(first), later: way(later), shortest: way(&ideal) })
    }
}

/// A role for each node of the path, read from the changes of stage.
fn roles(trip: &Trip) -> Vec<Option<String>> {
    let (mut roles, mut before) = (vec![None; trip.path.len()], None);
    for &(hop, stage) in &trip.turns {
        let role = match (before.replace(stage), stage) {
            (None, Stage::Direct) => "knows a route",
            (None, Stage::Landmark | Stage::Explicit) => "knows the address",
            (None, Stage::Reversed) => "shortcut: reversed route",
            (None, Stage::Handed) => "has a route handed to it",
            (None, Stage::Detour) => "takes a detour",
            (None | Some(Stage::Fetched), Stage::Search) => "searches for a detour",
            (None, _) => continue,
            (Some(Stage::Search), _) => "picked for the search",
            (Some(_), Stage::Fetched) => "answers with the signed record",
            (Some(Stage::Fetched), _) => "encrypts the packet",
            (Some(Stage::Resolver), Stage::Handed) => "resolver, with a route handed to it",
            (Some(_), Stage::Direct) => "shortcut",
            (Some(Stage::Resolver), Stage::Landmark) => "resolver",
            (Some(Stage::Resolver), Stage::Explicit) => "resolver, landmark",
            (Some(Stage::Resolver), Stage::Database) => "resolver without the address",
            (Some(Stage::Database), Stage::Landmark | Stage::Explicit) => "database",
            (Some(Stage::Landmark), Stage::Explicit) => "landmark",
            _ => "dead end",
        };
        if let Some(slot) = roles.get_mut(usize::from(hop)) {
            *slot = Some(role.into());
        }
    }
    roles
}

impl fmt::Display for TraceView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ways = [&self.first, &self.later, &self.shortest];
        let row = |label: String, cell: &dyn Fn(&Way) -> Option<String>| {
            let [first, later, shortest] = ways.map(|way| cell(way).unwrap_or_default());
            [label, first, later, shortest]
        };
        let hop = |hop: &Hop| hop.role.as_ref().map_or(hop.node.clone(), |role| format!("{} ({role})", hop.node));
        let longest = ways.iter().map(|way| way.hops.len()).max().unwrap_or(0);
        let hops = (0..longest).map(|number| row(number.to_string(), &|way| way.hops.get(number).map(hop)));
        let totals = [
            row("path, ms".into(), &|way| Some(format!("{:.3}", way.path_ms))),
            row("measured, ms".into(), &|way| way.one_way_ms.map(|ms| format!("{ms:.3}"))),
            row("path stretch".into(), &|way| Some(format!("{:.3}", way.stretch))),
        ];
        f.write_str(&columns(["hop", "first packet", "later packet", "shortest path"], hops.chain(totals)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_resolver_the_landmark_and_a_shortcut_are_marked() {
        let turns = vec![(0, Stage::Resolver), (1, Stage::Landmark), (3, Stage::Explicit), (4, Stage::Direct)];
        let roles = roles(&Trip { path: (0..6).collect(), cost: Default::default(), turns, timing: None });
        assert_eq!(
            roles.iter().map(Option::as_deref).collect::<Vec<_>>(),
            [None, Some("resolver"), None, Some("landmark"), Some("shortcut"), None]
        );
    }
}
