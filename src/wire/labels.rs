//! Explicit routes: one label a hop, of O(log degree) bits.
//!
//! A label is a port number in 4-bit groups, most significant first: three bits of the number, and a top bit that says
//! that another group follows. Labels delimit themselves, so they stay valid when a node gains links. A route with an
//! odd number of groups is padded with an unfinished one.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

use crate::{DropReason, Outcome, Port};

const MORE: u8 = 0b1000;

/// Up to about 30 hops, it needs no allocation.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Labels(SmallVec<[u8; 16]>);

impl Labels {
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self(SmallVec::from_slice(bytes))
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Refuses more than 4,096 hops through nodes of any likely degree.
    pub(crate) fn check_length(&self) -> Outcome {
        if self.0.len() <= 16_384 { Ok(()) } else { Err(DropReason::TooLong) }
    }

    pub(crate) fn push(&mut self, port: Port) {
        let groups = (u32::BITS - port.0.leading_zeros()).div_ceil(3).max(1);
        let mut padded = self.0.last().is_some_and(|last| last & MORE != 0);
        for place in (0..groups).rev() {
            let digit = (port.0 >> (3 * place)) as u8 & 0b111;
            let group = if place > 0 { digit | MORE } else { digit };
            match self.0.last_mut() {
                Some(last) if padded => *last = *last & 0xf0 | group,
                _ => self.0.push(group << 4 | MORE),
            }
            padded = !padded;
        }
    }

    /// Reads the label that starts at group `cursor`, and moves the cursor past it.
    pub(crate) fn read(&self, cursor: &mut u16) -> Option<Port> {
        let mut port = 0u32;
        loop {
            let byte = self.0.get(usize::from(*cursor / 2))?;
            let group = if cursor.is_multiple_of(2) { byte >> 4 } else { byte & 0xf };
            *cursor = cursor.checked_add(1)?;
            port = port.checked_mul(8)? | u32::from(group & !MORE);
            if group & MORE == 0 {
                return Some(Port(port));
            }
        }
    }

    pub(crate) fn ports(&self) -> Vec<Port> {
        let mut cursor = 0;
        std::iter::from_fn(|| self.read(&mut cursor)).collect()
    }

    pub(crate) fn reversed(&self) -> Self {
        self.ports().into_iter().rev().collect()
    }
}

/// `SmallVec` would copy it byte by byte.
impl Clone for Labels {
    fn clone(&self) -> Self {
        Self::from_bytes(&self.0)
    }
}

impl Serialize for Labels {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Labels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Deserialize::deserialize(deserializer).map(Self::from_bytes)
    }
}

impl FromIterator<Port> for Labels {
    fn from_iter<I: IntoIterator<Item = Port>>(ports: I) -> Self {
        let mut labels = Self::default();
        ports.into_iter().for_each(|port| labels.push(port));
        labels
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_in_both_directions() {
        for (ports, bytes) in [
            (&[][..], &[][..]),
            (&[0], &[0x08]),
            (&[1, 7], &[0x17]),
            (&[8, 3], &[0x90, 0x38]),
            (&[2, 64], &[0x29, 0x80]),
            (&[u32::MAX], &[0xbf, 0xff, 0xff, 0xff, 0xff, 0x78]),
        ] {
            let ports: Vec<Port> = ports.iter().copied().map(Port).collect();
            assert_eq!(ports.iter().copied().collect::<Labels>().as_bytes(), bytes);
            assert_eq!(Labels::from_bytes(bytes).ports(), ports);
        }
    }

    #[test]
    fn an_endless_label_is_no_port() {
        assert_eq!(Labels::from_bytes(&[0xff; 40_000]).ports(), []);
        assert_eq!(Labels::from_bytes(&[0x88; 40_000]).ports(), []);
    }
}
