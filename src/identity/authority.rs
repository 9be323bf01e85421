//! The one key that decides who is a member of a network, and under which name.

use serde::{Deserialize, Serialize};

use super::{
    credential::{Certificate, Credential, Member},
    date::Date,
    keys::{PublicKey, SecretKey, Signature, Statement},
};
use crate::{NodeId, Outcome};

/// An authority's secret. No running node needs it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Authority {
    secret: SecretKey,
}

/// An authority's public key, by which the members check each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct AuthorityKey {
    key: PublicKey,
}

/// An authority's word that every identity that it has issued for a name, up to some date, is void.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revocation {
    pub(crate) id: NodeId,
    pub(crate) date: Date,
    signature: Signature,
}

impl Authority {
    /// The bytes must be random, and stay secret.
    pub fn new(secret: [u8; 32]) -> Self {
        Self { secret: SecretKey::new(secret) }
    }

    /// What the members get.
    pub fn public(&self) -> AuthorityKey {
        AuthorityKey { key: self.secret.public() }
    }

    /// Voids the identities of this id that were issued until `date`. A later one is not affected.
    pub fn revoke(&self, id: NodeId, date: Date) -> Revocation {
        Revocation { id, date, signature: self.secret.sign(Statement::Revocation, &revoked(id, date)) }
    }

    pub(super) fn certify(&self, member: Member, key: PublicKey) -> Certificate {
        let signature = self.secret.sign(Statement::Certificate, &member.with_key(key));
        Certificate { issued: member.issued, expires: member.expires, signature }
    }
}

impl AuthorityKey {
    /// Whether the revocation is this authority's.
    pub fn has_signed(self, revocation: &Revocation) -> bool {
        self.key.has_signed(Statement::Revocation, &revoked(revocation.id, revocation.date), &revocation.signature)
    }

    /// A short name for it, fit for a file's.
    #[cfg(feature = "agent")]
    pub(crate) fn fingerprint(self) -> String {
        self.key.name()[..16].into()
    }

    /// Checks that a credential's key owns an id, in a network with this authority or with none.
    pub(crate) fn examine(network: Option<Self>, id: NodeId, credential: &Credential) -> Outcome<Member> {
        credential.prove(id, network.map(|authority| authority.key))
    }
}

fn revoked(id: NodeId, date: Date) -> Vec<u8> {
    [&id.to_bytes()[..], &date.0.to_be_bytes()].concat()
}
