//! Disco: routing on flat names with about √(n log n) state a node, stretch at most 7 on the first packet of a flow
//! and at most 3 afterwards (Singla, Godfrey, Fall, Iannaccone and Ratnasamy, CoNEXT 2010).
//!
//! [`Node`] is the protocol, with no sockets, clock or runtime. [`agent`] drives one on Linux, with a TUN device and
//! UDP. [`inspect`] holds the read-only views of a node's state. [`identity`] has the keys of a secure one.
//! `examples/embed.rs` drives three nodes by itself.
//!
//! The default feature `agent` brings in tokio, `tun` and rtnetlink. Switch it off to get the protocol alone.

#![warn(missing_docs)]

#[cfg(feature = "agent")]
pub mod agent;
mod drop_reason;
mod id;
pub mod identity;
pub mod inspect;
mod mac;
mod options;
mod protocol;
mod replay;
mod units;
mod wire;

pub use id::{NameError, NodeId};
pub use options::{Candidacy, Options, Protocol, Resolver, Shortcuts, VicinityFactor};
pub use protocol::{Node, NotSecurable, Output};
pub use units::{Cost, Port, Time};
