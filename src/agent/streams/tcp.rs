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

/// For both families. Of several that share a port, the kernel prefers the one with the caller's interface.
pub(super) fn listen(port: u16, interface: Option<u32>, shares_port: bool) -> io::Result<TcpListener> {
    let socket = tie(TcpSocket::new_v6()?, interface)?;
    SockRef::from(&socket).set_only_v6(false)?;
    socket.set_reuseaddr(true)?;
    socket.set_reuseport(shares_port)?;
    socket.bind((Ipv6Addr::UNSPECIFIED, port).into())?;
    socket.listen(BACKLOG)
}

pub(super) async fn dial(address: SocketAddr, interface: Option<u32>) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    let connecting = tie(socket, interface)?.connect(address);
    timeout(timers::TCP_TIMEOUT, connecting).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()))
}

/// With an interface, the socket sends by that one whatever the routes say.
fn tie(socket: TcpSocket, interface: Option<u32>) -> io::Result<TcpSocket> {
    if let Some(index) = interface.and_then(NonZeroU32::new) {
        // On Linux, this one serves both families.
        SockRef::from(&socket).bind_device_by_index_v4(Some(index))?;
    }
    Ok(socket)
}

pub(super) fn tune(stream: TcpStream) -> io::Result<TcpStream> {
    let socket = SockRef::from(&stream);
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_notsent_lowat(UNSENT_BYTES)?;
    socket.set_tcp_user_timeout(Some(timers::TCP_TIMEOUT))?;
    Ok(stream)
}
