//! Noticing that what a node made of the announcements no longer holds.
//!
//! It has forgotten them by then. So it stirs: it asks every node whose announcement could concern it for a new one.

use std::collections::BTreeSet;

use crate::{
    Cost, NodeId, Time,
    protocol::{
        debounce::Debounce,
        names::group::Group,
        routing::{route::Version, routes::Routes, vicinity::MAX_ROUTES},
        timers,
    },
};

/// Every set here marks entries of the routing table, and is no larger than it.
#[derive(Debug, Default)]
pub(super) struct Watch {
    changes: Debounce,
    /// The table's version as last seen, and as last checked.
    seen: Version,
    checked: Version,
    bits: [u32; 2],
    resolvers: BTreeSet<NodeId>,
    /// Nodes whose route went into a decision.
    costs: BTreeSet<NodeId>,
    /// Origins that were not handed over, because there is a route to them.
    routed: BTreeSet<NodeId>,
    overturned: bool,
    /// The largest radius of the vicinity since the last stir. Decisions made under it can concern origins that far off.
    widest: Cost,
}

impl Watch {
    pub(super) fn is_settled(&self) -> bool {
        self.changes.is_idle()
    }

    pub(super) fn deadline(&self) -> Time {
        self.changes.deadline(timers::RECHECK_DEBOUNCE)
    }

    /// Something has changed that every decision rests on.
    pub(super) fn overturn(&mut self, now: Time) {
        self.overturned = true;
        self.changes.note_change(now);
    }

    pub(super) fn rely_on_cost(&mut self, routes: &Routes, ids: impl IntoIterator<Item = NodeId>) {
        self.widest = self.widest.max(radius(routes));
        self.costs.extend(ids.into_iter().filter(|id| *id != routes.me() && routes.get(*id).is_some()));
        // So many can only be marks of routes that have come and gone, which call for a stir anyway.
        if self.costs.len() + self.routed.len() > 2 * MAX_ROUTES {
            (self.costs, self.routed, self.overturned) = (BTreeSet::new(), BTreeSet::new(), true);
        }
    }

    pub(super) fn rely_on_route(&mut self, id: NodeId) {
        self.routed.insert(id);
    }

    /// Returns the radius to stir with, if it should.
    pub(super) fn handle_timeout(&mut self, now: Time, routes: &Routes, group: &Group) -> Option<Cost> {
        let bits = [group.bits(), group.core_bits()];
        if std::mem::replace(&mut self.bits, bits) != bits {
            self.overturn(now);
        }
        if std::mem::replace(&mut self.seen, routes.version()) != routes.version() {
            self.changes.note_change(now);
        }
        if now < self.deadline() {
            return None;
        }
        let (resolvers, lost) = (group.resolvers(routes), |id: &NodeId| routes.get(*id).is_none());
        let stale = self.overturned
            || resolvers != self.resolvers
            || self.routed.iter().any(lost)
            || self.costs.iter().chain(&resolvers).any(|id| lost(id) || routes.changed_after(*id, self.checked));
        if stale {
            (self.costs, self.routed) = Default::default();
        }
        (self.changes, self.checked, self.resolvers, self.overturned) =
            (Debounce::default(), self.seen, resolvers, false);
        let radius = radius(routes);
        stale.then(|| std::mem::take(&mut self.widest).max(radius))
    }
}

fn radius(routes: &Routes) -> Cost {
    routes.vicinity().members().next_back().map_or(Cost(0), |edge| edge.cost)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Port,
        protocol::link::neighbors::Hop,
        wire::{Offer, Scope, Term},
    };

    #[test]
    fn a_stir_reaches_as_far_as_the_decisions_that_it_takes_back() {
        let me = NodeId::from_bits(0);
        let (mut routes, group, mut watch) = (Routes::new(me, Term(1)), Group::new(me), Watch::default());
        routes.resize_vicinity(1);
        let mut learn = |bits: u128, cost: u64, decide: bool| {
            let hop = Hop { port: Port(bits as u32), neighbor: NodeId::from_bits(bits), cost: Cost(cost) };
            let scope = Scope::VicinityOnly;
            let (cost, path, back) = Default::default();
            routes
                .handle_offer(
                    Time(0),
                    hop,
                    Offer { destination: hop.neighbor, landmark: None, scope, cost, path, back },
                )
                .unwrap();
            watch.overturn(Time(0));
            watch.handle_timeout(Time(0), &routes, &group);
            let stir = watch.handle_timeout(watch.deadline(), &routes, &group);
            if decide {
                watch.rely_on_cost(&routes, [hop.neighbor]);
            }
            stir
        };
        assert_eq!(
            [learn(1, 900, true), learn(2, 5, false), learn(3, 4, false)],
            [900, 900, 4].map(|cost| Some(Cost(cost)))
        );
    }
}
