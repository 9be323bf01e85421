//! The cryptography of a secure node, which the layers above use to guard links, records and flows.

mod generator;
mod keyring;
mod noise;
mod prekeys;
mod session;
mod trust;

pub(super) use self::{
    keyring::Keyring,
    noise::Handshake,
    session::{Role, Session, Sessions, Standing},
    trust::Trust,
};
