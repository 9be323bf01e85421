//! What a node does so that a revoked member leaves no trace, whatever it has said.
//!
//! It drops that member's own term and record at once, and counts the nodes again. Other lies cannot be told from the
//! truth: a false estimate may have changed who is a landmark, and a false answer who is next on the ring. So when the count
//! and the routes have settled, the node *starts afresh*, and decides all such things again.

use super::driving::{Disco, Running};
use crate::protocol::timers;

impl Running<'_> {
    /// It must come before a neighbour's news, which may have been written after a revocation that came with it.
    pub(super) fn follow_revocations(&mut self) {
        let Disco { routing, names, upheaval, .. } = self.node;
        let Some(trust) = self.links.keyring().map(|keyring| &keyring.trust) else { return };
        if trust.era() == routing.epoch().era {
            return;
        }
        routing.handle_revocation(self.now, trust);
        names.forget_revoked(self.now, trust);
        // A node that is just starting has decided nothing yet.
        if routing.estimate().is_some() || names.record().is_some() {
            upheaval.note_change(self.now);
        }
    }

    pub(super) fn put_off_fresh_start(&mut self) {
        if !self.node.upheaval.is_idle() {
            self.node.upheaval.note_change(self.now);
        }
    }

    pub(super) fn start_afresh_if_due(&mut self) {
        if self.now < self.node.upheaval.deadline(timers::FRESH_START) {
            return;
        }
        self.node.upheaval.clear();
        if !self.node.routing.has_counted() && !self.links.is_alone() {
            // Its estimate may still be the false one.
            return self.node.upheaval.note_change(self.now);
        }
        self.node.routing.start_afresh();
        self.node.tunnels.forget_detours();
        let n = self.node.routing.estimate();
        let (names, mut context) = self.naming();
        names.start_afresh(&mut context, n);
    }
}
