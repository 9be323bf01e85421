//! A node's own name and secret, and what else it needs to run securely.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{
    authority::{Authority, AuthorityKey, Revocation},
    credential::{Certificate, Credential, Member},
    date::Date,
    keys::{SecretKey, Signer},
};
use crate::{NameError, NodeId};

/// A name, with the secret key that owns it. Reading one checks that its parts belong together.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Parts", into = "Parts")]
pub struct Identity {
    id: NodeId,
    parts: Parts,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Parts {
    name: String,
    secret: SecretKey,
    /// An issued identity has both of these.
    authority: Option<AuthorityKey>,
    certificate: Option<Certificate>,
}

impl Identity {
    /// An identity whose name is its public key. The bytes must be random, and stay secret.
    pub fn new(secret: [u8; 32]) -> Self {
        let secret = SecretKey::new(secret);
        let name = secret.public().name();
        let id = NodeId::from_name(&name).expect("a key's name has 52 bytes");
        Self { id, parts: Parts { name, secret, authority: None, certificate: None } }
    }

    /// An identity for any name, which the authority vouches for until the end of `validity`.
    pub fn issued(
        authority: &Authority,
        name: &str,
        secret: [u8; 32],
        validity: Range<Date>,
    ) -> Result<Self, NameError> {
        let (id, secret) = (NodeId::from_name(name)?, SecretKey::new(secret));
        let member = Member { id, issued: validity.start, expires: validity.end };
        let certificate = Some(authority.certify(member, secret.public()));
        Ok(Self { id, parts: Parts { name: name.into(), secret, authority: Some(authority.public()), certificate } })
    }

    /// The flat name.
    pub fn name(&self) -> &str {
        &self.parts.name
    }

    /// The hash of the name.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// Who issued it. A node takes only members of the same authority.
    pub fn authority(&self) -> Option<AuthorityKey> {
        self.parts.authority
    }

    /// A name that is its key never expires.
    pub fn expires(&self) -> Option<Date> {
        self.parts.certificate.map(|certificate| certificate.expires)
    }

    pub(crate) fn credential(&self) -> Credential {
        Credential { key: self.parts.secret.public(), certificate: self.parts.certificate }
    }

    pub(crate) fn signer(&self) -> Signer {
        self.parts.secret.signer()
    }

    /// The same secret under another name, as a dishonest member might try it.
    #[cfg(test)]
    pub(crate) fn claiming(mut self, id: NodeId) -> Self {
        self.id = id;
        self
    }
}

impl TryFrom<Parts> for Identity {
    type Error = &'static str;

    fn try_from(parts: Parts) -> Result<Self, Self::Error> {
        let mismatch = "the name, the secret and the certificate do not belong together";
        let identity = Self { id: NodeId::from_name(&parts.name).or(Err(mismatch))?, parts };
        AuthorityKey::examine(identity.authority(), identity.id, &identity.credential()).or(Err(mismatch))?;
        Ok(identity)
    }
}

impl From<Identity> for Parts {
    fn from(identity: Identity) -> Self {
        identity.parts
    }
}

/// What makes a node secure. Start from [`new`](Self::new) and set fields.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Security {
    /// The node's own.
    pub identity: Identity,
    /// If there is a list, only those on it may open a flow to this node.
    pub allowed: Option<Vec<NodeId>>,
    /// The node passes these on to the whole network.
    pub revocations: Vec<Revocation>,
}

impl Security {
    /// Every member may open a flow.
    pub fn new(identity: Identity) -> Self {
        Self { identity, allowed: None, revocations: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alice() -> Identity {
        Identity::issued(&Authority::new([1; 32]), "alice", [2; 32], Date(5)..Date(9)).unwrap()
    }

    #[test]
    fn a_name_that_is_a_key_is_that_key_in_base32() {
        // The first test vector of RFC 8032, whose public key begins d7 5a 98 01 82.
        let secret = b"9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60";
        let identity = Identity::new(data_encoding::HEXLOWER.decode(secret).unwrap().try_into().unwrap());
        assert_eq!(identity.name(), "25njqamcweflpvkl73j4szahhihoc4xt3ktcgjnpaingr5yhkena");
        assert_eq!(Ok(identity.id()), NodeId::from_name(identity.name()));
    }

    #[test]
    fn each_network_takes_only_its_own_kind_of_proof() {
        let [ours, theirs] = [1, 3].map(|byte| Some(Authority::new([byte; 32]).public()));
        let admitted_by = |identity: &Identity| {
            [ours, theirs, None]
                .map(|network| AuthorityKey::examine(network, identity.id, &identity.credential()).is_ok())
        };
        assert_eq!(admitted_by(&alice()), [true, false, false]);
        assert_eq!(admitted_by(&Identity::new([2; 32])), [false, false, true]);
        assert_eq!(admitted_by(&alice().claiming(NodeId::from_name("bob").unwrap())), [false; 3]);
        assert_eq!(admitted_by(&Identity::new([2; 32]).claiming(alice().id)), [false; 3]);
    }

    #[test]
    fn an_edited_identity_is_not_read_and_a_log_gets_no_secret() {
        let text = serde_json::to_string(&alice()).unwrap();
        assert_eq!(serde_json::from_str::<Identity>(&text).unwrap(), alice());
        for (old, new) in [("alice", "bob"), (":9,", ":10,"), ("0202", "0203")] {
            assert!(serde_json::from_str::<Identity>(&text.replacen(old, new, 1)).is_err(), "{old}");
        }
        assert!(!format!("{:?}", alice()).contains("2, 2"));
    }
}
