//! The two Noise handshakes. This is the only module that knows about `snow`.

use std::panic::AssertUnwindSafe;

use snow::{
    Builder, HandshakeState,
    params::{CipherChoice, DHChoice, HashChoice},
    resolvers::{CryptoResolver, DefaultResolver, RingResolver},
    types::{Cipher, Dh, Hash, Random},
};

use super::generator::Generator;
use crate::{DropReason, NodeId, Outcome, identity::Bytes, wire::Cookie};

/// The most that a message adds to its payload: two keys and two tags.
const OVERHEAD: usize = 2 * (32 + 16);

/// Each takes two messages.
#[derive(Debug, Clone, Copy)]
pub(super) enum Pattern {
    /// Neither end knows the other beforehand, but both have the network's shared key.
    Link { shared: Bytes<32>, cookie: Cookie },
    /// The source knows the destination's prekey, so its first message can hold a packet.
    Flow { source: NodeId, destination: NodeId },
}

impl Pattern {
    fn name(self) -> &'static str {
        match self {
            Self::Link { .. } => "Noise_IXpsk0_25519_AESGCM_SHA256",
            Self::Flow { .. } => "Noise_IK_25519_AESGCM_SHA256",
        }
    }

    /// Both ends must agree on these bytes, or the handshake fails.
    fn prologue(self) -> Vec<u8> {
        match self {
            Self::Link { cookie, .. } => [&b"disco link"[..], &cookie].concat(),
            Self::Flow { source, destination } => {
                [&b"disco flow"[..], &source.to_bytes(), &destination.to_bytes()].concat()
            }
        }
    }
}

pub(super) enum Side {
    /// With the other end's key, if the pattern needs it.
    Initiator(Option<Bytes<32>>),
    Responder,
}

/// The wrapper keeps `Node` safe to unwind across.
#[derive(Debug)]
pub(crate) struct Handshake(AssertUnwindSafe<Box<HandshakeState>>);

impl Handshake {
    pub(super) fn new(pattern: Pattern, side: Side, secret: &Bytes<32>, generator: Generator) -> Self {
        let prologue = pattern.prologue();
        let build = || {
            let builder = Builder::with_resolver(pattern.name().parse()?, Box::new(Primitives(generator.0)));
            let mut builder = builder.prologue(&prologue)?.local_private_key(&secret.0)?;
            if let Pattern::Link { shared, .. } = &pattern {
                builder = builder.psk(0, &shared.0)?;
            }
            match &side {
                Side::Initiator(Some(theirs)) => builder.remote_public_key(&theirs.0)?.build_initiator(),
                Side::Initiator(None) => builder.build_initiator(),
                Side::Responder => builder.build_responder(),
            }
        };
        Self(AssertUnwindSafe(Box::new(build().expect("the patterns and the sizes of the keys are fixed"))))
    }

    pub(crate) fn write(&mut self, payload: &[u8]) -> Outcome<Vec<u8>> {
        let mut message = vec![0; payload.len() + OVERHEAD];
        let length = self.0.write_message(payload, &mut message).or(Err(DropReason::Unauthenticated))?;
        message.truncate(length);
        Ok(message)
    }

    /// A message that fails leaves the handshake as it was.
    pub(crate) fn read(&mut self, message: &[u8]) -> Outcome<Vec<u8>> {
        let mut payload = vec![0; message.len()];
        let length = self.0.read_message(message, &mut payload).or(Err(DropReason::Unauthenticated))?;
        payload.truncate(length);
        Ok(payload)
    }

    pub(super) fn is_initiator(&self) -> bool {
        self.0.is_initiator()
    }

    pub(super) fn their_key(&self) -> Option<Bytes<32>> {
        self.0.get_remote_static()?.try_into().ok().map(Bytes)
    }

    /// After both messages: the key of the initiator's messages, and that of the responder's.
    pub(super) fn split(mut self) -> [[u8; 32]; 2] {
        self.0.dangerously_get_raw_split().into()
    }
}

/// The public key that goes with a secret one.
pub(super) fn public_key(secret: &Bytes<32>) -> Bytes<32> {
    let mut pair = DefaultResolver.resolve_dh(&DHChoice::Curve25519).expect("the feature for it is on");
    pair.set(&secret.0);
    Bytes(std::array::from_fn(|place| pair.pubkey()[place]))
}

/// `snow`'s own, except that randomness comes from this seed.
struct Primitives(Bytes<32>);

impl CryptoResolver for Primitives {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        Some(Box::new(Generator(self.0)))
    }

    fn resolve_dh(&self, choice: &DHChoice) -> Option<Box<dyn Dh>> {
        DefaultResolver.resolve_dh(choice)
    }

    fn resolve_hash(&self, choice: &HashChoice) -> Option<Box<dyn Hash>> {
        RingResolver.resolve_hash(choice)
    }

    fn resolve_cipher(&self, choice: &CipherChoice) -> Option<Box<dyn Cipher>> {
        RingResolver.resolve_cipher(choice)
    }
}
