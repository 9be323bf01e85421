//! X25519, SHA-256 and AES-256-GCM from `curve25519-dalek` and `ring`, as `snow` wants them. Its own adapters would leave their keys in memory when they are dropped.

use curve25519_dalek::MontgomeryPoint;
use ring::{
    aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey},
    digest::{Context, SHA256},
};
use snow::{
    Error,
    params::{CipherChoice, DHChoice, HashChoice},
    resolvers::CryptoResolver,
    types::{Cipher, Dh, Hash, Random},
};
use zeroize::Zeroizing;

use super::{generator::Generator, wiped::Wiped};
use crate::{
    identity::{Bytes, Secret},
    wire::TAG,
};

/// The X25519 public key that goes with a secret one.
pub(super) fn public_key(secret: &Secret) -> Bytes<32> {
    Bytes(MontgomeryPoint::mul_base_clamped(*secret.expose()).0)
}

pub(super) fn cipher_key(bytes: &[u8; 32]) -> Wiped<LessSafeKey> {
    Wiped::new(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, bytes).expect("the key has the cipher's size")))
}

/// As Noise lays it out for this cipher.
pub(super) fn nonce(counter: u64) -> Nonce {
    let [a, b, c, d, e, f, g, h] = counter.to_be_bytes();
    Nonce::assume_unique_for_key([0, 0, 0, 0, a, b, c, d, e, f, g, h])
}

/// Their randomness comes from this seed.
pub(super) struct Primitives(pub Secret);

impl CryptoResolver for Primitives {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        Some(Box::new(Generator::new(*self.0.expose(), None)))
    }

    fn resolve_dh(&self, _: &DHChoice) -> Option<Box<dyn Dh>> {
        Some(Box::new(KeyPair::default()))
    }

    fn resolve_hash(&self, _: &HashChoice) -> Option<Box<dyn Hash>> {
        Some(Box::new(Sha256(Wiped::new(Context::new(&SHA256)))))
    }

    fn resolve_cipher(&self, _: &CipherChoice) -> Option<Box<dyn Cipher>> {
        Some(Box::new(AesGcm(cipher_key(&[0; 32]))))
    }
}

#[derive(Default)]
struct KeyPair {
    secret: Zeroizing<[u8; 32]>,
    public: [u8; 32],
}

impl Dh for KeyPair {
    fn name(&self) -> &'static str {
        "25519"
    }

    fn pub_len(&self) -> usize {
        self.public.len()
    }

    fn priv_len(&self) -> usize {
        self.secret.len()
    }

    fn set(&mut self, secret: &[u8]) {
        self.secret.copy_from_slice(secret);
        self.public = MontgomeryPoint::mul_base_clamped(*self.secret).0;
    }

    fn generate(&mut self, rng: &mut dyn Random) -> Result<(), Error> {
        let mut secret = Zeroizing::new([0; 32]);
        rng.try_fill_bytes(&mut *secret)?;
        self.set(&*secret);
        Ok(())
    }

    fn pubkey(&self) -> &[u8] {
        &self.public
    }

    fn privkey(&self) -> &[u8] {
        &*self.secret
    }

    fn dh(&self, theirs: &[u8], out: &mut [u8]) -> Result<(), Error> {
        let theirs = MontgomeryPoint(*theirs.first_chunk().ok_or(Error::Dh)?);
        *out.first_chunk_mut().ok_or(Error::Dh)? = theirs.mul_clamped(*self.secret).0;
        Ok(())
    }
}

struct Sha256(Wiped<Context>);

impl Hash for Sha256 {
    fn name(&self) -> &'static str {
        "SHA256"
    }

    fn block_len(&self) -> usize {
        SHA256.block_len()
    }

    fn hash_len(&self) -> usize {
        SHA256.output_len()
    }

    fn reset(&mut self) {
        *self.0 = Context::new(&SHA256);
    }

    fn input(&mut self, data: &[u8]) {
        self.0.update(data);
    }

    fn result(&mut self, out: &mut [u8]) {
        out[..SHA256.output_len()].copy_from_slice(Context::clone(&self.0).finish().as_ref());
    }
}

/// `snow` checks the lengths of the buffers before it calls.
struct AesGcm(Wiped<LessSafeKey>);

impl Cipher for AesGcm {
    fn name(&self) -> &'static str {
        "AESGCM"
    }

    fn set(&mut self, key: &[u8; 32]) {
        self.0 = cipher_key(key);
    }

    fn encrypt(&self, counter: u64, clear: &[u8], secret: &[u8], out: &mut [u8]) -> usize {
        let (body, rest) = out.split_at_mut(secret.len());
        body.copy_from_slice(secret);
        let tag = self.0.seal_in_place_separate_tag(nonce(counter), Aad::from(clear), body);
        rest[..TAG].copy_from_slice(tag.expect("a message is short enough").as_ref());
        secret.len() + TAG
    }

    fn decrypt(&self, counter: u64, clear: &[u8], encrypted: &[u8], out: &mut [u8]) -> Result<usize, Error> {
        let (body, tag) = encrypted.split_last_chunk::<TAG>().ok_or(Error::Decrypt)?;
        let out = out.get_mut(..body.len()).ok_or(Error::Decrypt)?;
        out.copy_from_slice(body);
        let opened = self.0.open_in_place_separate_tag(nonce(counter), Aad::from(clear), (*tag).into(), out, 0..);
        opened.map(|secret| secret.len()).or(Err(Error::Decrypt))
    }
}

#[cfg(test)]
mod tests {
    use snow::{
        Builder, HandshakeState,
        resolvers::{DefaultResolver, FallbackResolver, RingResolver},
    };

    use super::*;

    #[test]
    fn both_handshakes_work_against_snows_own_primitives() {
        for pattern in ["Noise_IXpsk0_25519_AESGCM_SHA256", "Noise_IK_25519_AESGCM_SHA256"] {
            let (secrets, shared) = ([1, 2].map(|byte| Secret::new([byte; 32])), [3; 32]);
            let their_key = public_key(&secrets[1]).0;
            let ours = Builder::with_resolver(pattern.parse().unwrap(), Box::new(Primitives(Secret::new([4; 32]))));
            let mut ours = ours.local_private_key(secrets[0].expose()).unwrap().psk(0, &shared).unwrap();
            if pattern.contains("IK") {
                ours = ours.remote_public_key(&their_key).unwrap();
            }
            let mut ours = ours.build_initiator().unwrap();
            let resolver = FallbackResolver::new(Box::new(RingResolver), Box::new(DefaultResolver));
            let theirs = Builder::with_resolver(pattern.parse().unwrap(), Box::new(resolver));
            let theirs = theirs.local_private_key(secrets[1].expose()).unwrap().psk(0, &shared).unwrap();
            let mut theirs = theirs.build_responder().unwrap();

            let pass = |from: &mut HandshakeState, to: &mut HandshakeState| {
                let (mut message, mut payload) = ([0; 200], [0; 200]);
                let length = from.write_message(b"hello", &mut message).unwrap();
                let length = to.read_message(&message[..length], &mut payload).unwrap();
                assert_eq!(&payload[..length], b"hello");
            };
            pass(&mut ours, &mut theirs);
            pass(&mut theirs, &mut ours);
            assert_eq!(ours.dangerously_get_raw_split(), theirs.dangerously_get_raw_split());
        }
    }
}
