//! The hold-down: how long a node ignores offers for a destination after losing its route.
//!
//! By the end of a hold-down, the withdrawal should have reached the neighbours too, so that they do not offer paths
//! that end at the same dead node. If it has not, the node takes a stale route, loses that, takes a longer one, and so
//! on for as long as the network has paths. So from the third loss in a row, if the routes are longer than the first
//! that was lost, the hold-down doubles with each loss.
//!
//! A destination that moves away also loses one route after another, each longer than the last. But a stale route
//! lasts only until the withdrawal has come along it. One that has lasted longer was real, and ends the run.

use std::collections::{BTreeMap, BTreeSet};

use super::vicinity::MAX_ROUTES;
use crate::{Cost, NodeId, Time, protocol::timers};

/// This many losses in a row double nothing, since several failures at once cause that too.
const FREE_LOSSES: u32 = 2;
const MAX_DOUBLINGS: u32 = 6;

/// Losses in a row of routes to one destination.
#[derive(Debug)]
struct Run {
    losses: u32,
    /// Of the route that was lost first.
    cost: Cost,
    /// A later loss starts a new run.
    over: Time,
    /// When the node got its first route after the latest loss.
    regained: Time,
}

impl Run {
    fn goes_on_with(&self, now: Time, lost: Cost) -> bool {
        let was_brief = now.since(self.regained) < timers::STALE_ROUTE_SLACK + 2 * lost.duration();
        now < self.over && lost > self.cost && was_brief
    }
}

#[derive(Debug, Default)]
pub(super) struct HoldDowns {
    ends: BTreeSet<(Time, NodeId)>,
    runs: BTreeMap<NodeId, Run>,
}

impl HoldDowns {
    pub(super) fn start(&mut self, now: Time, id: NodeId, lost: Cost) {
        let (losses, cost) = match self.runs.remove(&id) {
            Some(run) if run.goes_on_with(now, lost) => (run.losses.saturating_add(1), run.cost),
            _ => (1, lost),
        };
        let doublings = losses.saturating_sub(FREE_LOSSES).min(MAX_DOUBLINGS);
        let end = now + timers::HOLD_DOWN * 2u32.pow(doublings);
        self.ends.insert((end, id));
        if self.runs.len() < MAX_ROUTES {
            self.runs.insert(id, Run { losses, cost, over: end + timers::HOLD_DOWN_MEMORY, regained: Time::NEVER });
        }
    }

    pub(super) fn note_route(&mut self, now: Time, id: NodeId) {
        if let Some(run) = self.runs.get_mut(&id) {
            run.regained = run.regained.min(now);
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
    fn only_a_run_of_longer_and_brief_routes_lengthens_the_hold() {
        let (mut holds, id, mut now) = (HoldDowns::default(), NodeId::from_bits(1), Time(0));
        // A route lasts for so long, and has this cost. Both are in milliseconds, like the hold-down that follows.
        let mut lose = |(life, cost): (u64, u64)| {
            holds.note_route(now, id);
            let lost = now + Duration::from_millis(life);
            holds.start(lost, id, Cost(1000 * cost));
            now = holds.deadline();
            assert_eq!(holds.handle_timeout(now), [id]);
            (now.0 - lost.0) / 1000
        };
        assert_eq!([(0, 5), (50, 5), (50, 5), (50, 5)].map(&mut lose), [300; 4]);
        assert_eq!([(50, 6), (50, 9), (900, 800), (500, 20)].map(&mut lose), [300, 600, 1200, 300]);
        assert_eq!([(500, 30), (500, 40), (500, 50), (500, 60)].map(&mut lose), [300; 4]);
    }
}
