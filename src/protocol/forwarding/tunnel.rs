//! The encrypted tunnel to one peer, and the packets that wait for it.
//!
//! The source knows only the hash of a name. So it holds the first packet and fetches the destination's signed record.
//! It then sends that packet inside the first message of a handshake, encrypted for the prekey in the record. A packet
//! is sent at most once: a handshake that is tried again goes without it.

use std::{collections::VecDeque, time::Duration};

use crate::{
    DropReason, NodeId, Outcome, Time,
    crypto::{Handshake, Keyring, Session, Sessions, Standing, Trust},
    identity::Member,
    protocol::timers,
    wire::{Address, Envelope, Invitation, Kind, Purpose, Record, Seal, SessionIndex, TAG, codec},
};

/// How often a handshake is tried before the waiting packets are given up.
const TRIES: u32 = 5;
/// Packets that wait for one peer. IPv6's largest datagram comes as 54 fragments at its least MTU, and the loss of one
/// loses them all.
const MAX_HELD: usize = 64;

/// The first message of a handshake, ready to be routed.
#[derive(Debug)]
pub(crate) struct Opening {
    pub address: Address,
    pub envelope: Vec<u8>,
    pub purpose: Purpose,
    /// The IPv6 packet that it holds.
    pub packet: Option<Vec<u8>>,
}

/// Whom to ask for a record. The tries take turns, since either may be out of date or out of reach.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Resolver,
    Database,
}

/// What a tunnel needs when its time has come.
#[derive(Debug)]
pub(crate) enum Need {
    Fetch(Source),
    /// Nobody has answered. These packets were waiting.
    GiveUp(VecDeque<Vec<u8>>),
}

/// This end's effort to get a new session.
#[derive(Debug)]
struct Attempt {
    tries: u32,
    retry_at: Time,
    awaits_record: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Tunnel {
    sessions: Sessions,
    /// The peer's latest record. It has been verified.
    record: Option<(Member, Record)>,
    attempt: Option<Attempt>,
    /// One for each try, since an answer may only be slow. The peer then uses the latest that it has answered.
    handshakes: Vec<(SessionIndex, Member, Handshake)>,
    /// This node's host has asked for the tunnel while it was closed.
    is_wanted_here: bool,
    held: VecDeque<Vec<u8>>,
    last_used: Time,
}

impl Tunnel {
    pub(crate) fn new(now: Time) -> Self {
        Self { last_used: now, ..Self::default() }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.sessions.peer().is_some()
    }

    pub(crate) fn is_opening(&self) -> bool {
        self.attempt.is_some()
    }

    pub(crate) fn is_wanted_here(&self) -> bool {
        self.is_wanted_here
    }

    pub(crate) fn held(&self) -> usize {
        self.held.len()
    }

    /// Whether a handshake should begin, because no session is younger than `period`.
    pub(crate) fn needs_handshake(&self, now: Time, period: Duration) -> bool {
        self.attempt.is_none() && self.sessions.need_renewal(now, period)
    }

    /// Appends an envelope that holds these parts, if the tunnel is open.
    pub(crate) fn seal(&mut self, now: Time, kind: Kind, parts: &[&[u8]], out: &mut Vec<u8>) -> Option<()> {
        if now >= self.last_used + timers::TUNNEL_IDLE {
            self.sessions.retire();
        }
        self.last_used = now;
        let session = self.sessions.for_sending()?;
        Envelope::Sealed(session.next_seal(), &[]).emit(out);
        let start = out.len();
        parts.iter().for_each(|part| out.extend_from_slice(part));
        let tag = session.seal(&[kind as u8], &mut out[start..])?;
        out.extend_from_slice(tag.as_ref());
        Some(())
    }

    /// Appends what a sealed message holds.
    pub(crate) fn unseal(&mut self, now: Time, kind: Kind, (seal, bytes): (Seal, &[u8]), out: &mut Vec<u8>) -> Outcome {
        let (secret, tag) = bytes.split_last_chunk::<TAG>().ok_or(DropReason::Malformed)?;
        let start = out.len();
        out.extend_from_slice(secret);
        self.sessions.open(seal, &[kind as u8], &mut out[start..], *tag)?;
        self.last_used = now;
        Ok(())
    }

    pub(crate) fn hold(&mut self, packet: &[u8]) -> Outcome {
        if self.held.len() >= MAX_HELD {
            return Err(DropReason::TableFull);
        }
        self.is_wanted_here = true;
        self.held.push_back(packet.to_vec());
        Ok(())
    }

    pub(crate) fn take_held(&mut self) -> VecDeque<Vec<u8>> {
        std::mem::take(&mut self.held)
    }

    /// Starts an attempt, which `open` goes on with once there is a record. `patience` is the time for each step.
    pub(crate) fn begin(&mut self, now: Time, patience: Duration) {
        self.attempt = Some(Attempt { tries: 1, retry_at: now + patience, awaits_record: true });
    }

    pub(crate) fn knows(&self, record: &Record) -> bool {
        self.record.as_ref().is_some_and(|(_, known)| known == record)
    }

    /// Takes a record of the peer's. A new one makes an attempt send its handshake again.
    pub(crate) fn learn(&mut self, now: Time, trust: &Trust, peer: NodeId, record: &Record) -> Outcome {
        if self.knows(record) {
            return Ok(());
        }
        // A revoked identity's record must not stand in the way of the next one's.
        self.record.take_if(|(member, _)| trust.check(now, *member).is_err());
        if self.record.as_ref().is_some_and(|(_, known)| known.supersedes(record)) {
            return Err(DropReason::Outdated);
        }
        record.address.route.check_length()?;
        self.record = Some((trust.verify(now, peer, record)?, record.clone()));
        self.attempt.iter_mut().for_each(|attempt| attempt.awaits_record = true);
        Ok(())
    }

    /// The next handshake, if an attempt was waiting for a record and there is one.
    pub(crate) fn open(&mut self, now: Time, keyring: &mut Keyring, patience: Duration) -> Option<Opening> {
        let purpose = if self.is_open() { Purpose::Renew } else { Purpose::Open };
        let attempt = self.attempt.as_mut().filter(|attempt| attempt.awaits_record)?;
        let (member, record) = self.record.as_ref()?;
        keyring.trust.check(now, *member).ok()?;
        let (mut handshake, hint) = keyring.open_flow(member.id, record.proof.as_ref()?.prekey);
        let (index, packet) = (keyring.new_index(), self.held.pop_front());
        let credential = keyring.credential.clone();
        let invitation = Invitation { credential, index, purpose, packet: packet.clone().unwrap_or_default() };
        let mut envelope = Vec::new();
        Envelope::Opening(hint, &handshake.write(&codec::encode(&invitation)).ok()?).emit(&mut envelope);

        attempt.awaits_record = false;
        attempt.retry_at = now + patience;
        if self.handshakes.len() >= TRIES as usize {
            self.handshakes.remove(0);
        }
        self.handshakes.push((index, *member, handshake));
        Some(Opening { address: record.address.clone(), envelope, purpose, packet })
    }

    /// Takes a handshake that the peer has begun, and returns the envelope with the answer.
    pub(crate) fn answer(
        &mut self,
        now: Time,
        index: SessionIndex,
        (mut handshake, member, invitation): (Handshake, Member, &Invitation),
    ) -> Outcome<Vec<u8>> {
        let mut envelope = Vec::new();
        Envelope::Answer(invitation.index, &handshake.write(&index.0)?).emit(&mut envelope);
        let old_one_serves = invitation.purpose == Purpose::Renew && self.is_open();
        let standing = if old_one_serves { Standing::Offered } else { Standing::Active };
        self.sessions.add(standing, Session::new(now, handshake, member, [index, invitation.index]));
        self.last_used = now;
        Ok(envelope)
    }

    pub(crate) fn awaits_answer(&self, index: SessionIndex) -> bool {
        self.handshakes.iter().any(|(ours, ..)| *ours == index)
    }

    /// Takes the answer to one of this end's handshakes.
    pub(crate) fn complete(&mut self, now: Time, index: SessionIndex, message: &[u8]) -> Outcome {
        let place = self.handshakes.iter().position(|(ours, ..)| *ours == index).ok_or(DropReason::NoSession)?;
        let payload = self.handshakes[place].2.read(message)?;
        let (_, member, handshake) = self.handshakes.remove(place);
        self.handshakes.drain(..place);
        let theirs = SessionIndex(payload.try_into().or(Err(DropReason::Malformed))?);
        self.sessions.add(Standing::Active, Session::new(now, handshake, member, [index, theirs]));
        self.attempt = None;
        self.last_used = now;
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Time {
        self.attempt.as_ref().map_or(self.last_used + timers::TUNNEL_MEMORY, |attempt| attempt.retry_at)
    }

    pub(crate) fn is_forgotten(&self, now: Time) -> bool {
        self.attempt.is_none() && now >= self.deadline()
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, trust: &Trust, patience: Duration) -> Option<Need> {
        self.sessions.review(now, Some(trust));
        let attempt = self.attempt.as_mut().filter(|attempt| now >= attempt.retry_at)?;
        if attempt.tries >= TRIES {
            self.attempt = None;
            return Some(Need::GiveUp(self.take_held()));
        }
        attempt.tries += 1;
        attempt.retry_at = now + patience;
        attempt.awaits_record = true;
        Some(Need::Fetch(if attempt.tries.is_multiple_of(2) { Source::Database } else { Source::Resolver }))
    }
}
