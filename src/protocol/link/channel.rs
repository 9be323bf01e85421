//! Reliable, ordered delivery of batches over datagrams, with one batch in flight.
//!
//! Senders describe their state when the channel is free instead of queueing changes, so a slow peer gets fewer, fuller
//! batches and costs no memory.

use crate::wire::{Ack, Segment};

/// Leaves room for the overlay's headers in a 1,500-byte frame.
const SEGMENT: usize = 1280;
/// The width of an acknowledgement's bitmap.
const MAX_SEGMENTS: usize = 64;
/// Senders stop adding items at this size. The rest of `MAX_SEGMENTS` is for a last item that is large.
pub(crate) const BATCH_TARGET: usize = 12 * SEGMENT;

#[derive(Debug, Default)]
pub(crate) struct Sender {
    batch: u64,
    /// The segments in flight. Acknowledged ones are `None`.
    segments: Vec<Option<Vec<u8>>>,
}

impl Sender {
    pub(crate) fn is_free(&self) -> bool {
        self.segments.is_empty()
    }

    pub(crate) fn start(&mut self, batch: &[u8]) {
        debug_assert!(self.is_free() && batch.len() <= SEGMENT * MAX_SEGMENTS);
        self.segments = batch.chunks(SEGMENT).map(|chunk| Some(chunk.to_vec())).collect();
    }

    pub(crate) fn unacknowledged(&self) -> impl Iterator<Item = Segment> {
        let batch = self.batch;
        let count = self.segments.len() as u8;
        (0..)
            .zip(&self.segments)
            .filter_map(move |(index, bytes)| Some(Segment { batch, index, count, bytes: bytes.clone()? }))
    }

    pub(crate) fn handle_ack(&mut self, ack: Ack) {
        if ack.batch == self.batch + 1 && !self.is_free() {
            self.batch = ack.batch;
            self.segments = Vec::new();
        } else if ack.batch == self.batch {
            let arrived = (0..MAX_SEGMENTS).zip(&mut self.segments).filter(|(index, _)| ack.segments >> index & 1 == 1);
            arrived.for_each(|(_, segment)| *segment = None);
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Receiver {
    batch: u64,
    segments: Vec<Option<Vec<u8>>>,
}

impl Receiver {
    pub(crate) fn ack(&self) -> Ack {
        let segments = self.segments.iter().rev().fold(0, |bits, segment| bits << 1 | u64::from(segment.is_some()));
        Ack { batch: self.batch, segments }
    }

    /// Returns the batch if this segment completes it.
    pub(crate) fn handle_segment(&mut self, segment: Segment) -> Option<Vec<u8>> {
        let count = usize::from(segment.count);
        if segment.batch != self.batch || count > MAX_SEGMENTS || segment.bytes.len() > SEGMENT {
            return None;
        }
        self.segments.resize(count, None);
        let slot = self.segments.get_mut(usize::from(segment.index))?;
        *slot = Some(segment.bytes);
        if self.segments.iter().any(Option::is_none) {
            return None;
        }
        self.batch += 1;
        let segments: Vec<Vec<u8>> = std::mem::take(&mut self.segments).into_iter().flatten().collect();
        Some(segments.concat())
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
        while received.len() < batches.len() {
            if sender.is_free() {
                sender.start(waiting.next().unwrap());
            }
            // Nothing ever leaves these lists, so any old datagram can turn up again.
            segments.extend(sender.unacknowledged());
            received.extend(receiver.handle_segment(segments[rng.usize(..segments.len())].clone()));
            acks.push(receiver.ack());
            sender.handle_ack(acks[rng.usize(..acks.len())]);
            segments.drain(..segments.len().saturating_sub(200));
            acks.drain(..acks.len().saturating_sub(50));
        }
        assert_eq!(received, batches);
    }

    #[test]
    fn only_missing_segments_are_sent_again() {
        let (mut sender, mut receiver) = (Sender::default(), Receiver::default());
        sender.start(&[0; 3 * SEGMENT]);
        sender.unacknowledged().filter(|s| s.index != 1).for_each(|s| assert_eq!(receiver.handle_segment(s), None));
        sender.handle_ack(receiver.ack());
        assert_eq!(sender.unacknowledged().map(|s| s.index).collect::<Vec<_>>(), [1]);
    }
}
