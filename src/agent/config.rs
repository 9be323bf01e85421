//! All that an agent is told.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
};

use serde::{Deserialize, Serialize};

use super::{Key, Link, Prefix, Route};
use crate::{Cost, NodeId, Options, identity::Security, plugin::Plugin};

/// An agent's own id, its links and a seed. It is never told n, the graph, the landmarks or anyone's address.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Config {
    /// The hash of its name.
    pub id: NodeId,
    /// Its name, only to be shown in its status.
    #[serde(default)]
    pub name: Option<String>,
    /// See [`Node::new`](crate::Node::new).
    pub seed: u64,
    /// The port to listen on.
    pub port: u16,
    /// The name of the TUN device to create.
    pub device: String,
    /// Its links to fixed addresses, in the order of their ports.
    pub links: Vec<Link>,
    /// Neighbours whose addresses are looked up, and followed when they change.
    #[serde(default)]
    pub peers: Vec<Peer>,
    /// Whether any agent that calls, and proves that it is a member, becomes a neighbour.
    #[serde(default)]
    pub listen: bool,
    /// Interfaces on which every other agent that it hears becomes a neighbour.
    pub interfaces: Vec<String>,
    /// With a key, every datagram is authenticated and replays are refused. Nothing is encrypted.
    pub key: Option<Key>,
    /// With this, names are proved and packets are encrypted. `id` must be its identity's.
    #[serde(default)]
    pub security: Option<Box<Security>>,
    /// A loopback address on which to answer DNS queries for `NAME.disco`.
    pub dns: Option<SocketAddr>,
    /// A loopback address on which to serve counters for Prometheus.
    #[serde(default)]
    pub metrics: Option<SocketAddr>,
    /// The protocol's options.
    pub options: Options,
    /// A protocol to run in Disco's place. `options` then mean nothing, and `security` only proves neighbours to each
    /// other: no packet is encrypted.
    #[serde(skip)]
    pub plugin: Option<Plugin>,
    /// Whether the agent slows its clock while its timers fire late. That is for a lab, whose agents share a few cores.
    #[serde(default)]
    pub slows_clock: bool,
    /// Whether it drops the packets that it should pass on. That is for a lab, to show what such a member can do.
    #[serde(default)]
    pub black_hole: bool,
    /// A folder in which a secure agent keeps the revocations that it learns, for its next start. It is made when needed.
    #[serde(default)]
    pub state_dir: Option<PathBuf>,
    /// The prefixes that other hosts may reach through this one.
    #[serde(default)]
    pub shares: Vec<Prefix>,
    /// The prefixes behind other hosts. No two of these and `shares` may overlap, unless only one is a default route.
    #[serde(default)]
    pub routes: Vec<Route>,
    /// IPv4 addresses for the device. They are shared too.
    #[serde(default)]
    pub addresses: Vec<Ipv4Addr>,
    /// Whether it listens on TCP too, and lets a link fall back to TCP where UDP is blocked.
    #[serde(default)]
    pub tcp: bool,
    /// Whether it tries a direct path to the far end of a busy flow. That needs `key` or `security`.
    #[serde(default)]
    pub direct: bool,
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
            name: None,
            seed,
            port: Self::DEFAULT_PORT,
            device: Self::DEFAULT_DEVICE.into(),
            links: Vec::new(),
            peers: Vec::new(),
            listen: false,
            interfaces: Vec::new(),
            key: None,
            security: None,
            dns: None,
            metrics: None,
            options: Options::default(),
            plugin: None,
            slows_clock: false,
            black_hole: false,
            state_dir: None,
            shares: Vec::new(),
            routes: Vec::new(),
            addresses: Vec::new(),
            tcp: false,
            direct: false,
        }
    }

    /// Whether a key or an authority keeps strangers out. Anybody can make a name that is a key.
    pub(super) fn is_closed(&self) -> bool {
        self.key.is_some() || self.security.as_ref().is_some_and(|security| security.identity.authority().is_some())
    }
}

/// A neighbour that is known by its host's name or address.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peer {
    /// A DNS name or an IP address. A link-local address names its interface, as in `fe80::2%eth1`.
    pub host: String,
    /// Its UDP port.
    pub port: u16,
    /// The link's one-way latency. Without one, the cost is measured.
    pub cost: Option<Cost>,
}

impl Peer {
    /// A peer with no cost.
    pub fn new(host: impl Into<String>, port: u16) -> Self {
        Self { host: host.into(), port, cost: None }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}
