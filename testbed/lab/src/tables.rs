//! Looking inside routers that show their tables, and record the paths of their packets.

use anyhow::Result;
use disco_results::Outline;
use disco_router::inspect::{Flow, Pulse, Snapshot, Trace};
use disco_topology::Index;

use crate::{host::Audited, network::Network};

/// The nodes in these calls must be running.
pub(crate) trait Tables: Send + Sync {
    /// The first of these nodes that has yet to do all that it knows to do.
    fn first_busy(&self, network: &Network, nodes: &[Index]) -> Result<Option<Index>>;
    fn snapshot(&self, network: &Network, node: Index) -> Result<Snapshot>;
    fn pulse(&self, network: &Network, node: Index) -> Result<Pulse>;
    /// Of every running node.
    fn outlines(&self, network: &Network) -> Result<Vec<Outline>>;
    /// Checks every running node's tables against the graph.
    fn audit(&self, network: &Network) -> Result<Audited>;
    /// What one node has learnt about another.
    fn flow(&self, network: &Network, from: Index, to: Index) -> Result<Flow>;
    /// The paths of the latest echo requests from one node that the other has received.
    fn traces(&self, network: &Network, from: Index, to: Index) -> Result<Vec<Trace>>;
}
