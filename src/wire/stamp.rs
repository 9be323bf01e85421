//! The last four bytes of every datagram that is not an IPv6 packet. They concern only the link that it crosses.

use super::WireError;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// Counts the sender's datagrams on this link, from a random start. Only the low `SERIAL_BITS` are sent.
    pub serial: u32,
    /// This is a further copy.
    pub repeat: bool,
    /// How many further copies of each datagram the sender would like to get, at most 3.
    pub wanted: u8,
}

impl Stamp {
    pub(crate) const SERIAL_BITS: u32 = 29;

    pub(crate) fn append_to(self, datagram: &mut Vec<u8>) {
        let word = self.serial << 3 | u32::from(self.repeat) << 2 | u32::from(self.wanted);
        datagram.extend(word.to_be_bytes());
    }

    /// Returns the bytes before the stamp too.
    pub(crate) fn split(bytes: &[u8]) -> Result<(&[u8], Self), WireError> {
        let (rest, word) = bytes.split_last_chunk().ok_or(WireError::Truncated)?;
        let word = u32::from_be_bytes(*word);
        Ok((rest, Self { serial: word >> 3, repeat: word & 4 != 0, wanted: word as u8 & 3 }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_in_both_directions() {
        let (stamp, mut bytes) = (Stamp { serial: 0x21, repeat: true, wanted: 2 }, vec![9]);
        stamp.append_to(&mut bytes);
        assert_eq!(bytes, [9, 0, 0, 1, 0x0e]);
        assert_eq!(Stamp::split(&bytes), Ok((&[9][..], stamp)));
        assert_eq!(Stamp::split(&bytes[2..]), Err(WireError::Truncated));
    }
}
