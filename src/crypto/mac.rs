//! The tag that authenticates a datagram which stays readable.
//!
//! It is the tag that AES-GCM gives when it encrypts the datagram. The ciphertext is thrown away, and the receiver makes
//! the tag again. GMAC would serve too, but `ring` hashes unencrypted data one block at a time, at a quarter of the speed.

use ring::aead::{Aad, LessSafeKey, Nonce};
use subtle::ConstantTimeEq;

use crate::wire::TAG;

/// No key may tag two datagrams with one nonce.
pub(crate) fn tag(key: &LessSafeKey, nonce: Nonce, datagram: &[u8]) -> [u8; TAG] {
    let tag = key.seal_in_place_separate_tag(nonce, Aad::empty(), &mut datagram.to_vec());
    let tag = tag.expect("a datagram is short enough");
    tag.as_ref().try_into().expect("the cipher's tags have this size")
}

pub(crate) fn is_authentic(key: &LessSafeKey, nonce: Nonce, datagram: &[u8], given: [u8; TAG]) -> bool {
    u128::from_ne_bytes(tag(key, nonce, datagram)).ct_eq(&u128::from_ne_bytes(given)).into()
}
