//! What a node shows to others: its public key, and why that key owns its name.

use serde::{Deserialize, Serialize};

use super::{
    date::Date,
    keys::{PublicKey, Signature, Statement},
};
use crate::{DropReason, NodeId, Outcome};

/// It does not hold the name. The id stands for it, and comes with whatever the credential is part of.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Credential {
    pub key: PublicKey,
    /// Without one, the name is the key.
    pub certificate: Option<Certificate>,
}

/// An authority's word that a key owns an id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Certificate {
    pub issued: Date,
    pub expires: Date,
    pub signature: Signature,
}

/// An id whose credential has been checked, and the dates that can still end its membership.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Member {
    pub id: NodeId,
    pub issued: Date,
    pub expires: Date,
}

impl Member {
    /// One that no authority has issued, so that nothing ends it.
    pub(crate) fn forever(id: NodeId) -> Self {
        Self { id, issued: Date(0), expires: Date(u64::MAX) }
    }

    /// What an authority signs.
    pub(super) fn with_key(self, key: PublicKey) -> Vec<u8> {
        [&self.id.to_bytes()[..], &key.0.0, &self.issued.0.to_be_bytes(), &self.expires.0.to_be_bytes()].concat()
    }
}

impl Credential {
    /// What it says of its owner, whether or not that is true.
    pub(crate) fn claim(&self, id: NodeId) -> Member {
        match self.certificate {
            Some(Certificate { issued, expires, .. }) => Member { id, issued, expires },
            None => Member::forever(id),
        }
    }

    /// A network with an authority takes only its certificates, and one without takes only names that are keys.
    pub(super) fn prove(&self, id: NodeId, authority: Option<PublicKey>) -> Outcome<Member> {
        let member = self.claim(id);
        let is_true = match (authority, self.certificate) {
            (None, None) => NodeId::from_name(self.key.name()) == Ok(id),
            (Some(authority), Some(Certificate { signature, .. })) => {
                authority.has_signed(Statement::Certificate, &member.with_key(self.key), &signature)
            }
            (None, Some(_)) | (Some(_), None) => false,
        };
        is_true.then_some(member).ok_or(DropReason::Impostor)
    }
}
