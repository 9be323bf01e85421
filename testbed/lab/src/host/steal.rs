//! Steal time: a virtual machine's core had work to do, and its hypervisor ran something else.

use std::fs;

/// The time of all cores together since the machine booted, in the kernel's ticks.
#[derive(Clone, Copy)]
pub(crate) struct CoreTimes {
    stolen: u64,
    total: u64,
}

impl CoreTimes {
    /// `None` where the kernel does not tell.
    pub(crate) fn now() -> Option<Self> {
        Self::parse(&fs::read_to_string("/proc/stat").ok()?)
    }

    /// Steal time is the eighth column. Those after it count parts of the first two again.
    fn parse(stat: &str) -> Option<Self> {
        let columns = stat.lines().next()?.strip_prefix("cpu ")?.split_whitespace();
        let ticks: Vec<u64> = columns.take(8).map(|column| column.parse().ok()).collect::<Option<_>>()?;
        Some(Self { stolen: *ticks.get(7)?, total: ticks.iter().sum() })
    }

    /// `None` if no tick has passed.
    pub(crate) fn steal_percent_since(self, earlier: Self) -> Option<f64> {
        let total = self.total.checked_sub(earlier.total).filter(|ticks| *ticks > 0)?;
        let stolen = self.stolen.checked_sub(earlier.stolen)?;
        Some(100.0 * stolen as f64 / total as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steal_time_is_a_share_of_all_time_with_guests_counted_once() {
        let earlier = CoreTimes::parse("cpu  100 0 100 700 0 0 0 100 50 0\ncpu0 1 1 1 1 1 1 1 1 1 1\n").unwrap();
        let later = CoreTimes::parse("cpu  200 0 120 720 5 0 5 150 90 0\n").unwrap();
        assert_eq!(later.steal_percent_since(earlier), Some(25.0));
        assert_eq!(later.steal_percent_since(later), None);
        assert_eq!(earlier.steal_percent_since(later), None);
    }

    #[test]
    fn a_kernel_that_does_not_count_it_gives_no_figure() {
        for stat in ["", "cpu  1 2 3 4\n", "cpu  a b c d e f g h\n", "intr 1 2 3 4 5 6 7 8\n"] {
            assert!(CoreTimes::parse(stat).is_none(), "{stat}");
        }
    }
}
