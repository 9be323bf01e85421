//! TCP segmentation and receive offload on the TUN device, so that a system call moves up to 64 KiB.
//!
//! The network only ever sees whole packets of the MTU, with valid checksums. Bursts are cut up where they are read,
//! and put together again where they are written.

use std::{io::IoSlice, iter};

/// The `virtio_net_hdr` that precedes every packet, in the host's byte order.
pub(super) const VIRTIO: usize = 10;
const NEEDS_CHECKSUM: u8 = 1;
const GSO_TCPV4: u8 = 1;
const GSO_TCPV6: u8 = 4;

/// One write joins no more segments than this. The kernel limits the buffers of a call.
const MAX_SEGMENTS: usize = 64;

const TCP: u8 = 6;
/// Offsets in an IPv4 header, and the one flag that a whole packet may have.
const IDENTIFICATION: usize = 4;
const FRAGMENT: usize = 6;
const HEADER_CHECKSUM: usize = 10;
const DONT_FRAGMENT: usize = 0x4000;
/// Offsets in a TCP header, and its flags.
const SEQUENCE: usize = 4;
const FLAGS: usize = 13;
const CHECKSUM: usize = 16;
const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const ACK: u8 = 0x10;
const CWR: u8 = 0x80;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Family {
    V4,
    V6,
}

impl Family {
    /// That of a TCP packet that is no fragment, and has no IP options or extension headers.
    fn of_plain_tcp(packet: &[u8]) -> Option<Self> {
        match *packet.first_chunk::<10>()? {
            [0x45, .., TCP] if get16(packet, FRAGMENT)? & !DONT_FRAGMENT == 0 => Some(Self::V4),
            [0x60..0x70, _, _, _, _, _, TCP, ..] => Some(Self::V6),
            _ => None,
        }
    }

    /// The length of an IP header without options.
    fn header(self) -> usize {
        match self {
            Self::V4 => 20,
            Self::V6 => 40,
        }
    }

    /// What that header says of its packet's length, if it is intact.
    fn length(self, packet: &[u8]) -> Option<usize> {
        match self {
            Self::V4 => get16(packet, 2).filter(|_| sum(&packet[..self.header()], 0) == 0xffff),
            Self::V6 => Some(get16(packet, 4)? + self.header()),
        }
    }

    /// Writes a packet's length into its IP header, which is all of `header`.
    fn set_length(self, header: &mut [u8], length: usize) -> Option<()> {
        if self == Self::V6 {
            return put16(header, 4, length - self.header());
        }
        put16(header, 2, length)?;
        put16(header, HEADER_CHECKSUM, 0)?;
        put16(header, HEADER_CHECKSUM, (!sum(header, 0)).into())
    }

    /// `length` is that of the TCP header and its data.
    fn pseudo_header(self, packet: &[u8], length: usize) -> u16 {
        let addresses = if self == Self::V4 { 12 } else { 8 };
        sum(&packet[addresses..self.header()], usize::from(TCP) + length)
    }

    /// Whether `packet` has the IP header that the kernel would give to the segment at this place after `first`.
    fn is_segment_of(self, first: &[u8], place: usize, packet: &[u8]) -> bool {
        let same = |from: usize, to: usize| packet.get(from..to) == Some(&first[from..to]);
        let identification = || get16(first, IDENTIFICATION).map(|first| (first + place) & 0xffff);
        match self {
            Self::V4 => same(0, 2) && get16(packet, IDENTIFICATION) == identification() && same(6, 10) && same(12, 20),
            Self::V6 => same(0, 4) && same(6, 40),
        }
    }
}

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
    let family = match virtio[1] {
        GSO_TCPV4 => Family::V4,
        GSO_TCPV6 => Family::V6,
        _ => {
            if virtio[0] & NEEDS_CHECKSUM != 0 {
                finish_checksum(packet, start, offset)?;
            }
            take(packet);
            return Some(());
        }
    };
    let headers = packet[..headers_end(packet, start).filter(|_| size > 0 && start >= family.header())?].to_vec();
    let payload = packet.len() - headers.len();
    // The pseudo-header's sum is for the length of the whole burst.
    let without_length = get16(&headers, start + CHECKSUM)? + usize::from(!sum(&[], packet.len() - start));
    let first = sequence(&headers[start..])?;
    for done in (0..payload).step_by(size) {
        let length = headers.len() + size.min(payload - done);
        let segment = &mut packet[done..][..length];
        segment[..headers.len()].copy_from_slice(&headers);
        if family == Family::V4 {
            put16(segment, IDENTIFICATION, get16(&headers, IDENTIFICATION)? + done / size)?;
        }
        family.set_length(&mut segment[..start], length)?;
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

/// A packet's family and the length of its headers, if it is intact TCP data with nothing special about it.
fn plain_data(packet: &[u8]) -> Option<(Family, usize)> {
    let family = Family::of_plain_tcp(packet)?;
    let end = headers_end(packet, family.header()).filter(|end| *end < packet.len())?;
    let tcp = &packet[family.header()..];
    let plain = tcp[FLAGS] & !PSH == ACK && family.length(packet)? == packet.len();
    (plain && sum(tcp, family.pseudo_header(packet, tcp.len()).into()) == 0xffff).then_some((family, end))
}

/// One packet for the device, or a run of segments of one TCP connection. Each stays in the buffer that it came in.
#[derive(Debug, Default)]
pub(super) struct Burst {
    packets: Vec<Vec<u8>>,
    /// The first packet's family and the length of its headers, if others can follow it.
    headers: Option<(Family, usize)>,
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

    pub(super) fn waiting(&self) -> usize {
        self.packets.len()
    }

    fn is_continued_by(&self, packet: &[u8]) -> bool {
        let (Some((family, headers)), Some(first), Some(last)) =
            (self.headers, self.packets.first(), self.packets.last())
        else {
            return false;
        };
        let size = first.len() - headers;
        let data = size * self.packets.len();
        let tcp = family.header();
        let is_open = last.len() == first.len() && last[tcp + FLAGS] & PSH == 0;
        let has_room = self.packets.len() < MAX_SEGMENTS && headers + data + size <= usize::from(u16::MAX);
        let same = |from: usize, to: usize| packet.get(from..to) == Some(&first[from..to]);
        let has_same_headers = family.is_segment_of(first, self.packets.len(), packet)
            && same(tcp, tcp + SEQUENCE)
            && same(tcp + SEQUENCE + 4, tcp + FLAGS)
            && same(tcp + FLAGS + 1, tcp + CHECKSUM)
            && same(tcp + CHECKSUM + 2, headers);
        is_open
            && has_room
            && has_same_headers
            && packet.len() <= first.len()
            && sequence(&first[tcp..]).map(|first| first.wrapping_add(data as u32)) == sequence(&packet[tcp..])
            && plain_data(packet).is_some()
    }

    /// Gives `write` the parts of the frame, if there is one, and starts afresh.
    pub(super) fn take<T>(&mut self, write: impl FnOnce(&[IoSlice]) -> T) -> Option<T> {
        let (first, others) = self.packets.split_first_mut()?;
        let (virtio, headers) = match self.headers {
            Some((family, headers)) if !others.is_empty() => (join(family, first, others, headers), headers),
            _ => ([0; VIRTIO], 0),
        };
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
fn join(family: Family, first: &mut [u8], others: &[Vec<u8>], headers: usize) -> [u8; VIRTIO] {
    let (tcp, mut length) = (family.header(), first.len());
    for segment in others {
        length += segment.len() - headers;
        first[tcp + FLAGS] |= segment[tcp + FLAGS];
    }
    family.set_length(&mut first[..tcp], length);
    put16(first, tcp + CHECKSUM, family.pseudo_header(first, length - tcp).into());
    let fields = [headers, first.len() - headers, tcp, CHECKSUM].map(|field| (field as u16).to_ne_bytes());
    let mut virtio = [0; VIRTIO];
    virtio[..2].copy_from_slice(&[NEEDS_CHECKSUM, if family == Family::V4 { GSO_TCPV4 } else { GSO_TCPV6 }]);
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
    use etherparse::{IpHeaders, Ipv4Header, PacketBuilder, TcpHeader};

    use super::*;

    /// With the checksum that `etherparse` computes.
    fn segment(sequence: u32, push: bool, data: &[u8]) -> Vec<u8> {
        let builder = PacketBuilder::ipv6([1; 16], [0xfe; 16], 64).tcp(80, 5000, sequence, 512).ack(7);
        let mut packet = Vec::new();
        if push { builder.psh() } else { builder }.write(&mut packet, data).unwrap();
        packet
    }

    /// The same TCP segment in IPv4.
    fn in_ipv4(identification: u16, segment: &[u8]) -> Vec<u8> {
        let (tcp, data) = TcpHeader::from_slice(&segment[40..]).unwrap();
        let header = Ipv4Header { identification, source: [1; 4], destination: [0xfe; 4], ..Ipv4Header::default() };
        let mut packet = Vec::new();
        PacketBuilder::ip(IpHeaders::Ipv4(header, Default::default()))
            .tcp_header(tcp)
            .write(&mut packet, data)
            .unwrap();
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
            let numbered = packets.iter().zip((65_534..=u16::MAX).chain(0..));
            let ipv4 = Vec::from_iter(numbered.map(|(packet, identification)| in_ipv4(identification, packet)));
            assert_eq!(through_the_device(&packets), (writes, packets));
            assert_eq!(through_the_device(&ipv4), (writes, ipv4));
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
    fn in_ipv4_so_do_another_identification_a_fragment_and_a_damaged_header() {
        let second = |identification| in_ipv4(identification, &segment(4, false, b"efgh"));
        let (mut fragment, mut damaged) = (second(8), second(8));
        fragment[FRAGMENT] |= 0x20;
        Family::V4.set_length(&mut fragment[..20], 44);
        damaged[HEADER_CHECKSUM] ^= 1;
        for (second, writes) in [(second(8), 1), (second(9), 2), (fragment, 2), (damaged, 2)] {
            let packets = vec![in_ipv4(7, &segment(0, false, b"abcd")), second];
            assert_eq!(through_the_device(&packets), (writes, packets));
        }
    }

    #[test]
    fn an_unfinished_checksum_is_finished() {
        let packet = segment(0, false, b"odd");
        let mut frame =
            [&[NEEDS_CHECKSUM, 0, 0, 0, 0, 0][..], &40u16.to_ne_bytes(), &16u16.to_ne_bytes(), &packet].concat();
        put16(&mut frame, VIRTIO + 40 + CHECKSUM, Family::V6.pseudo_header(&packet, packet.len() - 40).into());
        assert_eq!(split(&mut frame.clone(), |finished| assert_eq!(finished, packet)), Some(()));
        assert_eq!(split(&mut frame[..VIRTIO + 50], |_| unreachable!()), None);
    }
}
