//! A range of IPv4 or IPv6 addresses.

use std::{fmt, net::IpAddr, str::FromStr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

/// The addresses that begin with the same bits, written as in `192.168.1.0/24` or `fd00:1::/64`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Prefix(IpNet);

/// Text that is no prefix, or prefixes that cannot be used together. It says what to change.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct PrefixError(pub(super) String);

impl Prefix {
    /// `None` if an address of that family has fewer bits.
    pub(crate) fn new(address: IpAddr, length: u8) -> Option<Self> {
        IpNet::new(address, length).ok().map(|net| Self(net.trunc()))
    }

    pub(crate) fn first(self) -> IpAddr {
        self.0.network()
    }

    pub(crate) fn length(self) -> u8 {
        self.0.prefix_len()
    }

    pub(crate) fn is_ipv4(self) -> bool {
        self.first().is_ipv4()
    }

    /// Whether it has every address of its family.
    pub(crate) fn is_default(self) -> bool {
        self.length() == 0
    }

    pub(crate) fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.contains(other.first()) || other.contains(self.first())
    }

    /// A single address has none.
    pub(crate) fn halves(self) -> impl Iterator<Item = Self> {
        self.0.subnets(self.length() + 1).into_iter().flatten().map(Self)
    }
}

/// The prefix that has only this address.
impl From<IpAddr> for Prefix {
    fn from(address: IpAddr) -> Self {
        Self(address.into())
    }
}

impl FromStr for Prefix {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<Self, PrefixError> {
        let (address, length) = text.split_once('/').map_or((text, None), |(address, length)| (address, Some(length)));
        let Ok(address) = address.parse::<IpAddr>() else {
            return Err(PrefixError("expected a prefix, as in 192.168.1.0/24, fd00:1::/64 or 0.0.0.0/0".into()));
        };
        let Some(length) = length else { return Ok(address.into()) };
        match length.parse().ok().and_then(|length| Self::new(address, length)) {
            Some(prefix) if prefix.first() == address => Ok(prefix),
            Some(prefix) => Err(PrefixError(format!("it has bits set after its length; write {prefix}"))),
            None => Err(PrefixError(format!("its length must be from 0 to {}", Self::from(address).length()))),
        }
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl TryFrom<String> for Prefix {
    type Error = PrefixError;

    fn try_from(text: String) -> Result<Self, PrefixError> {
        text.parse()
    }
}

impl From<Prefix> for String {
    fn from(prefix: Prefix) -> Self {
        prefix.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_is_read_as_written_or_told_what_to_change() {
        let read = |text: &str| text.parse::<Prefix>().map_or_else(|error| error.to_string(), String::from);
        ["0.0.0.0/0", "::/0", "10.1.0.0/16", "fd00:1::/64"].into_iter().for_each(|text| assert_eq!(read(text), text));
        assert_eq!(["10.0.0.7", "fd00::7"].map(read), ["10.0.0.7/32", "fd00::7/128"]);
        for (text, advice) in [
            ("10.1.2.3/16", "write 10.1.0.0/16"),
            ("10.0.0.0/33", "from 0 to 32"),
            ("::/", "from 0 to 128"),
            ("010.0.0.0/8", "expected a prefix"),
            ("default", "0.0.0.0/0"),
        ] {
            assert!(read(text).contains(advice), "{text}");
        }
    }
}
