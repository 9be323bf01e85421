//! The link layer as a whole: the table of links, and when it next needs attention.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use fastrand::Rng;

use super::{
    Action, Endpoints, LinkEvent, Transport, Welcome,
    cookies::Cookies,
    direct::Expected,
    guard::Guard,
    neighbor::{Link, Origin},
    outbox::Outbox,
    shares::Shares,
    timers,
};
use crate::{
    NodeId, Port, Time,
    crypto::{EntropySource, Generator, Key, Keyring, LinkKeys, hmac},
    identity::{Date, Identity},
    units::earliest,
    wire::PunchToken,
};

/// What a node's keys come from.
#[derive(Debug, Clone, Default)]
pub struct Secrets {
    /// It must differ each time that the node starts. In a network with keys, it must be random and secret.
    pub entropy: [u8; 32],
    /// What is mixed into each later secret. Without it, they all follow from `entropy`.
    pub fresh_entropy: Option<EntropySource>,
    /// The network's shared key.
    pub key: Option<Key>,
    /// The node's identity, and the date at `Time(0)`.
    pub identity: Option<(Identity, Date)>,
}

/// All of a node's links. Its driver uses the methods in `upkeep.rs`, and its routing those in `service.rs`.
#[derive(Debug)]
pub struct Links {
    pub(super) me: NodeId,
    /// By port.
    pub(super) links: Vec<Link>,
    /// By the UDP address that each link sends to.
    pub(super) ports: BTreeMap<SocketAddr, Port>,
    /// By the address that each link's accepted TCP connection comes from.
    pub(super) callers: BTreeMap<SocketAddr, Port>,
    /// The direct links by their other ends, and those who may knock to get one.
    pub(super) direct: BTreeMap<NodeId, Port>,
    pub(super) knockers: BTreeMap<PunchToken, Expected>,
    /// Whether links may fall back to TCP, and whether they ask where their neighbours see this host.
    pub(super) dials: bool,
    pub(super) learns_addresses: bool,
    pub(super) outbox: Outbox,
    pub(super) keys: Option<LinkKeys>,
    /// What this network's beacons hold.
    pub(super) network: [u8; 16],
    pub(super) welcome: Welcome,
    pub(super) cookies: Cookies,
    pub(super) strangers_handshakes: Shares,
    /// The address of this host that a stranger last sent to.
    pub(super) sought_at: Option<IpAddr>,
    pub(super) keepalive: Duration,
    pub(super) is_slowed: bool,
    /// The ports that have been given something to bundle since the last `release`, and those that hold it back.
    pub(super) fresh: Vec<Port>,
    held: Vec<Port>,
    /// When those send it. They share one deadline, so that the node wakes once for all of them.
    release_at: Option<Time>,
    /// When the routing next gets to send its batches.
    pub(super) tick: Time,
    session_review: Time,
    /// The earliest of those two and of the links' deadlines, kept so that forwarding a packet does not look at them all.
    pub(super) deadline: Time,
    rng: Rng,
}

impl Links {
    /// Returns a number for this boot of the node too.
    pub(crate) fn new(me: NodeId, Secrets { entropy, fresh_entropy, key, identity }: Secrets) -> (Self, u64) {
        let mut generator = Generator::new(entropy, fresh_entropy);
        let keyring = identity.map(|(identity, date)| Keyring::new(&identity, generator.fork(), date));
        let links = Self {
            me,
            links: Vec::new(),
            ports: BTreeMap::new(),
            callers: BTreeMap::new(),
            direct: BTreeMap::new(),
            knockers: BTreeMap::new(),
            dials: false,
            learns_addresses: false,
            outbox: Outbox::default(),
            network: Key::derive(key.as_ref(), "disco beacon"),
            welcome: Welcome::default(),
            cookies: Cookies(generator.draw()),
            strangers_handshakes: Shares::default(),
            sought_at: None,
            keepalive: timers::KEEPALIVE,
            is_slowed: false,
            fresh: Vec::new(),
            held: Vec::new(),
            release_at: None,
            tick: Time::NEVER,
            session_review: if keyring.is_some() { Time(0) } else { Time::NEVER },
            deadline: Time::NEVER,
            keys: LinkKeys::new(me, key.as_ref(), keyring, generator.fork()),
            // Plain nodes may all have been given the same entropy.
            rng: Rng::with_seed(u64::from_be_bytes(generator.random()) ^ me.to_bits() as u64),
        };
        (links, u64::from_be_bytes(generator.random()))
    }

    pub(crate) fn me(&self) -> NodeId {
        self.me
    }

    /// A link takes a vacant port if there is one, since routes that list ports grow with their numbers.
    pub(super) fn add(&mut self, now: Time, origin: Origin) -> Port {
        let place = self.links.iter().position(Link::is_vacant).unwrap_or(self.links.len());
        let port = Port(place as u32);
        let mut link = Link::new(now, self.me, port, origin, self.keepalive, &mut self.rng);
        link.guard = self.keys.as_ref().map(|_| Guard::default());
        link.fallback.dials = self.dials;
        link.learns_address = self.learns_addresses && link.direct_peer().is_none();
        match self.links.get_mut(place) {
            Some(vacant) => *vacant = link,
            None => self.links.push(link),
        }
        self.schedule_tick(now);
        port
    }

    /// No other link may have that address.
    pub(super) fn set_endpoints(&mut self, now: Time, port: Port, endpoints: Option<Endpoints>) {
        let link = &mut self.links[port.index()];
        if let Some(old) = std::mem::replace(&mut link.endpoints, endpoints) {
            self.ports.remove(&old.remote);
        }
        self.ports.extend(endpoints.map(|endpoints| (endpoints.remote, port)));
        link.forget_size(now);
        self.deadline = self.deadline.min(link.deadline());
    }

    /// The link that a datagram from this address belongs to. A listed peer may use any of its addresses.
    pub(super) fn hearing(&self, Endpoints { remote: address, transport, .. }: Endpoints) -> Option<Port> {
        if transport == Transport::Accepted {
            return self.callers.get(&address).copied();
        }
        let listed = || self.links.iter().find(|link| link.addresses().contains(&address)).map(|link| link.port);
        self.ports.get(&address).copied().or_else(listed)
    }

    /// Random bytes that nobody else can tell, in a network with keys.
    pub(crate) fn draw_token(&mut self) -> PunchToken {
        hmac(self.cookies.0.expose(), &self.rng.u64(..).to_be_bytes())
    }

    pub(crate) fn poll_action(&mut self) -> Option<Action> {
        self.outbox.actions.pop_front()
    }

    /// The routing gets a turn soon after each event, and at once after the loss of a neighbour.
    pub(crate) fn poll_event(&mut self, now: Time) -> Option<LinkEvent> {
        let event = self.outbox.events.pop_front()?;
        match event {
            LinkEvent::Down(_) => self.hurry(now),
            _ => self.schedule_tick(now + timers::TICK),
        }
        Some(event)
    }

    pub(crate) fn deadline(&self) -> Time {
        self.deadline.min(self.release_at.unwrap_or(Time::NEVER))
    }

    pub(crate) fn handle_timeout(&mut self, now: Time) {
        // A node that passes on many messages mostly wakes only to send their bundles.
        if now < self.deadline {
            return;
        }
        if now >= self.session_review {
            self.session_review = now + timers::SESSION_REVIEW;
            self.tick = now;
        }
        self.adjust_watch(now);
        for place in 0..self.links.len() {
            let link = &mut self.links[place];
            if link.carrier {
                link.handle_timeout(now, self.keys.as_mut(), &mut self.outbox);
            }
            if now >= link.connection.flush_deadline() {
                self.tick = now;
            }
            if link.is_spent() {
                self.remove(now, Port(place as u32));
            } else if now >= link.review_deadline() {
                self.review(now, Port(place as u32));
            }
        }
        self.reschedule();
    }

    /// Whether `send_batches` is due.
    pub(crate) fn wants_batches(&self, now: Time) -> bool {
        now >= self.tick
    }

    /// Sends the bundles of the links that are not busy, and those that have been held long enough.
    pub(crate) fn release(&mut self, now: Time) {
        while let Some(port) = self.fresh.pop() {
            if self.links[port.index()].bundler.is_busy(now) {
                self.held.push(port);
                self.release_at.get_or_insert(now + timers::BUNDLE_HOLD);
            } else {
                self.send_bundle(now, port);
            }
        }
        if self.release_at.take_if(|at| now >= *at).is_some() {
            while let Some(port) = self.held.pop() {
                self.send_bundle(now, port);
            }
        }
    }

    fn send_bundle(&mut self, now: Time, port: Port) {
        let link = &mut self.links[port.index()];
        link.send_bundle(now, &mut self.outbox);
        self.deadline = self.deadline.min(link.deadline());
    }

    pub(super) fn schedule_tick(&mut self, at: Time) {
        self.tick = self.tick.min(at);
        self.deadline = self.deadline.min(at);
    }

    pub(super) fn reschedule(&mut self) {
        self.deadline = earliest(self.links.iter().map(Link::deadline).chain([self.tick, self.session_review]));
    }
}
