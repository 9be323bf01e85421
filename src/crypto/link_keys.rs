//! A link's handshake. It is the same whether a network has a shared key, identities or both.
//!
//! A network without a shared key uses one of zeros, as WireGuard does. A node without an identity uses a random secret
//! in place of one, and shows no credential.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{
    generator::{Generator, hmac},
    keyring::Keyring,
    noise::{Handshake, Pattern, Side},
    session::Session,
};
use crate::{
    DropReason, NodeId, Outcome, Time,
    identity::{Bytes, Date, Member, Statement},
    wire::{Cookie, Introduction, NO_COOKIE, SessionIndex, codec},
};

/// A secret that all members of a network share.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key(Vec<u8>);

impl Key {
    /// `None` if the secret is shorter than 16 bytes.
    pub fn new(secret: &[u8]) -> Option<Self> {
        (secret.len() >= 16).then(|| Self(secret.to_vec()))
    }

    /// Each purpose gets bytes of its own, and they tell nothing of the others. Without a key, they are zeros.
    pub(crate) fn derive<const N: usize>(key: Option<&Self>, purpose: &str) -> [u8; N] {
        key.map_or([0; N], |Self(secret)| hmac(secret, purpose.as_bytes()))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// A handshake that this end has begun.
#[derive(Debug)]
pub(crate) struct Call {
    handshake: Handshake,
    pub index: SessionIndex,
    pub cookie: Cookie,
    pub message: Vec<u8>,
}

#[derive(Debug)]
pub(crate) struct LinkKeys {
    me: NodeId,
    shared: Bytes<32>,
    secret: Bytes<32>,
    generator: Generator,
    /// In a network with identities.
    pub keyring: Option<Keyring>,
}

impl LinkKeys {
    /// `None` for a network with neither kind of key.
    pub(crate) fn new(
        me: NodeId,
        key: Option<&Key>,
        keyring: Option<Keyring>,
        mut generator: Generator,
    ) -> Option<Self> {
        let (me, secret) = match &keyring {
            Some(keyring) => (keyring.id(), keyring.handshake_secret),
            None => key.map(|_| (me, generator.draw()))?,
        };
        Some(Self { me, shared: Bytes(Key::derive(key, "disco link key")), secret, generator, keyring })
    }

    pub(crate) fn call(&mut self, cookie: Cookie) -> Outcome<Call> {
        let mut handshake = self.begin(Side::Initiator(None), cookie);
        let (index, message) = self.introduce(&mut handshake, cookie)?;
        Ok(Call { handshake, index, cookie, message })
    }

    /// Returns the new session, and the message that gives it to the caller.
    pub(crate) fn answer(&mut self, now: Time, cookie: Cookie, call: &[u8]) -> Outcome<(Session, Vec<u8>)> {
        let mut handshake = self.begin(Side::Responder, cookie);
        let introduction = handshake.read(call)?;
        let (member, theirs) = self.identify(now, &handshake, &introduction, cookie)?;
        let (ours, message) = self.introduce(&mut handshake, NO_COOKIE)?;
        Ok((Session::new(now, handshake, member, [ours, theirs]), message))
    }

    /// A forged answer leaves the call as it was. Any other ends it.
    pub(crate) fn complete(&self, now: Time, call: &mut Option<Call>, answer: &[u8]) -> Outcome<Session> {
        let introduction = call.as_mut().ok_or(DropReason::NoSession)?.handshake.read(answer)?;
        let Call { handshake, index, .. } = call.take().ok_or(DropReason::NoSession)?;
        let (member, theirs) = self.identify(now, &handshake, &introduction, NO_COOKIE)?;
        Ok(Session::new(now, handshake, member, [index, theirs]))
    }

    fn begin(&mut self, side: Side, cookie: Cookie) -> Handshake {
        Handshake::new(Pattern::Link { shared: self.shared, cookie }, side, &self.secret, self.generator.fork())
    }

    fn introduce(&mut self, handshake: &mut Handshake, cookie: Cookie) -> Outcome<(SessionIndex, Vec<u8>)> {
        let (index, keyring) = (SessionIndex(self.generator.random()), self.keyring.as_ref());
        let pass = keyring.filter(|_| cookie != NO_COOKIE).map(|keyring| keyring.sign_pass(cookie));
        let credential = keyring.map(|keyring| keyring.credential.clone());
        let introduction = Introduction { id: self.me, credential, index, pass };
        Ok((index, handshake.write(&codec::encode(&introduction))?))
    }

    /// Returns who is at the other end, and its index of the session.
    fn identify(
        &self,
        now: Time,
        handshake: &Handshake,
        introduction: &[u8],
        cookie: Cookie,
    ) -> Outcome<(Member, SessionIndex)> {
        let Introduction { id, credential, index, pass } = codec::decode(introduction)?;
        let (keyring, credential) = match (&self.keyring, credential) {
            (Some(keyring), Some(credential)) => (keyring, credential),
            // Whoever has the shared key may take any name.
            (None, None) => return Ok((Member { id, issued: Date(0), expires: Date(u64::MAX) }, index)),
            (Some(_), None) | (None, Some(_)) => return Err(DropReason::Impostor),
        };
        let member = keyring.trust.identify(now, handshake, id, &credential)?;
        let has_pass = pass.is_some_and(|pass| credential.key.has_signed(Statement::Pass, &cookie, &pass));
        if cookie == NO_COOKIE || has_pass { Ok((member, index)) } else { Err(DropReason::Impostor) }
    }
}
