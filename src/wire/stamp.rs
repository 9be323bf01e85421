//! The last bytes of every datagram between neighbours. They concern only the link that it crosses.

use super::WireError;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// Counts the sender's control datagrams on this link, from a random start. A packet has none.
    pub serial: Option<u32>,
    /// This is a further copy.
    pub repeat: bool,
    /// How many further copies of each control datagram the sender would like to get, at most 3.
    pub wanted: u8,
    /// Counts the datagrams that the sender has received on this link. Only the low 12 bits are sent.
    pub heard: u16,
}

impl Stamp {
    /// Its size without a serial number, and with one.
    pub(crate) const SHORT: usize = 2;
    pub(crate) const LONG: usize = 6;

    pub(crate) fn append_to(self, datagram: &mut Vec<u8>) {
        let flags = u16::from(self.serial.is_some()) << 3 | u16::from(self.repeat) << 2 | u16::from(self.wanted);
        datagram.extend(self.serial.into_iter().flat_map(u32::to_be_bytes));
        datagram.extend((self.heard << 4 | flags).to_be_bytes());
    }

    /// Returns the bytes before the stamp too.
    pub(crate) fn split(bytes: &[u8]) -> Result<(&[u8], Self), WireError> {
        let (rest, word) = bytes.split_last_chunk().ok_or(WireError::Truncated)?;
        let word = u16::from_be_bytes(*word);
        let stamp = Self { serial: None, repeat: word & 4 != 0, wanted: word as u8 & 3, heard: word >> 4 };
        if word & 8 == 0 {
            return Ok((rest, stamp));
        }
        let (rest, serial) = rest.split_last_chunk().ok_or(WireError::Truncated)?;
        Ok((rest, Self { serial: Some(u32::from_be_bytes(*serial)), ..stamp }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_in_both_directions() {
        for (stamp, expected) in [
            (Stamp { serial: Some(258), repeat: true, wanted: 2, heard: 0x123 }, &[9, 0, 0, 1, 2, 0x12, 0x3e][..]),
            (Stamp { serial: None, repeat: false, wanted: 1, heard: 7 }, &[9, 0, 0x71]),
        ] {
            let mut bytes = vec![9];
            stamp.append_to(&mut bytes);
            assert_eq!((&bytes[..], Stamp::split(&bytes)), (expected, Ok((&[9][..], stamp))));
            assert_eq!(Stamp::split(&bytes[2..]), Err(WireError::Truncated));
        }
    }
}
