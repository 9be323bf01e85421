//! TCP segmentation and receive offload on the TUN device, so that a system call moves up to 64 KiB.
//!
//! The network only ever sees whole packets of the MTU, with valid checksums. Bursts are cut up where they are read,
//! and put together again where they are written.

/// The `virtio_net_hdr` that precedes every packet, in the host's byte order.
pub(super) const VIRTIO: usize = 10;
const NEEDS_CHECKSUM: u8 = 1;
const GSO_TCPV6: u8 = 4;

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
pub(super) fn split(frame: &mut [u8], scratch: &mut Vec<u8>, mut take: impl FnMut(&[u8])) -> Option<()> {
    let (&mut virtio, packet) = frame.split_first_chunk_mut::<VIRTIO>()?;
    let [size, start, offset] = [4, 6, 8].map(|at| usize::from(u16::from_ne_bytes([virtio[at], virtio[at + 1]])));
    if virtio[1] != GSO_TCPV6 {
        if virtio[0] & NEEDS_CHECKSUM != 0 {
            finish_checksum(packet, start, offset)?;
        }
        take(packet);
        return Some(());
    }
    let (headers, payload) = packet.split_at(headers_end(packet, start).filter(|_| size > 0 && start >= IPV6)?);
    // The pseudo-header's sum is for the length of the whole burst.
    let without_length = get16(headers, start + CHECKSUM)? + usize::from(!sum(&[], packet.len() - start));
    let first = sequence(&headers[start..])?;
    for (index, chunk) in payload.chunks(size).enumerate() {
        headers.clone_into(scratch);
        scratch.extend_from_slice(chunk);
        let length = scratch.len();
        let done = index * size;
        put16(scratch, PAYLOAD_LENGTH, length - IPV6)?;
        scratch[start + SEQUENCE..][..4].copy_from_slice(&first.wrapping_add(done as u32).to_be_bytes());
        // CWR belongs on the first segment only, and FIN and PSH on the last.
        if index > 0 {
            scratch[start + FLAGS] &= !CWR;
        }
        if done + size < payload.len() {
            scratch[start + FLAGS] &= !(FIN | PSH);
        }
        put16(scratch, start + CHECKSUM, sum(&[], without_length + length - start).into())?;
        finish_checksum(scratch, start, CHECKSUM)?;
        take(scratch);
    }
    Some(())
}

fn pseudo_header(packet: &[u8]) -> u16 {
    sum(&packet[8..IPV6], usize::from(TCP) + packet.len() - IPV6)
}

/// The length of a packet's headers, if it is intact TCP data with nothing special about it.
fn plain_data(packet: &[u8]) -> Option<usize> {
    let end = headers_end(packet, IPV6).filter(|end| packet[6] == TCP && *end < packet.len())?;
    let plain = packet[IPV6 + FLAGS] & !PSH == ACK && get16(packet, PAYLOAD_LENGTH)? == packet.len() - IPV6;
    (plain && sum(&packet[IPV6..], pseudo_header(packet).into()) == 0xffff).then_some(end)
}

/// One packet for the device, or a run of segments of one TCP connection.
#[derive(Debug, Default)]
pub(super) struct Burst {
    /// Empty, or with room for the virtio header.
    frame: Vec<u8>,
    /// The length of the first packet's headers and of its data, if others can follow it.
    shape: Option<(usize, usize)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Pushed {
    Added,
    /// The packet does not continue the burst. Take the burst, and push the packet again.
    Refused,
}

impl Burst {
    pub(super) fn push(&mut self, packet: &[u8]) -> Pushed {
        if self.frame.is_empty() {
            self.frame.resize(VIRTIO, 0);
            self.frame.extend_from_slice(packet);
            self.shape = plain_data(packet).map(|headers| (headers, packet.len() - headers));
            return Pushed::Added;
        }
        let Some((headers, size)) = self.shape else { return Pushed::Refused };
        let held = &self.frame[VIRTIO..];
        let same = |from: usize, to: usize| packet.get(from..to) == Some(&held[from..to]);
        let continues = same(0, PAYLOAD_LENGTH)
            && same(6, IPV6 + SEQUENCE)
            && same(IPV6 + SEQUENCE + 4, IPV6 + FLAGS)
            && same(IPV6 + FLAGS + 1, IPV6 + CHECKSUM)
            && same(IPV6 + CHECKSUM + 2, headers)
            && held[IPV6 + FLAGS] & PSH == 0
            && (held.len() - headers).is_multiple_of(size)
            && packet.len() - headers <= size
            && held.len() + size <= usize::from(u16::MAX)
            && sequence(&held[IPV6..]).map(|first| first.wrapping_add((held.len() - headers) as u32))
                == sequence(&packet[IPV6..])
            && plain_data(packet).is_some();
        if !continues {
            return Pushed::Refused;
        }
        self.frame[VIRTIO + IPV6 + FLAGS] |= packet[IPV6 + FLAGS];
        self.frame.extend_from_slice(&packet[headers..]);
        Pushed::Added
    }

    /// Gives `write` the frame, if there is one, and starts afresh.
    pub(super) fn take<T>(&mut self, write: impl FnOnce(&[u8]) -> T) -> Option<T> {
        let (virtio, packet) = self.frame.split_first_chunk_mut::<VIRTIO>()?;
        if let Some((headers, size)) = self.shape.filter(|(headers, size)| packet.len() > headers + size) {
            let fields = [headers, size, IPV6, CHECKSUM].map(|field| (field as u16).to_ne_bytes());
            virtio[..2].copy_from_slice(&[NEEDS_CHECKSUM, GSO_TCPV6]);
            virtio[2..].copy_from_slice(fields.as_flattened());
            put16(packet, PAYLOAD_LENGTH, packet.len() - IPV6);
            put16(packet, IPV6 + CHECKSUM, pseudo_header(packet).into());
        }
        let written = write(&self.frame);
        self.frame.clear();
        Some(written)
    }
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
            if burst.push(packet) == Pushed::Refused {
                frames.extend(burst.take(<[u8]>::to_vec));
                assert_eq!(burst.push(packet), Pushed::Added);
            }
        }
        frames.extend(burst.take(<[u8]>::to_vec));
        frames.iter_mut().for_each(|frame| split(frame, &mut Vec::new(), |packet| out.push(packet.to_vec())).unwrap());
        (frames.len(), out)
    }

    #[test]
    fn a_run_of_segments_is_one_write_and_comes_apart_unchanged() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (size, length, writes) in [(1000, 4321, 1), (999, 2997, 1), (1300, 100_000, 2), (1, 1, 1)] {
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
        put16(&mut frame, VIRTIO + IPV6 + CHECKSUM, pseudo_header(&packet).into());
        assert_eq!(split(&mut frame.clone(), &mut Vec::new(), |finished| assert_eq!(finished, packet)), Some(()));
        assert_eq!(split(&mut frame[..VIRTIO + 50], &mut Vec::new(), |_| unreachable!()), None);
    }
}
