//! What an agent tells of itself.

use serde::{Deserialize, Serialize};

use super::{DirectStatus, LinkStatus, Prefix, Route};
use crate::inspect::Snapshot;

/// A node's tables, and the state of the links under it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The node's name, if the agent was told it.
    pub name: Option<String>,
    /// Its tables and counters.
    pub snapshot: Snapshot,
    /// Its links, in the order of their ports.
    pub links: Vec<LinkStatus>,
    /// Its direct paths that are up.
    #[serde(default)]
    pub direct: Vec<DirectStatus>,
    /// The prefixes that it shares, its own IPv4 addresses included.
    #[serde(default)]
    pub shares: Vec<Prefix>,
    /// The prefixes behind other hosts.
    #[serde(default)]
    pub routes: Vec<Route>,
    /// What keeps packets of those prefixes from passing, and what to change.
    #[serde(default)]
    pub warnings: Vec<String>,
}
