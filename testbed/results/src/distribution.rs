//! Four numbers for a set of values.

use serde::{Deserialize, Serialize};

/// Percentiles are by nearest rank, so each is a value that occurred.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Distribution {
    pub mean: f64,
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

impl Distribution {
    /// `None` if there are no values.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::of_counts(values.into_iter().map(|value| (value, 1)))
    }

    /// Each value comes with how often it occurred.
    pub(crate) fn of_counts(counts: impl IntoIterator<Item = (f64, usize)>) -> Option<Self> {
        Self::of_list(counts.into_iter().filter(|(_, count)| *count > 0).collect())
    }

    /// It is not generic, so that the sorting is compiled once, here.
    fn of_list(mut counts: Vec<(f64, usize)>) -> Option<Self> {
        counts.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let total: usize = counts.iter().map(|(_, count)| count).sum();
        let percentile = |percent: usize| {
            let (rank, mut passed) = ((total * percent).div_ceil(100), 0);
            counts.iter().find_map(|&(value, count)| {
                passed += count;
                (passed >= rank).then_some(value)
            })
        };
        Some(Self {
            mean: counts.iter().map(|&(value, count)| value * count as f64).sum::<f64>() / total as f64,
            p50: percentile(50)?,
            p99: percentile(99)?,
            max: percentile(100)?,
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
