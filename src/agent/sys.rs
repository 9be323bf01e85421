//! The router's only unsafe code.
#![expect(unsafe_code, reason = "these calls have no safe wrapper")]

use std::{io, os::fd::AsRawFd};

use nix::{errno::Errno, libc};

use tokio::io::{Interest, unix::AsyncFd};

/// It owns its descriptor, and keeps that same one open until it is dropped.
pub(super) trait Owner: AsRawFd {}

impl Owner for tun::Device {}
impl Owner for super::alarm::Timer {}

pub(super) fn register<T: Owner>(file: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: the descriptor of an `Owner` outlives its registration.
    Ok(unsafe { AsyncFd::register_with_interest(file, Interest::READABLE) }?)
}

/// Lets the kernel hand over bursts of TCP, and packets whose checksum is not finished.
pub(super) fn enable_offload(device: &tun::Device) -> io::Result<()> {
    let features = libc::c_ulong::from(libc::TUN_F_CSUM | libc::TUN_F_TSO6);
    // SAFETY: this request takes a number, and no pointer.
    Errno::result(unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETOFFLOAD, features) })?;
    Ok(())
}
