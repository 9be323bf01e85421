//! What a node is made of, and when it next needs attention.

use fastrand::Rng;

use crate::{
    NodeId, Options, Time,
    protocol::{
        budget::Budget,
        crypto::Keyring,
        forwarding::{icmp, shortcut::Flows, tunnels::Tunnels},
        link::{
            neighbors::{Neighbors, Urgency},
            outbox::Outbox,
            revocations::RevocationFeeds,
        },
        names::Names,
        profile::Profile,
        routing::Routing,
        timers,
    },
    units::earliest,
    wire::Term,
};

/// One Disco router.
///
/// The driver feeds it with the `handle_*` methods, whose `now` must never go back. After each call, the driver
///
/// 1. calls [`poll_output`](Self::poll_output) until it returns `None`, and
/// 2. arranges to call [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
///
/// The same arguments and the same calls give the same outputs. No input makes it panic.
#[derive(Debug)]
pub struct Node {
    pub(in crate::protocol) id: NodeId,
    pub(super) options: Options,
    pub(in crate::protocol) neighbors: Neighbors,
    pub(in crate::protocol) routing: Routing,
    pub(in crate::protocol) names: Names,
    pub(super) flows: Flows,
    pub(in crate::protocol) secure: Option<Box<Secure>>,
    pub(super) errors: icmp::Errors,
    pub(in crate::protocol) outbox: Outbox,
    pub(super) nonces: Rng,
    /// When the neighbours are next brought up to date.
    pub(super) tick: Time,
    /// The earliest deadline of the layers, kept so that forwarding a packet does not look at them.
    pub(super) deadline: Time,
}

/// What only a secure node has.
#[derive(Debug)]
pub(in crate::protocol) struct Secure {
    pub keyring: Keyring,
    pub revocation_feeds: RevocationFeeds,
    pub tunnels: Tunnels,
    pub next_review: Time,
    #[cfg_attr(not(feature = "agent"), expect(dead_code, reason = "only an agent listens for callers"))]
    pub passes: Budget,
}

impl Secure {
    pub(super) fn new(keyring: Keyring) -> Self {
        Self {
            keyring,
            revocation_feeds: RevocationFeeds::default(),
            tunnels: Tunnels::default(),
            next_review: Time::NEVER,
            passes: Budget::default(),
        }
    }

    fn deadline(&self) -> Time {
        earliest([self.keyring.deadline(), self.tunnels.deadline(), self.next_review])
    }
}

impl Node {
    /// The largest IPv6 packet that a node takes from its host. It leaves room in a 1,500-byte frame for IPv6, UDP and
    /// a Disco header with a short route. With a long one, the driver must split the datagram, or let IP do so.
    pub const MTU: usize = 1360;

    /// A node with no links yet.
    ///
    /// `seed` decides, together with the id, whether it is a landmark, where its fingers point, and its part in the
    /// estimate of n. A node should keep its seed when it restarts, or it may be counted twice until the next count.
    ///
    /// `boot` must differ each time that a node with this id starts: it tells this life's messages from an earlier
    /// one's.
    pub fn new(id: NodeId, seed: u64, boot: u64, options: Options) -> Self {
        let profile = Profile::of(options.protocol);
        let options = profile.restrict(options);
        // Choices are the same in each life of the node, and nonces differ. The order of the draws below decides what
        // a seed gives.
        let mut choices = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ id.to_bits() as u64);
        let mut nonces = Rng::with_seed(Rng::with_seed(boot).u64(..) ^ choices.u64(..));
        let neighbors = Neighbors::new(id, nonces.fork());
        let routing = Routing::new(id, seed, profile.coverage, &options, choices.f64(), Term(nonces.u32(..)));
        let names = Names::new(id, profile.naming, &options, choices, &mut nonces);
        Self {
            id,
            options,
            neighbors,
            routing,
            names,
            flows: Flows::default(),
            secure: None,
            errors: icmp::Errors::default(),
            outbox: Outbox::default(),
            nonces,
            tick: Time::NEVER,
            deadline: Time::NEVER,
        }
    }

    pub(super) fn schedule_tick(&mut self, now: Time, urgency: Urgency) {
        let wanted = match urgency {
            Urgency::Never => Time::NEVER,
            Urgency::NextTick => now + timers::TICK,
            Urgency::Now => {
                self.neighbors.hurry(now);
                now
            }
        };
        self.tick = self.tick.min(wanted);
        self.reschedule();
    }

    pub(super) fn reschedule(&mut self) {
        self.deadline = earliest([
            self.tick,
            self.neighbors.deadline(),
            self.routing.deadline(),
            self.names.deadline(),
            self.flows.deadline(),
            self.secure.as_deref().map_or(Time::NEVER, Secure::deadline),
        ]);
    }
}
