//! [`Node`], which connects the layers and holds no policy of its own.

mod driving;
#[cfg(feature = "agent")]
mod hooks;
mod neighbors;
mod packet;
mod snapshot;
mod state;

pub use state::Node;
