//! Real ICMPv6 echoes between two namespaces, timed by the kernel at both ends.

use std::{
    collections::BTreeMap,
    io::IoSliceMut,
    net::{Ipv6Addr, SocketAddrV6},
    os::fd::{AsRawFd, OwnedFd},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result};
use etherparse::{IcmpEchoHeader, Icmpv6Header, Icmpv6Slice, Icmpv6Type};
use nix::{
    errno::Errno,
    libc,
    sys::socket::{
        self, AddressFamily, ControlMessageOwned, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrIn6,
        TimestampingFlag, sockopt,
    },
};

use super::{
    calls::{Lookout, Point, Sighting},
    namespace::Namespace,
};

/// The same as `ping`'s.
const PAYLOAD: [u8; 56] = [0; 56];

/// What sending says when the router has lost the packet at once: it has no route or address yet, a route that refuses
/// packets, a device that is down or gone, or no room.
const LOST: [Errno; 9] = [
    Errno::ENETUNREACH,
    Errno::EHOSTUNREACH,
    Errno::EADDRNOTAVAIL,
    Errno::EINVAL,
    Errno::EACCES,
    Errno::ENETDOWN,
    Errno::ENODEV,
    Errno::ENOBUFS,
    Errno::EAGAIN,
];

/// A raw ICMPv6 socket in a namespace. It gets a copy of each echo there, which the kernel still answers.
pub(crate) struct Socket(OwnedFd);

impl Socket {
    pub(crate) fn open(namespace: &Namespace) -> Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket =
            namespace.enter(|| socket::socket(AddressFamily::Inet6, SockType::Raw, flags, SockProtocol::IcmpV6))??;
        // A packet is stamped as it leaves the IP layer for the TUN device, and as the other TUN device receives it.
        let stamps = TimestampingFlag::SOF_TIMESTAMPING_SOFTWARE
            | TimestampingFlag::SOF_TIMESTAMPING_RX_SOFTWARE
            | TimestampingFlag::from_bits_retain(libc::SOF_TIMESTAMPING_TX_SCHED);
        socket::setsockopt(&socket, sockopt::Timestamping, &stamps)?;
        // Routers that forward in the kernel count hops in the packet itself.
        socket::setsockopt(&socket, sockopt::Ipv6Ttl, &255)?;
        Ok(Self(socket))
    }

    /// The next message and its timestamp, from the ordinary queue or the one that holds transmit timestamps.
    fn receive(&self, flags: MsgFlags) -> Result<Option<(Vec<u8>, Option<Duration>)>> {
        let (mut bytes, mut control) = (vec![0; 256], vec![0; 256]);
        let mut buffers = [IoSliceMut::new(&mut bytes)];
        let message = match socket::recvmsg::<()>(self.0.as_raw_fd(), &mut buffers, Some(&mut control), flags) {
            Err(Errno::EAGAIN) => return Ok(None),
            other => other?,
        };
        let stamp = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::ScmTimestampsns(stamps) => Some(Duration::from(stamps.system)),
            _ => None,
        });
        let length = message.bytes;
        bytes.truncate(length);
        Ok(Some((bytes, stamp)))
    }
}

/// The open series of echoes, by their identifiers.
pub(crate) struct OpenSeries<T> {
    open: BTreeMap<u16, Arc<T>>,
    /// Goes on from one series to the next, so that an agent's earlier traces are not taken for new ones.
    last_identifier: u16,
}

impl<T> OpenSeries<T> {
    pub(crate) fn new() -> Self {
        Self { open: BTreeMap::new(), last_identifier: 0x8000 }
    }

    /// Opens a series under the next free identifier.
    pub(crate) fn open(&mut self, make: impl FnOnce(u16) -> Result<T>) -> Result<u16> {
        let mut candidates = (1..=u16::MAX).map(|step| self.last_identifier.wrapping_add(step));
        let identifier = candidates.find(|free| !self.open.contains_key(free)).context("too many pings at once")?;
        self.insert(identifier, make(identifier)?);
        Ok(identifier)
    }

    pub(crate) fn insert(&mut self, identifier: u16, series: T) {
        self.last_identifier = identifier;
        self.open.insert(identifier, Arc::new(series));
    }

    pub(crate) fn get(&self, identifier: u16) -> Result<Arc<T>> {
        self.open.get(&identifier).cloned().context("that series of echoes is closed")
    }

    pub(crate) fn close(&mut self, identifier: u16) -> Option<Arc<T>> {
        self.open.remove(&identifier)
    }
}

/// This host's sockets for the echoes from one node to one address. Either end may be on another host.
pub(super) struct Series {
    pub source: Option<Socket>,
    pub target: Option<Socket>,
    pub address: Ipv6Addr,
    pub identifier: u16,
}

impl Series {
    pub(super) fn send(&self, sequence: u16) -> Result<()> {
        // The kernel fills in the checksum.
        let header = Icmpv6Header::new(Icmpv6Type::EchoRequest(IcmpEchoHeader { id: self.identifier, seq: sequence }));
        let packet = [&header.to_bytes()[..], &PAYLOAD].concat();
        let to = SockaddrIn6::from(SocketAddrV6::new(self.address, 0, 0, 0));
        let source = self.source.as_ref().context("the echoes start on another host")?;
        match socket::sendto(source.0.as_raw_fd(), &packet, &to, MsgFlags::empty()) {
            Err(error) if !LOST.contains(&error) => Err(error.into()),
            _ => Ok(()),
        }
    }

    pub(super) fn take_sightings(&self, at: Lookout) -> Result<Vec<Sighting>> {
        let mut sightings = Vec::new();
        if let Some(source) = &self.source {
            self.read(source, Point::Sent, &mut sightings)?;
            self.read(source, Point::Returned, &mut sightings)?;
        }
        if let Some(target) = self.target.as_ref().filter(|_| at == Lookout::BothEnds) {
            self.read(target, Point::Arrived, &mut sightings)?;
        }
        Ok(sightings)
    }

    fn read(&self, socket: &Socket, point: Point, sightings: &mut Vec<Sighting>) -> Result<()> {
        let queue = if point == Point::Sent { MsgFlags::MSG_ERRQUEUE } else { MsgFlags::empty() };
        while let Some((bytes, stamp)) = socket.receive(queue)? {
            let echo = echo_in(&bytes, point).filter(|echo| echo.id == self.identifier);
            sightings.extend(echo.zip(stamp).map(|(echo, at)| Sighting { sequence: echo.seq, point, at }));
        }
        Ok(())
    }
}

/// The echo that a message holds, if it is of the kind that passes this point.
fn echo_in(bytes: &[u8], point: Point) -> Option<IcmpEchoHeader> {
    // A transmit timestamp comes with all of the packet's headers.
    let headers =
        if point == Point::Sent { bytes.len().saturating_sub(Icmpv6Header::MIN_LEN + PAYLOAD.len()) } else { 0 };
    match (point, Icmpv6Slice::from_slice(&bytes[headers..]).ok()?.icmp_type()) {
        (Point::Sent | Point::Arrived, Icmpv6Type::EchoRequest(echo)) => Some(echo),
        (Point::Returned, Icmpv6Type::EchoReply(echo)) => Some(echo),
        _ => None,
    }
}
