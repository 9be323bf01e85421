//! Who is a member now: the network's authority, the date, and the identities that have been revoked.

use std::{collections::BTreeMap, time::Duration};

use super::{checked::Checked, noise::Handshake};
use crate::{
    DropReason, NodeId, Outcome, Time,
    identity::{AuthorityKey, Credential, Date, Member, Revocation, Statement},
    wire::{Attestation, Record, Term},
};

const MAX_REVOCATIONS: usize = 1 << 16;
/// A record is replaced within an hour. The second hour allows for clocks that differ.
const RECORD_LIFETIME: Duration = Duration::from_secs(2 * 60 * 60);

#[derive(Debug)]
pub(crate) struct Trust {
    authority: Option<AuthorityKey>,
    /// The date, and when the driver last gave it.
    calendar: (Date, Time),
    /// In the order in which they became known.
    revocations: Vec<Revocation>,
    latest_revocation: BTreeMap<NodeId, Revocation>,
    era: u64,
    checked: Checked,
}

impl Trust {
    pub(super) fn new(authority: Option<AuthorityKey>, date: Date) -> Self {
        Self {
            authority,
            calendar: (date, Time(0)),
            revocations: Vec::new(),
            latest_revocation: BTreeMap::new(),
            era: 0,
            checked: Checked::default(),
        }
    }

    pub(crate) fn set_date(&mut self, now: Time, date: Date) {
        self.calendar = (date, now);
    }

    pub(crate) fn date(&self, now: Time) -> Date {
        let (date, then) = self.calendar;
        date + now.since(then)
    }

    /// Checks that the credential's key owns the id now. That the sender has this key remains to be shown.
    fn admit(&self, now: Time, id: NodeId, credential: &Credential) -> Outcome<Member> {
        let examine = || AuthorityKey::examine(self.authority, id, credential).map(drop);
        self.checked.once(&(Statement::Certificate as u8, id, credential), examine)?;
        let member = credential.claim(id);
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
        if self.has_revoked(member) {
            return Err(DropReason::Revoked);
        }
        if self.date(now) >= member.expires {
            return Err(DropReason::Expired);
        }
        Ok(())
    }

    /// Checks that the member with this id has signed a message.
    pub(crate) fn verify_attestation(
        &self,
        now: Time,
        id: NodeId,
        (statement, message): (Statement, &[u8]),
        Attestation { credential, signature }: &Attestation,
    ) -> Outcome {
        self.admit(now, id, credential)?;
        credential.key.has_signed(statement, message, signature).then_some(()).ok_or(DropReason::Forged)
    }

    /// Checks a landmark's term, or its resignation. Only the first of a term's many offers costs a signature.
    pub(crate) fn verify_term(&self, now: Time, id: NodeId, statement: Statement, term: &Term) -> Outcome {
        let proof = term.proof.as_deref().ok_or(DropReason::Forged)?;
        let verify = || self.verify_attestation(now, id, (statement, &Term::signed_part(id, term.number)), proof);
        self.checked.once(&(statement as u8, id, term), verify)?;
        self.check_term(now, id, term)
    }

    /// Checks that the signer of a term that has been verified is still a member.
    pub(crate) fn check_term(&self, now: Time, id: NodeId, term: &Term) -> Outcome {
        self.check(now, term.proof.as_ref().ok_or(DropReason::Forged)?.credential.claim(id))
    }

    /// Checks that a record was signed by the member that it is about.
    fn verify(&self, now: Time, id: NodeId, record: &Record) -> Outcome<Member> {
        let proof = record.proof.as_ref().ok_or(DropReason::Forged)?;
        let message = record.signed_part(id, proof.prekey);
        self.verify_attestation(now, id, (Statement::Record, &message), &proof.attestation)?;
        self.check_record(now, id, record)
    }

    /// The same for a record whose prekey is to be used, which must not be too old. The member expires with it.
    ///
    /// Those who only keep a record do not look at its age, so a host with a wrong clock harms only its own flows.
    pub(crate) fn verify_for_use(&self, now: Time, id: NodeId, record: &Record) -> Outcome<Member> {
        let member = self.verify(now, id, record)?;
        let member = Member { expires: member.expires.min(Date(record.serial) + RECORD_LIFETIME), ..member };
        self.check(now, member).map(|()| member)
    }

    /// Checks that the owner of a record that has been verified is still a member.
    pub(crate) fn check_record(&self, now: Time, id: NodeId, record: &Record) -> Outcome<Member> {
        let member = record.proof.as_ref().ok_or(DropReason::Forged)?.attestation.credential.claim(id);
        self.check(now, member).map(|()| member)
    }

    /// Checks that a record may take the place of the one that is held.
    pub(crate) fn verify_successor(&self, now: Time, id: NodeId, held: Option<&Record>, record: &Record) -> Outcome {
        if held == Some(record) {
            return self.check_record(now, id, record).map(drop);
        }
        if held.is_some_and(|held| !record.supersedes(held) && self.check_record(now, id, held).is_ok()) {
            return Err(DropReason::Outdated);
        }
        self.verify(now, id, record).map(drop)
    }

    pub(crate) fn revocations(&self) -> &[Revocation] {
        &self.revocations
    }

    pub(super) fn revocation_of(&self, id: NodeId) -> Option<Revocation> {
        self.latest_revocation.get(&id).copied()
    }

    pub(super) fn has_revoked(&self, member: Member) -> bool {
        self.revocation_of(member.id).is_some_and(|revocation| member.issued <= revocation.date)
    }

    /// A number that changes with each new revocation. Nodes that refuse the same identities have the same one.
    pub(crate) fn era(&self) -> u64 {
        self.era
    }

    pub(crate) fn revoke(&mut self, revocation: Revocation) -> Outcome {
        let earlier = self.revocation_of(revocation.id);
        if earlier.is_some_and(|earlier| revocation.date <= earlier.date) {
            return Ok(());
        }
        if !self.authority.is_some_and(|authority| authority.has_signed(&revocation)) {
            return Err(DropReason::Forged);
        }
        if self.revocations.len() >= MAX_REVOCATIONS {
            return Err(DropReason::TableFull);
        }
        // The era is a sum over the latest revocation of each id, so their order does not matter.
        let weight = |revocation: Revocation| revocation.date.0.wrapping_mul(2) | 1;
        self.era = self.era.wrapping_sub(earlier.map_or(0, weight)).wrapping_add(weight(revocation));
        self.latest_revocation.insert(revocation.id, revocation);
        self.revocations.push(revocation);
        Ok(())
    }
}
