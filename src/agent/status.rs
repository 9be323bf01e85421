//! What an agent tells of itself.

use std::{net::SocketAddr, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Port, inspect::Snapshot};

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
}

/// The way to one neighbour, through the host's network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkStatus {
    /// The node's port for it.
    pub port: Port,
    /// The other end, as it was listed, or else its address.
    pub peer: String,
    /// Where datagrams go now.
    pub address: Option<SocketAddr>,
    /// The interface that it is tied to.
    pub interface: Option<String>,
    /// That of the latest heartbeat.
    pub round_trip: Option<Duration>,
    /// The share of recent heartbeats that were lost, in either direction.
    pub loss: Option<f64>,
    /// The largest IP packet that is known to pass.
    pub mtu: Option<u16>,
    /// Why no neighbour answers, and what to check. It is `None` while the link is up.
    pub trouble: Option<String>,
}
