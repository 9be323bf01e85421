//! Challenges to strangers that need no memory.
//!
//! Each is a *cookie*: a MAC of the stranger's address, made with a secret that changes often. Whoever sends it back can
//! receive at that address, and has done so lately.

use ring::hmac;

use crate::agent::random::entropy;

pub(super) const COOKIE: usize = 8;
pub(super) type Cookie = [u8; COOKIE];

/// The present secret and the one before.
pub(super) struct Cookies([hmac::Key; 2]);

impl Cookies {
    pub(super) fn new() -> Self {
        Self([new_secret(), new_secret()])
    }

    pub(super) fn renew(&mut self) {
        self.0[1] = std::mem::replace(&mut self.0[0], new_secret());
    }

    pub(super) fn make(&self, caller: &str) -> Cookie {
        cookie(&self.0[0], caller)
    }

    pub(super) fn accept(&self, caller: &str, given: &[u8]) -> bool {
        // Whole numbers are compared in one step, so the time tells nothing.
        let Ok(given) = given.try_into().map(u64::from_ne_bytes) else { return false };
        self.0.iter().any(|secret| u64::from_ne_bytes(cookie(secret, caller)) == given)
    }
}

fn new_secret() -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, &entropy::<32>())
}

fn cookie(secret: &hmac::Key, caller: &str) -> Cookie {
    let mac = hmac::sign(secret, caller.as_bytes());
    std::array::from_fn(|place| mac.as_ref()[place])
}
