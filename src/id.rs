//! Flat names, and the ids and IPv6 addresses that follow from them.

use std::{
    fmt,
    net::{IpAddr, Ipv6Addr},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest, Sha256};

use crate::prefix::Prefix;

/// The first 112 bits of SHA-256(name). Ids are ordered as numbers, which is their order on the hash ring.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
// A `u128` is aligned to 16 bytes, which would pad most of the tables' entries.
#[repr(Rust, packed(8))]
pub struct NodeId(u128);

/// A name that is empty or longer than 255 bytes.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("a name must be 1 to 255 bytes long, and this one has {0}")]
pub struct NameError(usize);

const PREFIX: u128 = 0xfdd1;
const MASK: u128 = (1 << NodeId::BITS) - 1;

impl NodeId {
    pub(crate) const BITS: u32 = 112;
    pub(crate) const BYTES: usize = 14;

    /// Hashes a name of 1 to 255 bytes.
    pub fn from_name(name: impl AsRef<[u8]>) -> Result<Self, NameError> {
        let name = name.as_ref();
        if !(1..=255).contains(&name.len()) {
            return Err(NameError(name.len()));
        }
        let digest = Sha256::digest(name);
        Ok(Self::from_bytes(std::array::from_fn(|i| digest[i])))
    }

    /// The id inside an address of `fdd1::/16`.
    pub fn from_ipv6(address: Ipv6Addr) -> Option<Self> {
        let bits = address.to_bits();
        (bits >> Self::BITS == PREFIX).then_some(Self(bits & MASK))
    }

    pub(crate) fn from_ip(address: IpAddr) -> Option<Self> {
        if let IpAddr::V6(address) = address { Self::from_ipv6(address) } else { None }
    }

    /// That of all Disco addresses.
    pub(crate) fn prefix() -> Prefix {
        Prefix::new(Self(0).ipv6().into(), (128 - Self::BITS) as u8).expect("an IPv6 address has that many bits")
    }

    /// `fdd1::/16` followed by the id.
    pub fn ipv6(self) -> Ipv6Addr {
        Ipv6Addr::from_bits(PREFIX << Self::BITS | self.0)
    }

    /// How many leading bits two ids share.
    pub fn common_prefix(self, other: Self) -> u32 {
        (self.0 ^ other.0).leading_zeros() - (128 - Self::BITS)
    }

    /// The global order that breaks ties between equally distant nodes, smallest first.
    ///
    /// It reads the id from its last bit. The id's own order would fill a hub's vicinity with low hashes, and leave
    /// whole groups without a resolver.
    pub fn tie_break(self) -> u128 {
        self.0.reverse_bits()
    }

    pub(crate) fn from_bits(bits: u128) -> Self {
        Self(bits & MASK)
    }

    pub(crate) fn to_bits(self) -> u128 {
        self.0
    }

    pub(crate) fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        let mut wide = [0; 16];
        wide[2..].copy_from_slice(&bytes);
        Self(u128::from_be_bytes(wide))
    }

    pub(crate) fn to_bytes(self) -> [u8; Self::BYTES] {
        let wide = self.0.to_be_bytes();
        std::array::from_fn(|i| wide[i + 2])
    }

    /// The distance to `other` going up the ring.
    pub(crate) fn up_to(self, other: Self) -> u128 {
        other.0.wrapping_sub(self.0) & MASK
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:028x}", self.to_bits())
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// 28 hexadecimal digits in text formats, 14 bytes in binary ones.
impl Serialize for NodeId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            self.to_bytes().serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for NodeId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Deserialize::deserialize(deserializer).map(Self::from_bytes);
        }
        let text = String::deserialize(deserializer)?;
        let bits = u128::from_str_radix(&text, 16).ok().filter(|_| text.len() == 2 * Self::BYTES);
        bits.map(Self).ok_or_else(|| de::Error::custom("a node id is 28 hexadecimal digits"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn address_is_the_prefix_and_the_start_of_sha256() {
        // SHA-256("abc") begins ba7816bf 8f01cfea 414140de 5dae2223 (FIPS 180-2, B.1).
        let id = NodeId::from_name("abc").unwrap();
        assert_eq!(id.ipv6().to_string(), "fdd1:ba78:16bf:8f01:cfea:4141:40de:5dae");
        assert_eq!(NodeId::from_ipv6(id.ipv6()), Some(id));
        assert_eq!(NodeId::from_ipv6("fdd2::1".parse().unwrap()), None);
    }

    #[test]
    fn names_have_1_to_255_bytes() {
        assert_eq!(NodeId::from_name(""), Err(NameError(0)));
        assert!(NodeId::from_name([b'x'; 255]).is_ok());
        assert_eq!(NodeId::from_name([b'x'; 256]), Err(NameError(256)));
    }

    #[test]
    fn prefixes_and_ring_distances() {
        let (zero, top) = (NodeId::from_bits(0), NodeId::from_bits(1 << 111));
        assert_eq!(zero.common_prefix(top), 0);
        assert_eq!(zero.common_prefix(zero), 112);
        assert_eq!(NodeId::from_bits(MASK).up_to(zero), 1);
        assert!(top.tie_break() < NodeId::from_bits(1).tie_break());
    }

    #[test]
    fn json_round_trip() {
        let id = NodeId::from_name("abc").unwrap();
        let text = serde_json::to_string(&id).unwrap();
        assert_eq!(text, "\"ba7816bf8f01cfea414140de5dae\"");
        assert_eq!(serde_json::from_str::<NodeId>(&text).unwrap(), id);
        assert!(serde_json::from_str::<NodeId>("\"ba78\"").is_err());
    }
}
