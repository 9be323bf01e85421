//! Challenges to strangers that need no memory.
//!
//! Each is a *cookie*: a MAC of the stranger's address and the time. Whoever sends it back can receive at that address,
//! and has done so lately.

use std::net::SocketAddr;

use super::timers;
use crate::{Time, crypto::hmac, identity::Secret, wire::Cookie};

#[derive(Debug)]
pub(super) struct Cookies(pub Secret);

impl Cookies {
    /// Returns the cookie to ask for, unless `given` is that one or the one before.
    pub(super) fn demand(&self, now: Time, caller: SocketAddr, given: Cookie) -> Option<Cookie> {
        let period = now.0 / timers::COOKIE_PERIOD.as_micros() as u64;
        let cookie = |period: u64| hmac(self.0.expose(), format!("{period} {caller}").as_bytes());
        let valid = [period, period.wrapping_sub(1)].map(cookie);
        // Whole numbers are compared in one step, so the time tells nothing.
        (!valid.map(u64::from_ne_bytes).contains(&u64::from_ne_bytes(given))).then_some(valid[0])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::NO_COOKIE;

    #[test]
    fn a_cookie_holds_for_one_address_and_a_short_time() {
        let (cookies, at) = (Cookies(Secret::new([1; 32])), |port| SocketAddr::from(([192, 0, 2, 1], port)));
        let cookie = cookies.demand(Time(0), at(1), NO_COOKIE).unwrap();
        let holds =
            |(periods, port)| cookies.demand(Time(0) + timers::COOKIE_PERIOD * periods, at(port), cookie).is_none();
        assert_eq!([(0, 1), (1, 1), (2, 1), (0, 2)].map(holds), [true, true, false, false]);
    }
}
