//! A link's handshake. It is the same whether a network has a shared key, identities or both.
//!
//! A network without a shared key uses one of zeros, as WireGuard does. A node without an identity uses a random secret
//! in place of one, and shows no credential.

use std::fmt;

use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

use super::{
    generator::{Generator, hmac},
    keyring::Keyring,
    noise::{Handshake, Pattern, Side},
    primitives::public_key,
    session::Session,
};
use crate::{
    DropReason, NodeId, Outcome, Time,
    identity::{Bytes, Member, Revocation, Secret, Statement},
    wire::{Challenge, Cookie, Introduction, NO_COOKIE, SessionIndex, codec},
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

impl Drop for Key {
    fn drop(&mut self) {
        self.0.zeroize();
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
    pub made: Time,
    pub index: SessionIndex,
    /// The one that it answers, if a listener has given one.
    pub challenge: Option<Challenge>,
    pub message: Vec<u8>,
}

impl Call {
    pub(crate) fn cookie(&self) -> Cookie {
        self.challenge.map_or(NO_COOKIE, |challenge| challenge.cookie)
    }
}

#[derive(Debug)]
pub(crate) struct LinkKeys {
    me: NodeId,
    shared: Secret,
    secret: Secret,
    public: Bytes<32>,
    generator: Generator,
    /// In a network with identities.
    pub keyring: Option<Keyring>,
    /// Why the last handshake was refused, if its other end is revoked and has yet to be told.
    pub notice: Option<Revocation>,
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
            Some(keyring) => (keyring.id(), keyring.handshake_secret.clone()),
            None => key.map(|_| (me, generator.draw()))?,
        };
        let shared = Secret::new(Key::derive(key, "disco link key"));
        Some(Self { me, shared, public: public_key(&secret), secret, generator, keyring, notice: None })
    }

    /// What this node asks of a caller who is to repeat this cookie.
    pub(crate) fn challenge(&self, cookie: Cookie) -> Challenge {
        challenge_by(self.public, cookie)
    }

    pub(crate) fn call(&mut self, now: Time, challenge: Option<Challenge>) -> Outcome<Call> {
        let cookie = challenge.map_or(NO_COOKIE, |challenge| challenge.cookie);
        let mut handshake = self.begin(Side::Initiator(None), cookie);
        let (index, message) = self.introduce(&mut handshake, challenge)?;
        Ok(Call { handshake, made: now, index, challenge, message })
    }

    /// Returns the new session, and the message that gives it to the caller.
    pub(crate) fn answer(&mut self, now: Time, cookie: Cookie, call: &[u8]) -> Outcome<(Session, Vec<u8>)> {
        let mut handshake = self.begin(Side::Responder, cookie);
        let introduction = handshake.read(call)?;
        let challenge = (cookie != NO_COOKIE).then(|| self.challenge(cookie));
        let (member, theirs) = self.identify(now, &handshake, &introduction, challenge)?;
        let (ours, message) = self.introduce(&mut handshake, None)?;
        Ok((Session::new(now, handshake, member, [ours, theirs]), message))
    }

    /// A forged answer leaves the call as it was. Any other ends it.
    pub(crate) fn complete(&mut self, now: Time, call: &mut Option<Call>, answer: &[u8]) -> Outcome<Session> {
        let introduction = call.as_mut().ok_or(DropReason::NoSession)?.handshake.read(answer)?;
        let Call { handshake, index, challenge, .. } = call.take().ok_or(DropReason::NoSession)?;
        let (member, theirs) = self.identify(now, &handshake, &introduction, None)?;
        let their_challenge = |cookie| handshake.their_key().map(|key| challenge_by(key, cookie));
        if challenge.is_some_and(|challenge| their_challenge(challenge.cookie) != Some(challenge)) {
            // It has passed off another listener's challenge as its own.
            return Err(DropReason::Impostor);
        }
        Ok(Session::new(now, handshake, member, [index, theirs]))
    }

    fn begin(&mut self, side: Side, cookie: Cookie) -> Handshake {
        Handshake::new(Pattern::Link { shared: &self.shared, cookie }, side, &self.secret, &mut self.generator)
    }

    fn introduce(
        &mut self,
        handshake: &mut Handshake,
        challenge: Option<Challenge>,
    ) -> Outcome<(SessionIndex, Vec<u8>)> {
        let (index, keyring) = (SessionIndex(self.generator.random()), self.keyring.as_ref());
        let sign = |(keyring, challenge): (&Keyring, Challenge)| keyring.attest(Statement::Pass, &challenge.to_bytes());
        let pass = keyring.zip(challenge).map(sign).map(|attestation| attestation.signature);
        let credential = keyring.map(|keyring| keyring.credential.clone());
        let introduction = Introduction { id: self.me, credential, index, pass };
        Ok((index, handshake.write(&codec::encode(&introduction))?))
    }

    /// Returns who is at the other end, and its index of the session. It must have a pass for the challenge.
    fn identify(
        &mut self,
        now: Time,
        handshake: &Handshake,
        introduction: &[u8],
        challenge: Option<Challenge>,
    ) -> Outcome<(Member, SessionIndex)> {
        let Introduction { id, credential, index, pass } = codec::decode(introduction)?;
        let (keyring, credential) = match (&self.keyring, credential) {
            (Some(keyring), Some(credential)) => (keyring, credential),
            // Whoever has the shared key may take any name.
            (None, None) => return Ok((Member::forever(id), index)),
            (Some(_), None) | (None, Some(_)) => return Err(DropReason::Impostor),
        };
        let identified = keyring.trust.identify(now, handshake, id, &credential);
        if identified == Err(DropReason::Revoked) {
            self.notice = keyring.trust.revocation_of(id);
        }
        let member = identified?;
        let has_pass = |challenge: Challenge| {
            pass.is_some_and(|pass| credential.key.has_signed(Statement::Pass, &challenge.to_bytes(), &pass))
        };
        if challenge.is_none_or(has_pass) { Ok((member, index)) } else { Err(DropReason::Impostor) }
    }
}

/// It names the listener by a hash of its key, which tells a stranger nothing of who that is.
fn challenge_by(listener: Bytes<32>, cookie: Cookie) -> Challenge {
    Challenge { cookie, listener: hmac(&listener.0, &cookie) }
}
