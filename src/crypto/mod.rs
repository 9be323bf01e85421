//! Handshakes and sessions. The link layer authenticates datagrams with them, and Disco encrypts its flows.

mod checked;
mod generator;
mod keyring;
mod link_keys;
mod noise;
mod prekeys;
mod primitives;
mod replay;
mod session;
mod trust;
mod wiped;

pub use self::link_keys::Key;
pub(crate) use self::{
    generator::{EntropySource, Generator, hmac},
    keyring::{Invited, Keyring},
    link_keys::{Call, LinkKeys},
    noise::Handshake,
    replay::ReplayWindow,
    session::{REKEY, Session, Sessions, Standing},
    trust::Trust,
};
