//! The one UDP socket, for IPv4 and IPv6 peers.

use std::{
    io::{self, IoSlice, IoSliceMut},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6},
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

use super::{bypass::Bypass, sys};
use crate::link::{Endpoints, Sending};

/// A hub hears a batch from each of its neighbours at once.
const SOCKET_BUFFER: usize = 4 << 20;

/// The host's own NAT passes it on, and the router after that does not.
const SHORT_HOP_LIMIT: libc::c_int = 2;

pub(super) enum Received<'a> {
    /// Datagrams of this size, one after another. The last may be shorter.
    Datagrams {
        from: Endpoints,
        bytes: &'a [u8],
        size: usize,
    },
    /// ICMP says that nobody listens there.
    Refusal(SocketAddr),
    OtherError,
}

pub(super) struct Socket {
    pub udp: UdpSocket,
    pub bypass: Bypass,
}

impl Socket {
    pub(super) fn bind(port: u16, reads_icmp: bool, bypass: Bypass) -> io::Result<Self> {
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
        setsockopt(&socket, sockopt::Ipv4RecvErr, &reads_icmp)?;
        setsockopt(&socket, sockopt::Ipv6RecvErr, &reads_icmp)?;
        // This reports IPv4 addresses too.
        setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
        sys::forbid_fragments(&socket)?;
        socket::bind(socket.as_raw_fd(), &SockaddrIn6::from(SocketAddrV6::new(Ipv6Addr::UNSPECIFIED, port, 0, 0)))?;
        let socket = UdpSocket::from_std(socket.into())?;
        socket.set_multicast_loop_v6(false)?;
        Ok(Self { udp: socket, bypass })
    }

    pub(super) fn send(&self, to: Endpoints, datagram: &[u8], sending: Sending) -> io::Result<()> {
        let hop_limit = (sending == Sending::ShortLived).then_some(match to.remote {
            SocketAddr::V4(_) => ControlMessage::Ipv4Ttl(&SHORT_HOP_LIMIT),
            SocketAddr::V6(_) => ControlMessage::Ipv6HopLimit(&SHORT_HOP_LIMIT),
        });
        let send = || self.send_message(to, &[IoSlice::new(datagram)], hop_limit);
        // The failure may be that of an earlier datagram, to another peer.
        send().or_else(|_| send())
    }

    /// Sends them in one call. All have the size of the first, but the last may be shorter.
    pub(super) fn send_together(&self, to: Endpoints, datagrams: &[Vec<u8>]) -> io::Result<()> {
        let slices: Vec<IoSlice> = datagrams.iter().map(|datagram| IoSlice::new(datagram)).collect();
        let segment = datagrams.first().map(|first| first.len() as u16);
        self.send_message(to, &slices, segment.as_ref().map(ControlMessage::UdpGsoSegments))
    }

    fn send_message(&self, to: Endpoints, parts: &[IoSlice], more: Option<ControlMessage>) -> io::Result<()> {
        let interface = self.bypass.interface_for(to.remote.ip())?;
        let source = match (interface, to.remote) {
            (None, _) => to.local,
            (Some(_), SocketAddr::V4(_)) => to.local.or(Some(Ipv4Addr::UNSPECIFIED.into())),
            // With a source address, IPv6 takes the interface only as a hint.
            (Some(_), SocketAddr::V6(_)) => Some(Ipv6Addr::UNSPECIFIED.into()),
        };
        let source = source.map(|address| libc::in6_pktinfo {
            ipi6_addr: libc::in6_addr { s6_addr: mapped(address).octets() },
            ipi6_ifindex: interface.unwrap_or(0),
        });
        let control: Vec<ControlMessage> = source.iter().map(ControlMessage::Ipv6PacketInfo).chain(more).collect();
        let to = SockaddrStorage::from(to.remote);
        socket::sendmsg(self.udp.as_raw_fd(), parts, &control, MsgFlags::empty(), Some(&to))?;
        Ok(())
    }

    pub(super) async fn readable(&self) -> io::Result<()> {
        self.udp.ready(Interest::READABLE | Interest::ERROR).await.map(drop)
    }

    /// Returns `WouldBlock` when there is nothing to read.
    pub(super) fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Received<'a>> {
        match self.udp.try_io(Interest::ERROR, || self.read_error()) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            other => return other,
        }
        match self.udp.try_io(Interest::READABLE, || self.read(buffer)) {
            // Each ICMP error is reported here too.
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Ok(Received::OtherError),
            other => other,
        }
    }

    fn read<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Received<'a>> {
        let mut buffers = [IoSliceMut::new(buffer)];
        let mut control = [0; 128];
        let message =
            socket::recvmsg::<SockaddrIn6>(self.udp.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::empty())?;
        let sender = message.address.ok_or(io::ErrorKind::InvalidData)?;
        let (mut from, mut size) = (Endpoints::to(SocketAddrV6::from(sender).into()), message.bytes);
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::UdpGroSegments(segment) => size = usize::try_from(segment).unwrap_or(size),
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    let address = Ipv6Addr::from(info.ipi6_addr.s6_addr).to_canonical();
                    from.local = Some(address).filter(|address| !address.is_multicast());
                }
                _ => {}
            }
        }
        let length = message.bytes;
        Ok(Received::Datagrams { from, bytes: &buffer[..length], size })
    }

    fn read_error(&self) -> io::Result<Received<'static>> {
        let mut control = [0; 256];
        let message =
            socket::recvmsg::<SockaddrIn6>(self.udp.as_raw_fd(), &mut [], Some(&mut control), MsgFlags::MSG_ERRQUEUE)?;
        let refused = |control| match control {
            ControlMessageOwned::Ipv6RecvErr(error, _) => error.ee_errno == Errno::ECONNREFUSED as u32,
            _ => false,
        };
        let peer = message.address.filter(|_| message.cmsgs().is_ok_and(|mut controls| controls.any(refused)));
        Ok(peer.map_or(Received::OtherError, |peer| {
            Received::Refusal(Endpoints::to(SocketAddrV6::from(peer).into()).remote)
        }))
    }
}

fn mapped(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}
