//! The connections between overlay neighbours, over which a group's addresses spread (paper, section 4.4).
//!
//! A connection lasts while either end has chosen the other. Its frames are routed by Disco itself.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::{
    Context,
    dissemination::{Dissemination, Style},
    fingers::{Fingers, Verdict},
    gossip::Gossip,
    group::Group,
    lag::{self, Lag},
    resolution,
};
use crate::{
    Cost, DropReason, NodeId, Options, Outcome, Time,
    crypto::Trust,
    link::connection::{Connection, Event, Presence, Timing},
    protocol::{outbox::Way, routing::routes::Routes, timers},
    units::earliest,
    wire::{Address, Body, Epoch, GossipMessage, Kind, OverlayItem, OverlayMessage, Query, Record, codec},
};

const MAX_PEERS: usize = 64;

#[derive(Debug)]
struct Peer {
    connection: Connection,
    address: Address,
    /// How far it is from its landmark, once it has said.
    depth: Cost,
    /// The timestamp of its last message, and until when one of ours counts as the answer.
    echo: Option<(u16, Time)>,
    /// Whether we have chosen the peer, as it was last told, and whether it has chosen us.
    told: Option<bool>,
    chose_us: Option<bool>,
}

/// Where this node is: in which group, and at which address.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    pub group: &'a Group,
    pub address: &'a Address,
}

/// How far a node has come since it started.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Joining {
    /// It has yet to find its neighbours on the ring.
    Searching,
    /// Until then, it waits for them to confirm what gossip has told it.
    Confirming(Time),
    Done,
}

#[derive(Debug)]
pub(crate) struct Overlay {
    rng: Rng,
    fingers: Fingers,
    peers: BTreeMap<NodeId, Peer>,
    addresses: Dissemination,
    /// Absent if the overlay is to work alone, as in the paper.
    gossip: Option<Gossip>,
    joining: Joining,
    flush_at: Time,
    lag: Lag,
    epoch: Epoch,
    /// When every peer is next asked whether it is there.
    check_peers_at: Time,
}

impl Overlay {
    pub(crate) fn new(me: NodeId, options: &Options, choices: Rng, rng: Rng) -> Self {
        let fingers = Fingers::new(options.fingers, choices);
        Self {
            rng,
            fingers,
            peers: BTreeMap::new(),
            addresses: Dissemination::new(me),
            gossip: options.gossip.then(Gossip::default),
            joining: Joining::Searching,
            flush_at: Time::NEVER,
            lag: Lag::default(),
            epoch: Epoch::default(),
            check_peers_at: Time::NEVER,
        }
    }

    pub(crate) fn addresses(&self) -> &Dissemination {
        &self.addresses
    }

    pub(crate) fn neighbors(&self) -> impl Iterator<Item = NodeId> {
        self.peers.values().filter_map(|peer| peer.connection.peer())
    }

    /// Clearing away dead nodes goes on for a minute after a failure, changes no route, and does not count. Nor does
    /// the confirming of later rumors, which changes no address.
    pub(crate) fn is_settled(&self) -> bool {
        let has_joined = self.joining == Joining::Done || !self.addresses.has_rumors();
        has_joined && self.fingers.is_settled() && !self.addresses.is_learning()
    }

    pub(crate) fn deadline(&self) -> Time {
        let retries = self.peers.values().map(|peer| peer.connection.deadline());
        earliest(retries.chain([
            self.flush_deadline(),
            self.gossip.as_ref().map_or(Time::NEVER, Gossip::deadline),
            if let Joining::Confirming(until) = self.joining { until } else { Time::NEVER },
            self.check_peers_at,
            self.fingers.deadline(),
            self.addresses.deadline(),
        ]))
    }

    pub(crate) fn publish(&mut self, now: Time, record: &Record) {
        self.addresses.publish(now, record);
        self.flush_soon(now);
    }

    pub(crate) fn handle_epoch(&mut self, now: Time, epoch: Epoch) {
        if epoch != self.epoch {
            self.epoch = epoch;
            let delay = timers::PEER_CHECK_DELAY.mul_f64(0.5 + self.rng.f64());
            self.check_peers_at = self.check_peers_at.min(now + delay);
        }
    }

    pub(crate) fn look_again(&mut self, now: Time) {
        self.fingers.look_again(now);
    }

    /// Starts over after the group has split or merged. Meanwhile the old addresses stay in use, as withdrawn ones do.
    pub(crate) fn regroup(&mut self, context: &mut Context, place: Place) {
        self.fingers.start_over(context.now);
        for id in self.peers.keys().copied().collect::<Vec<_>>() {
            self.disconnect(context, place, id);
        }
        self.addresses.forget_ended(context.now, place.group);
        self.gossip.iter_mut().for_each(|gossip| gossip.start_over(context.now));
    }

    pub(super) fn forget_revoked(&mut self, now: Time, trust: &Trust) {
        self.addresses.forget_revoked(now, trust);
        if self.addresses.has_news() {
            self.flush_soon(now);
        }
    }

    /// Starts over without what it has concluded of others, since a liar may have dropped or delayed their answers.
    pub(super) fn start_afresh(&mut self, context: &mut Context, place: Place) {
        self.lag = Lag::default();
        self.fingers.forget_suspects();
        self.regroup(context, place);
    }

    pub(crate) fn handle_gossip(&mut self, context: &mut Context, group: &Group, from: NodeId, message: GossipMessage) {
        if let Some(gossip) = &mut self.gossip {
            gossip.handle_message(context, group, &mut self.addresses, from, message);
        }
        if self.addresses.has_news() {
            self.flush_soon(context.now);
        }
    }

    /// Gossip and the table need attention even while the node has no address.
    pub(crate) fn tend_addresses(&mut self, context: &mut Context, group: &Group) {
        if context.now >= self.addresses.deadline() {
            self.addresses.handle_timeout(context.now, group);
            if self.addresses.has_news() {
                self.flush_soon(context.now);
            }
        }
        if let Some(gossip) = &mut self.gossip {
            gossip.handle_timeout(context, group, &self.addresses);
        }
    }

    pub(crate) fn handle_found(
        &mut self,
        context: &Context,
        group: &Group,
        query: Query,
        id: NodeId,
        address: Address,
    ) {
        // The owner that answered may not have known every landmark, and landmarks are nodes too.
        let landmarks =
            [resolution::owner, resolution::previous].map(|side| side(context.routes.landmarks(), query.key));
        let known = landmarks.into_iter().flatten().map(|landmark| (landmark, Address::of_landmark(landmark)));
        let nearest = std::iter::once((id, address)).chain(known).min_by_key(|(id, _)| query.distance(*id));
        if let Some((id, address)) = nearest
            && self.fingers.handle_found(context.now, group, query, id) == Verdict::Connect
        {
            self.connect(context, group, id, address);
            self.flush_soon(context.now);
        }
    }

    pub(crate) fn handle_message(
        &mut self,
        context: &mut Context,
        place: Place,
        from: NodeId,
        message: OverlayMessage,
    ) -> Outcome {
        let (now, group, trust) = (context.now, place.group, context.keyring.map(|keyring| &keyring.trust));
        let OverlayMessage { reply_to, depth, sent, echo, frame } = message;
        let hello = matches!(frame.body, Body::Hello { .. });
        if !self.peers.contains_key(&from) {
            if frame.body == Body::Close || from == group.me() {
                return Ok(());
            }
            if self.peers.len() >= MAX_PEERS {
                return Err(DropReason::TableFull);
            }
            self.connect(context, group, from, reply_to.clone()).connection.stay_passive(now);
        }
        let Some(peer) = self.peers.get_mut(&from) else { return Ok(()) };
        let tokens = (frame.from, frame.to);
        let event = peer.connection.handle_frame(now, frame);
        if peer.connection.is_current(tokens.0, tokens.1) {
            // The overlay's frames have no stamps. A peer that hears nothing says goodbye by itself.
            peer.connection.handle_proof(now);
        } else if peer.connection.peer().is_some() {
            // It may be from an earlier boot of the peer. It is answered, but says nothing of where the peer is now.
            let present = std::mem::replace(&mut peer.address, reply_to);
            peer.post(context, place, from);
            peer.address = present;
            return Ok(());
        }
        peer.address = reply_to;
        peer.depth = depth;
        peer.echo = Some((sent, now + timers::OVERLAY_TICK + timers::OVERLAY_SLACK));
        if let Some(echo) = echo {
            let without_lag = timing(context.routes, &peer.address, depth, 1.0);
            self.lag.handle_echo(now, echo, without_lag.retry + without_lag.holding);
        }
        peer.post(context, place, from);
        self.fingers.consider(group, from);
        // A keepalive that changes nothing leaves nothing to send.
        let is_keepalive = hello && event.is_none() && peer.told == Some(self.fingers.has_chosen(from));
        match event {
            Some(Event::Up(_)) => {
                peer.told = None;
                peer.chose_us = None;
                self.addresses.add_peer(now, from);
            }
            Some(Event::Closed) if self.fingers.has_chosen(from) => self.addresses.remove_peer(now, from),
            Some(Event::Closed) => self.disconnect(context, place, from),
            Some(Event::Batch(batch)) => {
                for item in codec::decode_all(&batch)? {
                    let is_news = !matches!(item, OverlayItem::Chosen(_) | OverlayItem::WantRecords);
                    context.outbox.counters.announcements += u64::from(is_news);
                    let outcome = match item {
                        OverlayItem::Chosen(chosen) => {
                            peer.chose_us = Some(chosen);
                            Ok(())
                        }
                        OverlayItem::Announce(id, record) => {
                            self.addresses.handle_news(now, group, trust, from, id, Some(record))
                        }
                        OverlayItem::Withdraw(id) => self.addresses.handle_news(now, group, trust, from, id, None),
                        OverlayItem::Summary(digest) => self.addresses.handle_summary(now, from, digest),
                        OverlayItem::WantRecords => {
                            self.addresses.handle_want(from);
                            Ok(())
                        }
                    };
                    context.outbox.note(outcome);
                }
            }
            None => {}
        }
        if !is_keepalive {
            self.flush_soon(now);
        }
        Ok(())
    }

    pub(crate) fn handle_timeout(&mut self, context: &mut Context, place: Place) {
        let Context { now, routes, .. } = *context;
        let flush = now >= self.flush_deadline();
        let waits_for_gossip = now < self.waits_until();
        let style = if self.leading_gossip().is_some() { Style::Brief } else { Style::Full };
        if flush {
            self.flush_at = Time::NEVER;
        }
        let checks_all = now >= self.check_peers_at;
        if checks_all {
            self.check_peers_at = Time::NEVER;
        }
        let contested = self.addresses.take_contested();
        let mut finished = Vec::new();
        for (&id, peer) in &mut self.peers {
            if checks_all || contested.contains(&id) {
                peer.connection.check(now);
            }
            if flush || now >= peer.connection.deadline() {
                peer.connection.timing = timing(routes, &peer.address, peer.depth, self.lag.factor(now));
            }
            let timed_out = peer.connection.handle_timeout(now) == Presence::TimedOut;
            if timed_out || peer.connection.liveness.is_doubtful() {
                self.fingers.suspect(now, id);
            }
            let chosen = self.fingers.has_chosen(id);
            let is_unwanted = !chosen && peer.chose_us == Some(false) && !peer.connection.liveness.is_doubtful();
            if timed_out || is_unwanted {
                finished.push(id);
            } else if flush || now >= peer.connection.flush_deadline() {
                peer.connection.flush(now, |batch| {
                    if waits_for_gossip {
                        self.flush_at = self.flush_at.min(now);
                        return;
                    }
                    if peer.told != Some(chosen) {
                        peer.told = Some(chosen);
                        codec::encode_into(&OverlayItem::Chosen(chosen), batch);
                    }
                    self.addresses.compose(id, style, batch);
                });
            }
            peer.post(context, place, id);
        }
        finished.into_iter().for_each(|id| self.disconnect(context, place, id));
        self.fingers.handle_timeout(context, place.group, place.address);
        self.joining = match self.joining {
            Joining::Searching if self.fingers.is_settled() => Joining::Confirming(now + timers::FIRST_CONFIRMATION),
            Joining::Confirming(until) if now >= until => Joining::Done,
            unchanged => unchanged,
        };
    }

    fn connect(&mut self, context: &Context, group: &Group, id: NodeId, address: Address) -> &mut Peer {
        self.peers.entry(id).or_insert_with(|| {
            let timing = timing(context.routes, &address, Cost(0), self.lag.factor(context.now));
            let connection = Connection::new(context.now, group.me(), timing, self.rng.fork());
            Peer { connection, address, depth: Cost(0), echo: None, told: None, chose_us: None }
        })
    }

    fn disconnect(&mut self, context: &mut Context, place: Place, id: NodeId) {
        if let Some(mut peer) = self.peers.remove(&id) {
            peer.connection.close();
            peer.post(context, place, id);
            self.addresses.remove_peer(context.now, id);
            self.flush_soon(context.now);
        }
    }

    /// While a node joins, the overlay follows its gossip, and has only what that has missed to carry. Later it waits for
    /// nothing: news then follows a failure, after which peers differ on who is left, and summaries would seldom match.
    fn leading_gossip(&self) -> Option<&Gossip> {
        self.gossip.as_ref().filter(|_| self.joining != Joining::Done)
    }

    fn waits_until(&self) -> Time {
        self.leading_gossip().map_or(Time(0), Gossip::overlay_waits_until)
    }

    fn flush_deadline(&self) -> Time {
        self.flush_at.max(self.waits_until())
    }

    /// The table may have changed.
    fn flush_soon(&mut self, now: Time) {
        self.flush_at = self.flush_at.min(now + timers::OVERLAY_TICK);
        let renewed = self.addresses.take_renewed();
        self.gossip.iter_mut().for_each(|gossip| gossip.pass_on(now, &renewed));
    }
}

impl Peer {
    fn post(&mut self, context: &mut Context, place: Place, id: NodeId) {
        for frame in self.connection.frames() {
            let depth = context.routes.get(place.address.landmark).map_or(Cost(0), |route| route.cost);
            let echo = self.echo.take().filter(|(_, until)| context.now <= *until).map(|(echo, _)| echo);
            let sent = lag::timestamp(context.now);
            let message = OverlayMessage { reply_to: place.address.clone(), depth, sent, echo, frame };
            context.outbox.post(Kind::Overlay, id, Way::Address(self.address.clone()), &message);
        }
    }
}

/// The way to a peer is the route to its landmark, and then its depth, which is seldom more than a vicinity's radius.
fn timing(routes: &Routes, address: &Address, depth: Cost, lag: f64) -> Timing {
    let landmark = routes.get(address.landmark).map_or(routes.horizon(), |route| route.cost.duration());
    let one_way = landmark + routes.vicinity().reach().max(depth.duration());
    let answer = one_way * 5 / 2 + timers::OVERLAY_TICK + timers::OVERLAY_SLACK;
    Timing {
        keepalive: timers::OVERLAY_KEEPALIVE,
        retry: answer.mul_f64(lag),
        holding: resolution::holding(routes, address.landmark).mul_f64(lag),
        pace: (2 * one_way).min(timers::SLOWEST_OVERLAY_PACE).mul_f64(lag),
        ack_delay: timers::OVERLAY_ACK_DELAY,
    }
}
