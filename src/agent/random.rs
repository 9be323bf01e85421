//! Randomness for boot numbers and challenges.

use std::hash::{BuildHasher, RandomState};

/// A number that nobody can foresee: a keyed hash, whose key comes from the operating system and differs each time.
pub(super) fn random() -> u64 {
    RandomState::new().hash_one(0)
}
