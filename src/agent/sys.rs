//! The router's only unsafe code.
#![expect(unsafe_code, reason = "these calls have no safe wrapper")]

use std::io;

use tokio::io::{Interest, unix::AsyncFd};

pub(super) fn register(device: tun::Device) -> io::Result<AsyncFd<tun::Device>> {
    // SAFETY: a `tun::Device` owns its descriptor, and keeps that same one open until it is dropped.
    Ok(unsafe { AsyncFd::register_with_interest(device, Interest::READABLE) }?)
}
