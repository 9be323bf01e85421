//! What a lab is made of, and what it takes of the host.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What applies the links' latencies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    Netem,
    Relay,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Netem { "netem" } else { "relay" })
    }
}

/// How a lab's routers are put into processes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Agents {
    /// Each has a process of its own.
    #[default]
    Processes,
    /// Many share a process. Each still has its own namespace, devices, sockets and state.
    Shared,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Usage {
    /// Each router's proportional set size. Those that share a process get equal parts of its size.
    pub pss_kib: Vec<u64>,
    pub idle: Option<Idle>,
}

/// For the whole lab, while it is converged and carries no packets.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Idle {
    pub seconds: f64,
    /// Of one core: the routers, and the supervisor with its relay.
    pub cpu_percent: f64,
    pub frames_per_second: f64,
    pub bytes_per_second: f64,
}

/// How a lab was spread over several hosts.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Hosts {
    pub count: usize,
    /// Containers and namespaces of one machine share a kernel, and with it their cores.
    pub kernels: usize,
    /// Links whose ends are on different hosts.
    pub cut_links: usize,
    /// Those of them that are shorter than the delay between their hosts, and so are slower than they should be.
    pub short_links: usize,
    /// The longest delay between two hosts, one way.
    pub delay_ms: f64,
    /// The most by which the hosts' clocks can have made a one-way time wrong.
    pub clock_error_ms: f64,
    /// The fastest that a host's clock moved away from the first host's during the probes, in parts per million.
    pub clock_drift_ppm: f64,
}
