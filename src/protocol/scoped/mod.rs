//! `disco3`: scoped announcements, which give a resolver a way to a destination that is too near for the way through
//! its landmark. `docs/disco3.md` has the proof.
//!
//! An announcement belongs to one record of its origin. To withdraw every route that it left behind, the origin
//! publishes the same address under the next serial number, which the overlay takes to every resolver.

mod flood;
mod handed;
mod stir;

use super::{
    address::Publisher,
    debounce::Debounce,
    group::Group,
    routes::{Hop, Routes},
    scoped::{flood::Flood, handed::Handed, stir::Watch},
    timers,
};
use crate::{
    Cost, Port, Resolver, Time,
    inspect::DropReason,
    units::earliest,
    wire::{Announcement, Labels},
};

fn signed(cost: Cost) -> i64 {
    i64::try_from(cost.0).unwrap_or(i64::MAX)
}

#[derive(Debug, Default)]
pub(super) struct Scoped {
    flood: Flood,
    handed: Handed,
    watch: Watch,
    /// The reasons to announce again that have yet to be acted on.
    reasons: Debounce,
    /// The rounds of this node's own record as last seen, and as last announced.
    seen: Option<(u32, u64)>,
    announced: Option<(u32, u64)>,
}

impl Scoped {
    pub(super) fn handed(&self) -> &Handed {
        &self.handed
    }

    pub(super) fn is_settled(&self) -> bool {
        self.reasons.is_idle() && self.watch.is_settled() && self.flood.is_told()
    }

    pub(super) fn deadline(&self) -> Time {
        earliest([self.reasons.deadline(timers::ANNOUNCEMENT_DEBOUNCE), self.watch.deadline(), self.flood.deadline()])
    }

    /// A link has a new neighbour or none, or a new cost.
    pub(super) fn handle_link(&mut self, now: Time, port: Port, up: bool) {
        self.flood.set_link(port, up);
        self.watch.overturn(now);
    }

    pub(super) fn handle_stir(&mut self, now: Time, routes: &Routes, from: Option<Hop>, budget: i64) {
        let budget = budget.saturating_sub(from.map_or(0, |hop| signed(hop.cost)));
        if routes.depth().is_none_or(|depth| budget > -signed(depth)) && self.flood.stir(now, budget, from) {
            self.reasons.note_change(now);
        }
    }

    pub(super) fn handle_announcement(
        &mut self,
        now: Time,
        routes: &Routes,
        group: &Group,
        hop: Hop,
        mut heard: Announcement,
    ) -> Result<(), DropReason> {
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
        let resolver =
            if group.contains(origin) { Some(routes.me()) } else { group.resolver(routes, origin, Resolver::Nearest) };
        self.watch.rely_on_cost(routes, resolver.into_iter().chain([landmark]));

        // The paper's route from here costs at most this. Where that is within the bound, it is also at every node
        // beyond this one, so the announcement ends.
        let to_landmark = routes.get(landmark).map_or(cost + depth, |route| route.cost);
        let by_landmark = group.distance_to_core(routes, origin).map(|r| r + r + to_landmark + depth);
        if by_landmark.is_some_and(|worst| worst <= cost + cost + cost)
            || !self.flood.spread(now, &heard, Some(hop.port))?
        {
            return Ok(());
        }
        if routes.get(origin).is_some() {
            self.watch.rely_on_route(origin);
        } else if resolver.is_some() {
            self.hand_over(now, routes, Announcement { resolver, ..heard })?;
        }
        Ok(())
    }

    fn hand_over(&mut self, now: Time, routes: &Routes, announcement: Announcement) -> Result<(), DropReason> {
        match announcement.resolver.and_then(|resolver| routes.get(resolver)).map(|route| route.port()) {
            Some(Some(port)) => self.flood.pass(now, &announcement, port),
            Some(None) => self.handed.insert(now, announcement),
            // The sender may never notice, if the route comes back before it is told.
            None => {
                self.handle_stir(now, routes, None, signed(announcement.cost));
                Ok(())
            }
        }
    }

    /// Appends to a batch as much of a neighbour's news as fits.
    pub(super) fn compose(&mut self, port: Port, batch: &mut Vec<u8>) {
        self.flood.compose(port, batch);
    }

    /// Returns whether it has renewed the node's record.
    pub(super) fn handle_timeout(
        &mut self,
        now: Time,
        routes: &Routes,
        group: &Group,
        publisher: &mut Publisher,
    ) -> bool {
        self.flood.handle_timeout(now);
        if let Some(radius) = self.watch.handle_timeout(now, routes, group) {
            self.handle_stir(now, routes, None, signed(radius + Cost(1)));
        }
        let round = publisher.record().map(|record| record.round());
        if std::mem::replace(&mut self.seen, round) != round {
            self.reasons.note_change(now);
        }
        if now < self.reasons.deadline(timers::ANNOUNCEMENT_DEBOUNCE) {
            return false;
        }
        // A stir that comes just after this round may be taken for the last one, so a forced round is not the last.
        let forced = now < self.reasons.quiet_at(timers::ANNOUNCEMENT_DEBOUNCE);
        self.reasons.clear();
        if forced {
            self.reasons.note_change(now);
        }
        let renewed = round.is_some() && self.announced == round;
        if renewed {
            publisher.renew();
        }
        if let Some(record) = publisher.record() {
            (self.seen, self.announced) = (Some(record.round()), None);
            let landmark = record.address.landmark;
            self.watch.rely_on_cost(routes, [landmark]);
            // Everybody has a route to a landmark.
            if let Some(route) = routes.get(landmark).filter(|_| landmark != routes.me()) {
                let (origin, round, arrivals) = (routes.me(), record.round(), Labels::default());
                let own = Announcement {
                    origin,
                    round,
                    landmark,
                    depth: route.cost,
                    cost: Cost(0),
                    arrivals,
                    resolver: None,
                };
                _ = self.flood.spread(now, &own, None);
                self.announced = Some(round);
            }
        }
        renewed
    }

    /// Forgets the routes whose record has been replaced, or has not come.
    pub(super) fn forget_stale(&mut self, now: Time, addresses: &super::dissemination::Dissemination) {
        self.handed.retain_current(now, addresses);
    }
}
