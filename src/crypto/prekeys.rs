//! The short-lived keys for which others encrypt their first packets.
//!
//! A first packet comes with no challenge before it, so it could be a recording. Each prekey therefore remembers the
//! handshakes that it has taken. Neither the key nor that memory outlives the process, so after a restart a recording
//! cannot be read at all.

use std::{collections::BTreeSet, time::Duration};

use super::{generator::Generator, primitives::public_key};
use crate::{
    DropReason, Outcome, Time,
    identity::{Bytes, Secret},
    wire::PrekeyHint,
};

/// A prekey is replaced after a half to the whole of this. Each new one sends a record to the whole group.
pub(super) const LIFETIME: Duration = Duration::from_secs(60 * 60);
/// A replaced prekey still works this long, while the new record spreads.
const OVERLAP: Duration = Duration::from_secs(5 * 60);
/// A prekey that has taken this many handshakes is replaced at once.
const MAX_OPENINGS: usize = 1 << 16;

/// The start of a handshake's first message, which is a random key.
type Fingerprint = [u8; 16];

#[derive(Debug)]
struct Prekey {
    secret: Secret,
    public: Bytes<32>,
    taken: BTreeSet<Fingerprint>,
    /// When it is replaced. Once it has been, when it is forgotten.
    ends: Time,
}

impl Prekey {
    fn new(now: Time, generator: &mut Generator) -> Self {
        let secret = generator.draw();
        // Nodes that started together must not all publish their new records together.
        let share = 0.5 + f64::from(generator.random::<1>()[0]) / 512.0;
        let ends = now + LIFETIME.mul_f64(share);
        Self { public: public_key(&secret), secret, taken: BTreeSet::new(), ends }
    }
}

pub(super) fn hint(public: Bytes<32>) -> PrekeyHint {
    std::array::from_fn(|place| public.0[place])
}

#[derive(Debug)]
pub(crate) struct Prekeys {
    generator: Generator,
    current: Prekey,
    /// For those who have yet to get the new record.
    previous: Option<Prekey>,
}

impl Prekeys {
    pub(super) fn new(mut generator: Generator) -> Self {
        Self { current: Prekey::new(Time(0), &mut generator), previous: None, generator }
    }

    pub(crate) fn public(&self) -> Bytes<32> {
        self.current.public
    }

    pub(crate) fn deadline(&self) -> Time {
        self.previous.as_ref().unwrap_or(&self.current).ends
    }

    pub(crate) fn handle_timeout(&mut self, now: Time) {
        self.previous.take_if(|previous| now >= previous.ends || previous.taken.len() >= MAX_OPENINGS);
        if now >= self.current.ends || self.current.taken.len() >= MAX_OPENINGS {
            let old = std::mem::replace(&mut self.current, Prekey::new(now, &mut self.generator));
            self.previous = Some(Prekey { ends: now + OVERLAP, ..old });
        }
    }

    /// Has `read` take a handshake's first message with the secret that it was made for, unless it has been taken before.
    pub(super) fn take<T>(
        &mut self,
        wanted: PrekeyHint,
        message: &[u8],
        read: impl FnOnce(&Secret) -> Outcome<T>,
    ) -> Outcome<T> {
        let mut prekeys = std::iter::once(&mut self.current).chain(&mut self.previous);
        let prekey = prekeys.find(|prekey| hint(prekey.public) == wanted).ok_or(DropReason::Outdated)?;
        let fingerprint: Fingerprint = *message.first_chunk().ok_or(DropReason::Malformed)?;
        if prekey.taken.contains(&fingerprint) {
            return Err(DropReason::Replayed);
        }
        if prekey.taken.len() >= MAX_OPENINGS {
            return Err(DropReason::Outdated);
        }
        read(&prekey.secret).inspect(|_| _ = prekey.taken.insert(fingerprint))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_taken_once_and_a_replaced_key_works_only_for_a_while() {
        let mut prekeys = Prekeys::new(Generator::new([1; 32], None));
        let first = hint(prekeys.public());
        let take = |prekeys: &mut Prekeys, byte| prekeys.take(first, &[byte; 32], |_| Ok(()));
        assert_eq!([take(&mut prekeys, 1), take(&mut prekeys, 1)], [Ok(()), Err(DropReason::Replayed)]);
        prekeys.handle_timeout(prekeys.deadline());
        assert_ne!(hint(prekeys.public()), first);
        assert_eq!([take(&mut prekeys, 1), take(&mut prekeys, 2)], [Err(DropReason::Replayed), Ok(())]);
        prekeys.handle_timeout(prekeys.deadline());
        assert_eq!(take(&mut prekeys, 3), Err(DropReason::Outdated));
    }

    #[test]
    fn a_key_whose_memory_is_full_is_replaced() {
        let mut prekeys = Prekeys::new(Generator::new([1; 32], None));
        let first = prekeys.public();
        let taken = (0u128..).take_while(|number| prekeys.take(hint(first), &number.to_be_bytes(), |_| Ok(())).is_ok());
        assert_eq!(taken.count(), MAX_OPENINGS);
        prekeys.handle_timeout(Time(1));
        assert_ne!(prekeys.public(), first);
    }
}
