//! A link's sessions: both ends prove in a handshake that they are members, and every datagram is then authenticated.
//!
//! Datagrams are not encrypted here. In a network with identities, the packets in them already are, from end to end.

use super::timers;
use crate::{
    DropReason, NodeId, Outcome, Time,
    budget::Budget,
    crypto::{Call, LinkKeys, Session, Sessions, Standing},
    wire::{Cookie, Envelope, NO_COOKIE, Outer, Seal, SessionIndex, TAG},
};

/// What comes before the datagram inside: the version and kind, the envelope's type, and the seal.
const PREFIX: usize = 3 + Seal::SIZE;

/// What a datagram turned out to be.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Unsealed<'a> {
    /// The neighbour has sent this.
    Datagram(&'a [u8]),
    /// It was a call or a challenge, and this goes back.
    Reply(Vec<u8>),
    /// It completed this end's handshake, and hellos can begin.
    Ready,
    /// It brought a working link new keys, which `seal_as_trial` should now try out.
    Renewed,
}

pub(super) struct Context<'a> {
    pub now: Time,
    pub keys: &'a mut LinkKeys,
    /// While the link has one, nobody else can take its place.
    pub neighbor: Option<NodeId>,
}

#[derive(Debug, Default)]
pub(super) struct Guard {
    sessions: Sessions,
    /// It is sent again until it is answered.
    call: Option<Call>,
    next_call: Time,
    /// The latest call that was answered, with its answer. A repeated call gets that again.
    answered: Option<[Vec<u8>; 2]>,
    handshakes: Budget,
}

impl Guard {
    /// What sealing adds to a datagram.
    pub(super) const OVERHEAD: usize = PREFIX + TAG;

    /// Who has proved to be at the other end.
    pub(super) fn peer(&self) -> Option<NodeId> {
        self.sessions.peer()
    }

    pub(super) fn has_session(&self, index: SessionIndex) -> bool {
        self.sessions.owner_of(index).is_some()
    }

    /// `None` without a session.
    pub(super) fn seal(&mut self, datagram: Vec<u8>) -> Option<Vec<u8>> {
        Some(seal(self.sessions.for_sending()?, datagram))
    }

    /// Seals with the keys that have just been made.
    pub(super) fn seal_as_trial(&mut self, datagram: Vec<u8>) -> Option<Vec<u8>> {
        Some(seal(self.sessions.latest()?, datagram))
    }

    pub(super) fn unseal<'a>(&mut self, context: Context, datagram: Outer<'a>) -> Outcome<Unsealed<'a>> {
        let Context { now, neighbor, .. } = context;
        match datagram {
            Outer::Envelope(Envelope::Sealed(seal, rest)) => {
                let (inner, tag) = rest.split_last_chunk().ok_or(DropReason::Malformed)?;
                expect(neighbor, self.sessions.owner_of(seal.index).ok_or(DropReason::NoSession)?)?;
                self.sessions.verify(seal, inner, *tag)?;
                Ok(Unsealed::Datagram(inner))
            }
            Outer::Call(cookie, message) => self.answer(context, cookie, message).map(Unsealed::Reply),
            Outer::Envelope(Envelope::Answer(index, message)) => {
                self.expect_answer(now, |call| call.index == index)?;
                let session = context.keys.complete(now, &mut self.call, message)?;
                expect(neighbor, session.peer())?;
                // Forged calls may have crowded the new keys out at the other end. The old ones serve until it has used
                // these.
                self.sessions.add(if neighbor.is_some() { Standing::Tentative } else { Standing::Active }, session);
                Ok(if neighbor.is_some() { Unsealed::Renewed } else { Unsealed::Ready })
            }
            Outer::Challenge { cookie, call: start } => {
                self.expect_answer(now, |call| call.message.starts_with(&start) && call.cookie != cookie)?;
                Ok(Unsealed::Reply(emit_call(self.call.insert(context.keys.call(cookie)?))))
            }
            Outer::Plain(_) | Outer::Beacon(_) | Outer::Envelope(Envelope::Opening(..)) => {
                Err(DropReason::Unauthenticated)
            }
        }
    }

    /// Returns a call to send. The link's own hellos wake the node often enough for that.
    pub(super) fn handle_timeout(&mut self, Context { now, keys, neighbor }: Context) -> Option<Vec<u8>> {
        self.sessions.review(now, keys.keyring.as_ref().map(|keyring| &keyring.trust));
        let period = if neighbor.is_some() { timers::REKEY } else { timers::FRUITLESS_SESSION };
        if now < self.next_call || !self.sessions.need_renewal(now, period) {
            return None;
        }
        self.next_call = now + timers::CALL_GAP;
        self.call = self.call.take().or_else(|| keys.call(NO_COOKIE).ok());
        self.call.as_ref().map(emit_call)
    }

    pub(super) fn answer(&mut self, context: Context, cookie: Cookie, call: &[u8]) -> Outcome<Vec<u8>> {
        let Context { now, keys, neighbor } = context;
        self.handshakes.spend(now, timers::HANDSHAKES)?;
        if let Some([_, answer]) = self.answered.as_ref().filter(|[answered, _]| answered == call) {
            return Ok(answer.clone());
        }
        let (session, message) = keys.answer(now, cookie, call)?;
        expect(neighbor, session.peer())?;
        let answer = Outer::Envelope(Envelope::Answer(session.next_seal().index, &message)).emit(Vec::new());
        // Anybody can repeat a call. Only a datagram under the new keys shows that the caller has its secret.
        self.sessions.add(Standing::Offered, session);
        self.answered = Some([call.to_vec(), answer.clone()]);
        Ok(answer)
    }

    /// Checks that a datagram is about this end's present call, and that there is time to work on it.
    fn expect_answer(&mut self, now: Time, is_about: impl FnOnce(&Call) -> bool) -> Outcome {
        self.call.as_ref().filter(|call| is_about(call)).ok_or(DropReason::NoSession)?;
        self.handshakes.spend(now, timers::HANDSHAKES)
    }
}

fn emit_call(call: &Call) -> Vec<u8> {
    Outer::Call(call.cookie, &call.message).emit(Vec::new())
}

fn seal(session: &mut Session, mut datagram: Vec<u8>) -> Vec<u8> {
    let seal = session.next_seal();
    let tag = session.tag(&datagram);
    datagram.reserve(Guard::OVERHEAD);
    // The prefix is written at the end, and rotated to the front.
    let mut datagram = Outer::Envelope(Envelope::Sealed(seal, &[])).emit(datagram);
    datagram.rotate_right(PREFIX);
    datagram.extend(tag);
    datagram
}

fn expect(neighbor: Option<NodeId>, sender: NodeId) -> Outcome {
    if neighbor.is_none_or(|neighbor| neighbor == sender) { Ok(()) } else { Err(DropReason::Stranger) }
}
