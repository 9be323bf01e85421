//! The link layer: finding neighbours, noticing their loss, and reliable delivery to them. It knows nothing of routes.

mod bundler;
pub(super) mod channel;
pub(super) mod connection;
pub(super) mod guard;
mod latency;
pub(super) mod neighbors;
pub(super) mod outbox;
pub(super) mod repeater;
pub(super) mod revocations;
mod watch;
