//! What a Disco node is made of, and when it next needs attention.

use crate::{
    NodeId, Options, Time,
    link::Links,
    protocol::{
        forwarding::{icmp, shortcut::Flows, tunnels::Tunnels},
        names::Names,
        outbox::Outbox,
        routing::PathVector,
    },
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
    /// It stays empty in a network without identities.
    pub(in crate::protocol) tunnels: Tunnels,
    pub(super) errors: icmp::Errors,
    pub(in crate::protocol) outbox: Outbox,
    /// The earliest deadline of the layers, kept so that forwarding a packet does not look at them.
    pub(super) deadline: Time,
}

impl Disco {
    pub(crate) const MTU: usize = 1360;

    pub(super) fn reschedule(&mut self, links: &Links) {
        self.deadline = earliest([
            self.routing.deadline(),
            self.names.deadline(),
            self.flows.deadline(),
            self.tunnels.deadline(),
            links.keyring().map_or(Time::NEVER, |keyring| keyring.deadline()),
        ]);
    }
}
