//! What a driver tells the link layer about the network under it.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use crate::Cost;

/// A link to one neighbour.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkSettings {
    /// The neighbour's endpoint.
    pub peer: SocketAddr,
    /// The interface whose carrier tells whether the link is up.
    pub interface: Option<String>,
    /// The link's one-way latency. The agent routes by it, and never applies it. Without one, the cost is measured.
    pub cost: Option<Cost>,
    /// Send each datagram in a call of its own. A queueing discipline takes a run that is sent in one call for one
    /// packet, so netem would lose, delay or count them all together.
    #[serde(default)]
    pub one_by_one: bool,
    /// The largest IP packet that the path carries. Without it, the agent finds that by probing. With it, the path is
    /// taken to be fixed, and a link that also has a cost carries no probes at all.
    #[serde(default)]
    pub mtu: Option<u16>,
}

impl LinkSettings {
    /// A link with no interface and no cost.
    pub fn to(peer: SocketAddr) -> Self {
        Self { peer, interface: None, cost: None, one_by_one: false, mtu: None }
    }
}

/// Who becomes a neighbour without having been listed.
#[derive(Debug, Clone, Default)]
pub struct Welcome {
    /// Anybody who calls, and proves to be a member.
    pub listens: bool,
    /// Anybody at a link-local address on one of these interfaces. Each has its name and, while it exists, its index.
    pub interfaces: Vec<(String, Option<u32>)>,
    /// The UDP port that those must use.
    pub udp_port: u16,
}

/// The two ends of a datagram's way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Endpoints {
    /// The other host's.
    pub remote: SocketAddr,
    /// Which of this host's addresses. With `None`, the host chooses.
    pub local: Option<IpAddr>,
    /// What carries the datagram between them.
    pub transport: Transport,
}

/// What carries a datagram.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transport {
    /// A UDP datagram.
    Udp,
    /// A TCP connection from this host. The driver opens it when it is given a datagram for it.
    Dialed,
    /// A TCP connection to this host. Once that has closed, its datagrams are lost.
    Accepted,
}

impl Endpoints {
    /// Over UDP. It takes the address as a socket reports a sender: IPv4 as itself, and a zone only on a link-local address.
    pub fn to(address: SocketAddr) -> Self {
        let remote = match address {
            SocketAddr::V6(scoped) if scoped.ip().is_unicast_link_local() => address,
            _ => SocketAddr::new(address.ip().to_canonical(), address.port()),
        };
        Self { remote, local: None, transport: Transport::Udp }
    }

    /// The same address, over another transport.
    pub fn over(self, transport: Transport) -> Self {
        Self { local: None, transport, ..self }
    }

    /// The bytes of the IP and UDP headers.
    pub fn overhead(self) -> usize {
        if self.remote.is_ipv4() { 28 } else { 48 }
    }
}

/// Why the host has not taken a datagram.
#[derive(Debug)]
pub enum SendFailure {
    /// At this length, it exceeds the MTU of the host's own interface.
    TooLarge(usize),
    /// In the host's words.
    Other(String),
}
