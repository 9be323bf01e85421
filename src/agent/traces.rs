//! The ways that the latest echo requests came, kept for the control socket.

use std::collections::VecDeque;

use crate::{NodeId, inspect::Trace};

const MAX_TRACES: usize = 1024;
/// In all of them together.
const MAX_HOPS: usize = 1 << 20;

#[derive(Debug, Default)]
pub(super) struct Traces {
    latest: VecDeque<Trace>,
    hops: usize,
}

impl Traces {
    pub(super) fn push(&mut self, trace: Trace) {
        self.hops += trace.arrivals.len();
        while (self.latest.len() >= MAX_TRACES || self.hops > MAX_HOPS)
            && let Some(oldest) = self.latest.pop_front()
        {
            self.hops -= oldest.arrivals.len();
        }
        self.latest.push_back(trace);
    }

    /// Oldest first.
    pub(super) fn of(&self, source: NodeId) -> Vec<&Trace> {
        self.latest.iter().filter(|trace| trace.source == source).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Port;

    #[test]
    fn the_oldest_make_room_for_more_or_longer_ones() {
        let (mut traces, source) = (Traces::default(), NodeId::from_bits(1));
        let mut kept_after = |count: u16, hops: usize| {
            for sequence in 0..count {
                let arrivals = vec![Port(0); hops];
                traces.push(Trace { source, identifier: 0, sequence, cached: false, arrivals, turns: Vec::new() });
            }
            (traces.of(source).len(), traces.of(source)[0].sequence)
        };
        assert_eq!([kept_after(1030, 9), kept_after(40, MAX_HOPS / 32)], [(1024, 6), (32, 8)]);
    }
}
