//! Opening TCP connections, with the options that keep the kernel's queue short.

use std::{
    io,
    net::{Ipv6Addr, SocketAddr},
    num::NonZeroU32,
};

use socket2::SockRef;
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    time::timeout,
};

use crate::agent::timers;

/// The kernel takes no more while it holds this much that it has yet to send. What it holds cannot be dropped.
const UNSENT_BYTES: u32 = 16 << 10;
const BACKLOG: u32 = 256;

/// For both families.
pub(super) fn listen(port: u16) -> io::Result<TcpListener> {
    let socket = TcpSocket::new_v6()?;
    SockRef::from(&socket).set_only_v6(false)?;
    socket.set_reuseaddr(true)?;
    socket.bind((Ipv6Addr::UNSPECIFIED, port).into())?;
    socket.listen(BACKLOG)
}

/// With an interface, the connection leaves by that one whatever the routes say.
pub(super) async fn dial(address: SocketAddr, interface: Option<u32>) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if let Some(index) = interface.and_then(NonZeroU32::new) {
        // On Linux, this one serves both families.
        SockRef::from(&socket).bind_device_by_index_v4(Some(index))?;
    }
    timeout(timers::TCP_TIMEOUT, socket.connect(address)).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()))
}

pub(super) fn tune(stream: TcpStream) -> io::Result<TcpStream> {
    let socket = SockRef::from(&stream);
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_notsent_lowat(UNSENT_BYTES)?;
    socket.set_tcp_user_timeout(Some(timers::TCP_TIMEOUT))?;
    Ok(stream)
}
