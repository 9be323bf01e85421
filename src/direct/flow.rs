//! One flow's way to a direct link, and the choice between that link and its route.

use std::{net::SocketAddr, time::Duration};

use super::timers;
use crate::{
    Cost, NodeId, Outcome, Port, Time,
    budget::Budget,
    link::{Latency, Links, Punch, Sending},
    wire::{MAX_ADDRESSES, PunchToken, Signal},
};

/// In both directions together.
const BUSY_PACKETS: u32 = 16;
/// How many copies of an offer are sent, and how many knocks each address gets.
const OFFERS: u8 = 3;
const KNOCKS: u8 = 4;
/// Latencies that differ by less than this cannot be told apart, and the direct link then spares the other hosts.
const NOISE: Cost = Cost(500);

#[derive(Debug)]
enum Phase {
    /// It makes no offer before `due`.
    Resting,
    /// With the number of copies that have left.
    Offering(PunchToken, u8),
    /// With the number of knocks that have left.
    Knocking(Punch, u8),
    /// The direct link is up.
    Linked(PunchToken),
}

/// What a flow needs around it during one call.
pub(super) struct Context<'a> {
    pub now: Time,
    pub me: NodeId,
    pub peer: NodeId,
    pub links: &'a mut Links,
    pub offers: &'a mut Budget,
    pub signals: &'a mut Vec<(NodeId, Signal)>,
}

#[derive(Debug)]
pub(super) struct Flow {
    phase: Phase,
    due: Time,
    /// The packets since this window began, and when the last of all passed.
    window: (Time, u32),
    last_packet: Time,
    backoff: Duration,
    offers: Budget,
    /// That of the route. It is told how many packets have taken the route since the last ping left.
    routed: Latency,
    routed_packets: u32,
    pinged_at: Time,
    is_faster: bool,
}

impl Flow {
    pub(super) fn new(now: Time) -> Self {
        Self {
            phase: Phase::Resting,
            due: now,
            window: (now, 0),
            last_packet: now,
            backoff: timers::FIRST_BACKOFF,
            offers: Budget::default(),
            routed: Latency::default(),
            routed_packets: 0,
            pinged_at: now,
            is_faster: false,
        }
    }

    /// Counts a packet in either direction, and makes an offer if the flow has become busy.
    pub(super) fn count_packet(&mut self, context: &mut Context) {
        let now = context.now;
        self.last_packet = now;
        self.routed_packets = self.routed_packets.saturating_add((!self.is_faster).into());
        if !matches!(self.phase, Phase::Resting) || now < self.due {
            return;
        }
        let (start, count) = self.window;
        self.window = if now < start + timers::BUSY_WINDOW { (start, count + 1) } else { (now, 1) };
        if self.window.1 >= BUSY_PACKETS {
            self.window = (now, 0);
            self.begin_offer(context);
        }
    }

    /// The direct link, if this host's next packet should take it.
    pub(super) fn choose(&mut self, links: &mut Links, peer: NodeId) -> Option<Port> {
        let link = links.direct_link(peer)?;
        if let Some((direct, routed)) = link.cost.zip(self.routed.value) {
            // It takes more to leave a link than to take it, so that noise does not reorder the flow.
            let margin = if self.is_faster { NOISE + NOISE + Cost(routed.0 / 4) } else { NOISE };
            self.is_faster = direct <= routed + margin;
        }
        let is_chosen = self.is_faster && link.answers;
        links.set_in_use(link.port, is_chosen);
        is_chosen.then_some(link.port)
    }

    pub(super) fn handle_signal(&mut self, context: &mut Context, signal: Signal) -> Outcome {
        let now = context.now;
        match (signal, &self.phase) {
            // Both ends may offer at once. The offer of the one with the smaller id stands.
            (Signal::Offer(..), Phase::Offering(..)) if context.me < context.peer => {}
            (Signal::Offer(token, _), Phase::Knocking(punch, _)) if token == punch.token => context.accept(token),
            (Signal::Offer(token, _), Phase::Linked(ours)) if token == *ours => {}
            (Signal::Offer(token, addresses), _) => {
                self.spend(context)?;
                self.end_attempt(context);
                let punch = context.expect(token, addresses);
                // A NAT that gets a knock before its host has sent one may give that host another port.
                context.links.knock(now, &punch, Sending::ShortLived);
                context.accept(token);
                (self.phase, self.due) = (Phase::Knocking(punch, 1), now + timers::KNOCK_GAP);
            }
            (Signal::Accept(token, addresses), Phase::Offering(ours, _)) if token == *ours => {
                (self.phase, self.due) = (Phase::Knocking(context.expect(token, addresses), 0), now);
            }
            (Signal::Ping(sent), Phase::Knocking(..) | Phase::Linked(_)) => context.send(Signal::Pong(sent)),
            (Signal::Pong(sent), Phase::Linked(_)) if sent <= self.pinged_at.0 => {
                let load =
                    f64::from(self.routed_packets) / now.since(self.pinged_at).max(timers::PING_GAP).as_secs_f64();
                self.routed.handle_sample(now, now.since(Time(sent)), load);
                self.routed_packets = 0;
            }
            (Signal::Accept(..) | Signal::Ping(_) | Signal::Pong(_), _) => {}
        }
        Ok(())
    }

    pub(super) fn deadline(&self) -> Time {
        match self.phase {
            Phase::Resting => self.due.max(self.last_packet + timers::IDLE),
            _ => self.due,
        }
    }

    /// Whether there is nothing left to remember of it.
    pub(super) fn is_over(&self, now: Time) -> bool {
        matches!(self.phase, Phase::Resting) && now >= self.deadline()
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context) {
        let now = context.now;
        if now < self.due {
            return;
        }
        let is_up = context.links.direct_link(context.peer).is_some();
        let is_wanted = now < self.last_packet + timers::IDLE;
        match &mut self.phase {
            Phase::Resting => {}
            Phase::Offering(token, sent @ ..OFFERS) => {
                context.send(Signal::Offer(*token, context.links.outside_addresses()));
                (*sent, self.due) = (*sent + 1, now + timers::OFFER_GAP);
            }
            Phase::Knocking(Punch { token, .. }, _) | Phase::Linked(token) if is_up && is_wanted => {
                context.send(Signal::Ping(now.0));
                (self.phase, self.due, self.pinged_at) = (Phase::Linked(*token), now + timers::PING_GAP, now);
                self.backoff = timers::FIRST_BACKOFF;
            }
            Phase::Knocking(punch, sent @ ..KNOCKS) => {
                context.links.knock(now, punch, Sending::Alone);
                *sent += 1;
                self.due = now + if *sent < KNOCKS { timers::KNOCK_GAP } else { timers::HANDSHAKE };
            }
            Phase::Linked(_) => {
                self.end_attempt(context);
                self.due = now + timers::RETRY;
            }
            Phase::Offering(..) | Phase::Knocking(..) => {
                self.end_attempt(context);
                self.due = now + self.backoff;
                self.backoff = (2 * self.backoff).min(timers::LONGEST_BACKOFF);
            }
        }
    }

    /// A neighbour needs no second link.
    fn begin_offer(&mut self, context: &mut Context) {
        let is_useful = context.links.hop_to(context.peer).is_none() && !context.links.is_alone();
        (self.phase, self.due) = if is_useful && self.spend(context).is_ok() {
            (Phase::Offering(context.links.draw_token(), 0), context.now)
        } else {
            (Phase::Resting, context.now + timers::RETRY)
        };
    }

    fn spend(&mut self, context: &mut Context) -> Outcome {
        self.offers.spend(context.now, timers::PEERS_OFFERS)?;
        context.offers.spend(context.now, timers::OFFERS)
    }

    fn end_attempt(&mut self, context: &mut Context) {
        context.links.ignore_knocks(context.peer);
        context.links.remove_direct(context.now, context.peer);
        (self.phase, self.routed, self.is_faster) = (Phase::Resting, Latency::default(), false);
    }
}

impl Context<'_> {
    fn send(&mut self, signal: Signal) {
        self.signals.push((self.peer, signal));
    }

    fn accept(&mut self, token: PunchToken) {
        self.send(Signal::Accept(token, self.links.outside_addresses()));
    }

    fn expect(&mut self, token: PunchToken, addresses: Vec<SocketAddr>) -> Punch {
        self.links.expect_knocks(self.peer, token);
        Punch { token, addresses: addresses.iter().copied().take(MAX_ADDRESSES).collect() }
    }
}
