//! The hubs' sockets and the links that meet there, as the relay's threads share them.

use std::{
    io,
    os::fd::{AsFd, AsRawFd, OwnedFd},
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use disco_topology::Duplex;
use fastrand::Rng;
use nix::{
    libc,
    sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, sockopt},
};

use crate::{
    host::{
        HostId, LinkCounter, Tunnel,
        namespace::Namespace,
        sys,
        virtio::{self, OnWire},
    },
    layout::End,
    locking::Lock,
};

const SOCKET_BUFFER: usize = 64 << 20;

/// What the relay does with one link's frames.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::host) struct Line {
    /// By the side of the end that a frame comes from.
    pub shapes: Duplex,
    /// The end that is on another host, if there is one, and that host.
    pub far_end: Option<(End, HostId)>,
    pub seed: u64,
}

/// What the relay remembers of the frames from one end of a link. It outlasts a change of the link's shape.
#[derive(Debug, Default)]
pub(super) struct Direction {
    last_arrival: Duration,
    busy_until: Duration,
    /// Each direction draws its own numbers, so that its losses do not depend on any other's traffic.
    rng: Option<Rng>,
    pub counter: LinkCounter,
}

impl Direction {
    /// When a frame that came to the relay at `arrival` is to leave it, unless the link loses it. A burst leaves
    /// when its last frame would.
    pub(super) fn pass(&mut self, line: &Line, from: End, arrival: Duration, size: OnWire) -> Option<Duration> {
        // The arrival is worked out from two clocks, read a moment apart. That must not reorder frames.
        self.last_arrival = arrival.max(self.last_arrival);
        let own_seed = || Rng::with_seed(line.seed).u64(..) ^ u64::from(from.hub_index());
        let rng = self.rng.get_or_insert_with(|| Rng::with_seed(own_seed()));
        let due = line.shapes.0[from.side()].pass(self.last_arrival, size.bytes, &mut self.busy_until, rng);
        if due.is_none() {
            self.counter.dropped += size.frames as u64;
        }
        due
    }
}

#[derive(Debug, Default)]
pub(super) struct Lines {
    /// By link: its line, unless it is down or not relayed, and its two directions.
    pub links: Vec<(Option<Line>, [Direction; 2])>,
    /// No line has ever had a shorter one.
    pub shortest_delay: Option<Duration>,
}

impl Lines {
    pub(super) fn set(&mut self, changed: impl IntoIterator<Item = (usize, Option<Line>)>) {
        for (link, line) in changed {
            let known = self.links.len().max(link + 1);
            self.links.resize_with(known, Default::default);
            let (current, directions) = &mut self.links[link];
            *current = line;
            match line.map(|line| line.shapes.shortest_delay()) {
                Some(delay) => self.shortest_delay = Some(self.shortest_delay.map_or(delay, |least| least.min(delay))),
                // A link that comes up again has an empty queue.
                None => directions.iter_mut().for_each(|direction| direction.busy_until = Duration::ZERO),
            }
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Shared {
    pub sockets: Vec<OwnedFd>,
    pub tunnel: Option<Arc<Tunnel>>,
    pub lines: Mutex<Lines>,
    pub stop: AtomicBool,
    pub is_coarse: AtomicBool,
    pub dropped: AtomicU64,
}

impl Shared {
    pub(super) fn lines(&self) -> MutexGuard<'_, Lines> {
        self.lines.locked()
    }

    fn line(&self, link: usize) -> Option<Line> {
        self.lines().links.get(link)?.0
    }

    pub(super) fn count_drop(&self) {
        self.dropped.fetch_add(1, Relaxed);
    }

    /// Gives a node of this host a frame, which starts with its virtio header.
    pub(super) fn deliver(&self, to: End, bytes: &[u8]) {
        let socket = self.sockets[hub_of(to.link(), self.sockets.len())].as_raw_fd();
        let sent = sys::interface_address(to.hub_index())
            .map(|address| socket::sendto(socket, bytes, &address, MsgFlags::empty()));
        // A link that went down meanwhile was meant to lose the frame.
        if !matches!(sent, Some(Ok(_))) && self.line(to.link()).is_some() {
            self.count_drop();
        }
    }

    /// Delivers the frames that other hosts send, until the relay stops. Their senders have already delayed them.
    pub(super) fn deliver_from_tunnel(&self) {
        let mut buffer = vec![0; 1 << 16];
        while let Some(tunnel) = self.tunnel.as_ref().filter(|_| !self.stop.load(Relaxed)) {
            if let Some((sender, link, frame)) = tunnel.receive(&mut buffer)
                && let Some((far_end, host)) = self.line(link).and_then(|line| line.far_end)
                && host == sender
            {
                self.deliver(far_end.other(), &virtio::wrap(frame));
            }
        }
    }
}

/// Runs of 128 links give a hub interface indices that spread over all of its chains.
pub(super) fn hub_of(link: usize, hubs: usize) -> usize {
    link / 128 % hubs
}

pub(super) fn open_hub(hub: &Namespace) -> io::Result<OwnedFd> {
    hub.disable_ipv6()?;
    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    let socket = hub.enter(|| socket::socket(AddressFamily::Packet, SockType::Raw, flags, SockProtocol::EthAll))??;
    // The virtio header goes through with the frame, so unfinished checksums and unsegmented bursts stay valid.
    sys::enable_packet_option(socket.as_fd(), libc::PACKET_VNET_HDR)?;
    sys::enable_packet_option(socket.as_fd(), libc::PACKET_IGNORE_OUTGOING)?;
    socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    socket::setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER)
        .or_else(|_| socket::setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER))?;
    Ok(socket)
}
