//! The router's only unsafe code.
#![expect(unsafe_code, reason = "these calls have no safe wrapper")]

use std::{io, os::fd::AsRawFd};

use nix::{errno::Errno, libc};

use tokio::io::{Interest, unix::AsyncFd};

pub(super) fn register(device: tun::Device) -> io::Result<AsyncFd<tun::Device>> {
    // SAFETY: a `tun::Device` owns its descriptor, and keeps that same one open until it is dropped.
    Ok(unsafe { AsyncFd::register_with_interest(device, Interest::READABLE) }?)
}

/// Lets the kernel hand over bursts of TCP, and packets whose checksum is not finished.
pub(super) fn enable_offload(device: &tun::Device) -> io::Result<()> {
    let features = libc::c_ulong::from(libc::TUN_F_CSUM | libc::TUN_F_TSO6);
    // SAFETY: this request takes a number, and no pointer.
    Errno::result(unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETOFFLOAD, features) })?;
    Ok(())
}
