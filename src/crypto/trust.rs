//! Who is a member now: the network's authority, the date, and the identities that have been revoked.

use std::collections::BTreeMap;

use super::noise::Handshake;
use crate::{
    DropReason, NodeId, Outcome, Time,
    identity::{AuthorityKey, Credential, Date, Member, Revocation, Statement},
    wire::Record,
};

const MAX_REVOCATIONS: usize = 1 << 16;

#[derive(Debug)]
pub(crate) struct Trust {
    authority: Option<AuthorityKey>,
    /// The date, and when the driver last gave it.
    calendar: (Date, Time),
    /// In the order in which they became known.
    revocations: Vec<Revocation>,
    revoked_until: BTreeMap<NodeId, Date>,
}

impl Trust {
    pub(super) fn new(authority: Option<AuthorityKey>, date: Date) -> Self {
        Self { authority, calendar: (date, Time(0)), revocations: Vec::new(), revoked_until: BTreeMap::new() }
    }

    pub(crate) fn set_date(&mut self, now: Time, date: Date) {
        self.calendar = (date, now);
    }

    pub(super) fn date(&self, now: Time) -> Date {
        let (date, then) = self.calendar;
        date + now.since(then)
    }

    /// Checks that the credential's key owns the id now. That the sender has this key remains to be shown.
    fn admit(&self, now: Time, id: NodeId, credential: &Credential) -> Outcome<Member> {
        let member = AuthorityKey::examine(self.authority, id, credential)?;
        self.check(now, member).map(|()| member)
    }

    /// Checks that the key that the other end has used in a handshake owns the id that it claims.
    pub(super) fn identify(
        &self,
        now: Time,
        handshake: &Handshake,
        id: NodeId,
        credential: &Credential,
    ) -> Outcome<Member> {
        let key = credential.key.for_handshakes().ok_or(DropReason::Impostor)?;
        if handshake.their_key() != Some(key) {
            return Err(DropReason::Impostor);
        }
        self.admit(now, id, credential)
    }

    /// Checks that a member still is one.
    pub(crate) fn check(&self, now: Time, member: Member) -> Outcome {
        if self.revoked_until.get(&member.id).is_some_and(|until| member.issued <= *until) {
            return Err(DropReason::Revoked);
        }
        if self.date(now) >= member.expires {
            return Err(DropReason::Expired);
        }
        Ok(())
    }

    /// Checks that a record was signed by the member that it is about.
    pub(crate) fn verify(&self, now: Time, id: NodeId, record: &Record) -> Outcome<Member> {
        let proof = record.proof.as_ref().ok_or(DropReason::Forged)?;
        let member = self.admit(now, id, &proof.credential)?;
        let message = record.signed_part(id, proof.prekey);
        let is_signed = proof.credential.key.has_signed(Statement::Record, &message, &proof.signature);
        is_signed.then_some(member).ok_or(DropReason::Forged)
    }

    /// Checks that a record may take the place of the one that is held, which may never have been checked itself.
    pub(crate) fn verify_successor(&self, now: Time, id: NodeId, held: Option<&Record>, record: &Record) -> Outcome {
        self.verify(now, id, record)?;
        let is_outdated = held.is_some_and(|held| !record.supersedes(held) && self.verify(now, id, held).is_ok());
        if is_outdated { Err(DropReason::Outdated) } else { Ok(()) }
    }

    pub(crate) fn revocations(&self) -> &[Revocation] {
        &self.revocations
    }

    pub(crate) fn revoke(&mut self, revocation: Revocation) -> Outcome {
        if self.revoked_until.get(&revocation.id).is_some_and(|until| revocation.date <= *until) {
            return Ok(());
        }
        if !self.authority.is_some_and(|authority| authority.has_signed(&revocation)) {
            return Err(DropReason::Forged);
        }
        if self.revocations.len() >= MAX_REVOCATIONS {
            return Err(DropReason::TableFull);
        }
        self.revoked_until.insert(revocation.id, revocation.date);
        self.revocations.push(revocation);
        Ok(())
    }
}
