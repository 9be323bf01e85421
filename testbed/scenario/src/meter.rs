//! Adding up the nodes' counters, which start again at each boot.

use std::{collections::HashMap, time::Duration};

use disco_results::playback::Totals;
use disco_topology::Index;

use crate::engine::{Count, Reading};

/// The log of the traffic gets a row about this often.
const PERIOD: Duration = Duration::from_millis(950);

/// The control messages since the start, as they were read at some time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tally {
    pub at: Duration,
    pub messages: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Meter {
    latest: HashMap<Index, Count>,
    /// In the first reading.
    first_link_bytes: Option<u64>,
    bytes: u64,
    pub tally: Option<Tally>,
    pub log: Vec<Totals>,
}

impl Meter {
    pub(crate) fn is_due(&self, now: Duration) -> bool {
        self.log.last().is_none_or(|last| now >= last.at + PERIOD)
    }

    /// The first reading is what the others count from.
    pub(crate) fn take(&mut self, Reading { at, counts, link_bytes }: Reading) {
        let is_first = self.log.is_empty();
        let mut messages = self.tally.map_or(0, |tally| tally.messages);
        for count in counts.iter().flatten() {
            let before = self.latest.insert(count.node, *count).filter(|before| before.boot == count.boot);
            if !is_first {
                messages += count.messages.saturating_sub(before.map_or(0, |before| before.messages));
                self.bytes += count.bytes.saturating_sub(before.map_or(0, |before| before.bytes));
            }
        }
        self.tally = counts.is_some().then_some(Tally { at, messages });
        self.first_link_bytes = self.first_link_bytes.or(link_bytes);
        if self.is_due(at) {
            let link_bytes = link_bytes.zip(self.first_link_bytes).map(|(now, first)| now.saturating_sub(first));
            self.log.push(Totals { at, control_bytes: counts.map(|_| self.bytes), link_bytes });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_that_has_booted_again_counts_from_zero() {
        let mut meter = Meter::default();
        for (second, boot, messages) in [(0, 1, 100), (1, 1, 130), (2, 2, 5)] {
            let counts = Some(vec![Count { node: 0, boot, messages, bytes: 10 * messages }]);
            meter.take(Reading { at: Duration::from_secs(second), counts, link_bytes: None });
        }
        assert_eq!(Vec::from_iter(meter.log.iter().filter_map(|row| row.control_bytes)), [0, 300, 350]);
        assert_eq!(meter.tally.unwrap().messages, 35);
    }
}
