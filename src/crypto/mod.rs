//! Handshakes and sessions. The link layer authenticates datagrams with them, and Disco encrypts its flows.

mod generator;
mod keyring;
mod link_keys;
mod noise;
mod prekeys;
mod replay;
mod session;
mod trust;

pub use self::link_keys::Key;
pub(crate) use self::{
    generator::{Generator, hmac},
    keyring::Keyring,
    link_keys::{Call, LinkKeys},
    noise::Handshake,
    replay::ReplayWindow,
    session::{Session, Sessions, Standing},
    trust::Trust,
};
