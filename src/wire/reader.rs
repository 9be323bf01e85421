//! Reading fixed layouts, which are big-endian.

use super::WireError;

/// The bytes that have yet to be read.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], WireError> {
        let (head, rest) = self.0.split_first_chunk().ok_or(WireError::Truncated)?;
        self.0 = rest;
        Ok(*head)
    }

    pub(super) fn u16(&mut self) -> Result<u16, WireError> {
        self.array().map(u16::from_be_bytes)
    }

    pub(super) fn u64(&mut self) -> Result<u64, WireError> {
        self.array().map(u64::from_be_bytes)
    }

    /// Bytes that follow their length.
    pub(super) fn counted(&mut self) -> Result<&'a [u8], WireError> {
        let length = usize::from(self.u16()?);
        self.0.split_off(..length).ok_or(WireError::Truncated)
    }
}
