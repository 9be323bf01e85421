//! What a service manager and an agent tell each other.

use std::{
    io,
    os::{
        linux::net::SocketAddrExt,
        unix::{
            ffi::OsStrExt,
            net::{SocketAddr, UnixDatagram},
        },
    },
};

use disco_console::warn;
use nix::sys::signal::{SigSet, Signal};

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Order {
    Reload,
    Stop,
}

#[derive(Clone, Copy)]
pub(super) struct Orders(SigSet);

impl Orders {
    /// Blocks the signals, so that they wait for `next`. They then reach even a container's first process. It must be
    /// called before any thread is started.
    pub(super) fn hold() -> nix::Result<Self> {
        let signals = SigSet::from_iter([Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM]);
        signals.thread_block()?;
        Ok(Self(signals))
    }

    pub(super) fn next(self) -> Order {
        if self.0.wait() == Ok(Signal::SIGHUP) { Order::Reload } else { Order::Stop }
    }
}

/// As sd_notify(3) describes. It does nothing outside a unit of `Type=notify`.
pub(super) fn tell_systemd_ready() {
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let send = || -> io::Result<usize> {
        let address = match socket.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name)?,
            None => SocketAddr::from_pathname(&socket)?,
        };
        UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address)
    };
    if let Err(error) = send() {
        warn(format_args!("cannot tell systemd that the agent is ready: {error}"));
    }
}
