//! Reliable, ordered delivery of batches over datagrams. A batch is cut into numbered segments.
//!
//! Senders describe their state when the channel has room instead of queueing changes, so a slow peer gets fewer, fuller
//! batches and costs no memory.

use std::collections::VecDeque;

use crate::wire::{Ack, Segment};

/// Leaves room for the overlay's headers in a 1,500-byte frame.
const SEGMENT: usize = 1280;
/// The width of an acknowledgement's bitmap, and the most segments that a receiver holds.
const MAX_SEGMENTS: usize = 64;
/// No batch starts while this many segments are in flight. Fewer would have a sender wait for acknowledgements, which
/// are delayed so that they can share a datagram.
const WINDOW: usize = 8;
/// Senders stop adding items at this size. The rest of `MAX_SEGMENTS` is for a last item that is large.
pub(crate) const BATCH_TARGET: usize = 12 * SEGMENT;

/// What an acknowledgement told the sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// The oldest segment in flight has arrived.
    Advanced,
    Stalled,
}

#[derive(Debug, Default)]
pub(crate) struct Sender {
    /// The serial number of the first of `held`.
    first: u64,
    /// The segments in flight. Those that arrived ahead of their turn are `None`.
    held: VecDeque<Option<Segment>>,
}

impl Sender {
    /// Whether everything has been acknowledged.
    pub(crate) fn is_idle(&self) -> bool {
        self.held.is_empty()
    }

    pub(crate) fn has_room(&self) -> bool {
        self.held.len() < WINDOW
    }

    /// Returns the segments to send. If they fill the window, they are urgent.
    pub(crate) fn start(&mut self, batch: &[u8]) -> Vec<Segment> {
        debug_assert!(self.has_room() && batch.len() <= SEGMENT * MAX_SEGMENTS);
        let (start, count) = (self.first + self.held.len() as u64, batch.len().div_ceil(SEGMENT));
        let (end, urgent) = (start + count as u64, self.held.len() + count >= WINDOW);
        let segment = |(serial, bytes): (u64, &[u8])| Segment {
            serial,
            ends_batch: serial + 1 == end,
            urgent,
            bytes: bytes.into(),
        };
        let segments: Vec<Segment> = (start..end).zip(batch.chunks(SEGMENT)).map(segment).collect();
        self.held.extend(segments.iter().cloned().map(Some));
        segments
    }

    /// The segments to send again.
    pub(crate) fn unacknowledged(&self) -> impl Iterator<Item = Segment> {
        self.held.iter().flatten().map(|segment| Segment { urgent: true, ..segment.clone() })
    }

    pub(crate) fn handle_ack(&mut self, ack: Ack) -> Progress {
        let arrived = ack.next.checked_sub(self.first).filter(|arrived| *arrived <= self.held.len() as u64);
        let Some(arrived) = arrived else { return Progress::Stalled };
        self.held.drain(..arrived as usize);
        self.first = ack.next;
        for (index, segment) in (0..MAX_SEGMENTS).zip(&mut self.held).skip(1) {
            segment.take_if(|_| ack.ahead >> index & 1 == 1);
        }
        if arrived > 0 { Progress::Advanced } else { Progress::Stalled }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Receiver {
    /// The serial number of the first of `held`, with which a batch starts.
    first: u64,
    held: Vec<Option<Segment>>,
}

impl Receiver {
    pub(crate) fn ack(&self) -> Ack {
        let in_order = self.in_order();
        let ahead =
            self.held[in_order..].iter().rev().fold(0, |bits, segment| bits << 1 | u64::from(segment.is_some()));
        Ack { next: self.first + in_order as u64, ahead }
    }

    /// Returns the batches that this segment completes, joined.
    pub(crate) fn handle_segment(&mut self, segment: Segment) -> Option<Vec<u8>> {
        let index = segment.serial.checked_sub(self.first).filter(|index| *index < MAX_SEGMENTS as u64)? as usize;
        if segment.bytes.len() > SEGMENT {
            return None;
        }
        self.held.resize_with(self.held.len().max(index + 1), || None);
        self.held[index] = Some(segment);

        let ends_batch = |segment: &Option<Segment>| segment.as_ref().is_some_and(|segment| segment.ends_batch);
        let complete = 1 + self.held[..self.in_order()].iter().rposition(ends_batch)?;
        self.first += complete as u64;
        let parts = self.held.drain(..complete).flatten().map(|segment| segment.bytes);
        parts.reduce(|mut joined, part| {
            joined.extend(part);
            joined
        })
    }

    /// How many of `held` come before the first gap.
    fn in_order(&self) -> usize {
        self.held.iter().take_while(|segment| segment.is_some()).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_arrive_once_and_in_order_whatever_happens_to_datagrams() {
        let mut rng = fastrand::Rng::with_seed(1);
        let batches: Vec<Vec<u8>> = (0..40).map(|i| vec![i; rng.usize(1..5 * SEGMENT)]).collect();
        let (mut sender, mut receiver) = (Sender::default(), Receiver::default());
        let (mut segments, mut acks, mut received) = (Vec::new(), Vec::new(), Vec::new());
        let mut waiting = batches.iter();
        while waiting.len() > 0 || !sender.is_idle() {
            if let Some(batch) = sender.has_room().then(|| waiting.next()).flatten() {
                sender.start(batch);
            }
            // These lists are long, so any old datagram can turn up again.
            segments.extend(sender.unacknowledged());
            if let Some(whole) = receiver.handle_segment(segments[rng.usize(..segments.len())].clone()) {
                received.extend(whole);
                assert!((0..=batches.len()).any(|count| batches[..count].concat() == received));
            }
            acks.push(receiver.ack());
            sender.handle_ack(acks[rng.usize(..acks.len())]);
            segments.drain(..segments.len().saturating_sub(200));
            acks.drain(..acks.len().saturating_sub(50));
        }
        assert_eq!(received, batches.concat());
    }

    #[test]
    fn only_missing_segments_are_sent_again() {
        let (mut sender, mut receiver) = (Sender::default(), Receiver::default());
        for segment in sender.start(&[0; 3 * SEGMENT]).into_iter().filter(|segment| segment.serial != 1) {
            assert_eq!(receiver.handle_segment(segment), None);
        }
        sender.handle_ack(receiver.ack());
        assert_eq!(sender.unacknowledged().map(|segment| segment.serial).collect::<Vec<_>>(), [1]);
    }

    #[test]
    fn only_a_batch_that_fills_the_window_is_urgent() {
        let mut sender = Sender::default();
        let urgent: Vec<bool> = (0..WINDOW).map(|_| sender.start(&[0])[0].urgent).collect();
        assert_eq!(urgent, [vec![false; WINDOW - 1], vec![true]].concat());
        assert!(!sender.has_room());
    }
}
