//! Authentication of datagrams with a shared key, and refusal of replays without a clock.
//!
//! Each datagram ends with its kind, the sender's random index for this link, a counter and a MAC. An index is trusted
//! once its owner has answered a fresh challenge; after that, each higher counter is accepted once. The idea is that of
//! RFC 8967.

use std::{fmt, net::SocketAddr};

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::{
    Time,
    agent::{random::random, timers},
    inspect::DropReason,
};

const MAC: usize = 16;
/// What the key adds to a datagram.
pub(super) const SEAL: usize = 1 + 8 + 8 + MAC;
const COOKIE: usize = 8;
/// How far a datagram may be overtaken.
const WINDOW: u64 = u128::BITS as u64;

/// A secret that all members of a network share.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key(Vec<u8>);

impl Key {
    /// `None` if the secret is shorter than 16 bytes.
    pub fn new(secret: &[u8]) -> Option<Self> {
        (secret.len() >= 16).then(|| Self(secret.to_vec()))
    }

    fn mac(&self, bytes: &[u8]) -> Hmac<Sha256> {
        Hmac::new_from_slice(&self.0)
            .map(|mac: Hmac<Sha256>| mac.chain_update(bytes))
            .expect("HMAC takes a key of any length")
    }

    fn seal(&self, mut datagram: Vec<u8>, kind: u8, index: u64, counter: u64) -> Vec<u8> {
        datagram.push(kind);
        datagram.extend([index, counter].map(u64::to_be_bytes).as_flattened());
        let mac = self.mac(&datagram).finalize().into_bytes();
        datagram.extend(&mac[..MAC]);
        datagram
    }

    pub(super) fn beacon(&self) -> Vec<u8> {
        self.seal(Vec::new(), DATA, 0, 0)
    }

    /// Checks the MAC, which says that a member made the datagram but not when.
    pub(in crate::agent) fn open<'a>(&self, datagram: &'a [u8]) -> Option<Sealed<'a>> {
        let (signed, mac) = datagram.split_last_chunk::<MAC>()?;
        self.mac(signed).verify_truncated_left(mac).ok()?;
        let (rest, counter) = signed.split_last_chunk()?;
        let (rest, index) = rest.split_last_chunk()?;
        let (kind, payload) = rest.split_last()?;
        Some(Sealed { payload, kind: *kind, index: u64::from_be_bytes(*index), counter: u64::from_be_bytes(*counter) })
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

const DATA: u8 = 0;
const CHALLENGE: u8 = 1;
const RESPONSE: u8 = 2;

pub(in crate::agent) struct Sealed<'a> {
    pub payload: &'a [u8],
    kind: u8,
    index: u64,
    counter: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Accept,
    /// It was part of a challenge, or has led to one. This goes back to the sender.
    Reply(Vec<u8>),
    Ignore,
    Drop(DropReason),
}

/// One link's counters.
#[derive(Debug)]
pub(super) struct Guard {
    index: u64,
    counter: u64,
    peer: Option<Peer>,
    nonce: u64,
    next_challenge: Time,
}

#[derive(Debug)]
struct Peer {
    index: u64,
    highest: u64,
    /// Bit i stands for the counter `highest - i`.
    seen: u128,
}

impl Guard {
    pub(super) fn new() -> Self {
        Self { index: random(), counter: 0, peer: None, nonce: random(), next_challenge: Time(0) }
    }

    pub(super) fn seal(&mut self, key: &Key, datagram: Vec<u8>) -> Vec<u8> {
        self.seal_as(key, DATA, datagram)
    }

    pub(super) fn check(&mut self, now: Time, key: &Key, sealed: &Sealed) -> Verdict {
        match (sealed.kind, &mut self.peer) {
            // One of our own, sent back.
            _ if sealed.index == self.index => Verdict::Drop(DropReason::Replayed),
            (CHALLENGE, _) => Verdict::Reply(self.seal_as(key, RESPONSE, sealed.payload.to_vec())),
            (RESPONSE, _) if sealed.payload == self.nonce.to_be_bytes() => {
                // An answer to a challenge that a replay provoked must not wind the counter back.
                if !self.knows_sender(sealed) {
                    self.trust(sealed);
                }
                self.nonce = random();
                Verdict::Ignore
            }
            (DATA, Some(peer)) if peer.index == sealed.index => peer.admit(sealed.counter),
            (DATA, _) if now >= self.next_challenge => {
                self.next_challenge = now + timers::CHALLENGE_INTERVAL;
                Verdict::Reply(self.seal_as(key, CHALLENGE, self.nonce.to_be_bytes().to_vec()))
            }
            _ => Verdict::Drop(DropReason::Replayed),
        }
    }

    /// Whether the datagram is from the other end of this link, as far as its index tells.
    pub(super) fn knows_sender(&self, sealed: &Sealed) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.index == sealed.index)
    }

    /// Accepts what the sender seals after this answer to a challenge.
    pub(super) fn trust(&mut self, answer: &Sealed) {
        self.peer = Some(Peer { index: answer.index, highest: answer.counter, seen: u128::MAX });
    }

    /// Lets a known sender's answer to a cookie count only once.
    pub(super) fn admit_proof(&mut self, answer: &Sealed) -> Result<(), DropReason> {
        let verdict = self.peer.as_mut().map(|peer| peer.admit(answer.counter));
        if verdict == Some(Verdict::Accept) { Ok(()) } else { Err(DropReason::Replayed) }
    }

    fn seal_as(&mut self, key: &Key, kind: u8, payload: Vec<u8>) -> Vec<u8> {
        self.counter += 1;
        key.seal(payload, kind, self.index, self.counter)
    }
}

impl Peer {
    /// Accepts each counter once, unless it has fallen out of the window.
    fn admit(&mut self, counter: u64) -> Verdict {
        if counter > self.highest {
            self.seen = if counter - self.highest < WINDOW { self.seen << (counter - self.highest) } else { 0 };
            self.highest = counter;
        }
        let bit = if self.highest - counter < WINDOW { 1 << (self.highest - counter) } else { 0 };
        let new = bit & !self.seen != 0;
        self.seen |= bit;
        if new { Verdict::Accept } else { Verdict::Drop(DropReason::Replayed) }
    }
}

/// Challenges to strangers that need no memory. Each is a *cookie*: a MAC of the stranger's address and index, made with
/// a secret that changes often. These are the present secret and the one before.
pub(super) struct Cookies([Key; 2]);

/// Whether a stranger has shown that it has the key, and can be reached at its address.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Proof {
    Given,
    /// This challenge goes back. It is no larger than what came, so a forged source address amplifies nothing.
    Demanded(Vec<u8>),
    Lacking,
}

impl Cookies {
    pub(super) fn new() -> Self {
        Self([random_secret(), random_secret()])
    }

    pub(super) fn renew(&mut self) {
        self.0[1] = std::mem::replace(&mut self.0[0], random_secret());
    }

    pub(super) fn examine(&self, key: &Key, from: SocketAddr, sealed: &Sealed) -> Proof {
        let mac = |secret: &Key| secret.mac(format!("{from} {}", sealed.index).as_bytes());
        let is_cookie_of = |secret: &Key| mac(secret).verify_truncated_left(sealed.payload).is_ok();
        match sealed.kind {
            RESPONSE if sealed.payload.len() == COOKIE && self.0.iter().any(is_cookie_of) => Proof::Given,
            DATA if sealed.payload.len() >= COOKIE => {
                let cookie = mac(&self.0[0]).finalize().into_bytes()[..COOKIE].to_vec();
                Proof::Demanded(key.seal(cookie, CHALLENGE, 0, 0))
            }
            _ => Proof::Lacking,
        }
    }
}

fn random_secret() -> Key {
    Key([random(), random()].map(u64::to_be_bytes).concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key() -> Key {
        Key::new(b"sixteen bytes ok").unwrap()
    }

    fn check(guard: &mut Guard, datagram: &[u8]) -> Verdict {
        guard.check(guard.next_challenge, &key(), &key().open(datagram).unwrap())
    }

    fn introduce(sender: &mut Guard, receiver: &mut Guard) -> Vec<u8> {
        let Verdict::Reply(challenge) = check(receiver, &sender.seal(&key(), vec![1])) else { panic!("no challenge") };
        let Verdict::Reply(response) = check(sender, &challenge) else { panic!("no response") };
        assert_eq!(check(receiver, &response), Verdict::Ignore);
        response
    }

    #[test]
    fn a_changed_bit_or_another_key_does_not_open() {
        let datagram = Guard::new().seal(&key(), b"payload".to_vec());
        assert_eq!(key().open(&datagram).unwrap().payload, b"payload");
        assert!(Key::new(b"sixteen bytes no").unwrap().open(&datagram).is_none());
        for at in 0..datagram.len() {
            let mut changed = datagram.clone();
            changed[at] ^= 1;
            assert!(key().open(&changed).is_none() && key().open(&datagram[..at]).is_none());
        }
    }

    #[test]
    fn each_datagram_is_accepted_once_in_any_order() {
        let (mut a, mut b) = (Guard::new(), Guard::new());
        introduce(&mut a, &mut b);
        let sent: Vec<_> = (0..200).map(|_| a.seal(&key(), vec![1])).collect();
        let accepted = [1, 0, 1, 199, 100, 100, 2].map(|i| check(&mut b, &sent[i]) == Verdict::Accept);
        assert_eq!(accepted, [true, true, false, true, true, false, false]);
        assert_eq!(check(&mut a, &sent[5]), Verdict::Drop(DropReason::Replayed));
    }

    #[test]
    fn a_cookie_is_no_larger_than_its_cause_and_holds_for_one_address_and_a_short_time() {
        let (mut cookies, mut caller) = (Cookies::new(), Guard::new());
        let examine = |cookies: &Cookies, port, datagram: &[u8]| {
            cookies.examine(&key(), ([192, 0, 2, 1], port).into(), &key().open(datagram).unwrap())
        };
        assert_eq!(examine(&cookies, 1, &caller.seal(&key(), vec![0; COOKIE - 1])), Proof::Lacking);
        let call = caller.seal(&key(), vec![0; COOKIE]);
        let Proof::Demanded(challenge) = examine(&cookies, 1, &call) else { panic!("no challenge") };
        assert_eq!([challenge.len(), call.len()], [COOKIE + SEAL; 2]);
        assert_eq!(examine(&cookies, 1, &challenge), Proof::Lacking);

        let Verdict::Reply(answer) = check(&mut caller, &challenge) else { panic!("no answer") };
        cookies.renew();
        assert_eq!([1, 2].map(|port| examine(&cookies, port, &answer)), [Proof::Given, Proof::Lacking]);
        cookies.renew();
        assert_eq!(examine(&cookies, 1, &answer), Proof::Lacking);
    }

    #[test]
    fn nothing_recorded_is_accepted_after_either_end_restarts() {
        let (mut a, mut b) = (Guard::new(), Guard::new());
        let recorded = [introduce(&mut a, &mut b), a.seal(&key(), vec![1])];
        let refuses = |guard: &mut Guard| recorded.iter().all(|datagram| check(guard, datagram) != Verdict::Accept);
        introduce(&mut Guard::new(), &mut b);
        assert!(refuses(&mut b));
        let mut b = Guard::new();
        assert!(refuses(&mut b));
        introduce(&mut a, &mut b);
        assert!(refuses(&mut b));
    }
}
