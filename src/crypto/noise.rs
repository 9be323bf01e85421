//! The two Noise handshakes, which `snow` carries out.

use std::panic::AssertUnwindSafe;

use snow::{Builder, HandshakeState};

use super::{generator::Generator, primitives::Primitives, wiped::Wiped};
use crate::{
    DropReason, NodeId, Outcome,
    identity::{Bytes, Secret},
    wire::Cookie,
};

/// The most that a message adds to its payload: two keys and two tags.
const OVERHEAD: usize = 2 * (32 + 16);

/// Each takes two messages.
#[derive(Debug, Clone, Copy)]
pub(super) enum Pattern<'a> {
    /// Neither end knows the other beforehand, but both have the network's shared key.
    Link { shared: &'a Secret, cookie: Cookie },
    /// The source knows a key of the destination's, so its first message can hold a packet.
    Flow { source: NodeId, destination: NodeId },
}

impl Pattern<'_> {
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
pub(crate) struct Handshake(AssertUnwindSafe<Wiped<HandshakeState>>);

impl Handshake {
    pub(super) fn new(pattern: Pattern, side: Side, secret: &Secret, generator: &mut Generator) -> Self {
        let prologue = pattern.prologue();
        let mut build = || {
            let builder = Builder::with_resolver(pattern.name().parse()?, Box::new(Primitives(generator.draw())));
            let mut builder = builder.prologue(&prologue)?.local_private_key(secret.expose())?;
            if let Pattern::Link { shared, .. } = &pattern {
                builder = builder.psk(0, shared.expose())?;
            }
            match &side {
                Side::Initiator(Some(theirs)) => builder.remote_public_key(&theirs.0)?.build_initiator(),
                Side::Initiator(None) => builder.build_initiator(),
                Side::Responder => builder.build_responder(),
            }
        };
        Self(AssertUnwindSafe(Wiped::new(build().expect("the patterns and the sizes of the keys are fixed"))))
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
