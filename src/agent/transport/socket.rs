//! The one UDP socket, for IPv4 and IPv6 peers.

use std::{
    io::{self, IoSlice, IoSliceMut},
    net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6},
    os::fd::AsRawFd,
};

use nix::{
    errno::Errno,
    libc,
    sys::socket::{
        self, AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType, SockaddrIn6,
        SockaddrStorage, setsockopt, sockopt,
    },
};
use tokio::{io::Interest, net::UdpSocket};

use crate::agent::sys;

/// A hub hears a batch from each of its neighbours at once.
const SOCKET_BUFFER: usize = 4 << 20;

/// The two ends of a datagram's way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Path {
    pub remote: SocketAddr,
    /// Which of this host's addresses. With `None`, the kernel chooses.
    pub local: Option<IpAddr>,
}

impl Path {
    pub(super) fn to(remote: SocketAddr) -> Self {
        Self { remote: canonical(remote), local: None }
    }

    /// The bytes of the IP and UDP headers.
    pub(super) fn overhead(self) -> usize {
        if self.remote.is_ipv4() { 28 } else { 48 }
    }
}

pub(super) enum Received<'a> {
    /// Datagrams of this size, one after another. The last may be shorter.
    Datagrams {
        path: Path,
        bytes: &'a [u8],
        size: usize,
    },
    /// ICMP says that nobody listens there.
    Refusal(SocketAddr),
    OtherError,
}

/// Whether ICMP errors are read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Icmp {
    Trusted,
    Ignored,
}

pub(super) struct Socket(pub UdpSocket);

impl Socket {
    pub(super) fn bind(port: u16, icmp: Icmp) -> io::Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket = socket::socket(AddressFamily::Inet6, SockType::Datagram, flags, None)?;
        setsockopt(&socket, sockopt::Ipv6V6Only, &false)?;
        // Only the host's root may go past `rmem_max`. Datagrams that a qdisc holds count against the send buffer.
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER))?;
        setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::SndBuf, &SOCKET_BUFFER))?;
        // A kernel without it hands datagrams over one by one.
        _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
        setsockopt(&socket, sockopt::Ipv4RecvErr, &(icmp == Icmp::Trusted))?;
        setsockopt(&socket, sockopt::Ipv6RecvErr, &(icmp == Icmp::Trusted))?;
        // This reports IPv4 addresses too.
        setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
        sys::forbid_fragments(&socket)?;
        socket::bind(socket.as_raw_fd(), &SockaddrIn6::from(SocketAddrV6::new(Ipv6Addr::UNSPECIFIED, port, 0, 0)))?;
        let socket = UdpSocket::from_std(socket.into())?;
        socket.set_multicast_loop_v6(false)?;
        Ok(Self(socket))
    }

    pub(super) fn send(&self, path: Path, datagram: &[u8]) -> io::Result<()> {
        let send = || self.send_message(path, &[IoSlice::new(datagram)], None);
        // The failure may be that of an earlier datagram, to another peer.
        send().or_else(|_| send())
    }

    /// Sends them in one call. All have the size of the first, but the last may be shorter.
    pub(super) fn send_together(&self, path: Path, datagrams: &[Vec<u8>]) -> io::Result<()> {
        let slices: Vec<IoSlice> = datagrams.iter().map(|datagram| IoSlice::new(datagram)).collect();
        self.send_message(path, &slices, datagrams.first().map(|first| first.len() as u16))
    }

    fn send_message(&self, path: Path, parts: &[IoSlice], segment: Option<u16>) -> io::Result<()> {
        let source = path.local.map(|address| libc::in6_pktinfo {
            ipi6_addr: libc::in6_addr { s6_addr: mapped(address).octets() },
            ipi6_ifindex: 0,
        });
        let source = source.iter().map(ControlMessage::Ipv6PacketInfo);
        let control: Vec<ControlMessage> = source.chain(segment.iter().map(ControlMessage::UdpGsoSegments)).collect();
        let to = SockaddrStorage::from(path.remote);
        socket::sendmsg(self.0.as_raw_fd(), parts, &control, MsgFlags::empty(), Some(&to))?;
        Ok(())
    }

    pub(super) async fn readable(&self) -> io::Result<()> {
        self.0.ready(Interest::READABLE | Interest::ERROR).await.map(drop)
    }

    /// Returns `WouldBlock` when there is nothing to read.
    pub(super) fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Received<'a>> {
        match self.0.try_io(Interest::ERROR, || self.read_error()) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            other => return other,
        }
        match self.0.try_io(Interest::READABLE, || self.read(buffer)) {
            // Each ICMP error is reported here too.
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Ok(Received::OtherError),
            other => other,
        }
    }

    fn read<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Received<'a>> {
        let mut buffers = [IoSliceMut::new(buffer)];
        let mut control = [0; 128];
        let message =
            socket::recvmsg::<SockaddrIn6>(self.0.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::empty())?;
        let from = message.address.ok_or(io::ErrorKind::InvalidData)?;
        let (mut path, mut size) = (Path::to(SocketAddrV6::from(from).into()), message.bytes);
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::UdpGroSegments(segment) => size = usize::try_from(segment).unwrap_or(size),
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    let address = Ipv6Addr::from(info.ipi6_addr.s6_addr).to_canonical();
                    path.local = Some(address).filter(|address| !address.is_multicast());
                }
                _ => {}
            }
        }
        let length = message.bytes;
        Ok(Received::Datagrams { path, bytes: &buffer[..length], size })
    }

    fn read_error(&self) -> io::Result<Received<'static>> {
        let mut control = [0; 256];
        let message =
            socket::recvmsg::<SockaddrIn6>(self.0.as_raw_fd(), &mut [], Some(&mut control), MsgFlags::MSG_ERRQUEUE)?;
        let refused = |control| match control {
            ControlMessageOwned::Ipv6RecvErr(error, _) => error.ee_errno == Errno::ECONNREFUSED as u32,
            _ => false,
        };
        let peer = message.address.filter(|_| message.cmsgs().is_ok_and(|mut controls| controls.any(refused)));
        Ok(peer.map_or(Received::OtherError, |peer| Received::Refusal(canonical(SocketAddrV6::from(peer).into()))))
    }
}

/// The form in which the socket reports a sender: IPv4 as itself, and a zone only on a link-local address.
pub(super) fn canonical(address: SocketAddr) -> SocketAddr {
    match address {
        SocketAddr::V6(scoped) if scoped.ip().is_unicast_link_local() => address,
        _ => SocketAddr::new(address.ip().to_canonical(), address.port()),
    }
}

fn mapped(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}
