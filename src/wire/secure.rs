//! What secure nodes send each other: on a link, and inside a routed packet.

use serde::{Deserialize, Serialize};

use super::{Greeting, error::WireError};
use crate::{
    NodeId,
    identity::{Bytes, Credential, Signature},
};

/// The bytes that authenticate a sealed message, at its end.
pub(crate) const TAG: usize = 16;

/// The receiver's random name for a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SessionIndex(pub [u8; 4]);

/// What comes before the body of a sealed message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Seal {
    pub index: SessionIndex,
    /// Counts the sender's messages in this session.
    pub counter: u32,
    pub coverage: Coverage,
}

/// Which bytes of a body its tag is made from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coverage {
    Whole,
    /// Only its two ends and its length. That is for a packet on its last link: the bytes between are encrypted for the
    /// receiver, which checks them with the flow's own tag.
    Ends,
}

impl Coverage {
    /// The first has room for a routed header, and the last for a flow's tag and a stamp.
    pub(crate) const HEAD: usize = 96;
    pub(crate) const TAIL: usize = 24;
}

impl Seal {
    pub(crate) const SIZE: usize = 8;

    pub(crate) fn to_bytes(self) -> [u8; Self::SIZE] {
        let ([a, b, c, d], [e, f, g, h]) = (self.index.0, self.counter.to_be_bytes());
        [a, b, c, d, e, f, g, h]
    }
}

/// Tells which of a node's prekeys a handshake was made for: the first bytes of that key.
pub(crate) type PrekeyHint = [u8; 4];

/// A message of a handshake, or one that is sealed with the session that came of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Envelope<'a> {
    /// The first message of a flow's handshake. A link's is a [call](super::Outer::Call).
    Opening(PrekeyHint, &'a [u8]),
    /// The second and last.
    Answer(SessionIndex, &'a [u8]),
    /// The bytes end with the tag.
    Sealed(Seal, &'a [u8]),
}

const OPENING: u8 = 1;
const ANSWER: u8 = 2;
const SEALED: u8 = 3;
const ENDS_SEALED: u8 = 4;

impl<'a> Envelope<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self, WireError> {
        let (kind, rest) = bytes.split_first().ok_or(WireError::Truncated)?;
        let (&first, rest) = rest.split_first_chunk().ok_or(WireError::Truncated)?;
        match *kind {
            OPENING => Ok(Self::Opening(first, rest)),
            ANSWER => Ok(Self::Answer(SessionIndex(first), rest)),
            SEALED | ENDS_SEALED => {
                let (&counter, rest) = rest.split_first_chunk().ok_or(WireError::Truncated)?;
                let (index, counter) = (SessionIndex(first), u32::from_be_bytes(counter));
                let coverage = if *kind == SEALED { Coverage::Whole } else { Coverage::Ends };
                Ok(Self::Sealed(Seal { index, counter, coverage }, rest))
            }
            _ => Err(WireError::Invalid("envelope")),
        }
    }

    /// That of the body and the tag, if these bytes are a sealed envelope.
    pub(crate) fn encrypted_length(bytes: &'a [u8]) -> Option<usize> {
        if let Ok(Self::Sealed(_, encrypted)) = Self::parse(bytes) { Some(encrypted.len()) } else { None }
    }

    pub(crate) fn emit(self, out: &mut Vec<u8>) {
        let (kind, head, rest): (u8, &[u8], _) = match self {
            Self::Opening(hint, rest) => (OPENING, &{ hint }, rest),
            Self::Answer(index, rest) => (ANSWER, &{ index.0 }, rest),
            Self::Sealed(seal @ Seal { coverage: Coverage::Whole, .. }, rest) => (SEALED, &seal.to_bytes(), rest),
            Self::Sealed(seal, rest) => (ENDS_SEALED, &seal.to_bytes(), rest),
        };
        out.push(kind);
        out.extend_from_slice(head);
        out.extend_from_slice(rest);
    }
}

/// What each end of a link says in its handshake.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Introduction {
    pub id: NodeId,
    /// In a network with identities.
    pub credential: Option<Credential>,
    pub index: SessionIndex,
    /// The signature of the listener's challenge, by the credential's key. The first message shows in no other way that its sender
    /// has that key.
    pub pass: Option<Signature>,
}

/// What the first message of a flow's handshake holds. The header has the ids.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Invitation {
    pub credential: Credential,
    pub index: SessionIndex,
    pub purpose: Purpose,
    /// It was sent by many ways at once. Both ends are to keep to the one on which it came.
    pub is_search: bool,
    /// The flow's first packet, or nothing.
    #[serde(with = "serde_bytes")]
    pub packet: Vec<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    /// The sender has no session, so replies must use the new one at once.
    Open,
    /// The old session serves until the sender has used the new one.
    Renew,
}

/// What the two ends of a flow tell each other under its keys. Its first byte tells it from an IPv6 packet.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Note {
    Greeting(Greeting),
    /// The first message of a handshake for the next keys.
    Renewal(#[serde(with = "serde_bytes")] Vec<u8>),
    /// The second.
    Renewed(SessionIndex, #[serde(with = "serde_bytes")] Vec<u8>),
    /// It shows only that the sender has the keys.
    Confirmation,
    /// Asks for a `Reply`.
    Check(Course),
    Reply(Course),
}

/// The way that a check takes, and its reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Course {
    /// Each goes as its sender's packets do.
    Present,
    /// Each goes as its sender's packets would without a detour.
    Short,
    /// The check goes by many ways at once. The reply retraces the first to arrive, and that becomes the detour.
    Search,
}

/// A member's signature, with all that it takes to check it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Attestation {
    pub credential: Credential,
    pub signature: Signature,
}

/// The payload of a message of the database or the overlay, in a secure network.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Attested {
    pub attestation: Attestation,
    #[serde(with = "serde_bytes")]
    pub message: Vec<u8>,
}

/// What shows that a record is its owner's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Proof {
    pub attestation: Attestation,
    /// A short-lived public key, for which first packets are encrypted.
    pub prekey: Bytes<32>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_envelope_in_both_directions() {
        let index = SessionIndex([5, 6, 7, 8]);
        let sealed = |coverage| Envelope::Sealed(Seal { index, counter: 258, coverage }, &[9]);
        for (envelope, bytes) in [
            (Envelope::Opening([1, 2, 3, 4], &[9]), &[1, 1, 2, 3, 4, 9][..]),
            (Envelope::Answer(index, &[9]), &[2, 5, 6, 7, 8, 9]),
            (sealed(Coverage::Whole), &[3, 5, 6, 7, 8, 0, 0, 1, 2, 9]),
            (sealed(Coverage::Ends), &[4, 5, 6, 7, 8, 0, 0, 1, 2, 9]),
        ] {
            let mut written = Vec::new();
            envelope.emit(&mut written);
            assert_eq!((Envelope::parse(bytes), &written[..]), (Ok(envelope), bytes));
            assert_eq!(Envelope::parse(&bytes[..bytes.len() - 2]), Err(WireError::Truncated));
        }
        assert_eq!(Envelope::parse(&[0x60, 0, 0, 0, 0]), Err(WireError::Invalid("envelope")));
    }
}
