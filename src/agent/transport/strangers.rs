//! Datagrams from an address that no link has. Their sender may be a caller, or a neighbour whose address has changed.
//!
//! Such a datagram may also be a recording, or have a forged source. So a caller is stored only once it has answered a
//! challenge from its address, and no answer is larger than what came.

use super::{
    Transport,
    auth::{Proof, Sealed},
    link::{LinkEnd, Origin},
    message::Message,
    socket::Path,
};
use crate::{Node, Port, Time, inspect::DropReason};

/// The most links at one time that nobody has listed.
const MAX_UNLISTED: usize = 1024;

impl Transport {
    /// A sender is a new neighbour if it uses the agents' port, from a link-local address on one of the interfaces.
    pub(super) fn discover(&mut self, now: Time, node: &mut Node, path: Path) -> Option<Port> {
        let uses_our_port = path.remote.port() == self.udp_port;
        let interface = self.interfaces.iter().find(|interface| uses_our_port && interface.has(path.remote))?;
        let end = LinkEnd::new(Origin::Discovered, Some(interface.name.clone()), None);
        self.add_unlisted(now, node, end, path).ok()
    }

    /// `sealed` is the datagram, opened with the network's key if there is one.
    pub(super) fn receive_from_stranger(
        &mut self,
        now: Time,
        node: &mut Node,
        path: Path,
        datagram: &[u8],
        sealed: Option<Sealed>,
    ) -> Result<(), DropReason> {
        let outcome = match sealed {
            Some(sealed) => self.examine_by_key(now, node, path, &sealed),
            None => self.examine_by_identity(now, node, path, datagram),
        };
        if outcome == Err(DropReason::Stranger) {
            self.sought_at = path.local;
        }
        outcome
    }

    fn examine_by_key(&mut self, now: Time, node: &mut Node, path: Path, sealed: &Sealed) -> Result<(), DropReason> {
        let moved = self.links.iter().find_map(|(port, end)| end.guard.knows_sender(sealed).then_some(port));
        let key = self.outlet.key.as_ref().filter(|_| self.listens || moved.is_some()).ok_or(DropReason::Stranger)?;
        match (sealed.examine(key, &self.cookies, path.remote), moved) {
            (Proof::Lacking, _) => return Err(DropReason::Stranger),
            (Proof::Demanded(challenge), _) => _ = self.outlet.socket.send(path, &challenge),
            (Proof::Given, Some(port)) => {
                self.links[port].guard.admit_proof(sealed)?;
                self.follow_move(port, path);
            }
            (Proof::Given, None) => {
                let mut end = LinkEnd::new(Origin::Caller, None, None);
                end.guard.trust(key, sealed);
                self.add_unlisted(now, node, end, path)?;
            }
        }
        Ok(())
    }

    fn examine_by_identity(
        &mut self,
        now: Time,
        node: &mut Node,
        path: Path,
        datagram: &[u8],
    ) -> Result<(), DropReason> {
        // A new datagram of a link's session shows by itself where the neighbour is now.
        if let Some(port) = node.link_of(datagram) {
            let message = node.unseal(now, port, datagram)?.ok_or(DropReason::Stranger)?;
            self.follow_move(port, path);
            return self.dispatch(now, node, port, message);
        }
        let caller = path.remote.to_string();
        let challenge = Message::Challenge(self.cookies.make(&caller)).emit();
        match Message::parse(datagram) {
            _ if !self.listens => Err(DropReason::Stranger),
            Ok(Message::Pass(cookie, pass)) if self.cookies.accept(&caller, &cookie) => {
                node.check_pass(now, &cookie, pass)?;
                self.add_unlisted(now, node, LinkEnd::new(Origin::Caller, None, None), path).map(drop)
            }
            Ok(Message::Whole(_)) if challenge.len() <= datagram.len() => {
                _ = self.outlet.socket.send(path, &challenge);
                Ok(())
            }
            _ => Err(DropReason::Stranger),
        }
    }

    fn follow_move(&mut self, port: Port, path: Path) {
        tracing::info!("the neighbour at {} has moved to {}", self.links[port].peer(), path.remote);
        self.links.set_path(port, Some(path));
    }

    fn add_unlisted(&mut self, now: Time, node: &mut Node, end: LinkEnd, path: Path) -> Result<Port, DropReason> {
        if self.links.iter().filter(|(_, end)| end.is_unlisted()).count() >= MAX_UNLISTED {
            return Err(DropReason::TableFull);
        }
        let port = self.links.add(now, node, end, None);
        self.links.set_path(port, Some(path));
        Ok(port)
    }
}
