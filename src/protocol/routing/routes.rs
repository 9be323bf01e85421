//! The path-vector table for landmarks and the vicinity (paper, section 4.2).
//!
//! Routing is forgetful: only the best route to each destination is kept, whatever the degree. In return, a node whose
//! route gets worse asks its neighbours to offer theirs again, and a node whose vicinity widens tells them its new
//! radius. Changes go into one log, which each neighbour's [`Feed`](super::feed::Feed) reads at its own pace.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use foldhash::fast::FixedState;

use super::{
    hold_down::HoldDowns,
    route::{Entry, Resignation, Route, Version},
    vicinity::{MAX_ROUTES, Vicinity},
};
use crate::{
    Cost, DropReason, NodeId, Outcome, Port, Time,
    link::Hop,
    protocol::timers,
    wire::{Address, BootTag, Labels, Offer, Path, Radius, Rank, Scope, Term},
};

/// The most bytes of paths and explicit routes in the table. Path vector on a ring of 4,096 nodes needs 27 MB.
const MAX_BYTES: usize = 32 << 20;

/// Every offer and every packet looks here, and a tree would take several misses of the processor's cache. Nothing reads
/// the map in its own order. Its seed is new in each boot, so that nobody can prepare ids that collide.
#[expect(clippy::disallowed_types)]
type Entries = std::collections::HashMap<NodeId, Box<Entry>, FixedState>;

/// What a node offers itself as.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Role {
    Landmark(Term),
    Ordinary(Scope),
}

/// What a neighbour's message did to the table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    /// The other neighbours should hear of this at once.
    RouteLost,
    NoLoss,
}

#[derive(Debug)]
pub(crate) struct Routes {
    me: NodeId,
    entries: Entries,
    /// The entries that have no route.
    withdrawn: BTreeSet<NodeId>,
    bytes: usize,
    log: BTreeMap<Version, NodeId>,
    version: Version,
    vicinity: Vicinity,
    /// The smallest radius since `take_floor`.
    floor: Radius,
    landmarks: BTreeSet<NodeId>,
    /// The same, nearest first.
    landmark_ranks: BTreeSet<Rank>,
    /// Counts changes to `landmarks` and to their terms.
    landmarks_version: u64,
    hold_downs: HoldDowns,
    boot: BootTag,
}

impl Routes {
    /// `nonce` must be random, and new in each boot of the node.
    pub(crate) fn new(me: NodeId, nonce: u32) -> Self {
        let [.., high, low] = nonce.to_be_bytes();
        Self {
            me,
            entries: Entries::with_hasher(FixedState::with_seed(nonce.into())),
            withdrawn: BTreeSet::new(),
            bytes: 0,
            log: BTreeMap::new(),
            version: 0,
            vicinity: Vicinity::default(),
            floor: Radius::Empty,
            landmarks: BTreeSet::new(),
            landmark_ranks: BTreeSet::new(),
            landmarks_version: 0,
            hold_downs: HoldDowns::default(),
            boot: BootTag([high, low]),
        }
    }

    pub(crate) fn me(&self) -> NodeId {
        self.me
    }

    pub(crate) fn boot(&self) -> BootTag {
        self.boot
    }

    pub(crate) fn get(&self, id: NodeId) -> Option<&Route> {
        self.entries.get(&id)?.route.as_ref()
    }

    /// How many destinations it has.
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// In the order in which they last changed.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (NodeId, &Route)> {
        self.log.values().filter_map(|id| Some((*id, self.get(*id)?)))
    }

    pub(crate) fn vicinity(&self) -> &Vicinity {
        &self.vicinity
    }

    /// All known landmarks, this node included if it is one.
    pub(crate) fn landmarks(&self) -> &BTreeSet<NodeId> {
        &self.landmarks
    }

    pub(crate) fn landmarks_version(&self) -> u64 {
        self.landmarks_version
    }

    /// The nearest landmark, and the way back from it.
    pub(crate) fn address(&self) -> Option<Address> {
        let landmark = self.landmark_ranks.first()?.id;
        // A node's scope reaches its landmark, which then has a route to it and needs no explicit one.
        let has_scope = self.get(self.me).is_some_and(|own| own.scope != Scope::VicinityOnly);
        let route = if has_scope { Labels::default() } else { self.get(landmark)?.back.clone() };
        Some(Address { landmark, route })
    }

    /// The distance to the nearest landmark.
    pub(crate) fn depth(&self) -> Option<Cost> {
        Some(self.landmark_ranks.first()?.cost)
    }

    pub(crate) fn has_landmark_in_vicinity(&self) -> bool {
        let nearest_other = self.landmark_ranks.iter().find(|rank| rank.id != self.me);
        nearest_other.is_some_and(|rank| self.vicinity.radius().contains(*rank))
    }

    /// The distance to the farthest landmark, which is close to the distance to the farthest node.
    pub(crate) fn horizon(&self) -> Duration {
        self.vicinity.all().next_back().map_or(Duration::ZERO, |rank| rank.cost.duration())
    }

    pub(crate) fn version(&self) -> Version {
        self.version
    }

    pub(crate) fn changes_after(&self, cursor: Version) -> impl Iterator<Item = (Version, NodeId, &Entry)> {
        self.log.range(cursor + 1..).filter_map(|(version, id)| Some((*version, *id, &**self.entries.get(id)?)))
    }

    pub(crate) fn changed_after(&self, id: NodeId, cursor: Version) -> bool {
        self.entries.get(&id).is_some_and(|entry| entry.changed > cursor)
    }

    /// The smallest radius that the vicinity has had since the last call. Offers beyond it may have been dropped.
    pub(crate) fn take_floor(&mut self) -> Radius {
        std::mem::replace(&mut self.floor, self.vicinity.radius())
    }

    /// When the next hold-down ends.
    pub(crate) fn deadline(&self) -> Time {
        self.hold_downs.deadline()
    }

    /// Sets the node's route to itself, from which everybody else's routes to it grow.
    pub(crate) fn originate(&mut self, role: Role) {
        let (landmark, scope) = match role {
            Role::Landmark(term) => (Some(term), Scope::VicinityOnly),
            Role::Ordinary(scope) => (None, scope),
        };
        let route = Route {
            hop: None,
            cost: Cost(0),
            boot: self.boot,
            landmark,
            scope,
            path: Path::default(),
            back: Labels::default(),
        };
        self.set(self.me, route);
    }

    pub(crate) fn resize_vicinity(&mut self, size: usize) {
        self.vicinity.resize(size);
        self.evict(None);
    }

    /// An offer that is refused counts as a withdrawal, since the neighbour's earlier offer no longer holds.
    pub(crate) fn handle_offer(&mut self, now: Time, hop: Hop, offer: Offer) -> Outcome<Effect> {
        let id = offer.destination;
        let entry = self.entries.get(&id);
        let old = entry.and_then(|entry| entry.route.as_ref());
        let was_landmark = old.is_some_and(|old| old.landmark.is_some() && old.port() == Some(hop.port));
        let resignation = entry.and_then(|entry| Some(&entry.resignation.as_ref()?.term));
        let ended_by = resignation.filter(|resignation| is_ended(&offer.landmark, resignation)).cloned();
        let has_ended = ended_by.is_some();
        if let Some(resignation) = ended_by {
            // The neighbour has missed the resignation, so it is told again.
            self.log_resignation(now, id, resignation);
        }
        // A landmark that restarts as an ordinary node sends no resignation. Its route is treated as lost, because
        // stale routes that still call it a landmark would be preferred to this true one.
        let is_demoted = was_landmark && offer.landmark.is_none();
        let is_loop = offer.path.contains(self.me);
        if has_ended || is_demoted || is_loop {
            return Ok(self.handle_withdrawal(now, hop.port, id));
        }
        if let Err(reason) = self.consider(hop, offer) {
            self.handle_withdrawal(now, hop.port, id);
            return Err(reason);
        }
        if self.get(id).is_some() {
            self.hold_downs.note_route(now, id);
        }
        Ok(Effect::NoLoss)
    }

    fn consider(&mut self, hop: Hop, offer: Offer) -> Outcome {
        let Offer { destination: id, boot, landmark, scope, cost, path, back } = offer;
        path.check_length()?;
        back.check_length()?;
        let route = Route { hop: Some(hop), cost: cost + hop.cost, boot, landmark, scope, path, back };
        let entry = self.entries.get(&id).map(Box::as_ref);
        let accept = match entry {
            _ if id == self.me => false,
            Some(Entry { held: true, .. }) => false,
            Some(Entry { route: Some(old), .. }) => {
                old.port() == Some(hop.port) || route.preference() < old.preference()
            }
            _ => route.is_wanted(Cost(0)) || self.vicinity.radius().contains(Rank { cost: route.cost, id }),
        };
        if !accept {
            return Ok(());
        }
        let lacks_bytes = self.bytes + route.bytes() > MAX_BYTES;
        let lacks_entry = entry.is_none() && self.entries.len() >= MAX_ROUTES;
        if lacks_bytes || lacks_entry {
            return Err(DropReason::TableFull);
        }
        self.set(id, route);
        Ok(())
    }

    pub(crate) fn handle_withdrawal(&mut self, now: Time, port: Port, id: NodeId) -> Effect {
        self.lose_if(now, id, |route| route.port() == Some(port))
    }

    /// Takes another node's.
    pub(crate) fn handle_resignation(&mut self, now: Time, id: NodeId, resignation: Term) -> Effect {
        let effect = self.lose_if(now, id, |route| is_ended(&route.landmark, &resignation));
        // One that costs no route is passed on only if it is the first heard for that node, or ends more than the last.
        // Otherwise those of two terms could replace each other for ever.
        let ends_more =
            |known: &Resignation| resignation.ends(known.term.number) && resignation.number != known.term.number;
        let is_news = self.entries.get(&id).is_some_and(|entry| entry.resignation.as_ref().is_none_or(ends_more));
        if effect == Effect::RouteLost || is_news {
            self.log_resignation(now, id, resignation);
        }
        effect
    }

    /// Drops the terms and the resignations of those who are no longer members. Their names may be issued again.
    pub(crate) fn forget_revoked(&mut self, now: Time, holds: impl Fn(NodeId, &Term) -> bool) {
        for id in self.landmarks.clone() {
            let is_void = |route: &Route| route.landmark.as_ref().is_some_and(|term| !holds(id, term));
            self.lose_if(now, id, |route| route.hop.is_some() && is_void(route));
        }
        for id in self.log.values() {
            let entry = self.entries.get_mut(id);
            entry.and_then(|entry| entry.resignation.take_if(|resignation| !holds(*id, &resignation.term)));
        }
    }

    pub(crate) fn handle_link_down(&mut self, now: Time, port: Port) {
        let lost: Vec<NodeId> = self.iter().filter(|(_, route)| route.port() == Some(port)).map(|(id, _)| id).collect();
        for id in lost {
            self.handle_withdrawal(now, port, id);
        }
    }

    /// Reprices the routes over a link.
    pub(crate) fn handle_new_cost(&mut self, hop: Hop) {
        let reprice = |(id, route): (NodeId, &Route)| {
            let old = route.hop.filter(|old| old.port == hop.port)?;
            Some((id, Route { hop: Some(hop), cost: Cost(route.cost.0 - old.cost.0) + hop.cost, ..route.clone() }))
        };
        for (id, route) in self.iter().filter_map(reprice).collect::<Vec<_>>() {
            self.set(id, route);
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time) {
        for id in self.hold_downs.handle_timeout(now) {
            let entry = self.record(id, None);
            entry.held = false;
            entry.asked = entry.changed;
            self.place(id);
        }
    }

    /// Drops the entries without a route that every neighbour has heard about.
    pub(crate) fn forget_withdrawn(&mut self, now: Time, read_by_all: Version) {
        self.withdrawn.retain(|id| {
            let Some(entry) = self.entries.get(id) else { return false };
            let resigned = entry.resignation.as_ref().is_some_and(|resignation| now < resignation.forget_at);
            let keep = entry.held || resigned || entry.changed > read_by_all;
            if !keep {
                self.log.remove(&entry.changed);
                self.entries.remove(id);
            }
            keep
        });
    }

    fn lose_if(&mut self, now: Time, id: NodeId, is_lost: impl Fn(&Route) -> bool) -> Effect {
        let Some(&Route { cost, .. }) = self.get(id).filter(|route| is_lost(route)) else { return Effect::NoLoss };
        self.record(id, None).held = true;
        self.hold_downs.start(now, id, cost);
        Effect::RouteLost
    }

    /// The neighbours will be told.
    pub(super) fn log_resignation(&mut self, now: Time, id: NodeId, term: Term) {
        let entry = self.record(id, self.get(id).cloned());
        entry.resignation =
            Some(Resignation { term, logged: entry.changed, forget_at: now + timers::RESIGNATION_MEMORY });
    }

    fn set(&mut self, id: NodeId, route: Route) {
        if self.get(id) != Some(&route) {
            self.record(id, Some(route));
            if id != self.me {
                self.place(id);
            }
        }
    }

    /// Stores a route and logs the change.
    fn record(&mut self, id: NodeId, route: Option<Route>) -> &mut Entry {
        self.version += 1;
        let version = self.version;
        let entry = self.entries.entry(id).or_insert_with(|| Box::new(Entry { born: version, ..Entry::default() }));
        self.log.remove(&entry.changed);
        self.log.insert(version, id);
        self.bytes += route.as_ref().map_or(0, Route::bytes);
        self.bytes -= entry.route.as_ref().map_or(0, Route::bytes);
        match (&entry.route, &route) {
            (_, None) => _ = self.withdrawn.insert(id),
            (None, Some(_)) => _ = self.withdrawn.remove(&id),
            (Some(_), Some(_)) => {}
        }

        let as_landmark = |route: &Route| Some((route.landmark.as_ref()?.number, Rank { cost: route.cost, id }));
        let (old_term, old_rank) = entry.route.as_ref().and_then(as_landmark).unzip();
        let (term, rank) = route.as_ref().and_then(as_landmark).unzip();
        old_rank.iter().for_each(|old| _ = self.landmark_ranks.remove(old));
        self.landmark_ranks.extend(rank);
        if term != old_term {
            self.landmarks_version += 1;
            self.landmarks.remove(&id);
            self.landmarks.extend(term.map(|_| id));
        }
        entry.replace_route(route, version);
        entry
    }

    /// Brings a destination's place in the vicinity's order into line with its route.
    fn place(&mut self, id: NodeId) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        let rank = entry.route.as_ref().map(|route| Rank { cost: route.cost, id });
        if let Some(old) = std::mem::replace(&mut entry.rank, rank) {
            self.vicinity.remove(old);
        }
        if let Some(new) = rank {
            self.vicinity.insert(new);
        }
        self.evict(rank);
    }

    /// Drops what is neither wanted for itself nor in the vicinity, after `changed` has moved.
    fn evict(&mut self, changed: Option<Rank>) {
        let pushed_out = self.vicinity.rebalance();
        let radius = self.vicinity.radius();
        self.floor = self.floor.min(radius);
        for rank in pushed_out.into_iter().chain(changed).filter(|rank| !radius.contains(*rank)) {
            if self.get(rank.id).is_some_and(|route| !route.is_wanted(Cost(0))) {
                self.vicinity.remove(rank);
                self.record(rank.id, None).rank = None;
            }
        }
    }
}

fn is_ended(term: &Option<Term>, resignation: &Term) -> bool {
    term.as_ref().is_some_and(|term| resignation.ends(term.number))
}

#[cfg(test)]
mod tests;
