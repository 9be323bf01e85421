//! What a Disco node is made of, and the calls that drive it.

use fastrand::Rng;

use crate::{
    NodeId, Options, Outcome, Time,
    budget::Budget,
    direct::{self, DirectHop},
    inspect::Snapshot,
    link::{Hop, LinkEvent, Links},
    protocol::{
        debounce::Debounce,
        forwarding::{shortcut::Flows, tunnels::Tunnels, waiting::Waiting},
        names::{Context, Names},
        outbox::Outbox,
        profile::Profile,
        routing::PathVector,
        timers,
    },
    router::{Answer, Question, Routing},
    units::earliest,
};

/// The paper's protocol and its relatives, as the routing of a [`Router`](crate::router::Router).
#[derive(Debug)]
pub struct Disco {
    pub(in crate::protocol) id: NodeId,
    pub(super) options: Options,
    pub(in crate::protocol) routing: PathVector,
    pub(in crate::protocol) names: Names,
    pub(super) flows: Flows,
    pub(super) waiting: Waiting,
    /// It stays empty in a network without identities.
    pub(in crate::protocol) tunnels: Tunnels,
    pub(super) icmp_errors: Budget,
    pub(super) signature_checks: Budget,
    pub(super) rumor_checks: Budget,
    /// The revocations, and the estimates after them, that the node has yet to start afresh from.
    pub(super) upheaval: Debounce,
    /// It picks the ways of a search.
    pub(super) rng: Rng,
    pub(super) is_black_hole: bool,
    pub(in crate::protocol) outbox: Outbox,
    /// The earliest deadline of the layers, kept so that forwarding a packet does not look at them.
    deadline: Time,
}

/// A node during one call from its router.
pub(super) struct Running<'a> {
    pub now: Time,
    pub node: &'a mut Disco,
    pub links: &'a mut Links,
}

impl Disco {
    /// Whatever the work has written is routed before this returns.
    pub(super) fn run<T>(&mut self, now: Time, links: &mut Links, work: impl FnOnce(&mut Running) -> T) -> T {
        let mut running = Running { now, node: self, links };
        let outcome = work(&mut running);
        running.send_letters();
        outcome
    }
}

impl Routing for Disco {
    type Options = Options;
    type Tables = Snapshot;

    fn new(id: NodeId, seed: u64, boot: u64, options: Options) -> Self {
        let profile = Profile::of(options.protocol);
        let options = profile.restrict(options);
        // Choices are the same in each boot of the node, and nonces differ. The order of the draws below decides what
        // a seed gives.
        let mut choices = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ id.to_bits() as u64);
        let mut nonces = Rng::with_seed(boot ^ choices.u64(..));
        let routing = PathVector::new(id, seed, profile.coverage, &options, choices.f64(), nonces.u32(..));
        let names = Names::new(id, profile.naming, &options, choices, &mut nonces);
        Self {
            id,
            options,
            routing,
            names,
            flows: Flows::default(),
            waiting: Waiting::default(),
            tunnels: Tunnels::default(),
            icmp_errors: Budget::default(),
            signature_checks: Budget::default(),
            rumor_checks: Budget::default(),
            upheaval: Debounce::default(),
            rng: nonces,
            is_black_hole: false,
            outbox: Outbox::default(),
            deadline: Time::NEVER,
        }
    }

    fn handle_link_event(&mut self, now: Time, links: &mut Links, event: LinkEvent) {
        self.run(now, links, |running| running.apply_link_event(event));
    }

    fn handle_datagram(&mut self, now: Time, links: &mut Links, from: Hop, datagram: &[u8]) -> Outcome {
        self.run(now, links, |running| running.receive_routed(from, datagram))
    }

    fn handle_packet(&mut self, now: Time, links: &mut Links, packet: &[u8]) -> Outcome {
        self.run(now, links, |running| running.send_ip(packet))
    }

    fn handle_timeout(&mut self, now: Time, links: &mut Links) {
        self.run(now, links, |running| running.handle_timeout());
    }

    fn deadline(&self) -> Time {
        self.deadline
    }

    fn send_direct(&mut self, now: Time, links: &mut Links, to: DirectHop, packet: &[u8]) -> Outcome {
        if links.keyring().is_none() {
            return direct::send_plain(now, links, to, packet);
        }
        self.run(now, links, |running| running.send_direct(to, packet))
    }

    fn receive_direct(&mut self, now: Time, links: &mut Links, peer: NodeId, bytes: &[u8]) -> Outcome {
        if links.keyring().is_none() {
            return direct::deliver_plain(links, peer, bytes);
        }
        self.run(now, links, |running| running.receive_direct(peer, bytes))
    }

    fn allow(&mut self, senders: Option<Vec<NodeId>>) {
        self.tunnels.allow(senders);
    }

    fn set_black_hole(&mut self, is_one: bool) {
        self.is_black_hole = is_one;
    }

    fn is_settled(&self, links: &Links) -> bool {
        let is_idle = links.is_settled() && self.routing.is_idle() && self.upheaval.is_idle();
        let has_joined = self.routing.has_counted() && self.names.is_settled();
        // A node with no neighbours has no network to join.
        is_idle && (has_joined || links.is_alone())
    }

    fn tables(&self, links: &Links) -> Snapshot {
        self.snapshot(links)
    }

    fn answer(&self, links: &Links, question: Question) -> Answer {
        match question {
            Question::Pulse => Answer::Pulse(self.pulse(links)),
            Question::Flow(peer) => Answer::Flow(self.flow(links, peer)),
        }
    }
}

impl Running<'_> {
    /// The naming layer, and what it needs of the rest.
    pub(super) fn naming(&mut self) -> (&mut Names, Context<'_>) {
        let Disco { routing, names, outbox, .. } = self.node;
        (names, Context { now: self.now, routes: routing.routes(), keyring: self.links.keyring(), outbox })
    }

    pub(super) fn reschedule(&mut self) {
        let Disco { routing, names, flows, waiting, tunnels, upheaval, deadline, .. } = self.node;
        let prekeys = self.links.keyring().map_or(Time::NEVER, |keyring| keyring.prekeys.deadline());
        let forwarding = earliest([flows.deadline(), waiting.deadline(), tunnels.deadline()]);
        let fresh_start = upheaval.deadline(timers::FRESH_START);
        *deadline = earliest([routing.deadline(), names.deadline(), forwarding, prekeys, fresh_start]);
    }

    fn handle_timeout(&mut self) {
        let now = self.now;
        self.links.keyring_mut().into_iter().for_each(|keyring| keyring.prekeys.handle_timeout(now));
        self.follow_revocations();
        self.start_afresh_if_due();
        let new_estimate = self.node.routing.handle_timeout(now, self.links);
        if let Some(n) = new_estimate {
            // Users filter logs by target, so it does not follow this file's path.
            tracing::debug!(target: "disco_router::protocol", "estimates {n} nodes");
            self.links.set_keepalive(timers::idle_keepalive(n));
            self.put_off_fresh_start();
        }
        let (address, epoch) = (self.node.routing.address(), self.node.routing.epoch());
        let (names, mut context) = self.naming();
        names.handle_timeout(&mut context, address, epoch, new_estimate);
        self.node.routing.flush(now, self.links, |port, batch| {
            self.node.names.scoped.iter_mut().for_each(|scoped| scoped.compose(port, batch));
        });
        self.node.flows.handle_timeout(now);
        self.release_waiting();
        self.look_after_tunnels();
        self.reschedule();
    }
}
