//! The routing layer as a whole: what the neighbours say goes into the synopsis and the table, and the estimate of n
//! sizes the vicinity and decides the election.

use std::collections::BTreeMap;

use super::{
    absence::Absences,
    feed::{Feed, MAX_ADJACENT},
    hop_limit::HopLimit,
    landmark::{self, Election},
    routes::{Effect, Role, Routes},
    synopsis::{Agreement, Doubt, Synopsis},
    term::Terms,
    vicinity,
};
use crate::{
    Cost, DropReason, NodeId, Options, Outcome, Port, Time, VicinityFactor,
    crypto::{Keyring, Trust},
    identity::Statement,
    link::{Hop, Links},
    protocol::{profile::Coverage, timers},
    units::earliest,
    wire::{Address, Epoch, LinkItem, Offer, RouteItem, Scope, Term, codec},
};

/// The synopsis goes round the neighbours in at most this many ticks. While a count spreads, it changes at every tick,
/// and neighbours learn most of it from each other. So they take turns.
const SYNOPSIS_ROUND: usize = 8;
/// The same for a later count. Healing waits for that one, so it is given fewer.
const RECOUNT_ROUND: usize = 2;

/// A node without an estimate publishes an address once it knows this share of the landmarks that its count calls for.
const FEWEST_LANDMARKS: f64 = 0.25;

/// What one neighbour has been told.
#[derive(Debug)]
struct Peer {
    feed: Feed,
    /// The last version of our synopsis that it was sent, and the last that it was seen to have.
    synopsis_sent: Option<u64>,
    synopsis_agreed: Option<u64>,
    /// It gets the synopsis with its next batch.
    has_turn: bool,
    /// It has been sent the present list of our neighbours.
    knows_adjacent: bool,
    hop: Hop,
}

#[derive(Debug)]
pub(crate) struct PathVector {
    coverage: Coverage,
    vicinity_factor: VicinityFactor,
    /// Absent if the protocol has no use for n.
    synopsis: Option<Synopsis>,
    election: Election,
    terms: Terms,
    routes: Routes,
    hop_limit: HopLimit,
    peers: BTreeMap<Port, Peer>,
    absences: Absences,
    /// When the next neighbours get their turn for the synopsis, and the port that had the last.
    next_turn: Time,
    last_turn: Port,
}

impl PathVector {
    /// `draw` is the node's lot in the election, and `nonce` must differ in each of its boots.
    pub(crate) fn new(me: NodeId, seed: u64, coverage: Coverage, options: &Options, draw: f64, nonce: u32) -> Self {
        let synopsis = match coverage {
            Coverage::Vicinity | Coverage::Cluster => Some(Synopsis::new(me, seed, options.max_nodes)),
            Coverage::Everything => None,
        };
        Self {
            coverage,
            vicinity_factor: options.vicinity_factor,
            synopsis,
            election: Election::new(options.candidacy, draw),
            terms: Terms::new(nonce),
            routes: Routes::new(me, nonce),
            hop_limit: HopLimit::new(options.candidacy),
            peers: BTreeMap::new(),
            absences: Absences::default(),
            next_turn: Time(0),
            last_turn: Port(0),
        }
    }

    pub(crate) fn routes(&self) -> &Routes {
        &self.routes
    }

    pub(crate) fn estimate(&self) -> Option<u64> {
        self.synopsis.as_ref()?.estimate()
    }

    /// The address that this node may publish.
    ///
    /// A node that joins a running network has one before its count has settled. But when many start together, the first
    /// landmarks are often a few that took their corner for the whole network. Everybody would register with those, and
    /// form one huge group, only to do it all again.
    pub(crate) fn address(&self) -> Option<Address> {
        let unsettled = self.synopsis.as_ref().filter(|synopsis| synopsis.estimate().is_none());
        let expected =
            unsettled.map_or(0.0, |synopsis| synopsis.count() as f64 * landmark::probability(synopsis.count()));
        let has_enough = self.routes.landmarks().len() as f64 >= FEWEST_LANDMARKS * expected;
        self.routes.address().filter(|_| has_enough)
    }

    /// The present count of the nodes.
    pub(crate) fn epoch(&self) -> Epoch {
        self.synopsis.as_ref().map(Synopsis::epoch).unwrap_or_default()
    }

    /// Whether a packet may take this many hops.
    pub(crate) fn allows_hops(&mut self, hops: usize) -> bool {
        let n = match &self.synopsis {
            Some(synopsis) => synopsis.estimate().unwrap_or(0).max(synopsis.count()) as usize,
            None => self.routes.len(),
        };
        self.hop_limit.allows(&self.routes, n, hops)
    }

    pub(crate) fn is_landmark(&self) -> bool {
        self.election.is_landmark()
    }

    /// Whether no wait is running, and every neighbour has been sent all the news.
    pub(crate) fn is_idle(&self) -> bool {
        let is_waiting = self.routes.deadline() != Time::NEVER || self.election.deadline() != Time::NEVER;
        let version = self.synopsis.as_ref().map(Synopsis::version);
        let is_told = |peer: &Peer| {
            peer.feed.is_current(&self.routes, peer.hop) && peer.knows_adjacent && peer.synopsis_sent == version
        };
        !is_waiting && self.absences.is_empty() && self.peers.values().all(is_told)
    }

    /// Whether the count of the nodes has ended, if there is one.
    pub(crate) fn has_counted(&self) -> bool {
        self.synopsis.as_ref().is_none_or(Synopsis::is_settled)
    }

    pub(crate) fn deadline(&self) -> Time {
        let synopsis = self.synopsis.as_ref().map_or(Time::NEVER, Synopsis::deadline);
        let turn = if self.awaiting_turn().next().is_some() { self.next_turn } else { Time::NEVER };
        earliest([synopsis, turn, self.election.deadline(), self.routes.deadline(), self.absences.deadline()])
    }

    pub(crate) fn handle_link_up(&mut self, hop: Hop) {
        let peer = Peer {
            feed: Feed::default(),
            synopsis_sent: None,
            synopsis_agreed: None,
            has_turn: false,
            knows_adjacent: false,
            hop,
        };
        self.peers.insert(hop.port, peer);
        self.outdate_adjacent();
        self.allow_for_links();
    }

    pub(crate) fn handle_link_down(&mut self, now: Time, hop: Hop) {
        self.peers.remove(&hop.port);
        self.outdate_adjacent();
        self.allow_for_links();
        let boot = self.routes.get(hop.neighbor).map(|route| route.boot);
        self.absences.insert(now, hop.neighbor, boot, self.epoch());
        self.routes.handle_link_down(now, hop.port);
    }

    pub(crate) fn handle_new_cost(&mut self, hop: Hop) {
        self.lower_floors();
        if let Some(peer) = self.peers.get_mut(&hop.port) {
            let before = std::mem::replace(&mut peer.hop, hop);
            peer.feed.handle_new_cost(&self.routes, before.cost, hop);
        }
        self.outdate_adjacent();
        self.routes.handle_new_cost(hop);
        self.allow_for_links();
    }

    pub(crate) fn handle_synopsis(&mut self, now: Time, port: Port, epoch: Epoch, registers: &[u8]) {
        let (Some(synopsis), Some(peer)) = (&mut self.synopsis, self.peers.get_mut(&port)) else { return };
        if synopsis.merge(now, epoch, registers) == Agreement::Same {
            peer.synopsis_agreed = Some(synopsis.version());
        }
    }

    pub(crate) fn handle_route_item(
        &mut self,
        now: Time,
        keyring: Option<&Keyring>,
        hop: Hop,
        item: RouteItem,
    ) -> Outcome<Effect> {
        let routes = &mut self.routes;
        let Some(Peer { feed, .. }) = self.peers.get_mut(&hop.port) else { return Err(DropReason::Stranger) };
        match item {
            RouteItem::Offer(offer) => return self.handle_offer(now, keyring, hop, offer),
            RouteItem::Withdraw(id) => return Ok(routes.handle_withdrawal(now, hop.port, id)),
            RouteItem::Resigned(id, term) => return self.handle_resignation(now, keyring, id, term),
            RouteItem::Want(id, limit) => feed.handle_want(routes, id, limit),
            RouteItem::Adjacent(adjacent) => feed.handle_adjacent(routes, hop, adjacent),
            RouteItem::Cheaper(before) => feed.owe_newly_in_scope(routes, before, hop),
            RouteItem::Radius { floor, now } => feed.handle_radius(routes, floor, now),
        }
        Ok(Effect::NoLoss)
    }

    fn handle_offer(&mut self, now: Time, keyring: Option<&Keyring>, hop: Hop, mut offer: Offer) -> Outcome<Effect> {
        let id = offer.destination;
        if let Some(term) = &offer.landmark {
            let verdict = verify(now, keyring, id, Statement::Term, term);
            verdict.inspect_err(|_| _ = self.routes.handle_withdrawal(now, hop.port, id))?;
            if id == self.routes.me()
                && let Some(resignation) = self.terms.disown(now, keyring, term)
            {
                self.routes.log_resignation(now, id, resignation);
            }
        }
        if self.coverage == Coverage::Vicinity {
            // Nobody needs a scope here, and with one a member could put invented nodes into every table.
            offer.scope = Scope::VicinityOnly;
        }
        self.routes.handle_offer(now, hop, offer)
    }

    fn handle_resignation(&mut self, now: Time, keyring: Option<&Keyring>, id: NodeId, term: Term) -> Outcome<Effect> {
        verify(now, keyring, id, Statement::Resignation, &term)?;
        if id != self.routes.me() {
            return Ok(self.routes.handle_resignation(now, id, term));
        }
        self.terms.handle_resignation(now, keyring, &term);
        Ok(Effect::NoLoss)
    }

    /// Somebody has been revoked. It is no landmark any more, and the count begins again without what it has said.
    pub(crate) fn handle_revocation(&mut self, now: Time, trust: &Trust) {
        self.synopsis.iter_mut().for_each(|synopsis| synopsis.begin_era(now, trust.era()));
        self.routes.forget_revoked(now, |id, term| trust.check_term(now, id, term).is_ok());
    }

    /// Undoes what lies may have left: a status that a false estimate gave, and routes that a neighbour had no room for.
    pub(crate) fn start_afresh(&mut self) {
        if let Some(n) = self.estimate() {
            self.election.start_afresh(n, !self.has_landmark());
        }
        self.peers.values_mut().for_each(|peer| peer.feed.owe_all(&self.routes));
    }

    /// Advances the count, and renews the node's route to itself. Returns the estimate when a new one is adopted.
    pub(crate) fn handle_timeout(&mut self, now: Time, links: &Links) -> Option<u64> {
        self.routes.handle_timeout(now);
        self.absences.handle_timeout(now, &self.routes, self.synopsis.as_mut());
        let adopted = self.advance_count(now, links);
        if let Some(n) = adopted {
            self.election.handle_estimate(n);
            self.routes.resize_vicinity(match self.coverage {
                Coverage::Vicinity => vicinity::size_for(n, self.vicinity_factor),
                Coverage::Cluster | Coverage::Everything => 0,
            });
        }
        if let Some(role) = self.choose_role(now, links) {
            if let Role::Ordinary(_) = role
                && let Some(resignation) = self.terms.resign(links.keyring())
            {
                self.routes.log_resignation(now, self.routes.me(), resignation);
            }
            self.routes.originate(role);
        }
        adopted
    }

    /// Tells every neighbour whose connection allows a batch what has changed. `append` may add to each batch.
    pub(crate) fn flush(&mut self, now: Time, links: &mut Links, mut append: impl FnMut(Port, &mut Vec<u8>)) {
        self.lower_floors();
        self.give_turns(now);
        links.send_batches(now, |hop, batch| {
            self.compose(hop, batch);
            append(hop.port, batch);
        });
        let read_by_all = self.peers.values().map(|peer| peer.feed.cursor()).fold(self.routes.version(), Ord::min);
        self.routes.forget_withdrawn(now, read_by_all);
    }

    /// Notes how narrow the vicinity has been, at the links' present costs.
    fn lower_floors(&mut self) {
        let floor = self.routes.take_floor();
        self.peers.values_mut().for_each(|peer| peer.feed.lower_floor(floor, peer.hop));
    }

    /// The ports of the neighbours that lack the latest synopsis and have no turn, from the last turn on.
    fn awaiting_turn(&self) -> impl Iterator<Item = Port> {
        let version = self.synopsis.as_ref().map(Synopsis::version);
        let later = self.peers.range(self.last_turn..).skip_while(|(port, _)| **port == self.last_turn);
        let in_order = later.chain(self.peers.range(..=self.last_turn));
        in_order.filter(move |(_, peer)| !peer.has_turn && peer.synopsis_sent != version).map(|(port, _)| *port)
    }

    fn give_turns(&mut self, now: Time) {
        if now < self.next_turn {
            return;
        }
        let round = if self.epoch().number == 0 { SYNOPSIS_ROUND } else { RECOUNT_ROUND };
        let chosen: Vec<Port> = self.awaiting_turn().take(self.peers.len().div_ceil(round)).collect();
        for port in chosen {
            self.peers.entry(port).and_modify(|peer| peer.has_turn = true);
            self.last_turn = port;
            self.next_turn = now + timers::TICK;
        }
    }

    fn outdate_adjacent(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.knows_adjacent = false);
    }

    /// The nearest neighbours, each once, with its cheapest link.
    fn adjacent(&self) -> Vec<(NodeId, Cost)> {
        let mut adjacent: Vec<_> = self.peers.values().map(|peer| (peer.hop.neighbor, peer.hop.cost)).collect();
        adjacent.sort_unstable();
        adjacent.dedup_by_key(|(id, _)| *id);
        adjacent.sort_by_key(|(_, cost)| *cost);
        adjacent.truncate(MAX_ADJACENT);
        adjacent
    }

    fn compose(&mut self, hop: Hop, batch: &mut Vec<u8>) {
        let adjacent = self.peers.get(&hop.port).filter(|peer| !peer.knows_adjacent).map(|_| self.adjacent());
        let Some(peer) = self.peers.get_mut(&hop.port) else { return };
        if let Some(adjacent) = adjacent {
            peer.knows_adjacent = true;
            codec::encode_into(&LinkItem::Route(RouteItem::Adjacent(adjacent)), batch);
        }
        if let Some(synopsis) = &self.synopsis
            && std::mem::take(&mut peer.has_turn)
        {
            peer.synopsis_sent = Some(synopsis.version());
            codec::encode_into(&synopsis.item(), batch);
        }
        peer.feed.compose(&self.routes, hop, batch);
    }

    fn allow_for_links(&mut self) {
        let slowest = self.peers.values().map(|peer| peer.hop.cost).max().unwrap_or_default();
        self.synopsis.iter_mut().for_each(|synopsis| synopsis.allowance = 4 * slowest.duration());
    }

    fn advance_count(&mut self, now: Time, links: &Links) -> Option<u64> {
        let synopsis = self.synopsis.as_mut()?;
        let all_agree = self.peers.values().all(|peer| peer.synopsis_agreed == Some(synopsis.version()));
        synopsis.doubt = if !all_agree {
            Doubt::Disagreement
        } else if links.has_silent_link() {
            Doubt::SilentLink
        } else {
            Doubt::None
        };
        synopsis.handle_timeout(now)
    }

    /// What the node offers itself as. Where there are landmarks, it offers nothing until it has an estimate of n.
    fn choose_role(&mut self, now: Time, links: &Links) -> Option<Role> {
        let scope = match self.coverage {
            Coverage::Vicinity => Scope::VicinityOnly,
            Coverage::Cluster => self.routes.depth().map_or(Scope::VicinityOnly, Scope::from),
            Coverage::Everything => return Some(Role::Ordinary(Scope::Everywhere)),
        };
        let n = self.estimate()?;
        let lacks_landmark = !self.has_landmark() && !links.is_alone();
        self.election.watch_vicinity(now, n, lacks_landmark, self.routes.vicinity().reach());
        Some(if self.election.is_landmark() {
            Role::Landmark(self.terms.hold(now, links.keyring()))
        } else {
            Role::Ordinary(scope)
        })
    }

    /// Whether another node is a landmark in its vicinity. Without a vicinity, any landmark will do.
    fn has_landmark(&self) -> bool {
        match self.coverage {
            Coverage::Vicinity => self.routes.has_landmark_in_vicinity(),
            Coverage::Cluster | Coverage::Everything => {
                self.routes.landmarks().iter().any(|id| *id != self.routes.me())
            }
        }
    }
}

/// A term or a resignation is signed by its landmark in a secure network, and by nobody in a plain one.
fn verify(now: Time, keyring: Option<&Keyring>, id: NodeId, statement: Statement, term: &Term) -> Outcome {
    match keyring {
        Some(keyring) => keyring.trust.verify_term(now, id, statement, term),
        None if term.proof.is_some() => Err(DropReason::Malformed),
        None => Ok(()),
    }
}
