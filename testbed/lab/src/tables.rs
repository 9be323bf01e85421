//! Looking inside routers that show their tables, and record the paths of their packets.

use std::collections::BTreeMap;

use anyhow::Result;
use disco_results::Outline;
use disco_router::inspect::{Flow, Pulse, Snapshot, Trace};
use disco_topology::Index;

use crate::view::LabView;

pub(crate) enum Audited {
    Right(Vec<Outline>),
    /// With the first thing that is wrong.
    Wrong(String),
}

/// The nodes in these calls must be running.
pub(crate) trait Tables: Send + Sync {
    /// The first of these nodes that has yet to do all that it knows to do.
    fn first_busy(&self, view: &LabView, nodes: &[Index]) -> Result<Option<Index>>;
    fn snapshot(&self, view: &LabView, node: Index) -> Result<Snapshot>;
    /// Of every running node that answers. One may die while it is asked.
    fn pulses(&self, view: &LabView) -> Result<BTreeMap<Index, Pulse>>;
    /// Of every running node.
    fn outlines(&self, view: &LabView) -> Result<Vec<Outline>>;
    /// Checks every running node's tables against the graph.
    fn audit(&self, view: &LabView) -> Result<Audited>;
    /// What one node has learnt about another.
    fn flow(&self, view: &LabView, from: Index, to: Index) -> Result<Flow>;
    /// The path of one echo request from the first node, if the second has received it.
    fn trace(&self, view: &LabView, ends: [Index; 2], identifier: u16, sequence: u16) -> Result<Option<Trace>>;
    /// The paths of the latest echo requests from one node that the other has received.
    fn traces(&self, view: &LabView, from: Index, to: Index) -> Result<Vec<Trace>>;
}
