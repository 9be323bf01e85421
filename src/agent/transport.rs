//! UDP to the neighbours: who may be talked to, how they are found on an interface, and the seal on each datagram.

use std::{
    collections::BTreeMap,
    io::{self, IoSliceMut},
    net::{Ipv6Addr, SocketAddr, SocketAddrV6},
    os::fd::AsRawFd,
};

use nix::{
    errno::Errno,
    net::if_::if_nametoindex,
    sys::socket::{
        self, AddressFamily, ControlMessageOwned, MsgFlags, SockFlag, SockType, SockaddrIn6, setsockopt, sockopt,
    },
};
use tokio::{io::Interest, net::UdpSocket};

use super::{
    Config, Key, Link,
    auth::{Guard, Verdict},
    batch::Batch,
};
use crate::{Node, Port, Time, inspect::DropReason, wire};

/// A hub hears a batch from each of its neighbours at once.
const SOCKET_BUFFER: usize = 4 << 20;
/// Agents announce themselves to this link-local group with an empty datagram.
const BEACON_GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xd15c);
/// Ports are never reused, so discovery stops at this many links.
const MAX_DISCOVERED: usize = 1024;

pub(super) struct Transport {
    socket: UdpSocket,
    batch: Batch,
    udp_port: u16,
    key: Option<Key>,
    links: Vec<(Link, Guard)>,
    ports: BTreeMap<SocketAddr, Port>,
    /// Where to look for neighbours.
    interfaces: Vec<String>,
}

impl Transport {
    pub(super) fn open(config: &Config) -> io::Result<Self> {
        let key = config.key.clone();
        let socket = bind(config.port)?;
        // Anybody can forge an ICMP error, so a network with a key waits for silence instead.
        setsockopt(&socket, sockopt::Ipv4RecvErr, &key.is_none())?;
        setsockopt(&socket, sockopt::Ipv6RecvErr, &key.is_none())?;
        Ok(Self {
            socket,
            batch: Batch::default(),
            udp_port: config.port,
            key,
            links: Vec::new(),
            ports: BTreeMap::new(),
            interfaces: config.interfaces.clone(),
        })
    }

    /// A link to a peer that already has one keeps its port.
    pub(super) fn add_link(&mut self, now: Time, node: &mut Node, link: Link) -> Port {
        let one_by_one = link.one_by_one;
        let port = *self.ports.entry(canonical(link.peer)).or_insert_with(|| {
            let port = node.add_link(now, link.cost);
            self.links.push((link, Guard::new()));
            port
        });
        self.links[port.index()].0.one_by_one = one_by_one;
        port
    }

    pub(super) fn ports_on(&self, interface: &str) -> impl Iterator<Item = Port> {
        let links = (0..).map(Port).zip(&self.links);
        links.filter(move |(_, (link, _))| link.interface.as_deref() == Some(interface)).map(|(port, _)| port)
    }

    pub(super) fn discovers(&self) -> bool {
        !self.interfaces.is_empty()
    }

    /// An interface may come and go, so the group is joined each time.
    pub(super) fn send_beacons(&self) {
        let beacon = self.key.as_ref().map_or(Vec::new(), Key::beacon);
        for index in self.interfaces.iter().filter_map(|name| if_nametoindex(name.as_str()).ok()) {
            _ = self.socket.join_multicast_v6(&BEACON_GROUP, index);
            _ = self.socket.try_send_to(&beacon, SocketAddrV6::new(BEACON_GROUP, self.udp_port, 0, index).into());
        }
    }

    /// The datagram may wait for `flush`, and a failure may be that of earlier ones.
    pub(super) fn send(&mut self, port: Port, mut datagram: Vec<u8>) -> io::Result<()> {
        let (link, guard) = &mut self.links[port.index()];
        // A copy that travelled with its original could be lost with it.
        let alone = link.one_by_one || wire::is_repeat(&datagram);
        if let Some(key) = &self.key {
            datagram = guard.seal(key, datagram);
        }
        self.batch.push(&self.socket, link.peer, datagram, alone)
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.batch.flush(&self.socket)
    }

    /// The buffers of the datagrams that have been sent.
    pub(super) fn take_spent(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.batch.take_spent()
    }

    pub(super) async fn readable(&self) -> io::Result<()> {
        self.socket.ready(Interest::READABLE | Interest::ERROR).await.map(drop)
    }

    /// Gives the node the datagrams of one read that pass, or one refusal. Returns `WouldBlock` when there is none.
    pub(super) fn receive(&mut self, now: Time, node: &mut Node, buffer: &mut [u8]) -> io::Result<()> {
        match self.socket.try_io(Interest::ERROR, || self.next_error()) {
            Ok(refusing) => {
                refusing.into_iter().for_each(|port| node.handle_refusal(now, port));
                return Ok(());
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
        let (length, size, from) = match self.socket.try_io(Interest::READABLE, || self.read(buffer)) {
            // Each ICMP error is reported here too.
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Ok(()),
            other => other?,
        };
        // A beacon without a key is empty.
        for datagram in buffer[..length].chunks(size.max(1)).chain((length == 0).then_some(&[][..])) {
            if let Err(reason) = self.admit(now, node, from, datagram) {
                node.count_drop(reason);
            }
        }
        Ok(())
    }

    /// Returns how many bytes there are, the size of each datagram among them, and their sender.
    fn read(&self, buffer: &mut [u8]) -> io::Result<(usize, usize, SocketAddr)> {
        let mut buffers = [IoSliceMut::new(buffer)];
        let mut control = [0; 64];
        let message = socket::recvmsg::<SockaddrIn6>(
            self.socket.as_raw_fd(),
            &mut buffers,
            Some(&mut control),
            MsgFlags::empty(),
        )?;
        let size = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::UdpGroSegments(size) => usize::try_from(size).ok(),
            _ => None,
        });
        let from = message.address.ok_or(io::ErrorKind::InvalidData)?;
        Ok((message.bytes, size.unwrap_or(message.bytes), canonical(SocketAddrV6::from(from).into())))
    }

    /// Takes one ICMP error, and returns the port if it says that the agent there has gone.
    fn next_error(&self) -> io::Result<Option<Port>> {
        let mut control = [0; 128];
        let message = socket::recvmsg::<SockaddrIn6>(
            self.socket.as_raw_fd(),
            &mut [],
            Some(&mut control),
            MsgFlags::MSG_ERRQUEUE,
        )?;
        let refused = |control| match control {
            ControlMessageOwned::Ipv6RecvErr(error, _) => error.ee_errno == Errno::ECONNREFUSED as u32,
            _ => false,
        };
        let peer = message.address.filter(|_| message.cmsgs().is_ok_and(|mut controls| controls.any(refused)));
        Ok(peer.and_then(|peer| self.ports.get(&canonical(SocketAddrV6::from(peer).into())).copied()))
    }

    fn admit(&mut self, now: Time, node: &mut Node, from: SocketAddr, datagram: &[u8]) -> Result<(), DropReason> {
        let sealed = self.key.as_ref().map(|key| key.open(datagram).ok_or(DropReason::Unauthenticated)).transpose()?;
        let payload = sealed.as_ref().map_or(datagram, |sealed| sealed.payload);
        let port = match self.ports.get(&from) {
            Some(port) => *port,
            None => self.add_link(now, node, self.discover(from).ok_or(DropReason::Stranger)?),
        };
        // A beacon only makes its sender known, which has just happened.
        if payload.is_empty() {
            return Ok(());
        }
        let (_, guard) = &mut self.links[port.index()];
        let verdict = match (&self.key, sealed) {
            (Some(key), Some(sealed)) => guard.check(now, key, &sealed),
            _ => Verdict::Accept,
        };
        match verdict {
            Verdict::Accept => node.handle_datagram(now, port, payload),
            Verdict::Reply(reply) => _ = self.socket.try_send_to(&reply, from),
            Verdict::Ignore => {}
            Verdict::Drop(reason) => return Err(reason),
        }
        Ok(())
    }

    /// A sender is a new neighbour if it uses the agents' port, from a link-local address on one of the interfaces.
    fn discover(&self, from: SocketAddr) -> Option<Link> {
        let SocketAddr::V6(address) = from else { return None };
        let local = address.ip().is_unicast_link_local()
            && address.port() == self.udp_port
            && self.links.len() < MAX_DISCOVERED;
        let interface =
            self.interfaces.iter().find(|name| local && if_nametoindex(name.as_str()) == Ok(address.scope_id()))?;
        Some(Link { interface: Some(interface.clone()), ..Link::to(from) })
    }
}

/// The socket reports an IPv4 peer as an IPv4-mapped IPv6 address.
fn canonical(address: SocketAddr) -> SocketAddr {
    let ip = address.ip().to_canonical();
    if ip.is_ipv4() { SocketAddr::new(ip, address.port()) } else { address }
}

/// One socket for IPv4 and IPv6 peers.
fn bind(port: u16) -> io::Result<UdpSocket> {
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
    socket::bind(socket.as_raw_fd(), &SockaddrIn6::from(SocketAddrV6::new(Ipv6Addr::UNSPECIFIED, port, 0, 0)))?;
    let socket = UdpSocket::from_std(socket.into())?;
    socket.set_multicast_loop_v6(false)?;
    Ok(socket)
}
