//! The keys that come of a handshake, and the change from one set of them to the next.

use std::time::Duration;

use ring::aead::{Aad, LessSafeKey, Nonce, Tag};
use smallvec::SmallVec;
use subtle::ConstantTimeEq;

use super::{
    noise::Handshake,
    primitives::{self, cipher_key},
    replay::ReplayWindow,
    trust::Trust,
    wiped::Wiped,
};
use crate::{
    DropReason, NodeId, Outcome, Time,
    identity::Member,
    wire::{Coverage, Seal, SessionIndex, TAG},
};

/// About how often a session in use is renewed, on a link or in a flow. This and the next are WireGuard's.
pub(crate) const REKEY: Duration = Duration::from_secs(120);
/// After this, a session is refused and forgotten, whether or not it has been replaced.
const LONGEST_SESSION: Duration = Duration::from_secs(180);
/// A key seals no more messages than this, which is within what TLS 1.3 allows AES-GCM. It is renewed at half.
const MAX_MESSAGES: u32 = 1 << 28;
/// When both ends start a handshake at once, each may send with another session while each renews its own.
const MAX_IN_USE: usize = 4;
/// On a slow way, an end may try several times before the first answer comes.
const MAX_OFFERED: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    /// The other end may not have it yet. It is not used for sending until a message has come under it.
    Offered,
    /// The same for a session that this end or its present peer has asked for. Unlike an offer, nobody else can crowd it out.
    Tentative,
    Active,
    /// The other end may have forgotten it, so it is not used for sending until a message has come under it.
    Retired,
}

#[derive(Debug)]
pub(crate) struct Session {
    peer: Member,
    is_initiator: bool,
    made: Time,
    ours: SessionIndex,
    /// Of the next message to send.
    next: Seal,
    sending: Wiped<LessSafeKey>,
    receiving: Wiped<LessSafeKey>,
    received: ReplayWindow,
}

impl Session {
    pub(crate) fn new(now: Time, handshake: Handshake, peer: Member, [ours, theirs]: [SessionIndex; 2]) -> Self {
        let is_initiator = handshake.is_initiator();
        let [forward, backward] = handshake.split().map(|key| cipher_key(&key));
        let (sending, receiving) = if is_initiator { (forward, backward) } else { (backward, forward) };
        let next = Seal { index: theirs, counter: 0, coverage: Coverage::Whole };
        Self { peer, is_initiator, made: now, ours, next, sending, receiving, received: ReplayWindow::default() }
    }

    pub(crate) fn peer(&self) -> NodeId {
        self.peer.id
    }

    pub(crate) fn next_seal(&self) -> Seal {
        self.next
    }

    /// Encrypts `secret` in place. The tag covers `clear` too. It uses up `next_seal`.
    pub(crate) fn seal(&mut self, clear: &[u8], secret: &mut [u8]) -> Option<Tag> {
        let nonce = self.take_nonce();
        self.sending.seal_in_place_separate_tag(nonce, Aad::from(clear), secret).ok()
    }

    /// For a datagram that stays readable. It uses up `next_seal`.
    pub(crate) fn tag(&mut self, coverage: Coverage, datagram: &[u8]) -> [u8; TAG] {
        let nonce = self.take_nonce();
        tag_of(&self.sending, nonce, coverage, datagram)
    }

    fn end(&self) -> Time {
        self.made + LONGEST_SESSION
    }

    fn take_nonce(&mut self) -> Nonce {
        let seal = self.next;
        self.next.counter += 1;
        nonce(seal)
    }
}

/// The tag that AES-GCM gives when it encrypts the datagram. The ciphertext is thrown away, and the receiver makes the
/// tag again. GMAC would serve too, but `ring` hashes unencrypted data one block at a time, at a quarter of the speed.
fn tag_of(key: &LessSafeKey, nonce: Nonce, coverage: Coverage, datagram: &[u8]) -> [u8; TAG] {
    // What fits a frame is copied on the stack.
    let mut covered = SmallVec::<[u8; 1536]>::new();
    // The associated data keeps a tag of one coverage from passing for one of the other.
    let associated: &[u8] = match coverage {
        Coverage::Whole => {
            covered.extend_from_slice(datagram);
            &[]
        }
        Coverage::Ends => {
            let length = datagram.len();
            covered.extend_from_slice(&datagram[..length.min(Coverage::HEAD)]);
            covered.extend_from_slice(&datagram[length.saturating_sub(Coverage::TAIL)..]);
            covered.extend_from_slice(&(length as u64).to_be_bytes());
            b"ends"
        }
    };
    let tag = key.seal_in_place_separate_tag(nonce, Aad::from(associated), &mut covered);
    tag.expect("a datagram is short enough").as_ref().try_into().expect("the cipher's tags have this size")
}

fn nonce(seal: Seal) -> Nonce {
    primitives::nonce(seal.counter.into())
}

/// The sessions on one link, or with one peer.
#[derive(Debug, Default)]
pub(crate) struct Sessions {
    /// The latest is last.
    all: Vec<(Standing, Box<Session>)>,
}

impl Sessions {
    pub(crate) fn add(&mut self, standing: Standing, session: Session) {
        let is_offer = standing == Standing::Offered;
        if !is_offer {
            // A link has a new neighbour.
            self.all.retain(|(_, other)| other.peer.id == session.peer.id);
        }
        let is_alike = |(other, _): &(Standing, _)| (*other == Standing::Offered) == is_offer;
        let room = if is_offer { MAX_OFFERED } else { MAX_IN_USE };
        let mut alike = (0..self.all.len()).filter(|place| is_alike(&self.all[*place]));
        if alike.clone().count() >= room
            && let Some(oldest) = alike.find(|place| Some(*place) != self.current())
        {
            self.all.remove(oldest);
        }
        self.all.push((standing, Box::new(session)));
    }

    fn current(&self) -> Option<usize> {
        let can_send = |(standing, session): &(Standing, Box<Session>)| {
            *standing == Standing::Active && session.next.counter < MAX_MESSAGES
        };
        self.all.iter().rposition(can_send)
    }

    pub(crate) fn for_sending(&mut self) -> Option<&mut Session> {
        self.current().map(|place| &mut *self.all[place].1)
    }

    pub(crate) fn latest(&mut self) -> Option<&mut Session> {
        self.all.last_mut().map(|(_, session)| &mut **session)
    }

    /// Who has proved to be at the other end, while there is a session to send with.
    pub(crate) fn peer(&self) -> Option<NodeId> {
        self.current().map(|place| self.all[place].1.peer.id)
    }

    /// Checks that this peer is still a member.
    pub(crate) fn check_peer(&self, now: Time, trust: &Trust) -> Outcome {
        self.current().map_or(Ok(()), |place| trust.check(now, self.all[place].1.peer))
    }

    /// Whose session that is.
    pub(crate) fn owner_of(&self, index: SessionIndex) -> Option<NodeId> {
        self.all.iter().find(|(_, session)| session.ours == index).map(|(_, session)| session.peer.id)
    }

    /// When the one to send with is about `period` old. That is at once if there is none, or if it is much used.
    pub(crate) fn renewal_time(&self, period: Duration) -> Time {
        let current = self.current().map(|place| &self.all[place].1);
        let Some(session) = current.filter(|session| session.next.counter < MAX_MESSAGES / 2) else { return Time(0) };
        // Sessions that were made together must not all be renewed together, and nor should both ends renew one.
        let percent = if session.is_initiator { 75 } else { 105 } + u64::from(session.ours.0[0]) % 20;
        session.made + Duration::from_micros(period.as_micros() as u64 / 100 * percent)
    }

    /// Checks a message, and decrypts `secret` in place.
    pub(crate) fn open(&mut self, now: Time, seal: Seal, clear: &[u8], secret: &mut [u8], tag: [u8; TAG]) -> Outcome {
        self.accept(now, seal, |key| {
            seal.coverage == Coverage::Whole
                && key.open_in_place_separate_tag(nonce(seal), Aad::from(clear), tag.into(), secret, 0..).is_ok()
        })
    }

    /// Checks what `Session::tag` has made.
    pub(crate) fn verify(&mut self, now: Time, seal: Seal, datagram: &[u8], tag: [u8; TAG]) -> Outcome {
        let given = u128::from_ne_bytes(tag);
        let made = |key: &LessSafeKey| u128::from_ne_bytes(tag_of(key, nonce(seal), seal.coverage, datagram));
        self.accept(now, seal, |key| made(key).ct_eq(&given).into())
    }

    fn accept(&mut self, now: Time, seal: Seal, is_authentic: impl FnOnce(&LessSafeKey) -> bool) -> Outcome {
        let is_meant = |(_, session): &(Standing, Box<Session>)| session.ours == seal.index && now < session.end();
        let place = self.all.iter().position(is_meant).ok_or(DropReason::NoSession)?;
        let (standing, session) = &mut self.all[place];
        if !is_authentic(&session.receiving) {
            return Err(DropReason::Unauthenticated);
        }
        session.received.admit(seal.counter.into())?;
        if *standing != Standing::Active {
            let (_, session) = self.all.remove(place);
            self.add(Standing::Active, *session);
        }
        Ok(())
    }

    pub(crate) fn retire(&mut self) {
        self.all.iter_mut().for_each(|(standing, _)| *standing = Standing::Retired);
    }

    /// Ends the sessions that are too old, and those of a peer that is no longer a member.
    pub(crate) fn review(&mut self, now: Time, trust: Option<&Trust>) {
        let is_member = |session: &Session| trust.is_none_or(|trust| trust.check(now, session.peer).is_ok());
        self.all.retain(|(_, session)| now < session.end() && is_member(session));
    }
}

#[cfg(test)]
mod tests;
