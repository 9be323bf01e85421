//! What the Linux agent needs of a node, beyond the public calls.

use super::Node;
use crate::{
    NodeId, Port, Time,
    identity::Statement,
    inspect::DropReason,
    protocol::{link::guard::Guard, timers},
    wire::{Pass, codec},
};

impl Node {
    /// While the driver's clock runs slow, round trips look too short, so links are not measured.
    pub(crate) fn set_slowed(&mut self, slowed: bool) {
        self.neighbors.slowed = slowed;
    }

    /// Counts a packet that the driver dropped.
    pub(crate) fn count_drop(&mut self, reason: DropReason) {
        self.outbox.count_drop(reason);
    }

    /// Says goodbye to the neighbour, and leaves the link without a carrier.
    pub(crate) fn close_link(&mut self, now: Time, port: Port) {
        self.neighbors.say_goodbye(now, port, &mut self.outbox);
        self.handle_carrier(now, port, false);
        self.outbox.guard(port).into_iter().for_each(|guard| *guard = Guard::default());
    }

    /// Seals a datagram of the agent's own, if the node is secure. Without a session on that link, it cannot be sent.
    pub(crate) fn seal(&mut self, port: Port, datagram: Vec<u8>) -> Option<Vec<u8>> {
        self.outbox.seal(port, datagram)
    }

    /// What `seal` adds.
    pub(crate) fn seal_size(&self) -> usize {
        if self.secure.is_some() { Guard::OVERHEAD } else { 0 }
    }

    /// The link whose session a datagram names, wherever it has come from.
    pub(crate) fn link_of(&self, datagram: &[u8]) -> Option<Port> {
        self.outbox.guards().find_map(|(port, guard)| guard.is_addressed_by(datagram).then_some(port))
    }

    /// Answers a listening agent's challenge.
    pub(crate) fn sign_pass(&self, challenge: &[u8]) -> Option<Vec<u8>> {
        Some(codec::encode(&self.secure.as_ref()?.keyring.sign_pass(challenge)))
    }

    /// Checks that a member has answered this agent's challenge.
    pub(crate) fn check_pass(&mut self, now: Time, challenge: &[u8], pass: &[u8]) -> Result<(), DropReason> {
        let secure = self.secure.as_mut().ok_or(DropReason::Stranger)?;
        let Pass { id, credential, signature } = codec::decode(pass)?;
        secure.passes.spend(now, timers::FLOW_HANDSHAKES)?;
        secure.keyring.trust.admit(now, id, &credential)?;
        if credential.key.has_signed(Statement::Pass, challenge, &signature) {
            Ok(())
        } else {
            Err(DropReason::Impostor)
        }
    }

    pub(crate) fn allow(&mut self, allowed: Option<Vec<NodeId>>) {
        if let Some(secure) = &mut self.secure {
            secure.tunnels.allow(allowed);
        }
    }

    pub(crate) fn neighbor(&self, port: Port) -> Option<NodeId> {
        self.neighbors.hop(port).map(|hop| hop.neighbor)
    }

    /// How many times a neighbour has come or gone.
    pub(crate) fn neighbor_changes(&self) -> u64 {
        self.neighbors.changes
    }

    /// Whether the other end of a link answers with this node's own id.
    pub(crate) fn hears_own_name(&self, port: Port) -> bool {
        self.neighbors.peer(port) == Some(self.id)
    }
}
