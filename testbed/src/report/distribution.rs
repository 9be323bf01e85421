//! Four numbers for a set of values.

use serde::{Deserialize, Serialize};

/// Percentiles are by nearest rank, so each is a value that occurred.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Distribution {
    pub mean: f64,
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

impl Distribution {
    /// `None` if there are no values.
    pub(crate) fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let max = *values.last()?;
        let percentile = |percent: usize| values[(values.len() * percent).div_ceil(100) - 1];
        Some(Self {
            mean: values.iter().sum::<f64>() / values.len() as f64,
            p50: percentile(50),
            p99: percentile(99),
            max,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let of = |count: u32| Distribution::of((1..=count).rev().map(f64::from));
        assert_eq!(of(0), None);
        assert_eq!(of(1), Some(Distribution { mean: 1.0, p50: 1.0, p99: 1.0, max: 1.0 }));
        assert_eq!(of(200), Some(Distribution { mean: 100.5, p50: 100.0, p99: 198.0, max: 200.0 }));
    }
}
