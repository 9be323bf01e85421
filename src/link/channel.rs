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

#[derive(Debug)]
struct Piece {
    bytes: Vec<u8>,
    ends_batch: bool,
}

/// What an acknowledgement told the sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// The oldest segment in flight has arrived.
    Advanced,
    Stalled,
}

#[derive(Debug, Default)]
pub(crate) struct Sender {
    /// The serial number of the first of `pieces`.
    first: u64,
    /// The segments in flight. Those that arrived ahead of their turn are `None`.
    pieces: VecDeque<Option<Piece>>,
}

impl Sender {
    /// Whether everything has been acknowledged.
    pub(crate) fn is_idle(&self) -> bool {
        self.pieces.is_empty()
    }

    pub(crate) fn has_room(&self) -> bool {
        self.pieces.len() < WINDOW
    }

    /// Returns the segments to send. If they fill the window, they are urgent.
    pub(crate) fn start(&mut self, batch: &[u8]) -> Vec<Segment> {
        debug_assert!(self.has_room() && batch.len() <= SEGMENT * MAX_SEGMENTS);
        let earlier = self.pieces.len();
        let mut chunks = batch.chunks(SEGMENT);
        while let Some(chunk) = chunks.next() {
            self.pieces.push_back(Some(Piece { bytes: chunk.to_vec(), ends_batch: chunks.len() == 0 }));
        }
        let urgent = !self.has_room();
        (earlier..self.pieces.len()).filter_map(|index| self.segment(index, urgent)).collect()
    }

    /// The segments to send again.
    pub(crate) fn unacknowledged(&self) -> impl Iterator<Item = Segment> {
        (0..self.pieces.len()).filter_map(|index| self.segment(index, true))
    }

    fn segment(&self, index: usize, urgent: bool) -> Option<Segment> {
        let piece = self.pieces[index].as_ref()?;
        let serial = self.first + index as u64;
        Some(Segment { serial, ends_batch: piece.ends_batch, urgent, bytes: piece.bytes.clone() })
    }

    pub(crate) fn handle_ack(&mut self, ack: Ack) -> Progress {
        let arrived = ack.next.checked_sub(self.first).filter(|arrived| *arrived <= self.pieces.len() as u64);
        let Some(arrived) = arrived else { return Progress::Stalled };
        self.pieces.drain(..arrived as usize);
        self.first = ack.next;
        for (index, piece) in (0..MAX_SEGMENTS).zip(&mut self.pieces).skip(1) {
            piece.take_if(|_| ack.ahead >> index & 1 == 1);
        }
        if arrived > 0 { Progress::Advanced } else { Progress::Stalled }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Receiver {
    /// The serial number of the first of `pieces`, with which a batch starts.
    first: u64,
    pieces: Vec<Option<Piece>>,
}

impl Receiver {
    pub(crate) fn ack(&self) -> Ack {
        let in_order = self.in_order();
        let ahead = self.pieces[in_order..].iter().rev().fold(0, |bits, piece| bits << 1 | u64::from(piece.is_some()));
        Ack { next: self.first + in_order as u64, ahead }
    }

    /// Returns the batches that this segment completes, joined.
    pub(crate) fn handle_segment(&mut self, segment: Segment) -> Option<Vec<u8>> {
        let index = segment.serial.checked_sub(self.first).filter(|index| *index < MAX_SEGMENTS as u64)? as usize;
        if segment.bytes.len() > SEGMENT {
            return None;
        }
        self.pieces.resize_with(self.pieces.len().max(index + 1), || None);
        self.pieces[index] = Some(Piece { bytes: segment.bytes, ends_batch: segment.ends_batch });

        let ends_batch = |piece: &Option<Piece>| piece.as_ref().is_some_and(|piece| piece.ends_batch);
        let complete = 1 + self.pieces[..self.in_order()].iter().rposition(ends_batch)?;
        self.first += complete as u64;
        let batches: Vec<Vec<u8>> = self.pieces.drain(..complete).flatten().map(|piece| piece.bytes).collect();
        Some(batches.concat())
    }

    /// How many of `pieces` come before the first gap.
    fn in_order(&self) -> usize {
        self.pieces.iter().take_while(|piece| piece.is_some()).count()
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
