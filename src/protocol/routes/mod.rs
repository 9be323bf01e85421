//! The path-vector table for landmarks and the vicinity (paper, section 4.2).
//!
//! Routing is forgetful: only the best route to each destination is kept, whatever the degree. In return, a node whose
//! route gets worse asks its neighbours to offer theirs again, and a node whose vicinity widens tells them its new
//! radius. Changes go into one log, which each neighbour's [`Feed`](super::feed::Feed) reads at its own pace.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{
    hold::Holds,
    timers,
    vicinity::{MAX_ROUTES, Vicinity},
};
use crate::{
    Cost, NodeId, Port, Time,
    inspect::DropReason,
    wire::{Address, Labels, Offer, Path, Radius, Rank, Term},
};

/// Of paths and explicit routes. Path vector on a ring of 4,096 nodes needs 27 MB.
const MAX_BYTES: usize = 32 << 20;

/// The link that an offer came over.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Hop {
    pub port: Port,
    pub neighbor: NodeId,
    pub cost: Cost,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Route {
    /// `None` in the node's route to itself.
    pub hop: Option<Hop>,
    pub cost: Cost,
    pub landmark: Option<Term>,
    /// The destination wants to be known this far, whatever the vicinity.
    pub scope: Cost,
    /// The nodes between the destination and this one.
    pub path: Path,
    /// The explicit route from the destination to this node.
    pub back: Labels,
}

impl Route {
    /// Smaller is better. A landmark's route beats a shorter one that does not know yet that it leads to a landmark,
    /// which could otherwise be evicted with the news. The last key makes the converged table independent of timing.
    fn preference(&self) -> impl Ord + use<> {
        (self.landmark.is_none(), self.cost, self.hop.map(|hop| (hop.neighbor.tie_break(), hop.port)))
    }

    /// Whether it is kept outside the vicinity too, `further` from the destination than here.
    pub(super) fn is_wanted(&self, further: Cost) -> bool {
        self.landmark.is_some() || self.cost + further <= self.scope
    }

    fn bytes(&self) -> usize {
        self.path.bytes() + self.back.as_bytes().len()
    }

    pub(super) fn port(&self) -> Option<Port> {
        self.hop.map(|hop| hop.port)
    }
}

/// A position in the log of changes.
pub(super) type Version = u64;

/// Stale routes to a landmark are preferred to the truth, and reach every node. Unlike a withdrawal, the news of a
/// resignation is good on any path, and stops them for good.
#[derive(Debug, Clone, Copy)]
pub(super) struct Resignation {
    pub term: Term,
    pub logged: Version,
    forget_at: Time,
}

/// A destination. One without a route stays until every neighbour has been told.
#[derive(Debug, Default)]
pub(super) struct Entry {
    pub route: Option<Route>,
    /// Its place in the vicinity's order. A held entry keeps it, so that a brief loss does not widen the radius.
    rank: Option<Rank>,
    held: bool,
    pub born: Version,
    changed: Version,
    /// When it last got worse, and when alternatives were last asked for.
    pub worsened: Version,
    pub asked: Version,
    pub resignation: Option<Resignation>,
}

#[derive(Debug)]
pub(super) struct Routes {
    me: NodeId,
    entries: BTreeMap<NodeId, Entry>,
    bytes: usize,
    log: BTreeMap<Version, NodeId>,
    version: Version,
    vicinity: Vicinity,
    /// The smallest radius since `take_floor`.
    floor: Radius,
    landmarks: BTreeSet<NodeId>,
    /// Counts changes to `landmarks`.
    landmarks_version: u64,
    holds: Holds,
    /// This node's term as a landmark, or its next one.
    term: Term,
}

impl Routes {
    pub(super) fn new(me: NodeId, term: Term) -> Self {
        Self {
            me,
            entries: BTreeMap::new(),
            bytes: 0,
            log: BTreeMap::new(),
            version: 0,
            vicinity: Vicinity::default(),
            floor: Radius::Empty,
            landmarks: BTreeSet::new(),
            landmarks_version: 0,
            holds: Holds::default(),
            term,
        }
    }

    pub(super) fn me(&self) -> NodeId {
        self.me
    }

    pub(super) fn get(&self, id: NodeId) -> Option<&Route> {
        self.entries.get(&id)?.route.as_ref()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (NodeId, &Route)> {
        self.entries.iter().filter_map(|(id, entry)| Some((*id, entry.route.as_ref()?)))
    }

    pub(super) fn vicinity(&self) -> &Vicinity {
        &self.vicinity
    }

    /// All known landmarks, this node included if it is one.
    pub(super) fn landmarks(&self) -> &BTreeSet<NodeId> {
        &self.landmarks
    }

    pub(super) fn landmarks_version(&self) -> u64 {
        self.landmarks_version
    }

    /// The nearest landmark, and the way back from it.
    pub(super) fn address(&self) -> Option<Address> {
        let landmark = self.nearest_landmark()?;
        // A landmark within this node's scope has a route of its own.
        let scoped = self.get(self.me).is_some_and(|own| own.scope > Cost(0));
        Some(Address { landmark, route: if scoped { Labels::default() } else { self.get(landmark)?.back.clone() } })
    }

    /// The distance to the nearest landmark.
    pub(super) fn depth(&self) -> Option<Cost> {
        Some(self.get(self.nearest_landmark()?)?.cost)
    }

    fn nearest_landmark(&self) -> Option<NodeId> {
        let mut nearest_first = std::iter::once(self.me).chain(self.vicinity.all().map(|rank| rank.id));
        nearest_first.find(|id| self.landmarks.contains(id))
    }

    /// The distance to the farthest landmark, which is close to the distance to the farthest node.
    pub(super) fn horizon(&self) -> Duration {
        self.vicinity.all().next_back().map_or(Duration::ZERO, |rank| rank.cost.duration())
    }

    pub(super) fn version(&self) -> Version {
        self.version
    }

    pub(super) fn changes_after(&self, cursor: Version) -> impl Iterator<Item = (Version, NodeId, &Entry)> {
        self.log.range(cursor + 1..).filter_map(|(version, id)| Some((*version, *id, self.entries.get(id)?)))
    }

    pub(super) fn changed_after(&self, id: NodeId, cursor: Version) -> bool {
        self.entries.get(&id).is_some_and(|entry| entry.changed > cursor)
    }

    pub(super) fn take_floor(&mut self) -> Radius {
        std::mem::replace(&mut self.floor, self.vicinity.radius())
    }

    /// When the next hold ends.
    pub(super) fn deadline(&self) -> Time {
        self.holds.deadline()
    }

    pub(super) fn originate(&mut self, now: Time, landmark: bool, scope: Cost) {
        if !landmark && self.landmarks.contains(&self.me) {
            self.log_resignation(now, self.me, self.term);
            self.term.0 = self.term.0.wrapping_add(1);
        }
        let landmark = landmark.then_some(self.term);
        self.set(
            self.me,
            Some(Route { hop: None, cost: Cost(0), landmark, scope, path: Path::default(), back: Labels::default() }),
        );
    }

    pub(super) fn resize_vicinity(&mut self, size: usize) {
        self.vicinity.resize(size);
        self.evict(None);
    }

    /// Returns whether a route was lost, which the neighbours should hear at once. A refused offer counts as a
    /// withdrawal.
    pub(super) fn handle_offer(&mut self, now: Time, hop: Hop, offer: Offer) -> Result<bool, DropReason> {
        let id = offer.destination;
        let resignation = self.entries.get(&id).and_then(|entry| entry.resignation);
        let stale = resignation.filter(|resignation| offer.landmark == Some(resignation.term));
        if let Some(Resignation { term, .. }) = stale {
            // The neighbour has missed the news.
            self.log_resignation(now, id, term);
        }
        // A landmark that has restarted as none is held like a loss, or stale routes would be preferred to the truth.
        let was_landmark = self.get(id).is_some_and(|old| old.landmark.is_some() && old.port() == Some(hop.port));
        if stale.is_some() || (was_landmark && offer.landmark.is_none()) || offer.path.contains(self.me) {
            return Ok(self.handle_withdrawal(now, hop.port, id));
        }
        self.consider(hop, offer).inspect_err(|_| _ = self.handle_withdrawal(now, hop.port, id)).map(|()| false)
    }

    fn consider(&mut self, hop: Hop, offer: Offer) -> Result<(), DropReason> {
        let Offer { destination: id, landmark, scope, cost, path, back } = offer;
        path.check_length().and(back.check_length())?;
        let route = Route { hop: Some(hop), cost: cost + hop.cost, landmark, scope, path, back };
        let entry = self.entries.get(&id);
        let accept = match entry {
            _ if id == self.me => false,
            Some(Entry { held: true, .. }) => false,
            Some(Entry { route: Some(old), .. }) => {
                old.port() == Some(hop.port) || route.preference() < old.preference()
            }
            _ => route.is_wanted(Cost(0)) || self.vicinity.radius().contains(Rank { cost: route.cost, id }),
        };
        if accept {
            if self.bytes + route.bytes() > MAX_BYTES || (entry.is_none() && self.entries.len() >= MAX_ROUTES) {
                return Err(DropReason::TableFull);
            }
            self.set(id, Some(route));
        }
        Ok(())
    }

    /// Returns whether a route was lost.
    pub(super) fn handle_withdrawal(&mut self, now: Time, port: Port, id: NodeId) -> bool {
        self.lose_if(now, id, |route| route.port() == Some(port))
    }

    /// Returns whether a route was lost.
    pub(super) fn handle_resignation(&mut self, now: Time, id: NodeId, term: Term) -> bool {
        let lost = self.lose_if(now, id, |route| route.hop.is_some() && route.landmark == Some(term));
        // Otherwise a node passes on only the first that it hears of, so that two cannot chase each other.
        if lost || (id != self.me && self.entries.get(&id).is_some_and(|entry| entry.resignation.is_none())) {
            self.log_resignation(now, id, term);
        }
        lost
    }

    pub(super) fn handle_link_down(&mut self, now: Time, port: Port) {
        let lost: Vec<NodeId> = self.iter().filter(|(_, route)| route.port() == Some(port)).map(|(id, _)| id).collect();
        for id in lost {
            self.handle_withdrawal(now, port, id);
        }
    }

    /// Reprices the routes over a link.
    pub(super) fn handle_new_cost(&mut self, hop: Hop) {
        let reprice = |(id, route): (NodeId, &Route)| {
            let old = route.hop.filter(|old| old.port == hop.port)?;
            Some((id, Route { hop: Some(hop), cost: Cost(route.cost.0 - old.cost.0) + hop.cost, ..route.clone() }))
        };
        for (id, route) in self.iter().filter_map(reprice).collect::<Vec<_>>() {
            self.set(id, Some(route));
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        for id in self.holds.handle_timeout(now) {
            let entry = self.record(id, None);
            (entry.held, entry.asked) = (false, entry.changed);
            self.place(id);
        }
    }

    /// Drops the entries without a route that every neighbour has heard about.
    pub(super) fn forget_withdrawn(&mut self, now: Time, read_by_all: Version) {
        self.entries.retain(|_, entry| {
            let resigned = entry.resignation.is_some_and(|resignation| now < resignation.forget_at);
            let keep = entry.route.is_some() || entry.held || resigned || entry.changed > read_by_all;
            if !keep {
                self.log.remove(&entry.changed);
            }
            keep
        });
    }

    fn lose_if(&mut self, now: Time, id: NodeId, is_lost: impl Fn(&Route) -> bool) -> bool {
        let Some(&Route { cost, .. }) = self.get(id).filter(|route| is_lost(route)) else { return false };
        self.record(id, None).held = true;
        self.holds.start(now, id, cost);
        true
    }

    fn log_resignation(&mut self, now: Time, id: NodeId, term: Term) {
        let entry = self.record(id, self.get(id).cloned());
        entry.resignation =
            Some(Resignation { term, logged: entry.changed, forget_at: now + timers::RESIGNATION_MEMORY });
    }

    fn set(&mut self, id: NodeId, route: Option<Route>) {
        if self.get(id) != route.as_ref() {
            self.record(id, route);
            if id != self.me {
                self.place(id);
            }
        }
    }

    /// Stores a route and logs the change.
    fn record(&mut self, id: NodeId, route: Option<Route>) -> &mut Entry {
        let landmark = route.as_ref().is_some_and(|route| route.landmark.is_some());
        if if landmark { self.landmarks.insert(id) } else { self.landmarks.remove(&id) } {
            self.landmarks_version += 1;
        }
        self.version += 1;
        let version = self.version;
        let entry = self.entries.entry(id).or_insert_with(|| Entry { born: version, ..Entry::default() });
        match (&entry.route, &route) {
            (Some(old), Some(new)) if new.preference() > old.preference() => {
                (entry.worsened, entry.asked) = (version, version)
            }
            (Some(old), Some(new)) if new.scope < old.scope => entry.worsened = version,
            (Some(_), None) => entry.worsened = version,
            _ => {}
        }
        self.log.remove(&entry.changed);
        self.log.insert(version, id);
        self.bytes = self.bytes + route.as_ref().map_or(0, Route::bytes) - entry.route.as_ref().map_or(0, Route::bytes);
        (entry.route, entry.changed) = (route, version);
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

#[cfg(test)]
mod tests;
