//! How long a node ignores offers for a destination after losing its route.
//!
//! By the end of a hold, the withdrawal should have reached the neighbours too, so that they do not offer paths that end
//! at the same dead node. If it has not, a stale route can run ahead of its withdrawal for as long as the network has
//! paths. That shows as one loss after another, each of a longer route, so such a run doubles the hold.

use std::collections::{BTreeMap, BTreeSet};

use super::vicinity::MAX_ROUTES;
use crate::{Cost, NodeId, Time, protocol::timers};

/// Several failures at once give a short run too.
const FREE_LOSSES: u32 = 2;
const MAX_DOUBLINGS: u32 = 6;

#[derive(Debug)]
struct Run {
    losses: u32,
    /// Of the route that was lost first.
    cost: Cost,
    over: Time,
}

#[derive(Debug, Default)]
pub(super) struct HoldDowns {
    ends: BTreeSet<(Time, NodeId)>,
    runs: BTreeMap<NodeId, Run>,
}

impl HoldDowns {
    pub(super) fn start(&mut self, now: Time, id: NodeId, cost: Cost) {
        let earlier = self.runs.remove(&id).filter(|run| now < run.over && cost > run.cost);
        let (losses, cost) = earlier.map_or((1, cost), |run| (run.losses.saturating_add(1), run.cost));
        let end = now + timers::HOLD_DOWN * 2u32.pow(losses.saturating_sub(FREE_LOSSES).min(MAX_DOUBLINGS));
        self.ends.insert((end, id));
        if self.runs.len() < MAX_ROUTES {
            self.runs.insert(id, Run { losses, cost, over: end + timers::HOLD_DOWN_MEMORY });
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.ends.first().map_or(Time::NEVER, |(end, _)| *end)
    }

    /// The destinations whose holds have ended.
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
