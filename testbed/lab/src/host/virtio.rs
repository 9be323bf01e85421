//! The header that a packet socket puts before each frame, to say what the kernel has left undone.

use etherparse::checksum::Sum16BitWords;

pub(super) const HEADER: usize = 10;
const NEEDS_CHECKSUM: u8 = 1;
const NO_BURST: u8 = 0;

/// The frame as it would be on a wire, with its checksum finished. `None` for a burst, which is no one frame.
pub(super) fn finish(bytes: &mut [u8]) -> Option<&[u8]> {
    let (&mut header, frame) = bytes.split_first_chunk_mut::<HEADER>()?;
    let [flags, NO_BURST, ..] = header else { return None };
    if flags & NEEDS_CHECKSUM != 0 {
        let [start, offset] = [6, 8].map(|at| usize::from(u16::from_ne_bytes([header[at], header[at + 1]])));
        // The checksum's place holds the sum of the pseudo-header.
        let checksum = Sum16BitWords::new().add_slice(frame.get(start..)?).to_ones_complement_with_no_zero();
        *frame.get_mut(start + offset..)?.first_chunk_mut()? = checksum.to_ne_bytes();
    }
    Some(frame)
}

/// With a header that says that nothing is left to do.
pub(super) fn wrap(frame: &[u8]) -> Vec<u8> {
    [&[0; HEADER], frame].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unfinished_checksum_is_finished_and_a_burst_is_refused() {
        let mut frame = Vec::new();
        let builder = etherparse::PacketBuilder::ethernet2([1; 6], [2; 6]).ipv4([0, 0, 0, 1], [0, 0, 0, 2], 64);
        builder.udp(7, 9).write(&mut frame, b"odd").unwrap();
        let mut bytes =
            [&[NEEDS_CHECKSUM, 0, 0, 0, 0, 0][..], &34u16.to_ne_bytes(), &6u16.to_ne_bytes(), &frame].concat();
        // The two addresses, the protocol and the length.
        bytes[HEADER + 40..][..2].copy_from_slice(&(1 + 2 + 17 + 11u16).to_be_bytes());
        assert_eq!(finish(&mut bytes), Some(&frame[..]));
        assert_eq!(finish(&mut wrap(&frame)), Some(&frame[..]));
        bytes[1] = 5;
        assert_eq!(finish(&mut bytes), None);
    }
}
