//! One node's part in scoped announcements: announcing itself, and deciding what to do with those of others.

use super::{
    flood::{Flood, Novelty},
    handed::Handed,
    refresh::Dependencies,
};
use crate::{
    Cost, Outcome, Port, Resolver, Time,
    link::{Hop, LinkEvent},
    protocol::{
        debounce::Debounce,
        names::{
            Context,
            address::Publisher,
            dissemination::Dissemination,
            group::{Group, ResolverChoice},
        },
        routing::routes::Routes,
        timers,
    },
    units::earliest,
    wire::{Announcement, Labels, Record, Round},
};

fn signed(cost: Cost) -> i64 {
    i64::try_from(cost.0).unwrap_or(i64::MAX)
}

/// What a timeout did to this node's own record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OwnRecord {
    /// It has the next serial number, and must be published again.
    Renewed,
    Unchanged,
}

#[derive(Debug, Default)]
pub(crate) struct Scoped {
    flood: Flood,
    handed: Handed,
    dependencies: Dependencies,
    /// The reasons to announce again that have yet to be acted on.
    reasons: Debounce,
    /// The rounds of this node's own record as last seen, and as last announced.
    seen: Option<Round>,
    announced: Option<Round>,
}

impl Scoped {
    pub(crate) fn handed(&self) -> &Handed {
        &self.handed
    }

    pub(crate) fn is_settled(&self) -> bool {
        self.reasons.is_idle() && self.dependencies.is_settled() && self.flood.is_told()
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest([
            self.reasons.deadline(timers::ANNOUNCEMENT_DEBOUNCE),
            self.dependencies.deadline(),
            self.flood.deadline(),
        ])
    }

    pub(crate) fn handle_link_event(&mut self, now: Time, event: &LinkEvent) {
        match event {
            LinkEvent::Up(hop) => self.flood.add_link(hop.port),
            LinkEvent::Down(hop) => self.flood.remove_link(hop.port),
            LinkEvent::NewCost(_) => {}
            LinkEvent::Received(..) | LinkEvent::Namesake => return,
        }
        self.dependencies.invalidate_all(now);
    }

    /// Takes a request from a neighbour or, without one, starts it here. Each link takes its cost off the budget.
    pub(crate) fn handle_refresh_request(&mut self, now: Time, routes: &Routes, from: Option<Hop>, budget: i64) {
        let budget = budget.saturating_sub(from.map_or(0, |hop| signed(hop.cost)));
        let concerns_this_node = routes.depth().is_none_or(|depth| budget > -signed(depth));
        if concerns_this_node && self.flood.request_refresh(now, budget, from.map(|hop| hop.port)) == Novelty::New {
            self.reasons.note_change(now);
        }
    }

    pub(crate) fn handle_announcement(
        &mut self,
        now: Time,
        routes: &Routes,
        group: &Group,
        hop: Hop,
        mut heard: Announcement,
    ) -> Outcome {
        heard.arrivals.check_length()?;
        if heard.origin == routes.me() {
            return Ok(());
        }
        heard.cost = heard.cost + hop.cost;
        heard.arrivals.push(hop.port);
        if heard.resolver.is_some() {
            return self.hand_over(now, routes, heard);
        }
        let Announcement { origin, landmark, depth, cost, .. } = heard;
        let resolver = if group.contains(origin) {
            Some(routes.me())
        } else {
            group.resolver(routes, origin, Resolver::Nearest).map(ResolverChoice::id)
        };
        self.dependencies.rely_on_cost(routes, resolver.into_iter().chain([landmark]));

        // The paper's route from here costs at most `by_landmark`. If that is within three times the distance here, it
        // is at every node beyond this one too, so the announcement goes no farther.
        let to_landmark = routes.get(landmark).map_or(cost + depth, |route| route.cost);
        let to_resolver = group.distance_to_core(routes, origin);
        let by_landmark = to_resolver.map(|to_resolver| to_resolver + to_resolver + to_landmark + depth);
        if by_landmark.is_some_and(|worst| worst <= cost + cost + cost) {
            return Ok(());
        }
        if self.flood.spread(now, &heard, Some(hop.port))? == Novelty::Known {
            return Ok(());
        }
        if routes.get(origin).is_some() {
            self.dependencies.rely_on_route(origin);
        } else if resolver.is_some() {
            self.hand_over(now, routes, Announcement { resolver, ..heard })?;
        }
        Ok(())
    }

    fn hand_over(&mut self, now: Time, routes: &Routes, announcement: Announcement) -> Outcome {
        let Some(route) = announcement.resolver.and_then(|resolver| routes.get(resolver)) else {
            // The route to the resolver is gone. If it comes back before the sender hears of that, the sender will
            // never know that its hand-over was lost, so this node asks for a new announcement.
            self.handle_refresh_request(now, routes, None, signed(announcement.cost));
            return Ok(());
        };
        match route.port() {
            Some(port) => self.flood.pass(now, &announcement, port),
            // This node is the resolver.
            None => self.handed.insert(now, announcement),
        }
    }

    /// Appends to a batch as much of a neighbour's news as fits.
    pub(crate) fn compose(&mut self, port: Port, batch: &mut Vec<u8>) {
        self.flood.compose(port, batch);
    }

    pub(crate) fn handle_timeout(&mut self, context: &Context, group: &Group, publisher: &mut Publisher) -> OwnRecord {
        let Context { now, routes, .. } = *context;
        self.flood.handle_timeout(now);
        if let Some(radius) = self.dependencies.handle_timeout(now, routes, group) {
            self.handle_refresh_request(now, routes, None, signed(radius + Cost(1)));
        }
        let round = publisher.record().map(Record::round);
        if round != self.seen {
            self.seen = round;
            self.reasons.note_change(now);
        }
        if now < self.reasons.deadline(timers::ANNOUNCEMENT_DEBOUNCE) {
            return OwnRecord::Unchanged;
        }
        // If requests are still coming, the next may be ignored as a copy of one that this round has answered. So a
        // round that did not wait for quiet is followed by another.
        let is_forced = now < self.reasons.quiet_at(timers::ANNOUNCEMENT_DEBOUNCE);
        self.reasons.clear();
        if is_forced {
            self.reasons.note_change(now);
        }
        // A record is announced once. A second round needs a new one, which voids the routes that the first left.
        let needs_renewal = round.is_some() && self.announced == round;
        if needs_renewal {
            publisher.renew();
        }
        if let Some(record) = publisher.record() {
            self.announce(now, routes, record);
        }
        if needs_renewal { OwnRecord::Renewed } else { OwnRecord::Unchanged }
    }

    fn announce(&mut self, now: Time, routes: &Routes, record: &Record) {
        let round = record.round();
        let landmark = record.address.landmark;
        self.seen = Some(round);
        self.announced = None;
        self.dependencies.rely_on_cost(routes, [landmark]);
        // A landmark needs no announcement, since everybody has a route to it.
        let Some(route) = routes.get(landmark).filter(|_| landmark != routes.me()) else { return };
        let own = Announcement {
            origin: routes.me(),
            round,
            landmark,
            depth: route.cost,
            cost: Cost(0),
            arrivals: Labels::default(),
            resolver: None,
        };
        _ = self.flood.spread(now, &own, None);
        self.announced = Some(round);
    }

    /// Forgets the routes whose record has been replaced, or has not come.
    pub(crate) fn forget_stale(&mut self, now: Time, addresses: &Dissemination) {
        self.handed.retain_current(now, addresses);
    }
}
