//! The signatures that have been found right, so that each is checked once however often it comes.

use std::{
    collections::BTreeSet,
    sync::{Mutex, PoisonError},
};

use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::{Outcome, wire::codec};

/// More than the landmarks and the group of a network of 10^6 nodes need.
const MAX_REMEMBERED: usize = 1 << 15;

/// It holds their SHA-256. The lock is never contended: it lets a check be made through a shared reference.
#[derive(Debug, Default)]
pub(super) struct Checked(Mutex<BTreeSet<[u8; 32]>>);

impl Checked {
    /// Runs `check`, unless it has passed before. `subject` must hold all that the check depends on.
    pub(super) fn once(&self, subject: &impl Serialize, check: impl FnOnce() -> Outcome) -> Outcome {
        let digest: [u8; 32] = Sha256::digest(codec::encode(subject)).into();
        let passed = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if passed().contains(&digest) {
            return Ok(());
        }
        check()?;
        let mut passed = passed();
        if passed.len() >= MAX_REMEMBERED {
            passed.clear();
        }
        passed.insert(digest);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DropReason;

    #[test]
    fn only_a_check_that_has_passed_is_spared() {
        let (checked, refusal) = (Checked::default(), Err(DropReason::Forged));
        assert_eq!([refusal, Ok(()), refusal].map(|outcome| checked.once(&1, || outcome)), [refusal, Ok(()), Ok(())]);
        assert_eq!(checked.once(&2, || refusal), refusal);
    }
}
