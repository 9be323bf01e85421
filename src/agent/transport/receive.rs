//! Whose datagrams are taken, and what becomes of them.

use std::io;

use super::{
    Transport,
    auth::{Sealed, Verdict},
    cookies::Cookie,
    message::Message,
    socket::{Path, Received},
    trouble::Trouble,
};
use crate::{Node, Port, Time, agent::timers, inspect::DropReason, wire};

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
            return self.receive_from_stranger(now, node, path, datagram, sealed);
        };
        let payload = sealed.as_ref().map_or(datagram, |sealed| sealed.payload);
        // A beacon only makes its sender known, which has just happened.
        if payload.is_empty() {
            return Ok(());
        }
        let end = &mut self.links[port];
        end.note_heard();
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
        let sealed = key.open(datagram, port.map(|port| &self.links[port].guard));
        if let (None, Some(port)) = (&sealed, port) {
            self.links[port].note(Trouble::WrongKey);
        }
        sealed.map(Some).ok_or(DropReason::Unauthenticated)
    }

    fn accept(&mut self, now: Time, node: &mut Node, port: Port, path: Path, payload: &[u8]) -> Result<(), DropReason> {
        if let Some(&version) = payload.first().filter(|version| **version != wire::VERSION) {
            self.links[port].note(Trouble::OtherVersion(version));
        }
        if let Ok(Message::Challenge(cookie)) = Message::parse(payload) {
            self.answer_challenge(now, node, port, path, cookie);
            return Ok(());
        }
        let unsealed = node.unseal(now, port, payload);
        unsealed.err().and_then(Trouble::of_refusal).into_iter().for_each(|trouble| self.links[port].note(trouble));
        // Anybody can repeat a step of a handshake, so that neither turns a working link elsewhere nor keeps a
        // stranger's alive.
        let end = &self.links[port];
        if unsealed?.is_some() || !(end.is_up() || end.is_unlisted()) {
            self.follow(port, path);
        }
        unsealed?.map_or(Ok(()), |message| self.dispatch(now, node, port, message))
    }

    /// Acts on a message that is known to be the neighbour's.
    pub(super) fn dispatch(
        &mut self,
        now: Time,
        node: &mut Node,
        port: Port,
        message: &[u8],
    ) -> Result<(), DropReason> {
        let end = &mut self.links[port];
        match Message::parse(message)? {
            Message::Whole(datagram) => node.handle_unsealed(now, port, datagram),
            Message::Piece(piece) => {
                end.pieces.join(piece)?.iter().for_each(|whole| node.handle_datagram(now, port, whole))
            }
            Message::Probe(number) => _ = end.send_now(&mut self.outlet.on(node, port), Message::Answer(number).emit()),
            Message::Answer(number) => end.handle_answer(&mut self.outlet.on(node, port), number),
            Message::Challenge(_) | Message::Pass(..) => return Err(DropReason::Malformed),
        }
        Ok(())
    }

    fn answer_challenge(&mut self, now: Time, node: &Node, port: Port, path: Path, cookie: Cookie) {
        let end = &mut self.links[port];
        // Only a peer that this agent has called can ask. Anybody else could be passing on another listener's challenge.
        if end.is_unlisted() || now < end.next_pass {
            return;
        }
        end.next_pass = now + timers::CHALLENGE_INTERVAL;
        if let Some(pass) = node.sign_pass(&cookie) {
            _ = self.outlet.socket.send(path, &Message::Pass(cookie, &pass).emit());
        }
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
}
