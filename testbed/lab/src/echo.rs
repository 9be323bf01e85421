//! Real ICMPv6 echoes between two namespaces, timed by the kernel at both ends.

use std::{
    collections::BTreeMap,
    io::IoSliceMut,
    net::{Ipv6Addr, SocketAddrV6},
    os::fd::{AsFd, AsRawFd, OwnedFd},
    sync::atomic::{AtomicU16, Ordering},
    time::{Duration, Instant},
};

use anyhow::Result;
use disco_console::check_interrupt;
use disco_results::probe::{Pair, Timing};
use etherparse::{IcmpEchoHeader, Icmpv6Header, Icmpv6Slice, Icmpv6Type};
use nix::{
    errno::Errno,
    libc,
    poll::{PollFd, PollFlags, ppoll},
    sys::socket::{
        self, AddressFamily, ControlMessageOwned, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrIn6,
        TimestampingFlag, sockopt,
    },
};

use crate::{Lab, Namespace};

/// The same as `ping`'s.
const PAYLOAD: [u8; 56] = [0; 56];

/// Goes on from one set of probes to the next, so that a lab's earlier traces are not taken for new ones.
static IDENTIFIER: AtomicU16 = AtomicU16::new(0x8000);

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

#[derive(Debug, Default)]
struct Stamps {
    sent: Option<Duration>,
    arrived: Option<Duration>,
    returned: Option<Duration>,
}

impl Stamps {
    fn timing(&self) -> Option<Timing> {
        Some(Timing {
            one_way: self.arrived?.checked_sub(self.sent?)?,
            round_trip: self.returned?.checked_sub(self.sent?)?,
        })
    }
}

/// The echoes of one pair.
pub(crate) struct Echoes {
    source: Socket,
    target: Socket,
    address: Ipv6Addr,
    identifier: u16,
    stamps: BTreeMap<u16, Stamps>,
}

impl Echoes {
    pub(crate) fn new(lab: &Lab, pair: Pair) -> Result<Self> {
        let (source, target) = (Socket::open(lab.namespace(pair.source))?, Socket::open(lab.namespace(pair.target))?);
        let (address, identifier) = (lab.address(pair.target), IDENTIFIER.fetch_add(1, Ordering::Relaxed));
        Ok(Self { source, target, address, identifier, stamps: BTreeMap::new() })
    }

    pub(crate) fn identifier(&self) -> u16 {
        self.identifier
    }

    /// The sequence numbers of the requests that have reached the target since the last call.
    pub(crate) fn take_arrived(&mut self) -> Result<Vec<u16>> {
        self.read()?;
        Ok(self.stamps.extract_if(.., |_, stamps| stamps.arrived.is_some()).map(|(sequence, _)| sequence).collect())
    }

    pub(crate) fn send(&mut self, sequence: u16) -> Result<()> {
        // The kernel fills in the checksum.
        let header = Icmpv6Header::new(Icmpv6Type::EchoRequest(IcmpEchoHeader { id: self.identifier, seq: sequence }));
        let to = SockaddrIn6::from(SocketAddrV6::new(self.address, 0, 0, 0));
        match socket::sendto(
            self.source.0.as_raw_fd(),
            &[&header.to_bytes()[..], &PAYLOAD].concat(),
            &to,
            MsgFlags::empty(),
        ) {
            // A router that has no route yet, or no address, has lost the packet.
            Ok(_) | Err(Errno::ENETUNREACH | Errno::EHOSTUNREACH | Errno::EADDRNOTAVAIL) => {}
            Err(error) => return Err(error.into()),
        }
        self.stamps.insert(sequence, Stamps::default());
        Ok(())
    }

    /// Waits until every echo has been answered, or for `patience`.
    ///
    /// It sleeps on the source alone. Waking when the request reaches the target would compete with the reply.
    pub(crate) fn collect(&mut self, patience: Duration) -> Result<()> {
        let deadline = Instant::now() + patience;
        loop {
            self.read()?;
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() || self.stamps.values().all(|stamps| stamps.returned.is_some()) {
                return Ok(());
            }
            let wait = left.min(Duration::from_millis(500));
            match ppoll(&mut [PollFd::new(self.source.0.as_fd(), PollFlags::POLLIN)], Some(wait.into()), None) {
                Ok(_) | Err(Errno::EINTR) => check_interrupt()?,
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Whether any request has had its reply.
    pub(crate) fn is_answered(&mut self) -> Result<bool> {
        self.read()?;
        Ok(self.stamps.values().any(|stamps| stamps.returned.is_some()))
    }

    /// `None` unless the request and the reply both arrived.
    pub(crate) fn timing(&self, sequence: u16) -> Option<Timing> {
        self.stamps.get(&sequence)?.timing()
    }

    fn read(&mut self) -> Result<()> {
        let sources = [
            (&self.source, MsgFlags::MSG_ERRQUEUE),
            (&self.source, MsgFlags::empty()),
            (&self.target, MsgFlags::empty()),
        ];
        for (queue, (socket, flags)) in sources.into_iter().enumerate() {
            while let Some((bytes, stamp)) = socket.receive(flags)? {
                // A transmit timestamp comes with all of the packet's headers.
                let skip =
                    if queue == 0 { bytes.len().saturating_sub(Icmpv6Header::MIN_LEN + PAYLOAD.len()) } else { 0 };
                let kind =
                    bytes.get(skip..).and_then(|icmp| Icmpv6Slice::from_slice(icmp).ok()).map(|icmp| icmp.icmp_type());
                let echo = match (queue, kind) {
                    (0 | 2, Some(Icmpv6Type::EchoRequest(echo))) | (1, Some(Icmpv6Type::EchoReply(echo))) => echo,
                    _ => continue,
                };
                if let Some(stamps) = self.stamps.get_mut(&echo.seq).filter(|_| echo.id == self.identifier) {
                    let field = [&mut stamps.sent, &mut stamps.returned, &mut stamps.arrived].into_iter().nth(queue);
                    field.into_iter().for_each(|field| *field = field.or(stamp));
                }
            }
        }
        Ok(())
    }
}
