//! Ed25519 keys. Each also serves as an X25519 key for handshakes, by the usual map between the two curves.

use ed25519_dalek::{Signer as _, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};

use super::bytes::{Bytes, Secret};

/// What a signature is for. It is signed along with the message, so one kind can never pass for another.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Statement {
    Certificate = 1,
    Revocation = 2,
    Record = 3,
    /// A caller's answer to a listening agent's challenge.
    Pass = 4,
    /// The signer is a landmark in this term.
    Term = 5,
    /// This term of the signer's is over, and so are all before it.
    Resignation = 6,
    /// A message of the database or the overlay.
    Letter = 7,
}

impl Statement {
    fn about(self, message: &[u8]) -> Vec<u8> {
        [b"disco statement", &[self as u8][..], message].concat()
    }
}

pub(crate) type Signature = Bytes<64>;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct SecretKey(Secret);

impl SecretKey {
    pub(super) fn new(bytes: [u8; 32]) -> Self {
        Self(Secret::new(bytes))
    }

    pub(super) fn signer(&self) -> Signer {
        Signer(Box::new(SigningKey::from_bytes(self.0.expose())))
    }

    pub(super) fn public(&self) -> PublicKey {
        PublicKey(Bytes(self.signer().0.verifying_key().to_bytes()))
    }

    pub(super) fn sign(&self, statement: Statement, message: &[u8]) -> Signature {
        self.signer().sign(statement, message)
    }
}

/// A secret key that is ready for use. Making one takes as long as a signature.
#[derive(Debug)]
pub(crate) struct Signer(Box<SigningKey>);

impl Signer {
    pub(crate) fn sign(&self, statement: Statement, message: &[u8]) -> Signature {
        Bytes(self.0.sign(&statement.about(message)).to_bytes())
    }

    pub(crate) fn for_handshakes(&self) -> Secret {
        Secret::new(self.0.to_scalar_bytes())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PublicKey(pub(super) Bytes<32>);

impl PublicKey {
    /// `None` for bytes that are no point of the curve, or one of the few points that anybody could sign for.
    fn point(self) -> Option<VerifyingKey> {
        VerifyingKey::from_bytes(&self.0.0).ok().filter(|point| !point.is_weak())
    }

    pub(crate) fn has_signed(self, statement: Statement, message: &[u8], signature: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        self.point().is_some_and(|point| point.verify_strict(&statement.about(message), &signature).is_ok())
    }

    pub(crate) fn for_handshakes(self) -> Option<Bytes<32>> {
        self.point().map(|point| Bytes(point.to_montgomery().to_bytes()))
    }

    /// The name that is this key: 52 letters and digits, which fit in one label of DNS.
    pub(super) fn name(self) -> String {
        data_encoding::BASE32_NOPAD.encode(&self.0.0).to_ascii_lowercase()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_holds_for_one_key_one_purpose_and_one_message() {
        let [key, other] = [1, 2].map(|byte| SecretKey::new([byte; 32]));
        let signature = key.sign(Statement::Record, b"here");
        assert!(key.public().has_signed(Statement::Record, b"here", &signature));
        assert!(!key.public().has_signed(Statement::Record, b"there", &signature));
        assert!(!key.public().has_signed(Statement::Certificate, b"here", &signature));
        assert!(!other.public().has_signed(Statement::Record, b"here", &signature));
    }

    #[test]
    fn a_key_that_anybody_could_use_is_refused() {
        let neutral_point = PublicKey(Bytes(std::array::from_fn(|place| u8::from(place == 0))));
        assert_eq!(neutral_point.for_handshakes(), None);
    }
}
