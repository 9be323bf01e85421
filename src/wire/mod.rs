//! What agents send each other. `docs/protocol.md` describes the layout.

pub(crate) mod codec;
mod datagram;
mod error;
mod header;
mod labels;
mod message;
mod path;
mod scope;
mod secure;
mod stage;
mod stamp;

#[cfg(feature = "agent")]
pub(crate) use datagram::is_repeat;
pub(crate) use datagram::{Kind, VERSION, bundle, bundled_size, check_version, link_datagram, open, open_bundled};
pub(crate) use error::WireError;
pub(crate) use header::{Header, Stop, Trail};
pub(crate) use labels::Labels;
pub(crate) use message::*;
pub(crate) use path::Path;
pub(crate) use scope::Scope;
pub(crate) use secure::*;
pub use stage::Stage;
pub(crate) use stamp::Stamp;
