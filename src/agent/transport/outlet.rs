//! What all links send with.

use super::{
    auth::{self, Guard, Key},
    batch::Batch,
    socket::{Path, Socket},
};
use crate::{Node, Port};

pub(super) struct Outlet {
    pub socket: Socket,
    pub key: Option<Key>,
    pub batch: Batch,
}

/// The outlet as one link uses it. A secure node seals the agent's own messages too, with that link's session.
pub(super) struct Sender<'a> {
    pub outlet: &'a mut Outlet,
    node: &'a mut Node,
    port: Port,
}

impl Outlet {
    pub(super) fn on<'a>(&'a mut self, node: &'a mut Node, port: Port) -> Sender<'a> {
        Sender { outlet: self, node, port }
    }

    /// The network's key, if it has one, covers every datagram.
    pub(super) fn seal(&self, guard: &mut Guard, datagram: Vec<u8>) -> Vec<u8> {
        match &self.key {
            Some(key) => guard.seal(key, datagram),
            None => datagram,
        }
    }

    /// What an IP packet holds besides a datagram of the node's.
    pub(super) fn overhead(&self, path: Path) -> usize {
        path.overhead() + if self.key.is_some() { auth::SEAL } else { 0 }
    }
}

impl Sender<'_> {
    /// Makes a message of the agent's own into a datagram like the node's. `None` while a secure link has no session.
    pub(super) fn wrap(&mut self, message: Vec<u8>) -> Option<Vec<u8>> {
        self.node.seal(self.port, message)
    }

    /// What an IP packet holds besides a message of the agent's own.
    pub(super) fn own_overhead(&self, path: Path) -> usize {
        self.outlet.overhead(path) + self.node.seal_size()
    }
}
