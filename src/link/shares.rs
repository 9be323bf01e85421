//! The budget for strangers' handshakes, of which no one host can take more than a small share.

use std::net::IpAddr;

use super::timers;
use crate::{Outcome, Time, budget::Budget, crypto::hmac, identity::Secret};

/// Hosts are dealt to this many budgets, so that nothing is stored about any one of them.
const SHARES: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Shares {
    all: Budget,
    /// It stays empty until a stranger calls.
    by_host: Vec<Budget>,
}

impl Shares {
    /// The caller must have shown that it is at this address. The secret keeps it from choosing whose share it uses.
    pub(super) fn spend(&mut self, now: Time, secret: &Secret, caller: IpAddr) -> Outcome {
        self.by_host.resize_with(SHARES, Budget::default);
        let hash = u16::from_be_bytes(hmac(secret.expose(), &host_of(caller)));
        self.by_host[usize::from(hash) % SHARES].spend(now, timers::HOST_HANDSHAKES)?;
        self.all.spend(now, timers::STRANGERS_HANDSHAKES)
    }
}

/// One subscriber may have a whole /48 of IPv6.
pub(crate) fn host_of(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) if address.is_unicast_link_local() => address.octets().into(),
        IpAddr::V6(address) => address.octets()[..6].into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_host_gains_nothing_by_using_many_addresses() {
        let (mut shares, secret) = (Shares::default(), Secret::new([1; 32]));
        let mut is_taken =
            |site, net| shares.spend(Time(0), &secret, [0x2001, 0xdb8, site, net, 0, 0, 0, 1].into()).is_ok();
        assert_eq!((0..1000).filter(|net| is_taken(0, *net)).count(), timers::HOST_HANDSHAKES.burst as usize);
        assert!(is_taken(1, 0));
    }
}
