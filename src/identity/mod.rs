//! Keys that own names, for networks whose members do not trust each other. `docs/security.md` is the guide.
//!
//! A key owns a name in one of two ways. Either the name *is* the key, or the network's [`Authority`] has signed the
//! pair. Nothing here reads a clock or draws a random number: every secret is made from bytes that the caller gives.

mod authority;
mod bytes;
mod credential;
mod date;
mod keys;
mod own;

pub use self::{
    authority::{Authority, AuthorityKey, Revocation},
    date::Date,
    own::{Identity, Security},
};
pub(crate) use self::{
    bytes::{Bytes, Secret},
    credential::{Credential, Member},
    keys::{Signature, Signer, Statement},
};
