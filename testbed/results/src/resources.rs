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

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Usage {
    /// Each router's proportional set size.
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
