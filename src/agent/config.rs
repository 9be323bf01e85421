//! All that an agent is told.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Key;
use crate::{Cost, NodeId, Options};

/// An agent's own id, its links and a seed. It is never told n, the graph, the landmarks or anyone's address.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Config {
    /// The hash of its name.
    pub id: NodeId,
    /// See [`Node::new`](crate::Node::new).
    pub seed: u64,
    /// The UDP port to listen on.
    pub port: u16,
    /// The name of the TUN device to create.
    pub device: String,
    /// Its links, in the order of their ports.
    pub links: Vec<Link>,
    /// Interfaces on which every other agent that it hears becomes a neighbour.
    pub interfaces: Vec<String>,
    /// With a key, every datagram is authenticated and replays are refused. Nothing is encrypted.
    pub key: Option<Key>,
    /// A loopback address on which to answer DNS queries for `NAME.disco`.
    pub dns: Option<SocketAddr>,
    /// The protocol's options.
    pub options: Options,
}

impl Config {
    /// The UDP port that agents use unless told otherwise.
    pub const DEFAULT_PORT: u16 = 3541;
    /// The TUN device's name unless told otherwise.
    pub const DEFAULT_DEVICE: &str = "disco0";

    /// A configuration with the defaults and no links.
    pub fn new(id: NodeId, seed: u64) -> Self {
        Self {
            id,
            seed,
            port: Self::DEFAULT_PORT,
            device: Self::DEFAULT_DEVICE.into(),
            links: Vec::new(),
            interfaces: Vec::new(),
            key: None,
            dns: None,
            options: Options::default(),
        }
    }
}

/// A link to one neighbour.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Link {
    /// The neighbour's endpoint.
    pub peer: SocketAddr,
    /// The interface whose carrier tells whether the link is up.
    pub interface: Option<String>,
    /// The link's one-way latency. The agent routes by it, and never applies it. Without one, it is measured.
    pub cost: Option<Cost>,
    /// Send each datagram in a call of its own. A queueing discipline takes a run that is sent in one call for one
    /// packet, so netem would lose, delay or count them all together.
    #[serde(default)]
    pub one_by_one: bool,
}

impl Link {
    /// A link with no interface and no cost.
    pub fn to(peer: SocketAddr) -> Self {
        Self { peer, interface: None, cost: None, one_by_one: false }
    }
}
