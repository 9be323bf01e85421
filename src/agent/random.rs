//! Randomness from the operating system.

use ring::rand::{SecureRandom, SystemRandom};

/// Bytes that nobody can foresee, fit to be a secret key.
pub fn entropy<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("Linux always has random bytes");
    bytes
}
