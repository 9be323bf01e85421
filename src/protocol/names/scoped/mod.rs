//! `disco3`: scoped announcements, which give a resolver a way to a destination that is too near for the way through
//! its landmark. `docs/disco3.md` has the proof.
//!
//! An announcement belongs to one record of its origin. To withdraw every route that it left behind, the origin
//! publishes the same address under the next serial number, which the overlay takes to every resolver.

mod announcer;
mod flood;
mod handed;
mod refresh;

pub(super) use announcer::{OwnRecord, Scoped};
