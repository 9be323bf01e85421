//! A range of IPv4 or IPv6 addresses.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    str::FromStr,
};

use serde::{Deserialize, Serialize};

/// The addresses that begin with the same bits, written as in `192.168.1.0/24` or `fd00:1::/64`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Prefix {
    first: IpAddr,
    length: u8,
}

/// Text that is no prefix, or prefixes that cannot be used together. It says what to change.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct PrefixError(pub(crate) String);

impl Prefix {
    /// `None` if an address of that family has fewer bits.
    pub(crate) fn new(address: IpAddr, length: u8) -> Option<Self> {
        let first = with_bits(address, bits(address) & !u128::MAX.unbounded_shr(length.into()));
        (length <= Self::from(address).length).then_some(Self { first, length })
    }

    pub(crate) fn first(self) -> IpAddr {
        self.first
    }

    pub(crate) fn length(self) -> u8 {
        self.length
    }

    pub(crate) fn is_ipv4(self) -> bool {
        self.first().is_ipv4()
    }

    /// Whether it has every address of its family.
    pub(crate) fn is_default(self) -> bool {
        self.length() == 0
    }

    pub(crate) fn contains(self, address: IpAddr) -> bool {
        self.is_ipv4() == address.is_ipv4() && (bits(self.first) ^ bits(address)).leading_zeros() >= self.length.into()
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.contains(other.first()) || other.contains(self.first())
    }

    /// A single address has none.
    pub(crate) fn halves(self) -> impl Iterator<Item = Self> {
        let middle = with_bits(self.first, bits(self.first) | (1u128 << 127).unbounded_shr(self.length.into()));
        [self.first, middle].into_iter().filter_map(move |first| Self::new(first, self.length + 1))
    }
}

/// Whether it is the address of one host, and means something beyond that host's own links.
pub(crate) fn is_forwardable(address: IpAddr) -> bool {
    let is_local = match address {
        IpAddr::V4(address) => address.is_link_local() || address.is_broadcast(),
        IpAddr::V6(address) => address.is_unicast_link_local() || address.to_ipv4_mapped().is_some(),
    };
    !(is_local || address.is_loopback() || address.is_multicast() || address.is_unspecified())
}

/// In both families, the first bit is the highest.
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << (Ipv6Addr::BITS - Ipv4Addr::BITS),
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn with_bits(family: IpAddr, bits: u128) -> IpAddr {
    match family {
        IpAddr::V4(_) => Ipv4Addr::from_bits((bits >> (Ipv6Addr::BITS - Ipv4Addr::BITS)) as u32).into(),
        IpAddr::V6(_) => Ipv6Addr::from_bits(bits).into(),
    }
}

/// The prefix that has only this address.
impl From<IpAddr> for Prefix {
    fn from(address: IpAddr) -> Self {
        Self { first: address, length: if address.is_ipv4() { Ipv4Addr::BITS } else { Ipv6Addr::BITS } as u8 }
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
        write!(f, "{}/{}", self.first, self.length)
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
        let halves = |text: &str| Vec::from_iter(text.parse::<Prefix>().unwrap().halves().map(String::from)).join(" ");
        assert_eq!(["0.0.0.0/0", "::/0", "::1"].map(halves), ["0.0.0.0/1 128.0.0.0/1", "::/1 8000::/1", ""]);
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
