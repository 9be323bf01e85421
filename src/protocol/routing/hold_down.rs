//! The hold-down: how long a node ignores offers for a destination after losing its route.
//!
//! By the end of a hold-down, the withdrawal should have reached the neighbours too, so that they do not offer paths
//! that end at the same dead node. If it has not, the node takes a stale route, loses that, takes a longer one, and so
//! on for as long as the network has paths. So from the third loss in a row, if the routes are longer than the first
//! that was lost, the hold-down doubles with each loss. A route that has lasted a few seconds ends the run.

use std::collections::{BTreeMap, BTreeSet};

use super::vicinity::MAX_ROUTES;
use crate::{Cost, NodeId, Time, protocol::timers};

/// This many losses in a row double nothing, since several failures at once cause that too.
const FREE_LOSSES: u32 = 2;
const MAX_DOUBLINGS: u32 = 6;
/// A stale route lasts until the withdrawal has come along it. So a run allows for this many times a route's latency.
const CROSSINGS: u32 = 8;

/// Losses in a row of routes to one destination.
#[derive(Debug)]
struct Run {
    losses: u32,
    /// Of the route that was lost first.
    cost: Cost,
    /// A later loss starts a new run.
    over: Time,
}

#[derive(Debug, Default)]
pub(super) struct HoldDowns {
    ends: BTreeSet<(Time, NodeId)>,
    runs: BTreeMap<NodeId, Run>,
}

impl HoldDowns {
    pub(super) fn start(&mut self, now: Time, id: NodeId, lost: Cost) {
        let (losses, cost) = match self.runs.remove(&id) {
            Some(run) if now < run.over && lost > run.cost => (run.losses.saturating_add(1), run.cost),
            _ => (1, lost),
        };
        let doublings = losses.saturating_sub(FREE_LOSSES).min(MAX_DOUBLINGS);
        let hold = timers::HOLD_DOWN * 2u32.pow(doublings);
        let end = now + hold;
        self.ends.insert((end, id));
        if self.runs.len() < MAX_ROUTES {
            let over = end + timers::HOLD_DOWN_MEMORY + hold + CROSSINGS * lost.duration();
            self.runs.insert(id, Run { losses, cost, over });
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.ends.first().map_or(Time::NEVER, |(end, _)| *end)
    }

    /// The destinations whose hold-downs have ended.
    pub(super) fn handle_timeout(&mut self, now: Time) -> Vec<NodeId> {
        self.runs.retain(|_, run| now < run.over);
        self.ends.extract_if(.., |(end, _)| now >= *end).map(|(_, id)| id).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn only_a_run_of_longer_routes_lengthens_the_hold() {
        let (mut holds, id, mut now) = (HoldDowns::default(), NodeId::from_bits(1), Time(0));
        let mut lose = |(after, cost)| {
            let lost = now + Duration::from_secs(after);
            holds.start(lost, id, Cost(cost));
            now = holds.deadline();
            assert_eq!(holds.handle_timeout(now), [id]);
            (now.0 - lost.0) / 1000
        };
        assert_eq!([(0, 5), (1, 5), (1, 5), (1, 5)].map(&mut lose), [300; 4]);
        assert_eq!([(1, 6), (1, 9), (1, 8), (30, 20)].map(&mut lose), [300, 600, 1200, 300]);
    }
}
