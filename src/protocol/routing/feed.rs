//! What one neighbour has yet to hear of the routing table.

use std::collections::BTreeSet;

use super::{
    route::{Route, Version},
    routes::Routes,
};
use crate::{
    Cost, NodeId,
    link::{Hop, channel::BATCH_TARGET},
    wire::{LinkItem, Offer, Radius, Rank, RouteItem, codec},
};

/// How many of its neighbours a node lists for the others. It keeps what a hub must remember small.
pub(super) const MAX_ADJACENT: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Feed {
    /// How far the neighbour has read the log.
    cursor: Version,
    /// Where the cursor was when it last reached the end. An entry can be logged again before it is read, so only what
    /// happened to it before this point is known to have been told.
    synced: Version,
    /// The neighbour takes landmarks, and what lies within this.
    their_radius: Radius,
    /// Unchanged routes that the neighbour asked for. The next batch empties it.
    owed: BTreeSet<NodeId>,
    /// Destinations to which the neighbour may have a better route than ours, now that its link is cheaper.
    questions: BTreeSet<NodeId>,
    /// The most that the link has cost, if it has become cheaper since the last batch.
    dearest: Option<Cost>,
    /// Our radius as the neighbour knows it, and the smallest that it has been since. Both are measured from there.
    told: Radius,
    floor: Radius,
    /// The neighbour's own nearest neighbours.
    adjacent: Vec<(NodeId, Cost)>,
}

impl Feed {
    pub(super) fn cursor(&self) -> Version {
        self.cursor
    }

    pub(super) fn is_current(&self, routes: &Routes, hop: Hop) -> bool {
        let has_backlog = !self.owed.is_empty() || !self.questions.is_empty() || self.dearest.is_some();
        self.cursor == routes.version() && !has_backlog && self.radius_news(routes, hop).is_none()
    }

    pub(super) fn lower_floor(&mut self, floor: Radius, hop: Hop) {
        self.floor = self.floor.min(floor.beyond_link(hop.cost));
    }

    /// A dearer link spoils only the routes over it, and those ask for alternatives like any that get worse. A cheaper
    /// one may better any other route.
    pub(super) fn handle_new_cost(&mut self, routes: &Routes, before: Cost, hop: Hop) {
        if hop.cost < before {
            let elsewhere = routes.iter().filter(|(_, route)| route.port().is_some_and(|port| port != hop.port));
            self.questions.extend(elsewhere.map(|(id, _)| id));
            self.dearest = self.dearest.max(Some(before));
            self.owe_newly_in_scope(routes, before, hop);
        }
    }

    /// Each end learns a new cost at its own time, and passes a route over until then. So both have this done.
    pub(super) fn owe_newly_in_scope(&mut self, routes: &Routes, before: Cost, hop: Hop) {
        let gained = routes.iter().filter(|(_, route)| route.is_wanted(hop.cost) && !route.is_wanted(before));
        self.owed.extend(gained.map(|(id, _)| id));
    }

    pub(super) fn owe_all(&mut self, routes: &Routes) {
        self.owed.extend(routes.iter().map(|(id, _)| id));
    }

    pub(super) fn handle_want(&mut self, routes: &Routes, id: NodeId, limit: Option<Cost>) {
        if routes.get(id).is_some_and(|route| limit.is_none_or(|limit| route.cost <= limit)) {
            self.owed.insert(id);
        }
    }

    pub(super) fn handle_radius(&mut self, routes: &Routes, floor: Radius, now: Radius) {
        self.their_radius = now;
        if floor < now {
            let own = Rank { cost: Cost(0), id: routes.me() };
            let within = std::iter::once(own).chain(routes.vicinity().all()).take_while(|rank| now.contains(*rank));
            let forgotten = within.filter(|rank| !floor.contains(*rank)).map(|rank| rank.id);
            self.owed.extend(forgotten.filter(|id| routes.get(*id).is_some_and(|route| route.landmark.is_none())));
        }
    }

    /// The routes that the neighbour was spared because of a link that it has now lost or repriced are owed.
    pub(super) fn handle_adjacent(&mut self, routes: &Routes, hop: Hop, mut adjacent: Vec<(NodeId, Cost)>) {
        adjacent.truncate(MAX_ADJACENT);
        adjacent.shrink_to_fit();
        let spared: Vec<_> = routes.iter().filter(|(id, route)| self.bypasses(routes.me(), hop, *id, route)).collect();
        self.adjacent = adjacent;
        for (id, route) in spared {
            if !self.bypasses(routes.me(), hop, id, route) {
                self.owed.insert(id);
            }
        }
    }

    /// Whether the neighbour has a link to the route's next hop that is shorter than the way through this node. It then
    /// gets a better route from there, and need not be offered this one. Where links follow distance, as radio links
    /// do, that saves about half of all offers.
    fn bypasses(&self, me: NodeId, hop: Hop, id: NodeId, route: &Route) -> bool {
        let cost_to = |node| self.adjacent.iter().find(|(id, _)| *id == node).map(|(_, cost)| *cost);
        // The two ends of a measured link can disagree on its cost, and the neighbour chooses by its own.
        let (Some(next), Some(to_me)) = (route.hop.filter(|next| next.neighbor != hop.neighbor), cost_to(me)) else {
            return false;
        };
        cost_to(next.neighbor).is_some_and(|direct| direct < to_me + next.cost) && !is_hearsay_about(route, id, hop)
    }

    /// Appends to a batch as much as fits.
    pub(super) fn compose(&mut self, routes: &Routes, hop: Hop, batch: &mut Vec<u8>) {
        let write = |item, batch: &mut Vec<u8>| codec::encode_into(&LinkItem::Route(item), batch);
        if let Some(now) = self.radius_news(routes, hop) {
            write(RouteItem::Radius { floor: self.floor, now }, batch);
            self.told = now;
            self.floor = now;
        }
        if let Some(before) = self.dearest.take() {
            write(RouteItem::Cheaper(before), batch);
        }
        while batch.len() < BATCH_TARGET
            && let Some(id) = self.questions.pop_first()
        {
            want(id, routes.get(id), hop).into_iter().for_each(|want| write(want, batch));
        }
        while batch.len() < BATCH_TARGET
            && let Some(id) = self.owed.pop_first()
        {
            // A route that has changed is sent from the log, below.
            let route = routes.get(id).filter(|_| !routes.changed_after(id, self.cursor));
            let route = route.filter(|route| !self.bypasses(routes.me(), hop, id, route));
            if let Some(offer) = route.and_then(|route| self.offer(routes.me(), hop, id, route)) {
                write(RouteItem::Offer(offer), batch);
            }
        }
        let read_before = self.cursor;
        for (version, id, entry) in routes.changes_after(self.cursor) {
            if batch.len() >= BATCH_TARGET {
                return;
            }
            if let Some(resignation) = entry.resignation.as_ref().filter(|resignation| resignation.logged > self.synced)
            {
                write(RouteItem::Resigned(id, resignation.term.clone()), batch);
            }
            // The neighbour may be using an earlier offer, which must be replaced or withdrawn if it no longer holds.
            let may_have_offer = entry.born <= read_before;
            let has_worsened = entry.worsened > self.synced;
            let route = entry.route.as_ref();
            let of_use =
                route.filter(|route| (may_have_offer && has_worsened) || !self.bypasses(routes.me(), hop, id, route));
            if let Some(offer) = of_use.and_then(|route| self.offer(routes.me(), hop, id, route)) {
                write(RouteItem::Offer(offer), batch);
            } else if may_have_offer && (has_worsened || route.is_some_and(|route| passes(route, id, hop.neighbor))) {
                write(RouteItem::Withdraw(id), batch);
            }
            if entry.asked > self.synced {
                want(id, route, hop).into_iter().for_each(|want| write(want, batch));
            }
            self.cursor = version;
        }
        self.cursor = routes.version();
        self.synced = routes.version();
    }

    /// Our radius as measured from the neighbour, unless it knows that and has missed nothing.
    fn radius_news(&self, routes: &Routes, hop: Hop) -> Option<Radius> {
        Some(routes.vicinity().radius().beyond_link(hop.cost)).filter(|now| self.told != *now || self.floor < *now)
    }

    /// The offer of a route, unless the neighbour has no use for it.
    fn offer(&self, me: NodeId, hop: Hop, id: NodeId, route: &Route) -> Option<Offer> {
        let wanted = route.is_wanted(hop.cost) || self.their_radius.contains(Rank { cost: route.cost, id });
        (wanted && (!passes(route, id, hop.neighbor) || is_hearsay_about(route, id, hop))).then(|| {
            let mut back = route.back.clone();
            back.push(hop.port);
            let path = if id == me { route.path.clone() } else { route.path.then(me) };
            let Route { boot, scope, cost, .. } = *route;
            Offer { destination: id, boot, landmark: route.landmark.clone(), scope, cost, path, back }
        })
    }
}

/// The request for a better route than this one. There is none if the neighbour cannot have any.
fn want(id: NodeId, route: Option<&Route>, hop: Hop) -> Option<RouteItem> {
    let Some(route) = route else { return Some(RouteItem::Want(id, None)) };
    if route.port() == Some(hop.port) {
        return None;
    }
    Some(RouteItem::Want(id, Some(Cost(route.cost.0.checked_sub(hop.cost.0)?))))
}

/// Whether the route goes through `node` or ends there, so that offering it to `node` would make a loop.
fn passes(route: &Route, destination: NodeId, node: NodeId) -> bool {
    destination == node || route.path.contains(node)
}

/// Whether the route shows a signed term of the neighbour's, and has come from somebody else. Only the neighbour knows
/// whether that term is over, so it is shown the route.
fn is_hearsay_about(route: &Route, destination: NodeId, hop: Hop) -> bool {
    let is_signed = route.landmark.as_ref().is_some_and(|term| term.proof.is_some());
    is_signed && destination == hop.neighbor && route.hop.is_some_and(|next| next.neighbor != destination)
}
