//! Datagrams in a TCP connection: each follows its length.

use super::{WireError, datagram::split_kind};

/// What comes before a datagram. `None` if that is too long to send.
pub(crate) fn length_of(datagram: &[u8]) -> Option<[u8; 2]> {
    u16::try_from(datagram.len()).ok().map(u16::to_be_bytes)
}

/// Cuts the bytes of one connection into datagrams, however they are spread over its reads.
#[derive(Debug, Default)]
pub(crate) struct Unframer {
    /// The start of a datagram whose end has yet to come, with its length.
    partial: Vec<u8>,
}

impl Unframer {
    /// Gives `take` each datagram that these bytes complete. After an error, the connection is of no more use.
    pub(crate) fn feed(&mut self, mut bytes: &[u8], mut take: impl FnMut(&[u8])) -> Result<(), WireError> {
        while !bytes.is_empty() {
            let whole = bytes.get(..framed_size(bytes)).filter(|_| self.partial.is_empty());
            if let Some(frame) = whole {
                bytes = &bytes[frame.len()..];
                pass_on(frame, &mut take)?;
                continue;
            }
            let missing = framed_size(&self.partial) - self.partial.len();
            let (more, rest) = bytes.split_at(missing.min(bytes.len()));
            self.partial.extend_from_slice(more);
            bytes = rest;
            if self.partial.len() == framed_size(&self.partial) {
                pass_on(&std::mem::take(&mut self.partial), &mut take)?;
            }
        }
        Ok(())
    }
}

/// That of the first datagram with its length, as far as these bytes tell.
fn framed_size(bytes: &[u8]) -> usize {
    size_of::<u16>() + bytes.first_chunk().map_or(0, |length| u16::from_be_bytes(*length).into())
}

fn pass_on(frame: &[u8], take: &mut impl FnMut(&[u8])) -> Result<(), WireError> {
    let datagram = &frame[size_of::<u16>()..];
    split_kind(datagram)?;
    take(datagram);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::VERSION;

    #[test]
    fn datagrams_come_back_whole_from_reads_of_any_size() {
        let sent = [2, 3, 300, 2, 65_535, 7].map(|length| vec![VERSION; length]);
        let bytes = sent.iter().flat_map(|datagram| [&length_of(datagram).unwrap()[..], datagram].concat());
        let bytes = Vec::from_iter(bytes);
        for size in [1, 2, 3, 5, 303, 65_536, bytes.len()] {
            let (mut unframer, mut received) = (Unframer::default(), Vec::new());
            bytes.chunks(size).for_each(|read| unframer.feed(read, |whole| received.push(whole.to_vec())).unwrap());
            assert!(received == sent && unframer.partial.is_empty(), "{size}");
        }
    }

    #[test]
    fn what_is_no_datagram_ends_the_connection() {
        assert_eq!(Unframer::default().feed(&[0, 0, 0, 1, VERSION], |_| {}), Err(WireError::Truncated));
        assert_eq!(Unframer::default().feed(&[0, 1, b'T'], |_| {}), Err(WireError::Version(b'T')));
        assert_eq!(length_of(&[0; 65_536]), None);
    }
}
