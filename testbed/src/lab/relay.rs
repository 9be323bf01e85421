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
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
        mpsc,
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime},
};

use nix::{
    errno::Errno,
    libc,
    poll::{PollFd, PollFlags, ppoll},
    sys::socket::{
        self, AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, sockopt,
    },
};

use super::{Namespace, layout::End, sys};

/// The kernel finds an interface by walking one of 256 chains a namespace, so large labs get several hubs.
const LINKS_PER_HUB: usize = 1024;
const SOCKET_BUFFER: usize = 64 << 20;
/// Frames beyond this many bytes in flight are dropped, and counted.
const MAX_HELD: usize = 512 << 20;
/// A longer sleep would hold up the end of the lab.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// Frames read from one hub before those that are due get their turn.
const BURST: usize = 64;

#[derive(Debug)]
struct Shared {
    sockets: Vec<OwnedFd>,
    latencies: Vec<Duration>,
    stop: AtomicBool,
    dropped: AtomicU64,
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

    /// Starts relaying for links with these latencies, whose veths are made afterwards.
    pub(super) fn start(latencies: Vec<Duration>) -> io::Result<Self> {
        let hubs = (0..Self::hubs_for(latencies.len())).map(|_| Namespace::create()).collect::<io::Result<Vec<_>>>()?;
        let sockets = hubs.iter().map(open_hub).collect::<io::Result<_>>()?;
        let (stop, dropped) = Default::default();
        let shared = Arc::new(Shared { sockets, latencies, stop, dropped });
        let line = DelayLine { shared: shared.clone(), held: BinaryHeap::new(), held_bytes: 0, serial: 0 };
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
    hub.set_default_ipv6(false)?;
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

struct DelayLine {
    shared: Arc<Shared>,
    held: BinaryHeap<Reverse<Frame>>,
    held_bytes: usize,
    serial: u64,
}

impl DelayLine {
    fn run(mut self) -> io::Result<()> {
        nix::sys::prctl::set_timerslack(1)?;
        let shared = self.shared.clone();
        let shortest = shared.latencies.iter().copied().filter(|latency| !latency.is_zero()).min().unwrap_or_default();
        let mut hubs: Vec<PollFd> =
            shared.sockets.iter().map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        let (mut buffer, mut control) = (vec![0; 1 << 17], vec![0; 64]);
        let mut drained = true;
        while !shared.stop.load(Relaxed) {
            self.release();
            let next = self.held.peek().map(|Reverse(frame)| frame.due.saturating_duration_since(Instant::now()));
            let mut wait = next.unwrap_or(LONGEST_SLEEP).min(LONGEST_SLEEP);
            // Whatever arrives during a short sleep is not due before it ends, and need not cut it short.
            if !wait.is_zero() && wait < shortest && drained {
                thread::sleep(std::mem::take(&mut wait));
                self.release();
            }
            match ppoll(&mut hubs, Some(wait.into()), None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            drained = true;
            for hub in hubs.iter().filter(|hub| hub.any() == Some(true)) {
                drained &= self.take_in(hub, &mut buffer, &mut control)?;
            }
        }
        Ok(())
    }

    /// Returns whether the hub has no more.
    fn take_in(&mut self, hub: &PollFd, buffer: &mut [u8], control: &mut [u8]) -> io::Result<bool> {
        for _ in 0..BURST {
            let mut buffers = [IoSliceMut::new(buffer)];
            let message = match socket::recvmsg::<LinkAddr>(
                hub.as_fd().as_raw_fd(),
                &mut buffers,
                Some(control),
                MsgFlags::empty(),
            ) {
                Ok(message) => message,
                Err(Errno::EAGAIN) => return Ok(true),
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
            match from.and_then(|from| Some((from, *self.shared.latencies.get(from.link())?))) {
                Some((from, latency)) if self.held_bytes + length <= MAX_HELD => {
                    let due = Instant::now() + latency.saturating_sub(age.unwrap_or_default());
                    (self.serial, self.held_bytes) = (self.serial + 1, self.held_bytes + length);
                    self.held.push(Reverse(Frame {
                        due,
                        serial: self.serial,
                        to: from.other(),
                        bytes: buffer[..length].into(),
                    }));
                }
                _ => _ = self.shared.dropped.fetch_add(1, Relaxed),
            }
        }
        Ok(false)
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
            if !matches!(sent, Some(Ok(_))) {
                self.shared.dropped.fetch_add(1, Relaxed);
            }
        }
    }
}
