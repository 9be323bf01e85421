//! [`Disco`], which connects the layers and holds no policy of its own.

mod driving;
mod neighbors;
mod packet;
mod snapshot;
mod tunneling;

pub use self::{driving::Disco, snapshot::Question};
