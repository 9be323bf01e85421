//! A node's identity and its prekeys, and all that is done with them. They never leave this folder.

use super::{
    generator::Generator,
    noise::{Handshake, Pattern, Side},
    prekeys::{self, Prekeys},
    trust::Trust,
};
use crate::{
    DropReason, NodeId, Outcome, Time,
    identity::{Bytes, Credential, Date, Identity, Member, Secret, Signer, Statement},
    wire::{Address, Attestation, Invitation, PrekeyHint, Proof, Record, SessionIndex, codec},
};

/// The first message of a flow's handshake, which has been read and checked.
pub(crate) struct Invited {
    pub handshake: Handshake,
    pub member: Member,
    pub invitation: Invitation,
}

#[derive(Debug)]
pub(crate) struct Keyring {
    id: NodeId,
    signer: Signer,
    pub credential: Credential,
    pub(super) handshake_secret: Secret,
    pub prekeys: Prekeys,
    generator: Generator,
    pub trust: Trust,
}

impl Keyring {
    pub(crate) fn new(identity: &Identity, mut generator: Generator, date: Date) -> Self {
        let signer = identity.signer();
        Self {
            id: identity.id(),
            credential: identity.credential(),
            handshake_secret: signer.for_handshakes(),
            signer,
            prekeys: Prekeys::new(generator.fork()),
            trust: Trust::new(identity.authority(), date),
            generator,
        }
    }

    pub(crate) fn id(&self) -> NodeId {
        self.id
    }

    pub(crate) fn is_revoked(&self) -> bool {
        self.trust.has_revoked(self.credential.claim(self.id))
    }

    pub(crate) fn new_index(&mut self) -> SessionIndex {
        SessionIndex(self.generator.random())
    }

    pub(crate) fn attest(&self, statement: Statement, message: &[u8]) -> Attestation {
        Attestation { credential: self.credential.clone(), signature: self.signer.sign(statement, message) }
    }

    /// Its serial number is the date, and it names no boot. So it supersedes the records of the node's earlier boots too,
    /// and nobody can pass one of those off as new.
    pub(crate) fn sign_record(&self, now: Time, address: Address, least_serial: u64) -> Record {
        let serial = self.trust.date(now).0.max(least_serial);
        let mut record = Record { address, boot: 0, serial, proof: None };
        let prekey = self.prekeys.public();
        let attestation = self.attest(Statement::Record, &record.signed_part(self.id, prekey));
        record.proof = Some(Box::new(Proof { attestation, prekey }));
        record
    }

    /// A new prekey normally brings a new record before this holds. It takes a clock that has been set forward.
    pub(crate) fn must_sign_again(&self, now: Time, record: &Record) -> bool {
        self.trust.date(now) > Date(record.serial) + prekeys::LIFETIME
    }

    /// `key` is the destination's prekey or, to renew a session, the key of its identity.
    pub(crate) fn open_flow(&mut self, destination: NodeId, key: Bytes<32>) -> (Handshake, PrekeyHint) {
        let (pattern, side) = (Pattern::Flow { source: self.id, destination }, Side::Initiator(Some(key)));
        (Handshake::new(pattern, side, &self.handshake_secret, &mut self.generator), prekeys::hint(key))
    }

    /// Reads the first message of a flow's handshake, if it is new and its source has made it.
    pub(crate) fn answer_flow(
        &mut self,
        now: Time,
        source: NodeId,
        hint: PrekeyHint,
        message: &[u8],
    ) -> Outcome<Invited> {
        let pattern = Pattern::Flow { source, destination: self.id };
        self.prekeys.take(hint, message, |secret| {
            let handshake = Handshake::new(pattern, Side::Responder, secret, &mut self.generator);
            read_invitation(now, &self.trust, source, handshake, message)
        })
    }

    /// The same for one that has come inside a session. That shows it to be new, so it needs no prekey.
    pub(crate) fn answer_renewal(&mut self, now: Time, source: NodeId, message: &[u8]) -> Outcome<Invited> {
        let pattern = Pattern::Flow { source, destination: self.id };
        let handshake = Handshake::new(pattern, Side::Responder, &self.handshake_secret, &mut self.generator);
        let invited = read_invitation(now, &self.trust, source, handshake, message)?;
        // The key of an identity lasts too long to keep a packet secret.
        if invited.invitation.packet.is_empty() { Ok(invited) } else { Err(DropReason::Malformed) }
    }
}

fn read_invitation(
    now: Time,
    trust: &Trust,
    source: NodeId,
    mut handshake: Handshake,
    message: &[u8],
) -> Outcome<Invited> {
    let invitation: Invitation = codec::decode(&handshake.read(message)?)?;
    let member = trust.identify(now, &handshake, source, &invitation.credential)?;
    Ok(Invited { handshake, member, invitation })
}
