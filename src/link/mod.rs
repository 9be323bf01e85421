//! The link layer. It finds neighbours, proves who they are, notices their loss, measures the links to them, and carries
//! datagrams and reliable batches over paths that lose, reorder and limit them.
//!
//! It has no I/O, clock or ambient randomness, and knows nothing of routes. [`Links`] is the whole layer, and
//! `neighbor::Link` holds all that is known of one neighbour.

mod bundler;
pub(crate) mod channel;
pub(crate) mod connection;
mod cookies;
mod direct;
mod fallback;
mod guard;
mod latency;
mod layer;
mod liveness;
mod loss;
mod meter;
mod neighbor;
mod outbox;
mod pieces;
mod receive;
mod repeater;
mod send;
mod service;
mod settings;
mod shares;
mod size;
mod status;
mod strangers;
pub(crate) mod timers;
mod trouble;
mod unrest;
mod upkeep;

#[cfg(feature = "agent")]
pub(crate) use self::shares::host_of;
pub(crate) use self::{direct::Punch, latency::Latency, receive::Routed};
pub use self::{
    layer::{Links, Secrets},
    outbox::{Action, Hop, LinkEvent, Sending, Transmit},
    settings::{Endpoints, LinkSettings, SendFailure, Transport, Welcome},
    status::{DirectStatus, LinkStatus},
};
