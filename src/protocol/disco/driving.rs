//! The calls that drive Disco.

use fastrand::Rng;
use serde::Serialize;

use super::{Disco, Question};
use crate::{
    NodeId, Options, Time,
    inspect::{DropReason, Snapshot},
    link::{Hop, LinkEvent, Links},
    protocol::{
        forwarding::{icmp, shortcut::Flows, tunnels::Tunnels},
        names::Names,
        outbox::Outbox,
        profile::Profile,
        routing::PathVector,
        timers,
    },
    router::Routing,
    wire::Term,
};

impl Routing for Disco {
    type Options = Options;
    type Tables = Snapshot;
    type Question = Question;

    fn new(id: NodeId, seed: u64, boot: u64, options: Options) -> Self {
        let profile = Profile::of(options.protocol);
        let options = profile.restrict(options);
        // Choices are the same in each boot of the node, and nonces differ. The order of the draws below decides what
        // a seed gives.
        let mut choices = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ id.to_bits() as u64);
        let mut nonces = Rng::with_seed(boot ^ choices.u64(..));
        let routing = PathVector::new(id, seed, profile.coverage, &options, choices.f64(), Term(nonces.u32(..)));
        let names = Names::new(id, profile.naming, &options, choices, &mut nonces);
        Self {
            id,
            options,
            routing,
            names,
            flows: Flows::default(),
            tunnels: Tunnels::default(),
            errors: icmp::Errors::default(),
            outbox: Outbox::default(),
            deadline: Time::NEVER,
        }
    }

    fn handle_link_event(&mut self, now: Time, links: &mut Links, event: LinkEvent) {
        self.apply_link_event(now, links, event);
        self.send_letters(now, links);
        self.reschedule(links);
    }

    fn handle_datagram(&mut self, now: Time, links: &mut Links, from: Hop, datagram: &[u8]) -> Result<(), DropReason> {
        let outcome = self.receive_routed(now, links, from, datagram);
        self.send_letters(now, links);
        outcome
    }

    fn handle_packet(&mut self, now: Time, links: &mut Links, packet: &[u8]) -> Result<(), DropReason> {
        let outcome = self.send_ip(now, links, packet);
        self.send_letters(now, links);
        outcome
    }

    fn handle_timeout(&mut self, now: Time, links: &mut Links) {
        links.keyring_mut().into_iter().for_each(|keyring| keyring.handle_timeout(now));
        let new_estimate = self.routing.handle_timeout(now, links);
        if let Some(n) = new_estimate {
            // Users filter logs by target, so it does not follow this file's path.
            tracing::debug!(target: "disco_router::protocol", "estimates {n} nodes");
            links.set_keepalive(timers::idle_keepalive(n));
        }
        self.names.handle_timeout(now, &self.routing, new_estimate, links.keyring(), &mut self.outbox);
        self.routing.flush(now, links, |port, batch| {
            self.names.scoped.iter_mut().for_each(|scoped| scoped.compose(port, batch));
        });
        self.flows.handle_timeout(now);
        self.look_after_tunnels(now, links);
        self.reschedule(links);
        self.send_letters(now, links);
    }

    fn deadline(&self) -> Time {
        self.deadline
    }

    fn allow(&mut self, senders: Option<Vec<NodeId>>) {
        self.tunnels.allow(senders);
    }

    fn is_settled(&self, links: &Links) -> bool {
        let is_idle = links.is_settled() && self.routing.is_idle();
        let has_joined = self.routing.has_counted() && self.names.is_settled();
        // A node with no neighbours has no network to join.
        is_idle && (has_joined || links.is_alone())
    }

    fn tables(&self, links: &Links) -> Snapshot {
        self.snapshot(links)
    }

    fn answer(&self, links: &Links, question: Question) -> impl Serialize {
        self.answer_question(links, question)
    }
}
