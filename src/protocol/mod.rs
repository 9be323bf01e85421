//! Disco, as state machines with no I/O. Each part of the paper's section 4 has a file under its own word.
//!
//! There are three layers above the links, and each uses only those before it:
//!
//! 1. `routing` estimates n, elects landmarks, and keeps routes to them and to the vicinity.
//! 2. `names` publishes this node's address, and keeps those of others.
//! 3. `forwarding` chooses each packet's next hop.
//!
//! `disco` connects the layers. `profile` says how the protocols differ, and `timers` has every interval.

mod debounce;
mod disco;
mod forwarding;
mod names;
mod outbox;
mod profile;
mod routing;
mod table;
#[cfg(test)]
mod tests;
mod timers;

#[cfg(feature = "liar")]
pub use self::disco::{Liar, Lie};
pub use self::{disco::Disco, profile::NotSecurable};
