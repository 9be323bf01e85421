//! A secure link: both ends prove their names in a handshake, and every datagram is then authenticated.
//!
//! Datagrams are not encrypted here. The IPv6 packets in them already are, from end to end.

use crate::{
    NodeId, Time,
    inspect::DropReason,
    protocol::{
        budget::Budget,
        crypto::{Handshake, Keyring, Role, Session, Sessions, Standing},
        timers,
    },
    wire::{Envelope, Introduction, Seal, SessionIndex, TAG, codec},
};

/// What comes before the datagram inside: the version and kind, the envelope's type, and the seal.
const PREFIX: usize = Envelope::ON_LINK.len() + 1 + Seal::SIZE;

/// A handshake that this end has begun.
#[derive(Debug)]
struct Call {
    handshake: Handshake,
    index: SessionIndex,
    /// It is sent again until it is answered.
    datagram: Vec<u8>,
}

/// What a datagram turned out to be.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unsealed<'a> {
    /// The neighbour has sent this.
    Datagram(&'a [u8]),
    /// It began a handshake, and this goes back.
    Reply(Vec<u8>),
    /// It completed this end's handshake, and hellos can begin.
    Ready,
    /// It brought a working link new keys, which `seal_as_trial` should now try out.
    Renewed,
}

#[derive(Debug, Default)]
pub(crate) struct Guard {
    sessions: Sessions,
    call: Option<Call>,
    next_call: Time,
    /// The latest call that was answered, with its answer. A repeated call gets that again.
    answered: Option<[Vec<u8>; 2]>,
    handshakes: Budget,
}

impl Guard {
    /// What sealing adds to a datagram.
    pub(crate) const OVERHEAD: usize = PREFIX + TAG;

    /// Who has proved to be at the other end.
    pub(crate) fn peer(&self) -> Option<NodeId> {
        self.sessions.peer()
    }

    /// Whether a datagram names one of this link's sessions.
    #[cfg(feature = "agent")]
    pub(crate) fn is_addressed_by(&self, datagram: &[u8]) -> bool {
        matches!(envelope(datagram), Ok(Envelope::Sealed(seal, _)) if self.sessions.owner_of(seal.index).is_some())
    }

    /// `None` without a session.
    pub(crate) fn seal(&mut self, datagram: Vec<u8>) -> Option<Vec<u8>> {
        Some(seal(self.sessions.for_sending()?, datagram))
    }

    /// Seals with the keys that have just been made.
    pub(crate) fn seal_as_trial(&mut self, datagram: Vec<u8>) -> Option<Vec<u8>> {
        Some(seal(self.sessions.latest()?, datagram))
    }

    /// While the link has a `neighbor`, nobody else can take its place.
    pub(crate) fn unseal<'a>(
        &mut self,
        now: Time,
        keyring: &mut Keyring,
        neighbor: Option<NodeId>,
        datagram: &'a [u8],
    ) -> Result<Unsealed<'a>, DropReason> {
        match envelope(datagram)? {
            Envelope::Sealed(seal, rest) => {
                let (inner, tag) = rest.split_last_chunk().ok_or(DropReason::Malformed)?;
                expect(neighbor, self.sessions.owner_of(seal.index).ok_or(DropReason::NoSession)?)?;
                self.sessions.verify(seal, inner, *tag)?;
                Ok(Unsealed::Datagram(inner))
            }
            Envelope::Opening(_, message) => self.answer(now, keyring, neighbor, message).map(Unsealed::Reply),
            Envelope::Answer(index, message) => self.complete(now, keyring, neighbor, index, message),
        }
    }

    /// Returns a datagram to send. The link's own hellos wake the node often enough for that.
    pub(crate) fn handle_timeout(
        &mut self,
        now: Time,
        keyring: &mut Keyring,
        neighbor: Option<NodeId>,
    ) -> Option<Vec<u8>> {
        self.sessions.review(now, &keyring.trust);
        let period = if neighbor.is_some() { timers::LINK_REKEY } else { timers::FRUITLESS_SESSION };
        if now < self.next_call || !self.sessions.need_renewal(now, period) {
            return None;
        }
        self.next_call = now + timers::LINK_CALL_GAP;
        if self.call.is_none() {
            let (mut handshake, index) = (keyring.open_link(), keyring.new_index());
            let message = handshake.write(&introduction(keyring, index)).ok()?;
            self.call = Some(Call { handshake, index, datagram: on_link(Envelope::Opening([0; _], &message)) });
        }
        self.call.as_ref().map(|call| call.datagram.clone())
    }

    fn answer(
        &mut self,
        now: Time,
        keyring: &mut Keyring,
        neighbor: Option<NodeId>,
        message: &[u8],
    ) -> Result<Vec<u8>, DropReason> {
        self.handshakes.spend(now, timers::LINK_HANDSHAKES)?;
        if let Some([_, answer]) = self.answered.as_ref().filter(|[call, _]| call == message) {
            return Ok(answer.clone());
        }
        let (mut handshake, index) = (keyring.answer_link(), keyring.new_index());
        let theirs: Introduction = codec::decode(&handshake.read(message)?)?;
        expect(neighbor, theirs.id)?;
        let member = keyring.identify(now, &handshake, theirs.id, &theirs.credential)?;
        let answer = on_link(Envelope::Answer(theirs.index, &handshake.write(&introduction(keyring, index))?));
        // Anybody can repeat a call. Only a datagram under the new keys shows that the caller has its secret.
        let session = Session::new(now, handshake, Role::Responder, member, [index, theirs.index]);
        self.sessions.add(Standing::Offered, session);
        self.answered = Some([message.to_vec(), answer.clone()]);
        Ok(answer)
    }

    fn complete(
        &mut self,
        now: Time,
        keyring: &Keyring,
        neighbor: Option<NodeId>,
        index: SessionIndex,
        message: &[u8],
    ) -> Result<Unsealed<'static>, DropReason> {
        let call = self.call.as_mut().filter(|call| call.index == index).ok_or(DropReason::NoSession)?;
        self.handshakes.spend(now, timers::LINK_HANDSHAKES)?;
        let payload = call.handshake.read(message)?;
        let Call { handshake, .. } = self.call.take().ok_or(DropReason::NoSession)?;
        let theirs: Introduction = codec::decode(&payload)?;
        expect(neighbor, theirs.id)?;
        let member = keyring.identify(now, &handshake, theirs.id, &theirs.credential)?;
        let session = Session::new(now, handshake, Role::Initiator, member, [index, theirs.index]);
        if neighbor.is_none() {
            self.sessions.add(Standing::Active, session);
            return Ok(Unsealed::Ready);
        }
        // Forged calls may have crowded the new keys out at the other end. The old ones serve until it has used these.
        self.sessions.add(Standing::Tentative, session);
        Ok(Unsealed::Renewed)
    }
}

fn seal(session: &mut Session, mut datagram: Vec<u8>) -> Vec<u8> {
    let seal = session.next_seal();
    let tag = session.tag(&datagram);
    datagram.reserve(Guard::OVERHEAD);
    // The prefix is written at the end, and rotated to the front.
    datagram.extend(Envelope::ON_LINK);
    Envelope::Sealed(seal, &[]).emit(&mut datagram);
    datagram.rotate_right(PREFIX);
    datagram.extend(tag);
    datagram
}

fn envelope(datagram: &[u8]) -> Result<Envelope<'_>, DropReason> {
    let bytes = datagram.strip_prefix(&Envelope::ON_LINK).ok_or(DropReason::Unauthenticated)?;
    Ok(Envelope::parse(bytes)?)
}

fn on_link(envelope: Envelope) -> Vec<u8> {
    let mut datagram = Envelope::ON_LINK.to_vec();
    envelope.emit(&mut datagram);
    datagram
}

fn introduction(keyring: &Keyring, index: SessionIndex) -> Vec<u8> {
    codec::encode(&Introduction { id: keyring.id(), credential: keyring.credential(), index })
}

fn expect(neighbor: Option<NodeId>, sender: NodeId) -> Result<(), DropReason> {
    if neighbor.is_none_or(|neighbor| neighbor == sender) { Ok(()) } else { Err(DropReason::Stranger) }
}
