//! Judging whether a lab's packets took the time that their paths' latencies say.

use std::fmt;

use crate::{
    distribution::Distribution,
    summary::{Fidelity, Summary},
};

/// The most timing error allowed at one place of its distribution, for first packets and for later ones.
#[derive(Clone, Copy)]
struct Limit {
    place: &'static str,
    error_there: fn(Distribution) -> f64,
    most: f64,
}

const LIMITS: [Limit; 2] = [
    Limit { place: "the median", error_there: |errors| errors.p50, most: 0.03 },
    Limit { place: "the 99th percentile", error_there: |errors| errors.p99, most: 0.10 },
];

/// A timing error, beside its limit.
pub(crate) struct Reading {
    limit: Limit,
    error: f64,
}

impl Reading {
    fn share_of_limit(&self) -> f64 {
        self.error / self.limit.most
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [error, most] = [self.error, self.limit.most].map(|share| 100.0 * share);
        write!(f, "{error:.1}% at {}, above {most:.0}%", self.limit.place)
    }
}

/// The limits, in words.
pub(crate) fn limits() -> String {
    LIMITS.map(|limit| format!("{:.0}% at {}", 100.0 * limit.most, limit.place)).join(" and ")
}

impl Fidelity {
    /// A stored `ok` may have been judged by the median alone, so the figures are judged again.
    pub fn is_faithful(&self) -> bool {
        self.ok && self.worst_excess().is_none()
    }

    /// The error that is farthest above its limit, if any is above.
    pub(crate) fn worst_excess(&self) -> Option<Reading> {
        let distributions = [self.first, self.later, self.error].into_iter().flatten();
        let readings =
            distributions.flat_map(|errors| LIMITS.map(|limit| Reading { limit, error: (limit.error_there)(errors) }));
        let above = readings.filter(|reading| reading.error > reading.limit.most);
        above.max_by(|a, b| a.share_of_limit().total_cmp(&b.share_of_limit()))
    }
}

impl Summary {
    /// A clause on what the timing error leaves out, if the links have shapes that delay a packet.
    pub fn timing_allowance(&self) -> Option<&'static str> {
        let has_some = self.fidelity.is_some() && self.shapes.is_some_and(|links| links.rate + links.jitter > 0);
        has_some.then_some("only what the links' rates and jitters cannot explain")
    }

    /// A `--latency-scale` factor that would bring the timing error within its limits, if it is not.
    pub fn faithful_scale(&self) -> Option<f64> {
        const MARGIN: f64 = 1.5;
        let excess = self.fidelity.as_ref()?.worst_excess()?;
        Some((self.latency_scale.unwrap_or(1.0) * MARGIN * excess.share_of_limit()).ceil())
    }

    /// `steal_percent`, if it is enough to show in the slowest hundredth of the packets.
    pub fn notable_steal_percent(&self) -> Option<f64> {
        self.steal_percent.filter(|percent| *percent >= 1.0)
    }
}
