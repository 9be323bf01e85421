//! Whose datagrams are taken, and what becomes of them.

use std::io;

use super::{
    Transport,
    auth::{Proof, Sealed, Verdict},
    link::{LinkEnd, Origin},
    message::Message,
    socket::{Path, Received},
    trouble::Trouble,
};
use crate::{Node, Port, Time, inspect::DropReason, wire};

/// The most links at one time that nobody has listed.
const MAX_UNLISTED: usize = 1024;

impl Transport {
    /// Gives the node the datagrams of one read that pass, or one refusal. Returns `WouldBlock` when there is none.
    pub(in crate::agent) fn receive(&mut self, now: Time, node: &mut Node, buffer: &mut [u8]) -> io::Result<()> {
        match self.outlet.socket.receive(buffer)? {
            Received::Datagrams { path, bytes, size } => {
                // A beacon without a key is empty.
                for datagram in bytes.chunks(size.max(1)).chain(bytes.is_empty().then_some(bytes)) {
                    if let Err(reason) = self.admit(now, node, path, datagram) {
                        node.count_drop(reason);
                    }
                }
            }
            Received::Refusal(address) => {
                if let Some(port) = self.links.sending_to(address) {
                    self.links[port].note(Trouble::Refused);
                    node.handle_refusal(now, port);
                }
            }
            Received::OtherError => {}
        }
        Ok(())
    }

    fn admit(&mut self, now: Time, node: &mut Node, path: Path, datagram: &[u8]) -> Result<(), DropReason> {
        let known = self.links.hearing(path.remote);
        let sealed = self.unseal(known, datagram)?;
        let Some(port) = known.or_else(|| self.discover(now, node, path)) else {
            return self.receive_from_stranger(now, node, path, sealed);
        };
        let payload = sealed.as_ref().map_or(datagram, |sealed| sealed.payload);
        // A beacon only makes its sender known, which has just happened.
        if payload.is_empty() {
            return Ok(());
        }
        let end = &mut self.links[port];
        end.note(Trouble::OneWay);
        let verdict = match (&self.outlet.key, sealed) {
            (Some(key), Some(sealed)) => end.guard.check(now, key, &sealed),
            _ => Verdict::Accept,
        };
        match verdict {
            Verdict::Accept => return self.accept(now, node, port, path, payload),
            Verdict::Reply(reply) => _ = self.outlet.socket.send(path, &reply),
            Verdict::Ignore => {}
            Verdict::Drop(reason) => return Err(reason),
        }
        Ok(())
    }

    /// `None` in a network without a key.
    fn unseal<'a>(&mut self, port: Option<Port>, datagram: &'a [u8]) -> Result<Option<Sealed<'a>>, DropReason> {
        let Some(key) = &self.outlet.key else { return Ok(None) };
        let sealed = key.open(datagram);
        if let (None, Some(port)) = (&sealed, port) {
            self.links[port].note(Trouble::WrongKey);
        }
        sealed.map(Some).ok_or(DropReason::Unauthenticated)
    }

    fn accept(&mut self, now: Time, node: &mut Node, port: Port, path: Path, payload: &[u8]) -> Result<(), DropReason> {
        self.follow(port, path);
        let end = &mut self.links[port];
        if let Some(&version) = payload.first().filter(|version| **version != wire::VERSION) {
            end.note(Trouble::OtherVersion(version));
        }
        match Message::parse(payload)? {
            Message::Whole(datagram) => node.handle_datagram(now, port, datagram),
            Message::Piece(piece) => {
                end.pieces.join(piece)?.iter().for_each(|whole| node.handle_datagram(now, port, whole))
            }
            Message::Probe(number) => _ = end.send_now(&self.outlet, Message::Answer(number).emit()),
            Message::Answer(number) => end.handle_answer(&self.outlet, number),
        }
        Ok(())
    }

    /// A link answers along the path on which it hears. While it is up, it keeps to one of a peer's several addresses.
    fn follow(&mut self, port: Port, path: Path) {
        let end = &mut self.links[port];
        end.silence = 0;
        if end.path().is_some_and(|ours| ours.remote == path.remote) {
            end.send_from(path.local);
        } else if !end.is_up() {
            self.links.set_path(port, Some(path));
        }
    }

    /// A sender is a new neighbour if it uses the agents' port, from a link-local address on one of the interfaces.
    fn discover(&mut self, now: Time, node: &mut Node, path: Path) -> Option<Port> {
        let uses_our_port = path.remote.port() == self.udp_port;
        let interface = self.interfaces.iter().find(|interface| uses_our_port && interface.has(path.remote))?;
        let end = LinkEnd::new(Origin::Discovered, Some(interface.name.clone()), None);
        self.add_unlisted(now, node, end, path).ok()
    }

    /// A stranger with the key may be a caller, or a neighbour whose address has changed. Its datagram may also be a
    /// recording, so nothing is kept until it has answered a challenge from that address.
    fn receive_from_stranger(
        &mut self,
        now: Time,
        node: &mut Node,
        path: Path,
        sealed: Option<Sealed>,
    ) -> Result<(), DropReason> {
        let knows = |end: &LinkEnd| sealed.as_ref().is_some_and(|sealed| end.guard.knows_sender(sealed));
        let moved = self.links.iter().find_map(|(port, end)| knows(end).then_some(port));
        let (Some(key), Some(sealed), true) = (&self.outlet.key, sealed, self.listens || moved.is_some()) else {
            self.sought_at = path.local;
            return Err(DropReason::Stranger);
        };
        match (self.cookies.examine(key, path.remote, &sealed), moved) {
            (Proof::Lacking, _) => return Err(DropReason::Stranger),
            (Proof::Demanded(challenge), _) => _ = self.outlet.socket.send(path, &challenge),
            (Proof::Given, Some(port)) => {
                self.links[port].guard.admit_proof(&sealed)?;
                tracing::info!("the neighbour at {} has moved to {}", self.links[port].peer(), path.remote);
                self.links.set_path(port, Some(path));
            }
            (Proof::Given, None) => {
                let mut end = LinkEnd::new(Origin::Caller, None, None);
                end.guard.trust(&sealed);
                self.add_unlisted(now, node, end, path)?;
            }
        }
        Ok(())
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
