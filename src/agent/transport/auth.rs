//! Authentication of datagrams with a shared key, and refusal of replays without a clock.
//!
//! Each datagram ends with its kind, the sender's random index for this link, a counter and a MAC. An index is trusted
//! once its owner has answered a fresh challenge; after that, each counter is accepted once. The idea is that of RFC 8967.
//!
//! The MAC is from AES-GCM, which is many times as fast as HMAC. It must never see one key and counter twice, so each index has a
//! key of its own, which HKDF derives from the shared secret.

use std::{fmt, net::SocketAddr};

use ring::{
    aead::{AES_256_GCM, LessSafeKey, Nonce},
    hkdf,
};
use serde::{Deserialize, Serialize};

use super::cookies::{COOKIE, Cookies};
use crate::{
    Time,
    agent::{random::random, timers},
    inspect::DropReason,
    mac,
    replay::ReplayWindow,
    wire::TAG,
};

/// What the key adds to a datagram.
pub(super) const SEAL: usize = 1 + 8 + 8 + TAG;

/// A secret that all members of a network share.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key(Vec<u8>);

impl Key {
    /// `None` if the secret is shorter than 16 bytes.
    pub fn new(secret: &[u8]) -> Option<Self> {
        (secret.len() >= 16).then(|| Self(secret.to_vec()))
    }

    fn for_index(&self, index: u64) -> IndexKey {
        let secret = hkdf::Salt::new(hkdf::HKDF_SHA256, b"disco link key").extract(&self.0);
        let derived = secret.expand(&[&index.to_be_bytes()], &AES_256_GCM).expect("a key is short enough").into();
        IndexKey { index, key: LessSafeKey::new(derived) }
    }

    /// Seals a datagram that belongs to no link.
    fn seal_once(&self, datagram: Vec<u8>, kind: u8) -> Vec<u8> {
        self.for_index(random()).seal(datagram, kind, 0)
    }

    pub(super) fn beacon(&self) -> Vec<u8> {
        self.seal_once(Vec::new(), DATA)
    }

    /// Checks the MAC, which says that a member made the datagram but not when. The guard of the link on which it came
    /// saves deriving the key.
    pub(super) fn open<'a>(&self, datagram: &'a [u8], guard: Option<&Guard>) -> Option<Sealed<'a>> {
        let (signed, tag) = datagram.split_last_chunk::<TAG>()?;
        let (rest, counter) = signed.split_last_chunk()?;
        let (rest, index) = rest.split_last_chunk()?;
        let (kind, payload) = rest.split_last()?;
        let (index, counter) = (u64::from_be_bytes(*index), u64::from_be_bytes(*counter));
        let is_authentic = match guard.and_then(|guard| guard.peer.as_ref()).filter(|peer| peer.key.index == index) {
            Some(peer) => peer.key.verify(signed, counter, *tag),
            None => self.for_index(index).verify(signed, counter, *tag),
        };
        is_authentic.then_some(Sealed { payload, kind: *kind, index, counter })
    }
}

#[derive(Debug)]
struct IndexKey {
    index: u64,
    key: LessSafeKey,
}

impl IndexKey {
    fn seal(&self, mut datagram: Vec<u8>, kind: u8, counter: u64) -> Vec<u8> {
        datagram.push(kind);
        datagram.extend([self.index, counter].map(u64::to_be_bytes).as_flattened());
        datagram.extend(mac::tag(&self.key, nonce(counter), &datagram));
        datagram
    }

    fn verify(&self, signed: &[u8], counter: u64, tag: [u8; TAG]) -> bool {
        mac::is_authentic(&self.key, nonce(counter), signed, tag)
    }
}

fn nonce(counter: u64) -> Nonce {
    let mut bytes = [0; 12];
    bytes[4..].copy_from_slice(&counter.to_be_bytes());
    Nonce::assume_unique_for_key(bytes)
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

const DATA: u8 = 0;
const CHALLENGE: u8 = 1;
const RESPONSE: u8 = 2;

pub(super) struct Sealed<'a> {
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
    /// It is derived for the first datagram, so a network without a key pays nothing.
    own: Option<Box<IndexKey>>,
    peer: Option<Box<Peer>>,
    nonce: u64,
    next_challenge: Time,
}

#[derive(Debug)]
struct Peer {
    key: IndexKey,
    received: ReplayWindow,
}

impl Guard {
    pub(super) fn new() -> Self {
        Self { index: random(), counter: 0, own: None, peer: None, nonce: random(), next_challenge: Time(0) }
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
                    self.trust(key, sealed);
                }
                self.nonce = random();
                Verdict::Ignore
            }
            (DATA, Some(peer)) if peer.key.index == sealed.index => {
                peer.received.admit(sealed.counter).map_or_else(Verdict::Drop, |()| Verdict::Accept)
            }
            (DATA, _) if now >= self.next_challenge => {
                self.next_challenge = now + timers::CHALLENGE_INTERVAL;
                Verdict::Reply(self.seal_as(key, CHALLENGE, self.nonce.to_be_bytes().to_vec()))
            }
            _ => Verdict::Drop(DropReason::Replayed),
        }
    }

    /// Whether the datagram is from the other end of this link, as far as its index tells.
    pub(super) fn knows_sender(&self, sealed: &Sealed) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.key.index == sealed.index)
    }

    /// Accepts what the sender seals after this answer to a challenge.
    pub(super) fn trust(&mut self, key: &Key, answer: &Sealed) {
        let received = ReplayWindow::after(answer.counter);
        self.peer = Some(Box::new(Peer { key: key.for_index(answer.index), received }));
    }

    /// Lets a known sender's answer to a cookie count only once.
    pub(super) fn admit_proof(&mut self, answer: &Sealed) -> Result<(), DropReason> {
        self.peer.as_mut().ok_or(DropReason::Replayed)?.received.admit(answer.counter)
    }

    fn seal_as(&mut self, key: &Key, kind: u8, payload: Vec<u8>) -> Vec<u8> {
        self.counter += 1;
        self.own.get_or_insert_with(|| key.for_index(self.index).into()).seal(payload, kind, self.counter)
    }
}

/// Whether a stranger has shown that it has the key, and can be reached at its address.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Proof {
    Given,
    /// This challenge goes back. It is no larger than what came, so a forged source address amplifies nothing.
    Demanded(Vec<u8>),
    Lacking,
}

impl Sealed<'_> {
    /// Examines a stranger's datagram.
    pub(super) fn examine(&self, key: &Key, cookies: &Cookies, from: SocketAddr) -> Proof {
        let caller = format!("{from} {}", self.index);
        match self.kind {
            RESPONSE if cookies.accept(&caller, self.payload) => Proof::Given,
            DATA if self.payload.len() >= COOKIE => {
                Proof::Demanded(key.seal_once(cookies.make(&caller).into(), CHALLENGE))
            }
            _ => Proof::Lacking,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key() -> Key {
        Key::new(b"sixteen bytes ok").unwrap()
    }

    fn check(guard: &mut Guard, datagram: &[u8]) -> Verdict {
        let sealed = key().open(datagram, Some(guard)).unwrap();
        guard.check(guard.next_challenge, &key(), &sealed)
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
        assert_eq!(key().open(&datagram, None).unwrap().payload, b"payload");
        assert!(Key::new(b"sixteen bytes no").unwrap().open(&datagram, None).is_none());
        for at in 0..datagram.len() {
            let mut changed = datagram.clone();
            changed[at] ^= 1;
            assert!(key().open(&changed, None).is_none() && key().open(&datagram[..at], None).is_none());
        }
    }

    #[test]
    fn each_datagram_is_accepted_once_in_any_order() {
        let (mut a, mut b) = (Guard::new(), Guard::new());
        introduce(&mut a, &mut b);
        let sent: Vec<_> = (0..2200).map(|_| a.seal(&key(), vec![1])).collect();
        let accepted = [1, 0, 1, 2199, 1000, 1000, 2].map(|i| check(&mut b, &sent[i]) == Verdict::Accept);
        assert_eq!(accepted, [true, true, false, true, true, false, false]);
        assert_eq!(check(&mut a, &sent[5]), Verdict::Drop(DropReason::Replayed));
    }

    #[test]
    fn a_cookie_is_no_larger_than_its_cause_and_holds_for_one_address_and_a_short_time() {
        let (mut cookies, mut caller) = (Cookies::new(), Guard::new());
        let examine = |cookies: &Cookies, port, datagram: &[u8]| {
            key().open(datagram, None).unwrap().examine(&key(), cookies, ([192, 0, 2, 1], port).into())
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
