//! The routes that a resolver has been handed, one for a member of its group at most.

use crate::{
    Cost, NodeId, Outcome, Time,
    protocol::{
        names::dissemination::Dissemination,
        table::{Routed, Table},
        timers,
    },
    wire::{Announcement, Labels, Record, Round},
};

#[derive(Debug)]
pub(crate) struct Route {
    round: Round,
    /// When its record was last known to be the current one, or when it came.
    confirmed: Time,
    pub route: Labels,
    pub cost: Cost,
    /// The destination's distance from its landmark.
    pub depth: Cost,
}

impl Routed for Route {
    fn route_bytes(&self) -> usize {
        self.route.as_bytes().len()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Handed(Table<NodeId, Route>);

impl Handed {
    /// The route to a node, if it belongs to this record of it.
    pub(crate) fn get(&self, id: NodeId, record: &Record) -> Option<&Route> {
        self.0.get(&id).filter(|route| route.round == record.round())
    }

    pub(super) fn insert(&mut self, now: Time, new: Announcement) -> Outcome {
        if self.0.get(&new.origin).is_none_or(|old| new.replaces(old.round, old.cost)) {
            let Announcement { origin, round, depth, cost, arrivals, .. } = new;
            self.0.insert(origin, Route { round, confirmed: now, route: arrivals.reversed(), cost, depth })?;
        }
        Ok(())
    }

    pub(super) fn retain_current(&mut self, now: Time, addresses: &Dissemination) {
        self.0.retain(|id, route| {
            let round = addresses.record(*id).map(Record::round);
            if round == Some(route.round) {
                route.confirmed = now;
            }
            let replaced = round.is_some_and(|round| round.supersedes(route.round));
            !replaced && now < route.confirmed + timers::HANDED_ROUTE_GRACE
        });
    }
}
