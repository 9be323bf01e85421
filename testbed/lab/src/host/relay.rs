//! The link back end for kernels without netem: a delay line outside the agents.
//!
//! Each end of a link is a veth into a hub namespace, where one packet socket sees the frames of many links. A frame is
//! held from the kernel's timestamp of its arrival, so the time that the relay takes to notice it adds nothing.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    io::{self, IoSliceMut},
    os::fd::{AsFd, AsRawFd, OwnedFd},
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
        mpsc,
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime},
};

use disco_topology::Shape;
use nix::{
    errno::Errno,
    libc,
    poll::{PollFd, PollFlags, ppoll},
    sys::socket::{
        self, AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, sockopt,
    },
};

use super::{calls::Precision, namespace::Namespace, sys};
use crate::{layout::End, locking::Lock};

/// The kernel finds an interface by walking one of 256 chains a namespace, so large labs get several hubs.
const LINKS_PER_HUB: usize = 1024;
const VIRTIO_HEADER: usize = 10;
const SOCKET_BUFFER: usize = 64 << 20;
/// Frames beyond this many bytes in flight are dropped, and counted.
const MAX_HELD: usize = 512 << 20;
/// A longer sleep would hold up the end of the lab.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// With coarse timing, a relay that holds more frames than this wakes only once in each step. Waking for every frame
/// interrupts an agent each time, which costs a crowded lab a sixth of its processor time.
const CROWD: usize = 64;
const COARSE_STEP: Duration = Duration::from_micros(900);
/// Frames read from one hub before those that are due get their turn.
const BURST: usize = 64;

#[derive(Debug, Default)]
struct Direction {
    last_arrival: Duration,
    busy_until: Duration,
}

#[derive(Debug, Default)]
struct Lines {
    /// By link: its shape, unless it is down or not relayed, and its two directions.
    links: Vec<(Option<Shape>, [Direction; 2])>,
    shortest_delay: Duration,
}

#[derive(Debug)]
struct Shared {
    sockets: Vec<OwnedFd>,
    lines: Mutex<Lines>,
    stop: AtomicBool,
    is_coarse: AtomicBool,
    dropped: AtomicU64,
}

impl Shared {
    fn lines(&self) -> MutexGuard<'_, Lines> {
        self.lines.locked()
    }
}

#[derive(Debug)]
pub(super) struct Relay {
    shared: Arc<Shared>,
    hubs: Vec<Namespace>,
    thread: Option<JoinHandle<io::Result<()>>>,
    real_time: bool,
}

impl Relay {
    pub(super) fn hubs_for(links: usize) -> usize {
        links.div_ceil(LINKS_PER_HUB).max(1)
    }

    /// Starts with hubs for about this many links.
    pub(super) fn start(links: usize) -> io::Result<Self> {
        let hubs = (0..Self::hubs_for(links)).map(|_| Namespace::create()).collect::<io::Result<Vec<_>>>()?;
        let sockets = hubs.iter().map(open_hub).collect::<io::Result<_>>()?;
        Self::over(hubs, sockets)
    }

    fn over(hubs: Vec<Namespace>, sockets: Vec<OwnedFd>) -> io::Result<Self> {
        let (lines, stop, is_coarse, dropped) = Default::default();
        let shared = Arc::new(Shared { sockets, lines, stop, is_coarse, dropped });
        let line = DelayLine::new(shared.clone());
        let (tell, real_time) = mpsc::channel();
        let thread = thread::Builder::new().name("relay".into()).spawn(move || {
            _ = tell.send(sys::become_real_time());
            line.run()
        })?;
        Ok(Self { shared, hubs, thread: Some(thread), real_time: real_time.recv() == Ok(true) })
    }

    /// The namespace for both of a link's ends.
    pub(super) fn hub(&self, link: usize) -> &Namespace {
        &self.hubs[hub_of(link, self.hubs.len())]
    }

    /// Sets the shapes of some links. Frames on a link without one are discarded.
    pub(super) fn set_shapes(&self, shapes: impl Iterator<Item = (usize, Option<Shape>)>) {
        let mut lines = self.shared.lines();
        for (link, shape) in shapes {
            let known = lines.links.len().max(link + 1);
            lines.links.resize_with(known, Default::default);
            lines.links[link] = (shape, Default::default());
        }
        let delays = lines.links.iter().filter_map(|(shape, _)| Some(shape.as_ref()?.shortest_delay()));
        lines.shortest_delay = delays.min().unwrap_or_default();
    }

    pub(super) fn set_precision(&self, precision: Precision) {
        self.shared.is_coarse.store(precision == Precision::Coarse, Relaxed);
    }

    /// A virtio header can describe a burst of UDP datagrams since Linux 6.2.
    pub(super) fn carries_udp_bursts(&self) -> bool {
        let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        release.split(['.', '-']).map_while(|part| part.trim().parse::<u32>().ok()).ge([6, 2])
    }

    pub(super) fn is_real_time(&self) -> bool {
        self.real_time
    }

    pub(super) fn dropped(&self) -> io::Result<u64> {
        for socket in &self.shared.sockets {
            self.shared.dropped.fetch_add(sys::take_packet_drops(socket.as_fd())?.into(), Relaxed);
        }
        Ok(self.shared.dropped.load(Relaxed))
    }

    /// Says why, if the relay has stopped.
    pub(super) fn check(&mut self) -> io::Result<()> {
        let Some(thread) = self.thread.take_if(|thread| thread.is_finished()) else { return Ok(()) };
        thread.join().unwrap_or_else(|_| Err(io::Error::other("it panicked")))
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

/// Runs of 128 links give a hub interface indices that spread over all of its chains.
fn hub_of(link: usize, hubs: usize) -> usize {
    link / 128 % hubs
}

fn open_hub(hub: &Namespace) -> io::Result<OwnedFd> {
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

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Frame {
    due: Instant,
    serial: u64,
    to: End,
    bytes: Box<[u8]>,
}

/// What is left in a hub's socket after a burst has been read.
#[derive(PartialEq, Eq)]
enum Backlog {
    Drained,
    More,
}

struct DelayLine {
    shared: Arc<Shared>,
    held: BinaryHeap<Reverse<Frame>>,
    held_bytes: usize,
    serial: u64,
    start: Instant,
    rng: fastrand::Rng,
}

impl DelayLine {
    fn new(shared: Arc<Shared>) -> Self {
        let rng = fastrand::Rng::with_seed(0);
        Self { shared, held: BinaryHeap::new(), held_bytes: 0, serial: 0, start: Instant::now(), rng }
    }

    fn run(mut self) -> io::Result<()> {
        nix::sys::prctl::set_timerslack(1)?;
        let shared = self.shared.clone();
        let mut hubs: Vec<PollFd> =
            shared.sockets.iter().map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        let (mut buffer, mut control) = (vec![0; 1 << 17], vec![0; 64]);
        let mut drained = true;
        while !shared.stop.load(Relaxed) {
            self.release();
            let next = self.held.peek().map(|Reverse(frame)| frame.due.saturating_duration_since(Instant::now()));
            let mut wait = next.unwrap_or(LONGEST_SLEEP).min(LONGEST_SLEEP);
            if let Some(nap) = self.nap(wait).filter(|_| drained) {
                thread::sleep(nap);
                wait = Duration::ZERO;
                self.release();
            }
            match ppoll(&mut hubs, Some(wait.into()), None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            drained = true;
            for hub in hubs.iter().filter(|hub| hub.any() == Some(true)) {
                drained &= self.take_in(hub, &mut buffer, &mut control)? == Backlog::Drained;
            }
        }
        Ok(())
    }

    /// How long to sleep without watching the hubs, if at all. The next frame is due after `wait`.
    fn nap(&self, wait: Duration) -> Option<Duration> {
        if self.held.len() > CROWD && self.shared.is_coarse.load(Relaxed) {
            return Some(COARSE_STEP);
        }
        // Whatever arrives during a short sleep is not due before it ends, and need not cut it short.
        Some(wait).filter(|wait| !wait.is_zero() && *wait < self.shared.lines().shortest_delay)
    }

    fn take_in(&mut self, hub: &PollFd, buffer: &mut [u8], control: &mut [u8]) -> io::Result<Backlog> {
        for _ in 0..BURST {
            let mut buffers = [IoSliceMut::new(buffer)];
            let message = match socket::recvmsg::<LinkAddr>(
                hub.as_fd().as_raw_fd(),
                &mut buffers,
                Some(control),
                MsgFlags::empty(),
            ) {
                Ok(message) => message,
                Err(Errno::EAGAIN) => return Ok(Backlog::Drained),
                // The kernel could not describe this frame with a virtio header.
                Err(Errno::EINVAL) => {
                    self.shared.dropped.fetch_add(1, Relaxed);
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            let age = message.cmsgs()?.find_map(|control| match control {
                ControlMessageOwned::ScmTimestampns(stamp) => {
                    (SystemTime::UNIX_EPOCH + Duration::from(stamp)).elapsed().ok()
                }
                _ => None,
            });
            let (length, from) =
                (message.bytes, message.address.and_then(|address| End::from_hub_index(address.ifindex())));
            if let Some(from) = from {
                self.hold(from, &buffer[..length], age.unwrap_or_default());
            }
        }
        Ok(Backlog::More)
    }

    fn hold(&mut self, from: End, bytes: &[u8], age: Duration) {
        let (now, mut lines) = (self.start.elapsed(), self.shared.lines());
        let Some((Some(shape), directions)) = lines.links.get_mut(from.link()) else { return };
        let Direction { last_arrival, busy_until } = &mut directions[from.side()];
        // The age is from another clock, read a moment ago. That moment varies, and must not reorder frames.
        *last_arrival = now.saturating_sub(age).max(*last_arrival);
        let length = bytes.len().saturating_sub(VIRTIO_HEADER);
        let Some(due) = shape.pass(*last_arrival, length, busy_until, &mut self.rng) else { return };
        if self.held_bytes + bytes.len() > MAX_HELD {
            self.shared.dropped.fetch_add(1, Relaxed);
            return;
        }
        (self.serial, self.held_bytes) = (self.serial + 1, self.held_bytes + bytes.len());
        self.held.push(Reverse(Frame {
            due: self.start + due,
            serial: self.serial,
            to: from.other(),
            bytes: bytes.into(),
        }));
    }

    fn release(&mut self) {
        let now = Instant::now();
        while self.held.peek().is_some_and(|Reverse(frame)| frame.due <= now)
            && let Some(Reverse(Frame { to, bytes, .. })) = self.held.pop()
        {
            self.held_bytes -= bytes.len();
            let socket = self.shared.sockets[hub_of(to.link(), self.shared.sockets.len())].as_raw_fd();
            let sent = sys::interface_address(to.hub_index())
                .map(|address| socket::sendto(socket, &bytes, &address, MsgFlags::empty()));
            // A link that went down meanwhile was meant to lose the frame.
            if !matches!(sent, Some(Ok(_)))
                && self.shared.lines().links.get(to.link()).is_some_and(|(shape, _)| shape.is_some())
            {
                self.shared.dropped.fetch_add(1, Relaxed);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_keep_their_order_when_a_later_one_looks_older() {
        let relay = Relay::over(Vec::new(), Vec::new()).unwrap();
        relay.set_shapes([(0, Some(Shape::default()))].into_iter());
        let (mut line, from) = (DelayLine::new(relay.shared.clone()), End::from_hub_index(1 << 24).unwrap());
        line.hold(from, &[1], Duration::ZERO);
        line.hold(from, &[2], Duration::from_secs(1));
        let order: Vec<u8> = std::iter::from_fn(|| Some(line.held.pop()?.0.bytes[0])).collect();
        assert_eq!(order, [1, 2]);
    }

    #[test]
    fn frames_wait_for_a_step_only_in_a_crowd_and_when_that_is_allowed() {
        let relay = Relay::over(Vec::new(), Vec::new()).unwrap();
        relay.set_shapes([(0, Some(Shape::delay(disco_router::Cost(10_000))))].into_iter());
        let (mut line, soon) = (DelayLine::new(relay.shared.clone()), Duration::from_micros(20));
        let mut nap = |more_frames: usize, precision| {
            (0..more_frames).for_each(|_| line.hold(End::of(0, 0), &[1], Duration::ZERO));
            relay.set_precision(precision);
            line.nap(soon).unwrap()
        };
        let naps = [nap(CROWD, Precision::Coarse), nap(1, Precision::Coarse), nap(0, Precision::Exact)];
        assert_eq!(naps, [soon, COARSE_STEP, soon]);
    }

    #[test]
    fn a_relay_that_cannot_go_on_says_why() {
        let mut relay = Relay::over(Vec::new(), vec![std::fs::File::open("/dev/null").unwrap().into()]).unwrap();
        while !relay.thread.as_ref().unwrap().is_finished() {
            thread::yield_now();
        }
        assert_eq!(relay.check().unwrap_err().raw_os_error(), Some(libc::ENOTSOCK));
    }
}
