//! A node's identity and its prekeys, and all that is done with them. They never leave this folder.

use super::{
    generator::Generator,
    noise::{Handshake, Pattern, Side},
    prekeys::{self, Prekeys},
    trust::Trust,
};
use crate::{
    NodeId, Outcome, Time,
    identity::{Bytes, Credential, Date, Identity, Member, Signature, Statement},
    wire::{Address, Cookie, Invitation, PrekeyHint, Proof, Record, SessionIndex, codec},
};

#[derive(Debug)]
pub(crate) struct Keyring {
    identity: Identity,
    pub credential: Credential,
    pub(super) handshake_secret: Bytes<32>,
    pub prekeys: Prekeys,
    generator: Generator,
    pub trust: Trust,
}

impl Keyring {
    pub(crate) fn new(identity: Identity, mut generator: Generator, date: Date) -> Self {
        Self {
            credential: identity.credential(),
            handshake_secret: identity.handshake_secret(),
            prekeys: Prekeys::new(generator.fork()),
            trust: Trust::new(identity.authority(), date),
            identity,
            generator,
        }
    }

    pub(crate) fn id(&self) -> NodeId {
        self.identity.id()
    }

    pub(crate) fn new_index(&mut self) -> SessionIndex {
        SessionIndex(self.generator.random())
    }

    /// Its serial number is the date, and it names no boot. So it supersedes the records of the node's earlier boots too,
    /// and nobody can pass one of those off as new.
    pub(crate) fn sign_record(&self, now: Time, address: Address, least_serial: u64) -> Record {
        let serial = self.trust.date(now).0.max(least_serial);
        let mut record = Record { address, boot: 0, serial, proof: None };
        let prekey = self.prekeys.public();
        let signature = self.identity.sign(Statement::Record, &record.signed_part(self.id(), prekey));
        record.proof = Some(Box::new(Proof { credential: self.credential.clone(), prekey, signature }));
        record
    }

    pub(super) fn sign_pass(&self, cookie: Cookie) -> Signature {
        self.identity.sign(Statement::Pass, &cookie)
    }

    pub(crate) fn open_flow(&mut self, destination: NodeId, prekey: Bytes<32>) -> (Handshake, PrekeyHint) {
        let (pattern, side) = (Pattern::Flow { source: self.id(), destination }, Side::Initiator(Some(prekey)));
        (Handshake::new(pattern, side, &self.handshake_secret, self.generator.fork()), prekeys::hint(prekey))
    }

    /// Reads the first message of a flow's handshake, if it is new and its source has made it.
    pub(crate) fn answer_flow(
        &mut self,
        now: Time,
        source: NodeId,
        hint: PrekeyHint,
        message: &[u8],
    ) -> Outcome<(Handshake, Member, Invitation)> {
        let pattern = Pattern::Flow { source, destination: self.id() };
        self.prekeys.take(hint, message, |secret| {
            let mut handshake = Handshake::new(pattern, Side::Responder, secret, self.generator.fork());
            let invitation: Invitation = codec::decode(&handshake.read(message)?)?;
            let member = self.trust.identify(now, &handshake, source, &invitation.credential)?;
            Ok((handshake, member, invitation))
        })
    }
}
