//! Making a node secure, and guarding its links.

use super::{Node, state::Secure};
use crate::{
    Options, Port, Time,
    identity::{Date, Revocation, Security},
    inspect::DropReason,
    protocol::{
        crypto::Keyring,
        link::{
            guard::Unsealed,
            neighbors::{UNTIMED_QUESTION, Urgency},
        },
        profile::Profile,
        timers,
    },
    wire::{self, Body, Frame},
};

/// A protocol that cannot be run securely, and why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct NotSecurable(&'static str);

impl Options {
    /// Whether [`Node::secure`] takes these options.
    pub fn check_securable(&self) -> Result<(), NotSecurable> {
        Profile::of(self.protocol).naming.obstacle_to_security().map_or(Ok(()), |reason| Err(NotSecurable(reason)))
    }
}

impl Node {
    /// A node that proves its name, takes only neighbours who prove theirs, and encrypts packets from end to end.
    ///
    /// `entropy` must be random and secret, and differ each time that the node starts: all its short-lived keys come from
    /// there, and none from `seed`. `date` is the date at `Time(0)`.
    pub fn secure(
        security: Security,
        seed: u64,
        entropy: [u8; 32],
        date: Date,
        options: Options,
    ) -> Result<Self, NotSecurable> {
        options.check_securable()?;
        let Security { identity, allowed, revocations } = security;
        let mut keyring = Keyring::new(identity, entropy, date);
        let mut node = Self::new(keyring.id(), seed, u64::from_be_bytes(keyring.random()), options);
        let mut secure = Secure::new(keyring);
        secure.tunnels.allow(allowed);
        node.secure = Some(Box::new(secure));
        node.outbox.guard_links();
        node.revoke(Time(0), &revocations);
        Ok(node)
    }

    /// Corrects a secure node's date. A driver whose `now` can stand still or run slow should call it often.
    pub fn set_date(&mut self, now: Time, date: Date) {
        self.secure.iter_mut().for_each(|secure| secure.keyring.trust.set_date(now, date));
    }

    /// Has a secure node refuse these identities from now on, and tell the network.
    pub fn revoke(&mut self, now: Time, revocations: &[Revocation]) {
        let Some(secure) = self.secure.as_mut().filter(|_| !revocations.is_empty()) else { return };
        revocations.iter().for_each(|revocation| _ = self.outbox.note(secure.keyring.trust.revoke(*revocation)));
        self.schedule_tick(now, Urgency::NextTick);
    }

    /// Returns what the neighbour has sent, or `None` for a step of the link's handshake. A plain node checks nothing.
    pub(crate) fn unseal<'a>(
        &mut self,
        now: Time,
        port: Port,
        datagram: &'a [u8],
    ) -> Result<Option<&'a [u8]>, DropReason> {
        let Some(secure) = &mut self.secure else { return Ok(Some(datagram)) };
        wire::check_version(datagram).inspect_err(|error| self.neighbors.handle_error(port, error))?;
        let neighbor = self.neighbors.hop(port).map(|hop| hop.neighbor);
        let guard = self.outbox.guard(port).ok_or(DropReason::Stranger)?;
        match guard.unseal(now, &mut secure.keyring, neighbor, datagram)? {
            Unsealed::Datagram(inner) => return Ok(Some(inner)),
            Unsealed::Reply(reply) => self.outbox.transmit_handshake(port, reply),
            Unsealed::Renewed => self.outbox.transmit_trial(port, wire::link_datagram(&UNTIMED_QUESTION)),
            Unsealed::Ready => {
                self.neighbors.greet_now(now, port);
                self.reschedule();
            }
        }
        Ok(None)
    }

    /// A neighbour must say hello under the name that it has proved.
    pub(super) fn check_hello(&mut self, port: Port, frame: &Frame) -> Result<(), DropReason> {
        match (self.outbox.guard(port), &frame.body) {
            (Some(guard), Body::Hello { id, .. }) if guard.peer() != Some(*id) => Err(DropReason::Impostor),
            _ => Ok(()),
        }
    }

    /// Renews keys, and drops a neighbour that is no longer a member.
    pub(super) fn look_after_links(&mut self, now: Time) {
        let Some(secure) = &mut self.secure else { return };
        secure.keyring.handle_timeout(now);
        secure.next_review = now + timers::SESSION_REVIEW;
        for port in self.neighbors.ports_with_carrier() {
            let neighbor = self.neighbors.hop(port).map(|hop| hop.neighbor);
            let Some(guard) = self.outbox.guard(port) else { continue };
            let call = guard.handle_timeout(now, &mut secure.keyring, neighbor);
            if neighbor.is_some() && guard.peer() != neighbor {
                self.neighbors.start_over(now, port);
            }
            call.into_iter().for_each(|call| self.outbox.transmit_handshake(port, call));
        }
    }
}
