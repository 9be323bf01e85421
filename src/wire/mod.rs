//! What agents send each other. `docs/wire.md` describes the layout.

mod carrier;
pub(crate) mod codec;
mod datagram;
mod direct;
mod error;
mod header;
mod labels;
mod link;
mod message;
mod path;
mod reader;
mod scope;
mod secure;
mod stage;
mod stamp;
#[cfg(feature = "agent")]
pub(crate) mod stream;

pub(crate) use carrier::Carrier;
pub(crate) use datagram::{Kind, VERSION, open};
pub(crate) use direct::*;
pub(crate) use error::WireError;
pub(crate) use header::{HOP_LIMIT, Header, MAX_WAITS, Stop, Trail};
pub(crate) use labels::Labels;
pub(crate) use link::*;
pub(crate) use message::*;
pub(crate) use path::Path;
pub(crate) use scope::Scope;
pub(crate) use secure::*;
pub use stage::Stage;
pub(crate) use stamp::Stamp;
