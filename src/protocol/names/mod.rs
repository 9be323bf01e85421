//! From names to addresses: the landmarks' database, and the groups whose members hold each other's addresses.

mod address;
mod conflict;
mod dissemination;
mod fingers;
mod gossip;
pub(super) mod group;
mod lag;
mod layer;
mod overlay;
mod registration;
pub(super) mod resolution;
mod scoped;

pub(super) use layer::{Context, Location, Names};
