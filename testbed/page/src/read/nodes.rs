//! `nodes.csv`.

use std::path::Path;

use anyhow::Result;
use disco_results::Summary;
use disco_topology::Index;
use serde::Serialize;

use super::{StoredTopology, damaged::damaged, table::Table};

/// The columns that count entries of one kind.
pub(crate) const KINDS: [&str; 6] =
    ["landmark_routes", "vicinity_routes", "path_routes", "group_addresses", "database_addresses", "labels"];

#[derive(Default)]
pub(crate) struct Nodes {
    pub entries: Vec<f64>,
    pub messages: Vec<f64>,
    /// For each of `KINDS`, the sum over the nodes and the most at one.
    pub totals: [f64; KINDS.len()],
    pub most: [f64; KINDS.len()],
    /// Empty if there is no map.
    pub mapped: Vec<Node>,
}

#[derive(Serialize)]
pub(crate) struct Node {
    pub node: Index,
    pub landmark: bool,
    pub estimate: Option<f64>,
    pub entries: f64,
    pub kinds: [f64; KINDS.len()],
}

impl Nodes {
    pub(super) fn read(path: &Path, summary: &Summary, topology: Option<&StoredTopology>) -> Result<Self> {
        let mut table = Table::open(path)?;
        let (name, landmark, entries) = (table.column("name")?, table.column("landmark")?, table.column("entries")?);
        let [estimate, messages] = ["estimate", "messages"].map(|name| table.optional(name));
        // Format 1 does not promise `path_routes`.
        let kind_column =
            |name| if name == "path_routes" { Ok(table.optional(name)) } else { table.column(name).map(Some) };
        let kind_columns = KINDS.into_iter().map(kind_column).collect::<Result<Vec<_>>>()?;
        let mut nodes = Self::default();
        while table.advance()? {
            let entries = table.number(Some(entries))?.ok_or_else(|| table.expected(entries, "a number"))?;
            nodes.entries.push(entries);
            nodes.messages.extend(table.number(messages)?);
            let mut kinds = [0.0; KINDS.len()];
            for (kind, &column) in kind_columns.iter().enumerate() {
                kinds[kind] = table.number(column)?.unwrap_or(0.0);
                nodes.totals[kind] += kinds[kind];
                nodes.most[kind] = nodes.most[kind].max(kinds[kind]);
            }
            let Some(topology) = topology else { continue };
            let is_landmark = table.text(landmark).to_ascii_lowercase().parse();
            nodes.mapped.push(Node {
                node: topology.find(table.name(name)).map_err(|cause| table.error(cause))?,
                landmark: is_landmark.map_err(|_| table.expected(landmark, "true or false"))?,
                estimate: table.number(estimate)?,
                entries,
                kinds,
            });
        }
        // Stopped nodes have no row, so without `state.nodes` the exact number is unknown.
        let (rows, counted) = (nodes.entries.len(), summary.state.nodes);
        if counted.map_or(rows == 0 || rows > summary.topology.nodes, |counted| rows != counted) {
            let expected = counted.unwrap_or(summary.topology.nodes);
            return Err(damaged(path, format_args!("it has {rows} nodes, and summary.json says {expected}")));
        }
        Ok(nodes)
    }
}
