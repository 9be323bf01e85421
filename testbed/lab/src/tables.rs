//! Looking inside routers that show their tables, and record the paths of their packets.

use anyhow::Result;
use disco_router::inspect::{Flow, Snapshot, Trace};
use disco_topology::Index;

use crate::network::Network;

/// Each node's tables, or `None` for a node that is not running.
pub(crate) type Snapshots = Vec<Option<Snapshot>>;

/// The nodes in these calls must be running.
pub(crate) trait Tables: Send + Sync {
    /// Whether the node has done all that it knows to do.
    fn is_settled(&self, network: &Network, node: Index) -> Result<bool>;
    fn snapshot(&self, network: &Network, node: Index) -> Result<Snapshot>;
    /// What one node has learnt about another.
    fn flow(&self, network: &Network, from: Index, to: Index) -> Result<Flow>;
    /// The paths of the latest echo requests from one node that the other has received.
    fn traces(&self, network: &Network, from: Index, to: Index) -> Result<Vec<Trace>>;

    fn snapshots(&self, network: &Network) -> Result<Snapshots> {
        let snapshot = |node| network.is_running(node).then(|| self.snapshot(network, node)).transpose();
        (0..network.topology().len()).map(snapshot).collect()
    }
}
