//! When to ask the nodes around for new announcements.
//!
//! A node decides from its routing table what to do with an announcement, and forgets the announcement soon after. It
//! only marks the entries that the decision used. If one of them changes, the decision may be wrong and cannot be made
//! again, so the node sends a refresh request to every origin that it could concern.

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

/// What the past decisions depend on. Every set here marks entries of the routing table, and is no larger than it.
#[derive(Debug, Default)]
pub(super) struct Dependencies {
    changes: Debounce,
    /// The table's version as last seen, and as last checked.
    seen: Version,
    checked: Version,
    /// The group's bits and core bits, and the resolvers, as last seen.
    bits: [u32; 2],
    resolvers: BTreeSet<NodeId>,
    /// Nodes whose route went into a decision.
    costs: BTreeSet<NodeId>,
    /// Origins that were not handed over, because there is a route to them.
    routed: BTreeSet<NodeId>,
    /// Every decision is in doubt, whatever the marks say.
    all_invalid: bool,
    /// The largest radius of the vicinity since the last request. Decisions made under it can concern origins that far
    /// off.
    widest: Cost,
}

impl Dependencies {
    pub(super) fn is_settled(&self) -> bool {
        self.changes.is_idle()
    }

    pub(super) fn deadline(&self) -> Time {
        self.changes.deadline(timers::RECHECK_DEBOUNCE)
    }

    /// Something has changed that every decision rests on.
    pub(super) fn invalidate_all(&mut self, now: Time) {
        self.all_invalid = true;
        self.changes.note_change(now);
    }

    pub(super) fn rely_on_cost(&mut self, routes: &Routes, ids: impl IntoIterator<Item = NodeId>) {
        self.widest = self.widest.max(radius(routes));
        self.costs.extend(ids.into_iter().filter(|id| *id != routes.me() && routes.get(*id).is_some()));
        // There can be so many marks only if routes have come and gone, which calls for a refresh anyway.
        if self.costs.len() + self.routed.len() > 2 * MAX_ROUTES {
            self.clear_marks();
            self.all_invalid = true;
        }
    }

    pub(super) fn rely_on_route(&mut self, id: NodeId) {
        self.routed.insert(id);
    }

    /// Returns the radius of the refresh request to send, if one is needed.
    pub(super) fn handle_timeout(&mut self, now: Time, routes: &Routes, group: &Group) -> Option<Cost> {
        let bits = [group.bits(), group.core_bits()];
        if bits != self.bits {
            self.bits = bits;
            self.invalidate_all(now);
        }
        if routes.version() != self.seen {
            self.seen = routes.version();
            self.changes.note_change(now);
        }
        if now < self.deadline() {
            return None;
        }
        let resolvers = group.resolvers(routes);
        let is_lost = |id: &NodeId| routes.get(*id).is_none();
        let has_changed = |id: &NodeId| is_lost(id) || routes.changed_after(*id, self.checked);
        let needs_refresh = self.all_invalid
            || resolvers != self.resolvers
            || self.routed.iter().any(is_lost)
            || self.costs.iter().chain(&resolvers).any(has_changed);
        self.changes.clear();
        self.checked = self.seen;
        self.resolvers = resolvers;
        self.all_invalid = false;
        if !needs_refresh {
            return None;
        }
        self.clear_marks();
        let widest = std::mem::take(&mut self.widest);
        Some(widest.max(radius(routes)))
    }

    fn clear_marks(&mut self) {
        self.costs.clear();
        self.routed.clear();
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
        link::Hop,
        wire::{Offer, Scope},
    };

    #[test]
    fn a_request_reaches_as_far_as_the_decisions_that_it_takes_back() {
        let me = NodeId::from_bits(0);
        let (mut routes, group, mut dependencies) = (Routes::new(me, 1), Group::new(me), Dependencies::default());
        routes.resize_vicinity(1);
        let mut learn = |bits: u128, cost: u64, decide: bool| {
            let hop = Hop { port: Port(bits as u32), neighbor: NodeId::from_bits(bits), cost: Cost(cost) };
            let scope = Scope::VicinityOnly;
            let (cost, path, back) = Default::default();
            routes
                .handle_offer(
                    Time(0),
                    hop,
                    Offer {
                        destination: hop.neighbor,
                        boot: Default::default(),
                        landmark: None,
                        scope,
                        cost,
                        path,
                        back,
                    },
                )
                .unwrap();
            dependencies.invalidate_all(Time(0));
            dependencies.handle_timeout(Time(0), &routes, &group);
            let request = dependencies.handle_timeout(dependencies.deadline(), &routes, &group);
            if decide {
                dependencies.rely_on_cost(&routes, [hop.neighbor]);
            }
            request
        };
        assert_eq!(
            [learn(1, 900, true), learn(2, 5, false), learn(3, 4, false)],
            [900, 900, 4].map(|cost| Some(Cost(cost)))
        );
    }
}
