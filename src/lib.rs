//! Disco: routing on flat names with about √(n log n) state a node, stretch at most 7 on the first packet of a flow
//! and at most 3 afterwards (Singla, Godfrey, Fall, Iannaccone and Ratnasamy, CoNEXT 2010).
//!
//! [`Node`] is the protocol, with no sockets, clock or runtime. [`agent`] drives one on Linux, with a TUN device and
//! UDP. [`inspect`] holds the read-only views of a node's state. [`identity`] has the keys of a secure one.
//! `examples/embed.rs` drives three nodes by itself. [`plugin`] runs a protocol of your own in Disco's place.
//!
//! The default feature `agent` brings in tokio, `tun` and rtnetlink. Switch it off to get the protocol alone.

#![warn(missing_docs)]

#[cfg(feature = "agent")]
pub mod agent;
mod any_routing;
mod budget;
mod crypto;
mod direct;
mod drop_reason;
#[cfg_attr(not(feature = "agent"), expect(unused, unreachable_pub, reason = "only an agent is given prefixes"))]
mod gateway;
mod id;
pub mod identity;
pub mod inspect;
mod ip;
mod link;
mod node;
mod options;
pub mod plugin;
#[cfg_attr(not(feature = "agent"), expect(unused, reason = "as for the gateway"))]
mod prefix;
mod protocol;
mod router;
mod units;
mod wire;

use drop_reason::{DropReason, Outcome};
pub use id::{NameError, NodeId};
pub use node::{Node, Output};
pub use options::{Candidacy, Options, Protocol, Resolver, Shortcuts, VicinityFactor};
pub use protocol::NotSecurable;
pub use units::{Cost, Port, Time};

/// What the testbed's own crates need in order to drive any routing. It is no part of the interface, and any release
/// may change it.
#[doc(hidden)]
pub mod unstable {
    #[cfg(feature = "liar")]
    pub use crate::protocol::{Liar, Lie};
    pub use crate::{
        any_routing::{AnyRouting, Choice},
        crypto::Key,
        direct::DirectHop,
        link::{
            Action, DirectStatus, Endpoints, Hop, LinkEvent, LinkSettings, LinkStatus, Links, Secrets, SendFailure,
            Sending, Transmit, Transport, Welcome,
        },
        plugin::{forwarding::TestPacket, hosted::Hosted},
        protocol::Disco,
        router::{Answer, Question, Router, Routing},
    };
}
