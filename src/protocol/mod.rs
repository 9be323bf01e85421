//! The protocol, as state machines with no I/O. Each part of the paper's section 4 has a file under its own word.
//!
//! There are four layers, and each uses only those before it:
//!
//! 1. `link` finds the neighbours and carries messages to them.
//! 2. `routing` estimates n, elects landmarks, and keeps routes to them and to the vicinity.
//! 3. `names` publishes this node's address, and keeps those of others.
//! 4. `forwarding` chooses each packet's next hop.
//!
//! Below them all, `crypto` has the keys of a secure node.
//!
//! `node` connects the layers. `profile` says how the protocols differ, and `timers` has every interval.

mod budget;
mod crypto;
mod debounce;
mod forwarding;
mod link;
mod names;
mod node;
mod profile;
mod routing;
mod table;
#[cfg(test)]
mod tests;
mod timers;

pub use link::outbox::Output;
pub use node::{Node, NotSecurable};
