//! A link's sessions: both ends prove in a handshake that they are members, and every datagram is then authenticated.
//!
//! Datagrams are not encrypted here. In a network with identities, the packets in them already are, from end to end.
//! A link that is up renews its keys inside its session, where no stranger's handshakes can get in the way.

use super::timers;
use crate::{
    DropReason, NodeId, Outcome, Time,
    budget::Budget,
    crypto::{Call, LinkKeys, REKEY, Session, Sessions, Standing, Trust},
    identity::Revocation,
    wire::{Cookie, Coverage, Envelope, Outer, Seal, SessionIndex, TAG},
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
    /// The other end refuses this one, for a reason that has yet to be checked.
    Refusal(Revocation),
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
    /// Who has got the link by calling as a stranger, or by knocking. No other member can use that place.
    pub caller: Option<NodeId>,
    /// It is sent again until it is answered.
    call: Option<Call>,
    next_call: Time,
    /// The latest call that was answered, with its answer. A repeated call gets that again.
    answered: Option<[Vec<u8>; 2]>,
    /// For the messages that anybody could have sent, and for those that came inside the session.
    handshakes: Budget,
    renewals: Budget,
}

impl Guard {
    /// What sealing adds to a datagram.
    pub(super) const OVERHEAD: usize = PREFIX + TAG;

    /// Who has proved to be at the other end.
    pub(super) fn peer(&self) -> Option<NodeId> {
        self.sessions.peer()
    }

    /// Checks that whoever is at the other end is still a member.
    pub(super) fn check_peer(&self, now: Time, trust: &Trust) -> Outcome {
        self.sessions.check_peer(now, trust)
    }

    pub(super) fn has_session(&self, index: SessionIndex) -> bool {
        self.sessions.owner_of(index).is_some()
    }

    /// `None` without a session.
    pub(super) fn seal(&mut self, coverage: Coverage, datagram: Vec<u8>) -> Option<Vec<u8>> {
        Some(seal(self.sessions.for_sending()?, coverage, datagram))
    }

    /// Seals with the keys that have just been made.
    pub(super) fn seal_as_trial(&mut self, datagram: Vec<u8>) -> Option<Vec<u8>> {
        Some(seal(self.sessions.latest()?, Coverage::Whole, datagram))
    }

    pub(super) fn unseal<'a>(&mut self, context: Context, datagram: Outer<'a>) -> Outcome<Unsealed<'a>> {
        let Context { now, neighbor, .. } = context;
        match datagram {
            Outer::Envelope(Envelope::Sealed(seal, rest)) => {
                let (inner, tag) = rest.split_last_chunk().ok_or(DropReason::Malformed)?;
                expect(neighbor, self.sessions.owner_of(seal.index).ok_or(DropReason::NoSession)?)?;
                self.sessions.verify(now, seal, inner, *tag)?;
                self.take_sealed(context, inner)
            }
            Outer::Call(cookie, message) => {
                self.handshakes.spend(now, timers::HANDSHAKES)?;
                // Anybody can repeat a call. Only a datagram under the new keys shows that the caller has its secret.
                self.answer(context, Standing::Offered, cookie, message).map(Unsealed::Reply)
            }
            Outer::Envelope(Envelope::Answer(index, message)) => {
                self.expect_call(|call| call.index == index)?;
                self.handshakes.spend(now, timers::HANDSHAKES)?;
                self.complete(context, message)
            }
            Outer::Challenge { challenge, call: start } => {
                let is_new = |call: &Call| call.message.starts_with(&start) && call.challenge != Some(challenge);
                self.expect_call(|call| neighbor.is_none() && is_new(call))?;
                self.handshakes.spend(now, timers::HANDSHAKES)?;
                Ok(Unsealed::Reply(emit_call(self.call.insert(context.keys.call(now, Some(challenge))?))))
            }
            Outer::Revocation(revocation) => {
                self.handshakes.spend(now, timers::HANDSHAKES)?;
                Ok(Unsealed::Refusal(revocation))
            }
            Outer::Plain(_) | Outer::Beacon(_) | Outer::Knock(_) | Outer::Envelope(Envelope::Opening(..)) => {
                Err(DropReason::Unauthenticated)
            }
        }
    }

    fn take_sealed<'a>(&mut self, context: Context, inner: &'a [u8]) -> Outcome<Unsealed<'a>> {
        match Outer::parse(inner) {
            Ok(Outer::Call(cookie, message)) => {
                self.renewals.spend(context.now, timers::HANDSHAKES)?;
                let answer = self.answer(context, Standing::Tentative, cookie, message)?;
                self.seal(Coverage::Whole, answer).map(Unsealed::Reply).ok_or(DropReason::NoSession)
            }
            Ok(Outer::Envelope(Envelope::Answer(index, message))) => {
                self.expect_call(|call| call.index == index)?;
                self.renewals.spend(context.now, timers::HANDSHAKES)?;
                self.complete(context, message)
            }
            _ => Ok(Unsealed::Datagram(inner)),
        }
    }

    /// When a link that is up needs `handle_timeout`. One that is down is woken often enough by its own hellos.
    pub(super) fn deadline(&self) -> Time {
        self.sessions.renewal_time(REKEY).max(self.next_call)
    }

    /// Returns a call to send.
    pub(super) fn handle_timeout(&mut self, Context { now, keys, neighbor }: Context) -> Option<Vec<u8>> {
        self.sessions.review(now, keys.keyring.as_ref().map(|keyring| &keyring.trust));
        let is_up = neighbor.is_some() && neighbor == self.peer();
        let (period, gap) =
            if is_up { (REKEY, timers::RENEWAL_GAP) } else { (timers::FRUITLESS_SESSION, timers::CALL_GAP) };
        if now < self.sessions.renewal_time(period).max(self.next_call) {
            return None;
        }
        self.next_call = now + gap;
        let pending = self.call.take().filter(|call| now < call.made + timers::CALL_LIFETIME);
        self.call = pending.or_else(|| keys.call(now, None).ok());
        let call = emit_call(self.call.as_ref()?);
        if is_up { self.seal(Coverage::Whole, call) } else { Some(call) }
    }

    /// The guard for a stranger's call, with the answer and who has called.
    pub(super) fn for_caller(context: Context, cookie: Cookie, call: &[u8]) -> Outcome<(Self, Vec<u8>, NodeId)> {
        let mut guard = Self::default();
        let answer = guard.answer(context, Standing::Offered, cookie, call)?;
        let caller = guard.sessions.latest().ok_or(DropReason::NoSession)?.peer();
        guard.caller = Some(caller);
        Ok((guard, answer, caller))
    }

    fn answer(&mut self, context: Context, standing: Standing, cookie: Cookie, call: &[u8]) -> Outcome<Vec<u8>> {
        let Context { now, keys, neighbor } = context;
        if let Some([_, answer]) = self.answered.as_ref().filter(|[answered, _]| answered == call) {
            return Ok(answer.clone());
        }
        let (session, message) = keys.answer(now, cookie, call)?;
        expect(neighbor.or(self.caller), session.peer())?;
        let answer = Outer::Envelope(Envelope::Answer(session.next_seal().index, &message)).emit(Vec::new());
        self.sessions.add(standing, session);
        self.answered = Some([call.to_vec(), answer.clone()]);
        Ok(answer)
    }

    fn complete(&mut self, Context { now, keys, neighbor }: Context, answer: &[u8]) -> Outcome<Unsealed<'static>> {
        let session = keys.complete(now, &mut self.call, answer)?;
        expect(neighbor.or(self.caller), session.peer())?;
        // The other end may have lost the new keys. The old ones serve until it has used these.
        self.sessions.add(if neighbor.is_some() { Standing::Tentative } else { Standing::Active }, session);
        Ok(if neighbor.is_some() { Unsealed::Renewed } else { Unsealed::Ready })
    }

    /// Checks that a datagram is about this end's present call.
    fn expect_call(&self, is_about: impl FnOnce(&Call) -> bool) -> Outcome {
        self.call.as_ref().filter(|call| is_about(call)).map(drop).ok_or(DropReason::NoSession)
    }
}

fn emit_call(call: &Call) -> Vec<u8> {
    Outer::Call(call.cookie(), &call.message).emit(Vec::new())
}

fn seal(session: &mut Session, coverage: Coverage, mut datagram: Vec<u8>) -> Vec<u8> {
    let seal = Seal { coverage, ..session.next_seal() };
    let tag = session.tag(coverage, &datagram);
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
