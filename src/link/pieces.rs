//! Splitting a datagram that is too large for its path, and joining it again. Many paths drop IP's own fragments.

use std::collections::{BTreeMap, VecDeque};

use crate::{DropReason, Outcome, wire::Piece};

const LARGEST_DATAGRAM: usize = 1 << 16;
/// A datagram that lacks a piece is given up when this many later ones do too.
const MAX_PARTIAL: usize = 8;

#[derive(Debug)]
pub(super) struct Pieces {
    /// The number of the last datagram that was split.
    number: u32,
    partial: VecDeque<Partial>,
}

#[derive(Debug)]
struct Partial {
    number: u32,
    count: u8,
    parts: BTreeMap<u8, Vec<u8>>,
}

impl Pieces {
    /// The first number should be random, so that pieces from before a restart join none from after it.
    pub(super) fn new(number: u32) -> Self {
        Self { number, partial: VecDeque::new() }
    }

    /// Pieces of at most `room` bytes and of about one size, or `None` if the datagram is too large even for that.
    pub(super) fn split(&mut self, datagram: &[u8], room: usize) -> Option<Vec<Vec<u8>>> {
        let count = datagram.len().div_ceil(room - Piece::HEADER);
        let count = u8::try_from(count).ok().filter(|_| datagram.len() <= LARGEST_DATAGRAM)?;
        self.number = self.number.wrapping_add(1);
        let parts = (0..count).zip(datagram.chunks(datagram.len().div_ceil(count.into())));
        Some(parts.map(|(index, bytes)| Piece { number: self.number, index, count, bytes }.emit()).collect())
    }

    /// Returns the datagram, if this was its last missing piece.
    pub(super) fn join(&mut self, piece: Piece) -> Outcome<Option<Vec<u8>>> {
        let Piece { number, index, count, bytes } = piece;
        let place = self.partial.iter().position(|partial| (partial.number, partial.count) == (number, count));
        let earlier = place.and_then(|place| self.partial.remove(place));
        let mut parts = earlier.map(|partial| partial.parts).unwrap_or_default();
        parts.insert(index, bytes.to_vec());
        if parts.values().map(Vec::len).sum::<usize>() > LARGEST_DATAGRAM {
            return Err(DropReason::TooBig);
        }
        if parts.len() == usize::from(count) {
            return Ok(Some(Vec::from_iter(parts.into_values()).concat()));
        }
        self.partial.truncate(MAX_PARTIAL - 1);
        self.partial.push_front(Partial { number, count, parts });
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn join(pieces: &mut Pieces, datagram: &[u8]) -> Result<Option<Vec<u8>>, DropReason> {
        pieces.join(Piece::parse(datagram).unwrap().unwrap())
    }

    #[test]
    fn datagrams_come_back_whole_from_pieces_in_any_order() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut sender, mut receiver) = (Pieces::new(0), Pieces::new(0));
        for _ in 0..100 {
            let room = rng.usize(495..1500);
            let mut sent: Vec<Vec<u8>> =
                (0..3).map(|fill| vec![fill; rng.usize(room + 1..=LARGEST_DATAGRAM)]).collect();
            sent.iter_mut().for_each(|datagram| rng.fill(&mut datagram[1..]));
            let mut pieces: Vec<_> = sent.iter().flat_map(|datagram| sender.split(datagram, room).unwrap()).collect();
            rng.shuffle(&mut pieces);
            assert!(pieces.iter().all(|piece| piece.len() <= room));
            let mut joined: Vec<_> = pieces.iter().filter_map(|piece| join(&mut receiver, piece).unwrap()).collect();
            joined.sort();
            assert!(joined == sent);
        }
    }

    #[test]
    fn pieces_that_never_end_take_bounded_room() {
        let (mut pieces, bytes) = (Pieces::new(0), &[0; 40_000]);
        for number in 0..100 {
            assert_eq!(pieces.join(Piece { number, index: 0, count: 9, bytes }), Ok(None));
        }
        assert_eq!(pieces.partial.len(), MAX_PARTIAL);
        assert_eq!(pieces.join(Piece { number: 99, index: 1, count: 9, bytes }), Err(DropReason::TooBig));
    }
}
