//! [`Node`], which connects the layers and holds no policy of its own.

mod driving;
#[cfg(feature = "agent")]
mod hooks;
mod neighbors;
mod packet;
mod security;
mod snapshot;
mod state;
mod tunneling;

pub use security::NotSecurable;
pub use state::Node;
