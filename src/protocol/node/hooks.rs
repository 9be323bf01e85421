//! What the Linux agent needs of a node, beyond the public calls.

use super::Node;
use crate::{NodeId, Port, Time, inspect::DropReason};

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
