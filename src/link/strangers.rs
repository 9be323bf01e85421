//! Datagrams from an address that no link has. Their sender may be a newcomer, or a neighbour whose address has changed.
//!
//! Such a datagram may also be a recording, or have a forged source. So a caller is stored only once it has repeated a
//! cookie from its address, inside a handshake that only a member can make. No answer is larger than what came.

use std::net::SocketAddr;

use super::{
    Endpoints, Links, Transport,
    guard::{Context, Guard},
    neighbor::Origin,
};
use crate::{
    DropReason, NodeId, Outcome, Port, Time,
    wire::{Cookie, Envelope, Outer},
};

/// The most links at one time that nobody has listed.
const MAX_UNLISTED: usize = 1024;
/// The most of those that one member gets by calling. A host may have several ways here.
const MAX_FOR_ONE_CALLER: usize = 8;

/// A call starts with a key. A shorter one would be smaller than the challenge that answers it.
const SHORTEST_CALL: usize = 32;

impl Links {
    /// Returns the link that should take the datagram, or `None` if it has been dealt with.
    pub(super) fn meet_stranger(&mut self, now: Time, from: Endpoints, outer: Outer) -> Outcome<Option<Port>> {
        let (is_near, has_keys) = (self.interface_of(from.remote).is_some(), self.keys.is_some());
        let expecting = (from.transport == Transport::Accepted).then(|| self.expecting(from.remote)).flatten();
        let outcome = match outer {
            // A new datagram of a link's session shows by itself where the neighbour is now.
            Outer::Envelope(Envelope::Sealed(seal, _)) => {
                let owns = |guard: &Guard| guard.has_session(seal.index);
                let link = self.links.iter().find(|link| link.guard.as_ref().is_some_and(owns));
                link.map(|link| Some(link.port)).ok_or(DropReason::Stranger)
            }
            _ if expecting.is_some() => Ok(expecting),
            // This host has dialled for a link that has gone or moved since.
            _ if from.transport == Transport::Dialed => Err(DropReason::Stranger),
            Outer::Call(cookie, call) if has_keys && (is_near || self.welcome.listens) => {
                self.answer_stranger(now, from, cookie, call).map(|()| None)
            }
            Outer::Beacon(network) if network != self.network => Err(DropReason::Unauthenticated),
            Outer::Beacon(_) if is_near => {
                let port = self.add_unlisted(now, from)?;
                // The newcomer need not wait for this host's next beacon.
                self.outbox.transmit_bare(from, self.beacon());
                Ok(Some(port))
            }
            Outer::Plain(_) if is_near && !has_keys => self.add_unlisted(now, from).map(Some),
            _ => Err(DropReason::Stranger),
        };
        if outcome == Err(DropReason::Stranger) && from.transport == Transport::Udp {
            self.sought_at = from.local;
        }
        outcome
    }

    /// What announces this node on an interface.
    pub fn beacon(&self) -> Vec<u8> {
        Outer::Beacon(self.network).emit(Vec::new())
    }

    pub(super) fn follow_move(&mut self, now: Time, port: Port, to: Endpoints) {
        let name = self.links[port.index()].name();
        tracing::info!(target: "disco_router::agent", "the neighbour at {name} has moved to {}", to.remote);
        self.set_endpoints(now, port, Some(to));
    }

    fn answer_stranger(&mut self, now: Time, from: Endpoints, cookie: Cookie, call: &[u8]) -> Outcome {
        let start = *call.first_chunk().filter(|_| call.len() >= SHORTEST_CALL).ok_or(DropReason::Malformed)?;
        let keys = self.keys.as_mut().ok_or(DropReason::Stranger)?;
        if let Some(cookie) = self.cookies.demand(now, from.remote, cookie) {
            let challenge = Outer::Challenge { challenge: keys.challenge(cookie), call: start };
            self.outbox.transmit_bare(from, challenge.emit(Vec::new()));
            return Ok(());
        }
        self.strangers_handshakes.spend(now, &self.cookies.0, from.remote.ip())?;
        let (guard, answer, caller) = Guard::for_caller(Context { now, keys, neighbor: None }, cookie, call)?;
        self.make_room_for(now, caller)?;
        let port = self.add_unlisted(now, from)?;
        self.links[port.index()].guard = Some(guard);
        self.outbox.transmit_bare(from, answer);
        Ok(())
    }

    /// A member that has all its places gives up one that is down. So neither its own restarts nor calls that somebody
    /// has passed on keep it out.
    fn make_room_for(&mut self, now: Time, caller: NodeId) -> Outcome {
        let places =
            self.links.iter().filter(|link| link.guard.as_ref().is_some_and(|guard| guard.caller == Some(caller)));
        if places.clone().count() < MAX_FOR_ONE_CALLER {
            return Ok(());
        }
        let stalest = places.filter(|link| link.neighbor.is_none()).min_by_key(|link| link.heard_at);
        self.remove(now, stalest.ok_or(DropReason::TableFull)?.port);
        Ok(())
    }

    /// The interface on which a sender counts as a neighbour.
    fn interface_of(&self, address: SocketAddr) -> Option<String> {
        let SocketAddr::V6(address) = address else { return None };
        let is_agent = address.ip().is_unicast_link_local() && address.port() == self.welcome.udp_port;
        let mut interfaces = self.welcome.interfaces.iter();
        interfaces.find(|(_, index)| is_agent && *index == Some(address.scope_id())).map(|(name, _)| name.clone())
    }

    fn add_unlisted(&mut self, now: Time, from: Endpoints) -> Outcome<Port> {
        if self.links.iter().filter(|link| link.is_unlisted()).count() >= MAX_UNLISTED {
            return Err(DropReason::TableFull);
        }
        let interface = self.interface_of(from.remote);
        let port = self.add(now, if interface.is_some() { Origin::Discovered } else { Origin::Caller });
        self.links[port.index()].interface = interface;
        match from.transport {
            Transport::Udp => self.set_endpoints(now, port, Some(from)),
            Transport::Dialed | Transport::Accepted => self.follow_stream(now, port, from),
        }
        Ok(port)
    }
}
