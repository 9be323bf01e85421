//! The path-vector table for landmarks and the vicinity (paper, section 4.2).
//!
//! Routing is forgetful: only the best route to each destination is kept, whatever the degree. In return, a node whose
//! route gets worse asks its neighbours to offer theirs again, and a node whose vicinity widens tells them its new
//! radius. Changes go into one log, which each neighbour's [`Feed`](super::feed::Feed) reads at its own pace.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use super::vicinity::{MAX_ROUTES, Vicinity};
use crate::{
    Cost, NodeId, Port, Time,
    wire::{Address, Labels, Offer, Path, Radius, Rank},
};

/// After losing a route, a node ignores offers for that destination this long, and only then asks for them. By then
/// the withdrawal has reached the neighbours too, so they do not offer paths that end at the same dead node.
const HOLD: Duration = Duration::from_millis(300);
/// Twice the diameter of a ring of 4,096 nodes. An offer this long still fits in one batch.
const MAX_HOPS: usize = 4096;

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
    pub landmark: bool,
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
        (!self.landmark, self.cost, self.hop.map(|hop| (hop.neighbor.tie_break(), hop.port)))
    }

    /// Whether it is kept outside the vicinity too, `further` from the destination than here.
    pub(super) fn is_wanted(&self, further: Cost) -> bool {
        self.landmark || self.cost + further <= self.scope
    }

    pub(super) fn port(&self) -> Option<Port> {
        self.hop.map(|hop| hop.port)
    }
}

/// A position in the log of changes.
pub(super) type Version = u64;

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
}

#[derive(Debug)]
pub(super) struct Routes {
    me: NodeId,
    entries: BTreeMap<NodeId, Entry>,
    log: BTreeMap<Version, NodeId>,
    version: Version,
    vicinity: Vicinity,
    /// The smallest radius since `take_floor`.
    floor: Radius,
    landmarks: BTreeSet<NodeId>,
    /// Counts changes to `landmarks`.
    landmarks_version: u64,
    holds: VecDeque<(Time, NodeId)>,
}

impl Routes {
    pub(super) fn new(me: NodeId) -> Self {
        Self {
            me,
            entries: BTreeMap::new(),
            log: BTreeMap::new(),
            version: 0,
            vicinity: Vicinity::default(),
            floor: Radius::Empty,
            landmarks: BTreeSet::new(),
            landmarks_version: 0,
            holds: VecDeque::new(),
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
        self.holds.front().map_or(Time::NEVER, |(until, _)| *until)
    }

    pub(super) fn originate(&mut self, landmark: bool, scope: Cost) {
        self.set(
            self.me,
            Some(Route { hop: None, cost: Cost(0), landmark, scope, path: Path::default(), back: Labels::default() }),
        );
    }

    pub(super) fn resize_vicinity(&mut self, size: usize) {
        self.vicinity.resize(size);
        self.evict(None);
    }

    /// Returns whether a route was lost, which the neighbours should hear at once.
    pub(super) fn handle_offer(&mut self, now: Time, hop: Hop, offer: Offer) -> bool {
        let Offer { destination: id, landmark, scope, cost, path, back } = offer;
        // A resignation is held like a loss, or the neighbours' stale landmark routes would be preferred to the truth.
        let resigned = !landmark && self.get(id).is_some_and(|old| old.landmark && old.port() == Some(hop.port));
        if resigned || path.contains(self.me) || path.len() >= MAX_HOPS || !back.is_plausible() {
            return self.handle_withdrawal(now, hop.port, id);
        }
        let route = Route { hop: Some(hop), cost: cost + hop.cost, landmark, scope, path, back };
        let fits = route.is_wanted(Cost(0)) || self.vicinity.radius().contains(Rank { cost: route.cost, id });
        let accept = match self.entries.get(&id) {
            _ if id == self.me => false,
            Some(Entry { held: true, .. }) => false,
            Some(Entry { route: Some(old), .. }) => {
                old.port() == Some(hop.port) || route.preference() < old.preference()
            }
            Some(_) => fits,
            None => fits && self.entries.len() < MAX_ROUTES,
        };
        if accept {
            self.set(id, Some(route));
        }
        false
    }

    /// Returns whether a route was lost.
    pub(super) fn handle_withdrawal(&mut self, now: Time, port: Port, id: NodeId) -> bool {
        let lost = self.get(id).is_some_and(|route| route.port() == Some(port));
        if lost {
            self.record(id, None).held = true;
            self.holds.push_back((now + HOLD, id));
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
        while let Some(&(_, id)) = self.holds.front().filter(|(until, _)| now >= *until) {
            self.holds.pop_front();
            let entry = self.record(id, None);
            (entry.held, entry.asked) = (false, entry.changed);
            self.place(id);
        }
    }

    /// Drops the entries without a route that every neighbour has heard about.
    pub(super) fn forget_withdrawn(&mut self, read_by_all: Version) {
        self.entries.retain(|_, entry| {
            let keep = entry.route.is_some() || entry.held || entry.changed > read_by_all;
            if !keep {
                self.log.remove(&entry.changed);
            }
            keep
        });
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
        let landmark = route.as_ref().is_some_and(|route| route.landmark);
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
mod tests {
    use super::*;

    fn id(bits: u128) -> NodeId {
        NodeId::from_bits(bits)
    }

    fn offer(routes: &mut Routes, now: u64, port: u32, destination: u128, cost: u64, landmark: bool) {
        let hop = Hop { port: Port(port), neighbor: id(1000 + u128::from(port)), cost: Cost(1) };
        let (destination, cost, path) = (id(destination), Cost(cost), Path::default().then(hop.neighbor));
        routes.handle_offer(
            Time(now),
            hop,
            Offer { destination, landmark, scope: Cost(0), cost, path, back: Labels::default() },
        );
    }

    fn table(size: usize) -> Routes {
        let mut routes = Routes::new(id(999));
        routes.resize_vicinity(size);
        routes
    }

    #[test]
    fn state_does_not_grow_with_the_degree() {
        let mut routes = table(3);
        for port in 0..200 {
            (1..=50)
                .rev()
                .for_each(|node| offer(&mut routes, 0, port, node, node as u64 + 200 - u64::from(port), node == 40));
        }
        routes.forget_withdrawn(routes.version());
        assert_eq!(routes.entries.keys().copied().collect::<Vec<_>>(), [1, 2, 3, 40].map(id));
        assert_eq!(routes.log.len(), 4);
        assert!(routes.iter().all(|(_, route)| route.port() == Some(Port(199))));
    }

    #[test]
    fn a_lost_route_is_held_and_then_asked_for() {
        let mut routes = table(3);
        offer(&mut routes, 0, 0, 1, 5, false);
        assert!(!routes.handle_withdrawal(Time(0), Port(1), id(1)));
        assert!(routes.handle_withdrawal(Time(0), Port(0), id(1)));
        offer(&mut routes, 1, 1, 1, 9, false);
        assert_eq!((routes.get(id(1)), routes.entries[&id(1)].asked), (None, 0));
        routes.handle_timeout(routes.deadline());
        assert_eq!(routes.entries[&id(1)].asked, routes.version());
        offer(&mut routes, 400_000, 1, 1, 9, false);
        assert_eq!(routes.get(id(1)).unwrap().cost, Cost(10));
    }

    #[test]
    fn a_path_through_this_node_is_refused() {
        let mut routes = table(3);
        let hop = Hop { port: Port(0), neighbor: id(2), cost: Cost(1) };
        let path = Path::default().then(id(999)).then(id(2));
        routes.handle_offer(
            Time(0),
            hop,
            Offer { destination: id(1), landmark: true, scope: Cost(0), cost: Cost(1), path, back: Labels::default() },
        );
        assert_eq!(routes.get(id(1)), None);
    }

    #[test]
    fn a_distant_landmark_that_resigns_is_dropped() {
        let mut routes = table(1);
        offer(&mut routes, 0, 0, 1, 1, false);
        offer(&mut routes, 0, 0, 2, 50, true);
        assert_eq!(routes.address().unwrap().landmark, id(2));
        offer(&mut routes, 0, 0, 2, 50, false);
        assert_eq!((routes.get(id(2)), routes.address()), (None, None));
    }
}
