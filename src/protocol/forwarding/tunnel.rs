//! The encrypted tunnel to one peer, and the packets that wait for it.
//!
//! The source knows only the hash of a name. So it holds the first packet and fetches the destination's signed record.
//! It then sends that packet inside the first message of a handshake, encrypted for the prekey in the record. A packet
//! is sent at most once: a handshake that is tried again goes without it.
//!
//! Later handshakes go inside the session, as notes. They need no record, and no flood of others can keep them out.

use std::{collections::VecDeque, time::Duration};

use super::detour::{Retry, Watch};
use crate::{
    DropReason, NodeId, Outcome, Time,
    budget::Budget,
    crypto::{Handshake, Invited, Keyring, REKEY, Session, Sessions, Standing, Trust},
    identity::{Bytes, Credential, Member},
    protocol::timers,
    wire::{
        Address, Course, Envelope, Invitation, Kind, Note, PrekeyHint, Purpose, Record, Seal, SessionIndex, TAG, codec,
    },
};

/// How often a handshake is tried before the waiting packets are given up.
const TRIES: u32 = 8;
/// So many of those take only the usual ways. The others are searches, as for [a detour](super::detour).
const USUAL_TRIES: u32 = 2;
/// Packets that wait for one peer. IPv6's largest datagram comes as 54 fragments at its least MTU, and the loss of one
/// loses them all.
const MAX_HELD: usize = 64;

/// The first message of a handshake, ready to be routed.
#[derive(Debug)]
pub(crate) struct Opening {
    pub address: Address,
    pub envelope: Vec<u8>,
    pub purpose: Purpose,
    pub spread: Spread,
    /// The IPv6 packet that it holds.
    pub packet: Option<Vec<u8>>,
}

/// By how many ways a step of a handshake is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Spread {
    Usual,
    Search,
}

/// How long this node waits for answers, and what it does without them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Policy {
    /// A usual round trip across the network. A slower answer still counts when it comes.
    pub round_trip: Duration,
    pub searches: bool,
}

impl Policy {
    /// The wait for the answer to a try, counted from 1. The cap rises, in case the network really is that wide.
    pub(crate) fn patience(self, tries: u32) -> Duration {
        self.round_trip.min(timers::LONGEST_PATIENCE * tries)
    }

    fn spread(self, tries: u32) -> Spread {
        if self.searches && tries > USUAL_TRIES { Spread::Search } else { Spread::Usual }
    }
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
    Fetch(Source, Spread),
    Check(Course),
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

/// A handshake whose first message has left.
#[derive(Debug)]
struct Begun {
    index: SessionIndex,
    peer: Credential,
    member: Member,
    spread: Spread,
    handshake: Handshake,
}

#[derive(Debug, Default)]
pub(crate) struct Tunnel {
    sessions: Sessions,
    /// That of the latest handshake, which has proved it.
    peer: Option<Credential>,
    /// The peer's latest record. It has been verified.
    record: Option<(Member, Record)>,
    attempt: Option<Attempt>,
    /// One for each try, since an answer may only be slow. The peer then uses the latest that it has answered.
    begun: Vec<Begun>,
    /// No renewal begins before this, since the last one may still be answered.
    next_renewal: Time,
    pub renewals: Budget,
    pub watch: Watch,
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

    /// Whether an attempt should begin, because the peer may have lost the keys.
    pub(crate) fn heeds_notice(&self, now: Time) -> bool {
        self.is_open() && self.attempt.is_none() && now >= self.sessions.renewal_time(timers::NOTICE_GAP)
    }

    pub(crate) fn needs_renewal(&self, now: Time) -> bool {
        now >= self.sessions.renewal_time(REKEY).max(self.next_renewal)
    }

    /// Appends an envelope that holds these parts, if the tunnel is open.
    pub(crate) fn seal(&mut self, now: Time, kind: Kind, parts: &[&[u8]], out: &mut Vec<u8>) -> Option<()> {
        if now >= self.last_used + timers::TUNNEL_IDLE {
            self.close();
        }
        self.sessions.review(now, None);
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
        self.sessions.open(now, seal, &[kind as u8], &mut out[start..], *tag)?;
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

    /// The next packet needs a new handshake, which finds its own way.
    fn close(&mut self) {
        self.sessions.retire();
        self.watch = Watch::default();
    }

    /// Starts an attempt, which `open` goes on with once there is a record.
    pub(crate) fn begin(&mut self, now: Time, policy: Policy, first: Spread) {
        let tries = if first == Spread::Search { USUAL_TRIES + 1 } else { 1 };
        self.attempt = Some(Attempt { tries, retry_at: now + policy.patience(1), awaits_record: true });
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
        self.record = Some((trust.verify_for_use(now, peer, record)?, record.clone()));
        self.attempt.iter_mut().for_each(|attempt| attempt.awaits_record = true);
        Ok(())
    }

    /// The next handshake, if an attempt was waiting for a record and there is one.
    pub(crate) fn open(&mut self, now: Time, keyring: &mut Keyring, policy: Policy) -> Option<Opening> {
        let purpose = if self.is_open() { Purpose::Renew } else { Purpose::Open };
        let attempt = self.attempt.as_mut().filter(|attempt| attempt.awaits_record)?;
        let (member, record) = self.record.clone().filter(|(member, _)| keyring.trust.check(now, *member).is_ok())?;
        attempt.awaits_record = false;
        attempt.retry_at = now + policy.patience(attempt.tries);

        let (spread, proof, packet) = (policy.spread(attempt.tries), record.proof?, self.held.pop_front());
        let invitation = Invitation {
            purpose,
            is_search: spread == Spread::Search,
            packet: packet.clone().unwrap_or_default(),
            ..blank_invitation(keyring)
        };
        let (hint, message) =
            self.invite(keyring, member.id, proof.attestation.credential, proof.prekey, &invitation)?;
        let mut envelope = Vec::new();
        Envelope::Opening(hint, &message).emit(&mut envelope);
        Some(Opening { address: record.address, envelope, purpose, spread, packet })
    }

    /// The note that begins a handshake for the next keys.
    pub(crate) fn renew(&mut self, now: Time, keyring: &mut Keyring, policy: Policy) -> Option<Note> {
        self.next_renewal = now + policy.patience(1 + self.begun.len() as u32).max(timers::RENEWALS.interval);
        let (id, credential, invitation) = (self.sessions.peer()?, self.peer.clone()?, blank_invitation(keyring));
        let key = credential.key.for_handshakes()?;
        self.invite(keyring, id, credential, key, &invitation).map(|(_, message)| Note::Renewal(message))
    }

    /// Begins a handshake for this key of the peer's, and returns its first message.
    fn invite(
        &mut self,
        keyring: &mut Keyring,
        id: NodeId,
        peer: Credential,
        key: Bytes<32>,
        invitation: &Invitation,
    ) -> Option<(PrekeyHint, Vec<u8>)> {
        let (mut handshake, hint) = keyring.open_flow(id, key);
        let message = handshake.write(&codec::encode(invitation)).ok()?;
        if self.begun.len() >= TRIES as usize {
            self.begun.remove(0);
        }
        let spread = if invitation.is_search { Spread::Search } else { Spread::Usual };
        self.begun.push(Begun { index: invitation.index, member: peer.claim(id), peer, spread, handshake });
        Some((hint, message))
    }

    /// Takes a handshake that the peer has begun, and returns its second message. `index` is for the new session.
    pub(crate) fn answer(&mut self, now: Time, index: SessionIndex, invited: Invited) -> Outcome<Vec<u8>> {
        let Invited { mut handshake, member, invitation } = invited;
        let message = handshake.write(&index.0)?;
        let old_one_serves = invitation.purpose == Purpose::Renew && self.is_open();
        let standing = if old_one_serves { Standing::Offered } else { Standing::Active };
        self.sessions.add(standing, Session::new(now, handshake, member, [index, invitation.index]));
        if !old_one_serves {
            self.watch = Watch::default();
        }
        self.peer = Some(invitation.credential);
        self.last_used = now;
        Ok(message)
    }

    pub(crate) fn awaits_answer(&self, index: SessionIndex) -> bool {
        self.begun.iter().any(|begun| begun.index == index)
    }

    /// Takes the answer to one of this end's handshakes, and returns how that was sent.
    pub(crate) fn complete(&mut self, now: Time, index: SessionIndex, message: &[u8]) -> Outcome<Spread> {
        let place = self.begun.iter().position(|begun| begun.index == index).ok_or(DropReason::NoSession)?;
        let payload = self.begun[place].handshake.read(message)?;
        let Begun { peer, member, spread, handshake, .. } = self.begun.remove(place);
        self.begun.drain(..place);
        let theirs = SessionIndex(payload.try_into().or(Err(DropReason::Malformed))?);
        self.sessions.add(Standing::Active, Session::new(now, handshake, member, [index, theirs]));
        self.peer = Some(peer);
        self.watch.handle_answer();
        self.attempt = None;
        self.last_used = now;
        Ok(spread)
    }

    pub(crate) fn deadline(&self) -> Time {
        let own = self.attempt.as_ref().map_or(self.last_used + timers::TUNNEL_MEMORY, |attempt| attempt.retry_at);
        own.min(self.watch.deadline())
    }

    pub(crate) fn is_forgotten(&self, now: Time) -> bool {
        self.attempt.is_none() && now >= self.last_used + timers::TUNNEL_MEMORY
    }

    /// After it has returned a need, it may have another.
    pub(crate) fn handle_timeout(&mut self, now: Time, trust: &Trust, policy: Policy) -> Option<Need> {
        self.sessions.review(now, Some(trust));
        match self.watch.handle_timeout(now, policy.patience(1)) {
            Some(Retry::Check(course)) => return Some(Need::Check(course)),
            Some(Retry::GiveUp) => self.close(),
            None => {}
        }
        let attempt = self.attempt.as_mut().filter(|attempt| now >= attempt.retry_at)?;
        if attempt.tries >= TRIES {
            self.attempt = None;
            return Some(Need::GiveUp(self.take_held()));
        }
        attempt.tries += 1;
        attempt.retry_at = now + policy.patience(attempt.tries);
        attempt.awaits_record = true;
        let source = if attempt.tries.is_multiple_of(2) { Source::Database } else { Source::Resolver };
        Some(Need::Fetch(source, policy.spread(attempt.tries)))
    }
}

/// One for a renewal, with a new index.
fn blank_invitation(keyring: &mut Keyring) -> Invitation {
    let (credential, index) = (keyring.credential.clone(), keyring.new_index());
    Invitation { credential, index, purpose: Purpose::Renew, is_search: false, packet: Vec::new() }
}
