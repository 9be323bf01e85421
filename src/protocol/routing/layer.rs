//! The routing layer as a whole: what the neighbours say goes into the synopsis and the table, and the estimate of n
//! sizes the vicinity and decides the election.

use std::collections::BTreeMap;

use super::{
    absence::Absences,
    feed::Feed,
    landmark::Election,
    routes::{Effect, Role, Routes},
    synopsis::{Agreement, Doubt, Synopsis},
    vicinity,
};
use crate::{
    NodeId, Port, Time,
    inspect::DropReason,
    protocol::{
        link::{
            neighbors::{Hop, Neighbors},
            outbox::Outbox,
        },
        profile::Coverage,
    },
    units::earliest,
    wire::{RouteItem, Scope, Term, codec},
};

/// What one neighbour has been told.
#[derive(Debug)]
struct Peer {
    feed: Feed,
    /// The last version of our synopsis that it was sent, and the last that it was seen to have.
    synopsis_sent: Option<u64>,
    synopsis_agreed: Option<u64>,
}

#[derive(Debug)]
pub(crate) struct Routing {
    coverage: Coverage,
    /// Absent if the protocol has no use for n.
    synopsis: Option<Synopsis>,
    election: Election,
    routes: Routes,
    peers: BTreeMap<Port, Peer>,
    absences: Absences,
}

impl Routing {
    /// `draw` is the node's lot in the election, and `term` names its first time as a landmark.
    pub(crate) fn new(me: NodeId, seed: u64, coverage: Coverage, draw: f64, term: Term) -> Self {
        let synopsis = match coverage {
            Coverage::Vicinity | Coverage::Cluster => Some(Synopsis::new(me, seed)),
            Coverage::Everything => None,
        };
        Self {
            coverage,
            synopsis,
            election: Election::new(draw),
            routes: Routes::new(me, term),
            peers: BTreeMap::new(),
            absences: Absences::default(),
        }
    }

    pub(crate) fn routes(&self) -> &Routes {
        &self.routes
    }

    pub(crate) fn estimate(&self) -> Option<u64> {
        self.synopsis.as_ref()?.estimate()
    }

    /// The number of the present count of the nodes.
    pub(crate) fn epoch(&self) -> u64 {
        self.synopsis.as_ref().map_or(0, Synopsis::epoch)
    }

    pub(crate) fn is_landmark(&self) -> bool {
        self.election.is_landmark()
    }

    /// Whether no wait is running, and every neighbour has been sent all the news.
    pub(crate) fn is_idle(&self) -> bool {
        let is_waiting = self.routes.deadline() != Time::NEVER || self.election.deadline() != Time::NEVER;
        let version = self.synopsis.as_ref().map(Synopsis::version);
        let is_told = |peer: &Peer| peer.feed.is_current(&self.routes) && peer.synopsis_sent == version;
        !is_waiting && self.absences.is_empty() && self.peers.values().all(is_told)
    }

    /// Whether the count of the nodes has ended, if there is one.
    pub(crate) fn has_counted(&self) -> bool {
        self.synopsis.as_ref().is_none_or(Synopsis::is_settled)
    }

    pub(crate) fn deadline(&self) -> Time {
        let synopsis = self.synopsis.as_ref().map_or(Time::NEVER, Synopsis::deadline);
        earliest([synopsis, self.election.deadline(), self.routes.deadline(), self.absences.deadline()])
    }

    pub(crate) fn handle_link_up(&mut self, hop: Hop) {
        self.peers.insert(hop.port, Peer { feed: Feed::new(), synopsis_sent: None, synopsis_agreed: None });
        self.allow_for_link(hop);
    }

    pub(crate) fn handle_link_down(&mut self, now: Time, hop: Hop) {
        self.peers.remove(&hop.port);
        self.routes.handle_link_down(now, hop.port);
        self.absences.insert(now, hop.neighbor, self.epoch());
    }

    pub(crate) fn handle_new_cost(&mut self, hop: Hop) {
        if let Some(peer) = self.peers.get_mut(&hop.port) {
            peer.feed.handle_new_cost();
        }
        self.routes.handle_new_cost(hop);
        self.allow_for_link(hop);
    }

    pub(crate) fn handle_synopsis(&mut self, now: Time, port: Port, epoch: u64, registers: &[u8]) {
        let (Some(synopsis), Some(peer)) = (&mut self.synopsis, self.peers.get_mut(&port)) else { return };
        if synopsis.merge(now, epoch, registers) == Agreement::Same {
            peer.synopsis_agreed = Some(synopsis.version());
        }
    }

    pub(crate) fn handle_route_item(&mut self, now: Time, hop: Hop, item: RouteItem) -> Result<Effect, DropReason> {
        let routes = &mut self.routes;
        let Some(Peer { feed, .. }) = self.peers.get_mut(&hop.port) else { return Err(DropReason::Stranger) };
        match item {
            RouteItem::Offer(offer) => return routes.handle_offer(now, hop, offer),
            RouteItem::Withdraw(id) => return Ok(routes.handle_withdrawal(now, hop.port, id)),
            RouteItem::Resigned(id, term) => return Ok(routes.handle_resignation(now, id, term)),
            RouteItem::Want(id) => feed.handle_want(routes, id),
            RouteItem::WantAll => feed.handle_want_all(routes),
            RouteItem::Radius { floor, now } => feed.handle_radius(routes, floor, now),
        }
        Ok(Effect::NoLoss)
    }

    pub(crate) fn end_hold_downs(&mut self, now: Time) {
        self.routes.handle_timeout(now);
    }

    /// Advances the count, and renews the node's route to itself. Returns the estimate when a new one is adopted.
    pub(crate) fn handle_timeout(&mut self, now: Time, neighbors: &Neighbors) -> Option<u64> {
        self.absences.handle_timeout(now, &self.routes, self.synopsis.as_mut());
        let adopted = self.advance_count(now, neighbors);
        if let Some(n) = adopted {
            self.election.handle_estimate(n);
            self.routes.resize_vicinity(match self.coverage {
                Coverage::Vicinity => vicinity::size_for(n),
                Coverage::Cluster | Coverage::Everything => 0,
            });
        }
        if let Some(role) = self.choose_role(now, neighbors) {
            self.routes.originate(now, role);
        }
        adopted
    }

    /// Tells every neighbour whose channel is free what has changed. `append` may add to each batch.
    pub(crate) fn flush(
        &mut self,
        now: Time,
        neighbors: &mut Neighbors,
        outbox: &mut Outbox,
        mut append: impl FnMut(Port, &mut Vec<u8>),
    ) {
        let floor = self.routes.take_floor();
        self.peers.values_mut().for_each(|peer| peer.feed.lower_floor(floor));
        neighbors.flush(now, outbox, |hop, batch| {
            self.compose(hop, batch);
            append(hop.port, batch);
        });
        let read_by_all = self.peers.values().map(|peer| peer.feed.cursor()).fold(self.routes.version(), Ord::min);
        self.routes.forget_withdrawn(now, read_by_all);
    }

    fn compose(&mut self, hop: Hop, batch: &mut Vec<u8>) {
        let Some(peer) = self.peers.get_mut(&hop.port) else { return };
        if let Some(synopsis) = &self.synopsis
            && peer.synopsis_sent != Some(synopsis.version())
        {
            peer.synopsis_sent = Some(synopsis.version());
            codec::encode_into(&synopsis.item(), batch);
        }
        peer.feed.compose(&self.routes, hop, batch);
    }

    fn allow_for_link(&mut self, hop: Hop) {
        if let Some(synopsis) = &mut self.synopsis {
            synopsis.allow_for_link(hop.cost.duration());
        }
    }

    fn advance_count(&mut self, now: Time, neighbors: &Neighbors) -> Option<u64> {
        let synopsis = self.synopsis.as_mut()?;
        let all_agree = self.peers.values().all(|peer| peer.synopsis_agreed == Some(synopsis.version()));
        synopsis.doubt = if !all_agree {
            Doubt::Disagreement
        } else if neighbors.has_silent_link() {
            Doubt::SilentLink
        } else {
            Doubt::None
        };
        synopsis.handle_timeout(now)
    }

    /// What the node offers itself as. Where there are landmarks, it offers nothing until it has an estimate of n.
    fn choose_role(&mut self, now: Time, neighbors: &Neighbors) -> Option<Role> {
        let vicinity = self.routes.vicinity();
        let landmarks = self.routes.landmarks();
        let (has_landmark, scope) = match self.coverage {
            Coverage::Vicinity => (vicinity.members().any(|rank| landmarks.contains(&rank.id)), Scope::VicinityOnly),
            // Without a vicinity, any landmark will do.
            Coverage::Cluster => (!landmarks.is_empty(), self.routes.depth().map_or(Scope::VicinityOnly, Scope::from)),
            Coverage::Everything => return Some(Role::Ordinary(Scope::Everywhere)),
        };
        let n = self.estimate()?;
        let lacks_landmark = !has_landmark && !neighbors.is_alone();
        self.election.watch_vicinity(now, n, lacks_landmark, vicinity.reach());
        Some(if self.election.is_landmark() { Role::Landmark } else { Role::Ordinary(scope) })
    }
}
