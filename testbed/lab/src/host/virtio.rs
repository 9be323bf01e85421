//! The header that a packet socket puts before each frame, to say what the kernel has left undone.

use etherparse::checksum::Sum16BitWords;

const HEADER: usize = 10;
const NEEDS_CHECKSUM: u8 = 1;
const NO_BURST: u8 = 0;
/// Any other kind of burst is of TCP.
const UDP_BURST: u8 = 5;
const UDP_HEADER: usize = 8;

/// What a frame, or a burst of them, would be on a wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct OnWire {
    pub frames: usize,
    pub bytes: usize,
}

/// A burst has its headers once, and on a wire each of its frames would have them.
pub(super) fn on_wire(bytes: &[u8]) -> OnWire {
    let single = OnWire { frames: 1, bytes: bytes.len().saturating_sub(HEADER) };
    let of_burst = || {
        let (header, frame) = bytes.split_first_chunk::<HEADER>().filter(|(header, _)| header[1] != NO_BURST)?;
        let [segment, transport] = [4, 6].map(|at| field(header, at));
        let tcp_header = || Some(4 * usize::from(frame.get(transport + 12)? >> 4));
        let headers = transport + if header[1] == UDP_BURST { UDP_HEADER } else { tcp_header()? };
        let payload = frame.len().checked_sub(headers)?;
        let frames = payload.div_ceil(segment.max(1)).max(1);
        Some(OnWire { frames, bytes: payload + frames * headers })
    };
    of_burst().unwrap_or(single)
}

fn field(header: &[u8; HEADER], at: usize) -> usize {
    u16::from_ne_bytes([header[at], header[at + 1]]).into()
}

/// The frame as it would be on a wire, with its checksum finished. `None` for a burst, which is no one frame.
pub(super) fn finish(bytes: &mut [u8]) -> Option<&[u8]> {
    let (&mut header, frame) = bytes.split_first_chunk_mut::<HEADER>()?;
    let [flags, NO_BURST, ..] = header else { return None };
    if flags & NEEDS_CHECKSUM != 0 {
        let [start, offset] = [6, 8].map(|at| field(&header, at));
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
    fn each_frame_of_a_burst_counts_with_its_headers() {
        let burst = |kind: u8, transport: u16, frame: &[u8]| {
            on_wire(
                &[&[NEEDS_CHECKSUM, kind, 0, 0][..], &1000u16.to_ne_bytes(), &transport.to_ne_bytes(), &[0; 2], frame]
                    .concat(),
            )
        };
        assert_eq!(burst(NO_BURST, 34, &[0; 1500]), OnWire { frames: 1, bytes: 1500 });
        assert_eq!(burst(UDP_BURST, 34, &[0; 42 + 2500]), OnWire { frames: 3, bytes: 2500 + 3 * 42 });
        // Every byte says that TCP's header has 8 words.
        assert_eq!(burst(4, 54, &[0x80; 86 + 2000]), OnWire { frames: 2, bytes: 2000 + 2 * 86 });
        assert_eq!(burst(4, 54, &[0; 20]), OnWire { frames: 1, bytes: 20 });
    }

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
