//! Work that is done beside the agents, on each machine for its own share of them.
//!
//! All agents' tables together are too large to send to a cluster's coordinator, so only what is found in them travels.

use std::{collections::BTreeMap, sync::Mutex};

use anyhow::Result;
use disco_results::{Outline, Tables, audit_share};
use disco_router::{NodeId, inspect::Snapshot};
use disco_topology::{Graph, Index, Topology};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::question::Question;
use crate::{
    host::{Host, requirements::callers},
    locking::Lock,
    threads::side_by_side,
};

type Snapshots = BTreeMap<Index, Snapshot>;

#[derive(Serialize, Deserialize)]
pub(super) enum Task {
    /// Reports the first node that is not settled, if any, and spares the later ones the question.
    FindBusy,
    /// Reports the nodes' outlines. It takes the ids of the whole network.
    Outline(Vec<NodeId>),
    /// The same, and keeps the nodes' tables for `FinishAudit`.
    BeginAudit(Vec<NodeId>),
    /// Reports what is wrong with the kept tables, if anything.
    FinishAudit {
        topology: Topology,
        /// For each link.
        works: Vec<bool>,
        /// Of all running nodes.
        outlines: Vec<Outline>,
    },
}

/// One machine's part of the work.
#[derive(Default)]
pub(crate) struct Share {
    kept_for_audit: Mutex<Snapshots>,
}

impl Share {
    /// Returns a report from each machine that has some of these nodes. Outside a cluster, this share does the task.
    pub(super) fn gather<T: DeserializeOwned>(&self, host: &dyn Host, nodes: &[Index], task: &Task) -> Result<Vec<T>> {
        let task = serde_json::to_string(task)?;
        let reports = match host.delegate(nodes, &task) {
            Some(reports) => reports?,
            None => vec![self.work(host, nodes, &task)?],
        };
        reports.iter().map(|report| Ok(serde_json::from_str(report)?)).collect()
    }

    /// Does a `Task` for nodes of this machine. The task and its report are JSON.
    pub(crate) fn work(&self, host: &dyn Host, nodes: &[Index], task: &str) -> Result<String> {
        let report = match serde_json::from_str(task)? {
            Task::FindBusy => serde_json::to_string(&first_busy(host, nodes)?),
            Task::Outline(ids) => {
                let snapshots = snapshots(host, nodes)?;
                serde_json::to_string(&Outline::of_each(&tables(&snapshots), &ids))
            }
            Task::BeginAudit(ids) => {
                let mut kept = self.kept_for_audit.locked();
                *kept = snapshots(host, nodes)?;
                serde_json::to_string(&Outline::of_each(&tables(&kept), &ids))
            }
            Task::FinishAudit { topology, works, outlines } => {
                let kept = std::mem::take(&mut *self.kept_for_audit.locked());
                let graph = Graph::new(&topology.ids, topology.links.iter().copied().zip(works));
                serde_json::to_string(&audit_share(&graph, &topology.names, &outlines, &tables(&kept)).err())
            }
        };
        Ok(report?)
    }
}

fn first_busy(host: &dyn Host, nodes: &[Index]) -> Result<Option<Index>> {
    for &node in nodes {
        let is_settled: bool = Question::Settled.ask(host, node)?;
        if !is_settled {
            return Ok(Some(node));
        }
    }
    Ok(None)
}

/// Each core asks for its part one by one, so that their JSON is never all in memory.
fn snapshots(host: &dyn Host, nodes: &[Index]) -> Result<Snapshots> {
    let ask = |part: &[Index]| part.iter().map(|&node| Ok((node, Question::Snapshot.ask(host, node)?))).collect();
    let parts = nodes.chunks(nodes.len().div_ceil(callers()).max(1));
    Ok(Snapshots::from_iter(side_by_side("audit", parts, ask)?))
}

fn tables(snapshots: &Snapshots) -> Tables<'_> {
    snapshots.iter().map(|(node, snapshot)| (*node, snapshot)).collect()
}
