//! What a lab tells its machines about flows, and what they report.

use std::{net::Ipv6Addr, time::Duration};

use disco_results::traffic::Datagrams;
use disco_topology::Index;
use serde::{Deserialize, Serialize};

use crate::host::Strain;

/// In the order in which they are given. A flow's number is its position in the first.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum FlowOrder {
    /// Opens the targets' sockets, and reports their ports.
    Listen(Vec<HostFlow>),
    /// Takes the port of each flow. The sources call their targets, so that no flow begins with a first packet.
    Connect(Vec<u16>),
    Start,
    /// Reports the strain since the last such order.
    Watch,
    /// Stops the sources that are still sending.
    Stop,
    /// Reports the bytes that have arrived.
    CountArrivals,
    /// Reports the tallies. It may come at any time.
    Close,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct HostFlow {
    pub ends: [Index; 2],
    /// The target's.
    pub address: Ipv6Addr,
    /// A TCP flow has none.
    pub datagrams: Option<Datagrams>,
    pub start: Duration,
    pub length: Duration,
    /// Whether it is worth waiting for the target's first answer, and how long that may take.
    pub has_path: bool,
    pub patience: Duration,
}

/// One machine's answer. Each order fills in only its own part.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct FlowReport {
    pub ports: Vec<(usize, u16)>,
    pub strain: Option<Strain>,
    pub arrived_bytes: u64,
    pub sent: Vec<(usize, Sent)>,
    pub received: Vec<(usize, Received)>,
    /// The packets that nodes dropped because a program was too slow to take them.
    pub overflows: u64,
}

/// What a flow's source has seen.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sent {
    pub is_answered: bool,
    /// Of UDP: all that it sent, and those of them that it sent in time.
    pub datagrams: u64,
    pub punctual: u64,
    /// Of TCP.
    pub retransmits: u64,
    pub segment_bytes: u32,
    pub congestion_control: Option<String>,
    /// The sum of so many.
    pub round_trips: (Duration, u32),
}

impl Sent {
    pub(super) fn note_round_trip(&mut self, time: Duration) {
        let (sum, count) = self.round_trips;
        self.round_trips = (sum.saturating_add(time), count.saturating_add(1));
    }
}

/// What a flow's target has seen. Its times count from the start of the traffic.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Received {
    pub bytes: u64,
    /// The first arrival and the last.
    pub span: Option<[Duration; 2]>,
    /// The bytes of each second.
    pub by_second: Vec<u64>,
}

impl Received {
    pub(super) fn note(&mut self, at: Duration, bytes: usize) {
        let second = at.as_secs() as usize;
        self.by_second.resize(self.by_second.len().max(second + 1), 0);
        self.by_second[second] += bytes as u64;
        self.bytes += bytes as u64;
        self.span.get_or_insert([at; 2])[1] = at;
    }
}
