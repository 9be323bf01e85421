//! Links and their latencies.

use disco_console::bad_input;
use disco_router::Cost;
use serde::{Deserialize, Serialize};

/// A node's position in `Topology::names`.
pub type Index = usize;

/// The latency of a link that has none.
pub(crate) const DEFAULT_LATENCY: Cost = Cost(10_000);
pub(crate) const MAX_LATENCY: Cost = Cost(10_000_000);
pub(crate) const MAX_NODES: usize = 10_000_000;

pub fn milliseconds(cost: Cost) -> f64 {
    cost.0 as f64 / 1000.0
}

/// Rounds to a microsecond. The error says what is wrong with the value.
pub fn latency_from_ms(ms: f64) -> Result<Cost, String> {
    if (0.0..=milliseconds(MAX_LATENCY)).contains(&ms) {
        return Ok(Cost((ms * 1000.0).round() as u64));
    }
    Err(format!("a latency must be between 0 and {} ms, and this one is {ms}", milliseconds(MAX_LATENCY)))
}

pub(crate) fn scaled(latency: Cost, scale: f64) -> anyhow::Result<Cost> {
    latency_from_ms(milliseconds(latency) * scale).map_err(|error| bad_input!("with --latency-scale {scale}: {error}"))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub ends: [Index; 2],
    /// One way. A link of 0 adds no delay, and counts as a microsecond in routing and in stretch.
    pub latency: Cost,
}
