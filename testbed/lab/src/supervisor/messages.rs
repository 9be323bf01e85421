//! What commands and a supervisor say to each other: one line of JSON each way.

use std::{fmt, net::Ipv6Addr, time::Duration};

use disco_results::{Backend, probe::PairCount};
use disco_topology::{Change, NodeStatus};
use serde::{Deserialize, Serialize};

use super::LabName;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Status,
    Nodes,
    /// The way into a node, and the interface that leads to a neighbour.
    Enter {
        node: String,
        neighbor: Option<String>,
    },
    Show(String),
    Trace([String; 2]),
    Change(Vec<Change>),
    Wait(Option<Duration>),
    Probe {
        pairs: PairCount,
        seed: Option<u64>,
    },
    Down,
}

/// An exit status and a message.
pub(super) type Refusal = (u8, String);

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub lab: LabName,
    pub pid: u32,
    pub link_backend: Backend,
    pub seed: u64,
    pub nodes: usize,
    pub running: usize,
    pub links: usize,
    pub working_links: usize,
    pub components: usize,
    pub converged: bool,
    /// Why it has not converged.
    pub reason: Option<String>,
    /// The latest agents that ended without being told to.
    pub deaths: Vec<String>,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "lab    {} (process {}), seed {}, {} links", self.lab, self.pid, self.seed, self.link_backend)?;
        writeln!(f, "nodes  {} of {} running, in {} connected part(s)", self.running, self.nodes, self.components)?;
        writeln!(f, "links  {} of {} working", self.working_links, self.links)?;
        write!(
            f,
            "state  {}",
            self.reason.as_ref().map_or("converged".into(), |reason| format!("converging: {reason}"))
        )?;
        self.deaths.iter().try_for_each(|death| write!(f, "\nnote   {death}"))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct NodeEntry {
    pub name: String,
    pub address: Ipv6Addr,
    /// Its agent's, while that runs.
    pub pid: Option<u32>,
    /// Its host name inside the lab.
    pub alias: String,
    pub status: NodeStatus,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct NodeList(pub Vec<NodeEntry>);

impl fmt::Display for NodeList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.0.iter().map(|node| {
            let agent = node.pid.map_or(format!("{:?}", node.status).to_lowercase(), |pid| pid.to_string());
            [node.name.clone(), node.alias.clone(), node.address.to_string(), agent]
        });
        f.write_str(&columns(["name", "alias", "address", "pid"], rows))
    }
}

/// How a command gets into a node's namespace.
#[derive(Debug, Serialize, Deserialize)]
pub struct Doorway {
    /// The namespace's descriptor in the supervisor.
    pub descriptor: i32,
    pub alias: String,
    pub interface: String,
    /// Every node's address and host name.
    pub hosts: Vec<(Ipv6Addr, String)>,
}

/// Aligned text, with no line break at the end. Control characters in a cell cannot reach the terminal.
pub(super) fn columns<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let printable = |cell: String| cell.replace(char::is_control, "?");
    let rows: Vec<[String; N]> =
        std::iter::once(header.map(String::from)).chain(rows).map(|row| row.map(printable)).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        row.iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:<width$}  "))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
