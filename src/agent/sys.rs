//! The router's only unsafe code.
#![expect(unsafe_code, reason = "these calls have no safe wrapper")]

use std::{
    io::{self, IoSlice},
    os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd},
};

use nix::{errno::Errno, libc, sys::timerfd::TimerFd};
use tokio::io::{Interest, unix::AsyncFd};

/// A `TimerFd` that tokio can watch.
pub(super) struct Timer(pub TimerFd);

impl AsRawFd for Timer {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}

/// A type that owns its descriptor, and keeps that same one open until it is dropped.
pub(super) trait Owner: AsRawFd {}

impl Owner for tun::Device {}
impl Owner for Timer {}

pub(super) fn register<T: Owner>(file: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: the descriptor of an `Owner` outlives its registration.
    Ok(unsafe { AsyncFd::register_with_interest(file, Interest::READABLE) }?)
}

/// Lets the kernel hand over bursts of TCP, and packets whose checksum is not finished.
pub(super) fn enable_offload(device: &tun::Device) -> io::Result<()> {
    let features = libc::c_ulong::from(libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6);
    // SAFETY: this request takes a number, and no pointer.
    Errno::result(unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETOFFLOAD, features) })?;
    Ok(())
}

/// Has a UDP socket of both families send no fragments, let nobody make any, and ignore what ICMP says of a path's MTU.
pub(super) fn forbid_fragments(socket: &impl AsRawFd) -> io::Result<()> {
    let options: [(libc::c_int, libc::c_int, libc::c_int); _] = [
        (libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_PROBE),
        (libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, libc::IPV6_PMTUDISC_PROBE),
        (libc::IPPROTO_IPV6, libc::IPV6_DONTFRAG, 1),
    ];
    for (level, name, value) in options {
        let (pointer, length) = ((&raw const value).cast(), size_of_val(&value) as libc::socklen_t);
        // SAFETY: the pointer and the length are those of `value`, which outlives the call.
        Errno::result(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, length) })?;
    }
    Ok(())
}

/// Writes one frame from several buffers. The device's own `write_vectored` would write only the first.
pub(super) fn write_frame(device: &tun::Device, parts: &[IoSlice]) -> io::Result<usize> {
    // SAFETY: the device keeps its descriptor open for as long as it is borrowed here.
    let descriptor = unsafe { BorrowedFd::borrow_raw(device.as_raw_fd()) };
    Ok(nix::sys::uio::writev(descriptor, parts)?)
}
