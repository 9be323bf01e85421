//! The datagrams that two agents exchange about the path between them. Their nodes never see these.

use super::cookies::Cookie;
use crate::wire::{VERSION, WireError};

/// These share their numbers with the kinds in `wire::Kind`.
const PROBE: u8 = 7;
const ANSWER: u8 = 8;
const PIECE: u8 = 9;
const CHALLENGE: u8 = 13;
const PASS: u8 = 14;
/// What comes before a piece's bytes.
pub(super) const PIECE_HEADER: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Message<'a> {
    /// Asks for its number back. Any padding may follow it.
    Probe(u64),
    Answer(u64),
    Piece(Piece<'a>),
    /// A secure agent that listens asks a stranger to sign this. These two are never sealed for a link.
    Challenge(Cookie),
    Pass(Cookie, &'a [u8]),
    /// It is for the node.
    Whole(&'a [u8]),
}

/// One of the `count` parts of a datagram that was too large for the path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Piece<'a> {
    /// The datagram's.
    pub number: u32,
    pub index: u8,
    pub count: u8,
    pub bytes: &'a [u8],
}

impl<'a> Message<'a> {
    pub(super) fn parse(datagram: &'a [u8]) -> Result<Self, WireError> {
        let number = |rest: &[u8]| rest.first_chunk().copied().map(u64::from_be_bytes).ok_or(WireError::Truncated);
        match datagram {
            [VERSION, PROBE, rest @ ..] => number(rest).map(Self::Probe),
            [VERSION, ANSWER, rest @ ..] => number(rest).map(Self::Answer),
            [VERSION, PIECE, rest @ ..] => {
                let (number, rest) = rest.split_first_chunk().ok_or(WireError::Truncated)?;
                let (&[index, count], bytes) = rest.split_first_chunk().ok_or(WireError::Truncated)?;
                let piece = Piece { number: u32::from_be_bytes(*number), index, count, bytes };
                if index < count { Ok(Self::Piece(piece)) } else { Err(WireError::Invalid("piece")) }
            }
            [VERSION, CHALLENGE, rest @ ..] => {
                rest.first_chunk().copied().map(Self::Challenge).ok_or(WireError::Truncated)
            }
            [VERSION, PASS, rest @ ..] => {
                let (cookie, pass) = rest.split_first_chunk().ok_or(WireError::Truncated)?;
                Ok(Self::Pass(*cookie, pass))
            }
            _ => Ok(Self::Whole(datagram)),
        }
    }

    pub(super) fn emit(self) -> Vec<u8> {
        match self {
            Self::Probe(number) => [&[VERSION, PROBE][..], &number.to_be_bytes()].concat(),
            Self::Answer(number) => [&[VERSION, ANSWER][..], &number.to_be_bytes()].concat(),
            Self::Piece(Piece { number, index, count, bytes }) => {
                [&[VERSION, PIECE][..], &number.to_be_bytes(), &[index, count], bytes].concat()
            }
            Self::Challenge(cookie) => [&[VERSION, CHALLENGE][..], &cookie].concat(),
            Self::Pass(cookie, pass) => [&[VERSION, PASS][..], &cookie, pass].concat(),
            Self::Whole(datagram) => datagram.to_vec(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_message_in_both_directions() {
        let piece = Piece { number: 258, index: 1, count: 2, bytes: &[7] };
        for (message, bytes) in [
            (Message::Probe(5), &[2, 7, 0, 0, 0, 0, 0, 0, 0, 5][..]),
            (Message::Answer(6), &[2, 8, 0, 0, 0, 0, 0, 0, 0, 6]),
            (Message::Piece(piece), &[2, 9, 0, 0, 1, 2, 1, 2, 7]),
            (Message::Challenge([5; 8]), &[2, 13, 5, 5, 5, 5, 5, 5, 5, 5]),
            (Message::Pass([5; 8], &[7]), &[2, 14, 5, 5, 5, 5, 5, 5, 5, 5, 7]),
            (Message::Whole(&[2, 0, 3]), &[2, 0, 3]),
        ] {
            assert_eq!((Message::parse(bytes), &message.emit()[..]), (Ok(message), bytes));
        }
        assert_eq!(Message::parse(&[2, 7, 0]), Err(WireError::Truncated));
        assert_eq!(Message::parse(&[2, 9, 0, 0, 0, 0, 2, 2]), Err(WireError::Invalid("piece")));
    }
}
