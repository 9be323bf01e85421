//! What the link layer tells of each link.

use std::{net::SocketAddr, time::Duration};

use serde::{Deserialize, Serialize};

use super::Links;
use crate::{NodeId, Port, Time};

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
    /// That of the latest probe.
    pub round_trip: Option<Duration>,
    /// The share of recent round trips that would have failed, from the loss in each direction.
    pub loss: Option<f64>,
    /// The largest IP packet that is known to pass.
    pub mtu: Option<u16>,
    /// Why no neighbour answers, and what to check. It is `None` while the link is up.
    pub trouble: Option<String>,
    /// Whether it has fallen back to TCP.
    #[serde(default)]
    pub tcp: bool,
}

/// A way to the far end of a flow that carries only the packets between the two.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DirectStatus {
    /// The far end.
    pub peer: NodeId,
    /// Where datagrams go.
    pub address: SocketAddr,
    /// That of the latest probe.
    pub round_trip: Option<Duration>,
    /// Whether this host's packets take it. They do while it answers, and is no slower than their route.
    pub in_use: bool,
}

impl Links {
    /// In the order of their ports.
    pub fn status(&self, now: Time) -> Vec<LinkStatus> {
        let routed = self.links.iter().filter(|link| !link.is_vacant() && link.direct_peer().is_none());
        let status = routed.map(|link| {
            let round_trip = link.neighbor.and(link.meter.round_trip);
            LinkStatus {
                port: link.port,
                peer: link.name(),
                address: link.way().map(|endpoints| endpoints.remote),
                interface: link.interface.clone(),
                round_trip,
                loss: round_trip.map(|_| link.meter.loss(&link.repeater.gaps)),
                mtu: link.neighbor.map(|_| link.size.mtu()),
                trouble: link.trouble(now).map(|trouble| trouble.to_string()),
                tcp: link.fallback.stream.is_some(),
            }
        });
        status.collect()
    }

    /// The direct links that are up.
    pub fn direct_status(&self) -> Vec<DirectStatus> {
        let status = self.direct.values().map(|port| &self.links[port.index()]).filter_map(|link| {
            let (peer, address) = (link.neighbor?, link.endpoints?.remote);
            Some(DirectStatus { peer, address, round_trip: link.meter.round_trip, in_use: link.is_in_use })
        });
        status.collect()
    }
}
