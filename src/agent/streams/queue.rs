//! The datagrams that wait for one TCP connection. Neither their number nor their wait can grow far.

use std::{
    collections::VecDeque,
    io::{self, IoSlice},
};

use crate::{Time, agent::timers, wire::stream};

/// Four bursts from the TUN device.
const MAX_BYTES: usize = 256 << 10;
const MAX_DATAGRAMS: usize = 1024;
/// One write takes this many, each as two parts.
const DATAGRAMS_A_WRITE: usize = 64;

#[derive(Debug)]
struct Waiting {
    since: Time,
    length: [u8; 2],
    datagram: Vec<u8>,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    waiting: VecDeque<Waiting>,
    bytes: usize,
    /// How much of the first has been written, its length included.
    written: usize,
}

impl Waiting {
    fn size(&self) -> usize {
        self.length.len() + self.datagram.len()
    }
}

impl Queue {
    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }

    pub(super) fn fills_a_write(&self) -> bool {
        self.waiting.len() >= DATAGRAMS_A_WRITE
    }

    /// Returns how many datagrams it has dropped: this one if there is no room, and any that have waited too long.
    pub(super) fn push(&mut self, now: Time, datagram: Vec<u8>) -> usize {
        let expired = self.expire(now);
        let has_room = self.bytes + datagram.len() <= MAX_BYTES && self.waiting.len() < MAX_DATAGRAMS;
        let Some(length) = stream::length_of(&datagram).filter(|_| has_room) else { return expired + 1 };
        self.bytes += datagram.len();
        self.waiting.push_back(Waiting { since: now, length, datagram });
        expired
    }

    /// The first stays, since it may have been begun. So a connection that is slow to open still has something to say.
    fn expire(&mut self, now: Time) -> usize {
        let count = self.waiting.iter().skip(1).take_while(|each| now >= each.since + timers::LONGEST_WAIT).count();
        if count > 0 {
            self.bytes -= self.waiting.drain(1..=count).map(|each| each.datagram.len()).sum::<usize>();
        }
        count
    }

    /// Writes until it is empty, or `write` fails. `spent` gets the buffers that it has finished with.
    pub(super) fn write(
        &mut self,
        spent: &mut Vec<Vec<u8>>,
        mut write: impl FnMut(&[IoSlice]) -> io::Result<usize>,
    ) -> io::Result<()> {
        while !self.waiting.is_empty() {
            let next = self.waiting.iter().take(DATAGRAMS_A_WRITE);
            let mut parts = Vec::from_iter(next.flat_map(|each| [&each.length[..], &each.datagram]).map(IoSlice::new));
            let mut unwritten = &mut parts[..];
            IoSlice::advance_slices(&mut unwritten, self.written);
            self.written += write(unwritten)?;
            while let Some(done) = self.waiting.front().map(Waiting::size).filter(|size| *size <= self.written) {
                self.written -= done;
                self.bytes -= done - size_of::<u16>();
                spent.extend(self.waiting.pop_front().map(|each| each.datagram));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::wire::{VERSION, stream::Unframer};

    #[test]
    fn a_slow_connection_carries_whole_datagrams_in_order_and_none_that_is_old() {
        let (mut queue, mut unframer, mut rng) = (Queue::default(), Unframer::default(), fastrand::Rng::with_seed(1));
        let (mut received, mut dropped) = (Vec::new(), 0);
        for millisecond in 0..1000u16 {
            let now = Time(0) + Duration::from_millis(millisecond.into());
            dropped += queue.push(now, [&[VERSION, 1][..], &millisecond.to_be_bytes(), &[0; 1000]].concat());
            let mut room = rng.usize(1..500);
            let full = queue.write(&mut Vec::new(), |parts| {
                let bytes = Vec::from_iter(parts.iter().flat_map(|part| part.iter().copied()).take(room));
                let note = |whole: &[u8]| received.push((u16::from_be_bytes([whole[2], whole[3]]), millisecond));
                unframer.feed(&bytes, note).unwrap();
                room -= bytes.len();
                if bytes.is_empty() { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(bytes.len()) }
            });
            assert!(full.is_err());
        }
        assert!(received.is_sorted() && received.iter().all(|(sent, came)| came - sent < 65), "{received:?}");
        assert!(received.len() > 200 && received.len() + dropped + queue.len() == 1000);
    }

    #[test]
    fn only_so_much_may_wait() {
        let fitting = |size| {
            let mut queue = Queue::default();
            (0..5000).filter(|_| queue.push(Time(0), vec![0; size]) == 0).count()
        };
        assert_eq!([1024, 8, 70_000].map(fitting), [256, MAX_DATAGRAMS, 0]);
    }
}
