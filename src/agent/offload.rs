//! TCP segmentation and receive offload on the TUN device, so that a system call moves up to 64 KiB.
//!
//! The network only ever sees whole packets of the MTU, with valid checksums. Bursts are cut up where they are read,
//! and put together again where they are written.

use std::{io::IoSlice, iter};

/// The `virtio_net_hdr` that precedes every packet, in the host's byte order.
pub(super) const VIRTIO: usize = 10;
const NEEDS_CHECKSUM: u8 = 1;
const GSO_TCPV6: u8 = 4;

/// One write joins no more segments than this. The kernel limits the buffers of a call.
const MAX_SEGMENTS: usize = 64;

const IPV6: usize = 40;
const PAYLOAD_LENGTH: usize = 4;
const TCP: u8 = 6;
/// Offsets in a TCP header, and its flags.
const SEQUENCE: usize = 4;
const FLAGS: usize = 13;
const CHECKSUM: usize = 16;
const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const ACK: u8 = 0x10;
const CWR: u8 = 0x80;

/// The ones' complement sum of some bytes and a number.
fn sum(bytes: &[u8], more: usize) -> u16 {
    let (words, rest) = bytes.as_chunks();
    let last = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    let fold = |sum: u64| (0..4).fold(sum, |sum, _| (sum & 0xffff) + (sum >> 16)) as u16;
    // The sum is the same in either byte order, but for the order of its own two bytes.
    let value = |word: &[u8; 4]| u64::from(u32::from_ne_bytes(*word));
    let native = words.iter().map(value).sum::<u64>() + value(&last);
    fold(u64::from(u16::from_be(fold(native))) + more as u64)
}

fn get16(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

fn put16(bytes: &mut [u8], at: usize, value: usize) -> Option<()> {
    *bytes.get_mut(at..)?.first_chunk_mut()? = (value as u16).to_be_bytes();
    Some(())
}

fn sequence(tcp: &[u8]) -> Option<u32> {
    Some(u32::from_be_bytes(*tcp.get(SEQUENCE..)?.first_chunk()?))
}

/// The length of the headers of a packet whose TCP header starts at `start`.
fn headers_end(packet: &[u8], start: usize) -> Option<usize> {
    Some(start + 4 * usize::from(packet.get(start + 12)? >> 4)).filter(|end| (start + 20..=packet.len()).contains(end))
}

/// Replaces the sum of the pseudo-header, which is in the checksum's place, with the checksum.
fn finish_checksum(packet: &mut [u8], start: usize, offset: usize) -> Option<()> {
    let checksum = !sum(packet.get(start..)?, 0);
    // To UDP, 0 means none. To TCP it is the same number as 0xffff, but packet analysers complain of that one.
    put16(packet, start + offset, if checksum == 0 && offset != CHECKSUM { 0xffff } else { checksum.into() })
}

/// Gives `take` each finished packet of what was read from the device. Returns `None` if that is malformed.
///
/// No payload is copied. Each segment's headers overwrite the bytes before its data, which have been used by then.
pub(super) fn split(frame: &mut [u8], mut take: impl FnMut(&[u8])) -> Option<()> {
    let (&mut virtio, packet) = frame.split_first_chunk_mut::<VIRTIO>()?;
    let [size, start, offset] = [4, 6, 8].map(|at| usize::from(u16::from_ne_bytes([virtio[at], virtio[at + 1]])));
    if virtio[1] != GSO_TCPV6 {
        if virtio[0] & NEEDS_CHECKSUM != 0 {
            finish_checksum(packet, start, offset)?;
        }
        take(packet);
        return Some(());
    }
    let headers = packet[..headers_end(packet, start).filter(|_| size > 0 && start >= IPV6)?].to_vec();
    let payload = packet.len() - headers.len();
    // The pseudo-header's sum is for the length of the whole burst.
    let without_length = get16(&headers, start + CHECKSUM)? + usize::from(!sum(&[], packet.len() - start));
    let first = sequence(&headers[start..])?;
    for done in (0..payload).step_by(size) {
        let length = headers.len() + size.min(payload - done);
        let segment = &mut packet[done..][..length];
        segment[..headers.len()].copy_from_slice(&headers);
        put16(segment, PAYLOAD_LENGTH, length - IPV6)?;
        segment[start + SEQUENCE..][..4].copy_from_slice(&first.wrapping_add(done as u32).to_be_bytes());
        // CWR belongs on the first segment only, and FIN and PSH on the last.
        if done > 0 {
            segment[start + FLAGS] &= !CWR;
        }
        if done + size < payload {
            segment[start + FLAGS] &= !(FIN | PSH);
        }
        put16(segment, start + CHECKSUM, sum(&[], without_length + length - start).into())?;
        finish_checksum(segment, start, CHECKSUM)?;
        take(segment);
    }
    Some(())
}

/// `length` is that of the TCP header and its data.
fn pseudo_header(packet: &[u8], length: usize) -> u16 {
    sum(&packet[8..IPV6], usize::from(TCP) + length)
}

/// The length of a packet's headers, if it is intact TCP data with nothing special about it.
fn plain_data(packet: &[u8]) -> Option<usize> {
    let end = headers_end(packet, IPV6).filter(|end| packet[6] == TCP && *end < packet.len())?;
    let plain = packet[IPV6 + FLAGS] & !PSH == ACK && get16(packet, PAYLOAD_LENGTH)? == packet.len() - IPV6;
    let tcp = &packet[IPV6..];
    (plain && sum(tcp, pseudo_header(packet, tcp.len()).into()) == 0xffff).then_some(end)
}

/// One packet for the device, or a run of segments of one TCP connection. Each stays in the buffer that it came in.
#[derive(Debug, Default)]
pub(super) struct Burst {
    packets: Vec<Vec<u8>>,
    /// The length of the first packet's headers, if others can follow it.
    headers: Option<usize>,
    spent: Vec<Vec<u8>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Pushed {
    Added,
    /// The packet does not continue the burst. Take the burst, and push the packet again.
    Refused(Vec<u8>),
}

impl Burst {
    pub(super) fn push(&mut self, packet: Vec<u8>) -> Pushed {
        if self.packets.is_empty() {
            self.headers = plain_data(&packet);
        } else if !self.is_continued_by(&packet) {
            return Pushed::Refused(packet);
        }
        self.packets.push(packet);
        Pushed::Added
    }

    fn is_continued_by(&self, packet: &[u8]) -> bool {
        let (Some(headers), Some(first), Some(last)) = (self.headers, self.packets.first(), self.packets.last()) else {
            return false;
        };
        let size = first.len() - headers;
        let data = size * self.packets.len();
        let is_open = last.len() == first.len() && last[IPV6 + FLAGS] & PSH == 0;
        let has_room = self.packets.len() < MAX_SEGMENTS && headers + data + size <= usize::from(u16::MAX);
        let same = |from: usize, to: usize| packet.get(from..to) == Some(&first[from..to]);
        let has_same_headers = same(0, PAYLOAD_LENGTH)
            && same(6, IPV6 + SEQUENCE)
            && same(IPV6 + SEQUENCE + 4, IPV6 + FLAGS)
            && same(IPV6 + FLAGS + 1, IPV6 + CHECKSUM)
            && same(IPV6 + CHECKSUM + 2, headers);
        is_open
            && has_room
            && has_same_headers
            && packet.len() <= first.len()
            && sequence(&first[IPV6..]).map(|first| first.wrapping_add(data as u32)) == sequence(&packet[IPV6..])
            && plain_data(packet).is_some()
    }

    /// Gives `write` the parts of the frame, if there is one, and starts afresh.
    pub(super) fn take<T>(&mut self, write: impl FnOnce(&[IoSlice]) -> T) -> Option<T> {
        let (first, others) = self.packets.split_first_mut()?;
        let headers = self.headers.unwrap_or(0);
        let virtio = if others.is_empty() { [0; VIRTIO] } else { join(first, others, headers) };
        let data = others.iter().map(|packet| &packet[headers..]);
        let parts: Vec<IoSlice> = iter::once(&virtio[..]).chain([&first[..]]).chain(data).map(IoSlice::new).collect();
        let written = write(&parts);
        self.spent.append(&mut self.packets);
        Some(written)
    }

    /// The buffers that it has finished with.
    pub(super) fn take_spent(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.spent.drain(..)
    }
}

/// Makes the first segment's headers describe the whole run, and returns the virtio header that goes with them.
fn join(first: &mut [u8], others: &[Vec<u8>], headers: usize) -> [u8; VIRTIO] {
    let mut length = first.len() - IPV6;
    for segment in others {
        length += segment.len() - headers;
        first[IPV6 + FLAGS] |= segment[IPV6 + FLAGS];
    }
    put16(first, PAYLOAD_LENGTH, length);
    put16(first, IPV6 + CHECKSUM, pseudo_header(first, length).into());
    let fields = [headers, first.len() - headers, IPV6, CHECKSUM].map(|field| (field as u16).to_ne_bytes());
    let mut virtio = [0; VIRTIO];
    virtio[..2].copy_from_slice(&[NEEDS_CHECKSUM, GSO_TCPV6]);
    virtio[2..].copy_from_slice(fields.as_flattened());
    virtio
}

/// The frame as the kernel gets it.
#[cfg(any(test, fuzzing))]
pub(super) fn concatenate(parts: &[IoSlice]) -> Vec<u8> {
    parts.iter().flat_map(|part| part.iter().copied()).collect()
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    /// With the checksum that `etherparse` computes.
    fn segment(sequence: u32, push: bool, data: &[u8]) -> Vec<u8> {
        let builder = PacketBuilder::ipv6([1; 16], [0xfe; 16], 64).tcp(80, 5000, sequence, 512).ack(7);
        let mut packet = Vec::new();
        if push { builder.psh() } else { builder }.write(&mut packet, data).unwrap();
        packet
    }

    /// The number of writes, and the packets that the kernel makes of them.
    fn through_the_device(packets: &[Vec<u8>]) -> (usize, Vec<Vec<u8>>) {
        let (mut burst, mut frames, mut out) = (Burst::default(), Vec::new(), Vec::new());
        for packet in packets {
            if let Pushed::Refused(packet) = burst.push(packet.clone()) {
                frames.extend(burst.take(concatenate));
                assert_eq!(burst.push(packet), Pushed::Added);
            }
        }
        frames.extend(burst.take(concatenate));
        frames.iter_mut().for_each(|frame| split(frame, |packet| out.push(packet.to_vec())).unwrap());
        (frames.len(), out)
    }

    #[test]
    fn a_run_of_segments_is_one_write_and_comes_apart_unchanged() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (size, length, writes) in [(1000, 4321, 1), (999, 2997, 1), (1300, 100_000, 2), (1, 1, 1), (1, 65, 2)] {
            let data: Vec<u8> = (0..length).map(|_| rng.u8(..)).collect();
            let numbered = data.chunks(size).enumerate();
            let at = |index: usize| (u32::MAX - 1500).wrapping_add((index * size) as u32);
            let packets: Vec<_> =
                numbered.map(|(index, chunk)| segment(at(index), (index + 1) * size >= length, chunk)).collect();
            assert_eq!(through_the_device(&packets), (writes, packets));
        }
    }

    #[test]
    fn gaps_damage_and_odd_sizes_end_a_run() {
        let mut damaged = segment(4, false, b"efgh");
        *damaged.last_mut().unwrap() ^= 1;
        for second in
            [segment(5, false, b"efgh"), segment(4, false, b"efghi"), segment(4, false, b""), damaged, vec![0x60]]
        {
            let packets = vec![segment(0, false, b"abcd"), second];
            assert_eq!(through_the_device(&packets), (2, packets));
        }
    }

    #[test]
    fn an_unfinished_checksum_is_finished() {
        let packet = segment(0, false, b"odd");
        let mut frame =
            [&[NEEDS_CHECKSUM, 0, 0, 0, 0, 0][..], &40u16.to_ne_bytes(), &16u16.to_ne_bytes(), &packet].concat();
        put16(&mut frame, VIRTIO + IPV6 + CHECKSUM, pseudo_header(&packet, packet.len() - IPV6).into());
        assert_eq!(split(&mut frame.clone(), |finished| assert_eq!(finished, packet)), Some(()));
        assert_eq!(split(&mut frame[..VIRTIO + 50], |_| unreachable!()), None);
    }
}
