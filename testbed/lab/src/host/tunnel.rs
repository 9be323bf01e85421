//! The one UDP socket by which a host's links reach the other hosts of its lab.
//!
//! A host pings every other before it sends a frame. The ping carries the lab's number, and shows the address that its
//! frames will come from. Frames from any other address are dropped.

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket},
    os::fd::AsRawFd,
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, Sender},
    },
    time::Duration,
};

use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrIn6, setsockopt, sockopt};
use serde::{Deserialize, Serialize};

use super::{
    clock,
    vxlan::{Call, Datagram, HostId, Pong},
};
use crate::locking::Lock;

const SOCKET_BUFFER: usize = 64 << 20;
/// A wait for a datagram ends after this long, so that the lab can end.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
const PING_PATIENCE: Duration = Duration::from_secs(1);
/// A host that misses this many pings in a row is out of reach.
const PING_TRIES: usize = 3;

/// Where a host stands in its lab.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Membership {
    pub lab: u64,
    pub me: HostId,
    pub hosts: usize,
}

/// What a ping has shown of another host.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PingResult {
    pub round_trip: Duration,
    /// How far its clock is ahead of ours, to within half of the round trip.
    pub offset_ns: i64,
    /// How many of our frames have not reached it.
    pub frames_lost: u64,
}

#[derive(Debug, Default)]
struct Peer {
    /// Its address, and how many frames it has been sent. It is held while sending, so that a ping's count is exact.
    outbound: Mutex<(Option<SocketAddr>, u64)>,
    frames_received: AtomicU64,
}

/// A pong, and when it arrived.
type Answer = (Call, Pong, Duration);

/// Pings are answered, and answers noticed, only while some thread keeps calling `receive`.
#[derive(Debug)]
pub(crate) struct Tunnel {
    socket: UdpSocket,
    membership: Membership,
    peers: Vec<Peer>,
    sources: Mutex<HashMap<SocketAddr, HostId>>,
    answered: Sender<Answer>,
    /// It is held for the whole of a ping.
    answers: Mutex<Receiver<Answer>>,
}

impl Tunnel {
    /// One socket for IPv4 and IPv6. With port 0 the kernel picks a free one, so labs on the same hosts keep apart.
    pub(crate) fn bind(port: u16) -> io::Result<UdpSocket> {
        let socket = socket::socket(AddressFamily::Inet6, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
        setsockopt(&socket, sockopt::Ipv6V6Only, &false)?;
        // Only the host's root may go past `rmem_max`.
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER))?;
        socket::bind(socket.as_raw_fd(), &SockaddrIn6::from(SocketAddrV6::new(Ipv6Addr::UNSPECIFIED, port, 0, 0)))?;
        let socket = UdpSocket::from(socket);
        socket.set_read_timeout(Some(LONGEST_SLEEP))?;
        Ok(socket)
    }

    pub(crate) fn new(socket: UdpSocket, membership: Membership) -> Self {
        let (answered, answers) = mpsc::channel();
        let peers = (0..membership.hosts).map(|_| Peer::default()).collect();
        Self { socket, membership, peers, sources: Mutex::default(), answered, answers: Mutex::new(answers) }
    }

    /// Takes the first of these addresses at which the host answers, and returns it.
    pub(crate) fn meet(&self, host: HostId, addresses: &[SocketAddr]) -> Option<SocketAddr> {
        addresses.iter().copied().find(|address| {
            self.peers[host].outbound.locked().0 = Some(as_ipv6(*address));
            self.ping(host, 1).is_some()
        })
    }

    /// The best of `count` pings, or `None` if the host does not answer.
    pub(crate) fn ping(&self, host: HostId, count: usize) -> Option<PingResult> {
        let ping = |_| (0..PING_TRIES).find_map(|_| self.ping_once(host));
        let pings: Vec<PingResult> = (0..count).map(ping).collect::<Option<_>>()?;
        // A ping can overtake a frame, which then looks lost.
        let frames_lost = pings.iter().map(|ping| ping.frames_lost).min()?;
        let quickest = pings.into_iter().min_by_key(|ping| ping.round_trip)?;
        Some(PingResult { frames_lost, ..quickest })
    }

    fn ping_once(&self, host: HostId) -> Option<PingResult> {
        let answers = self.answers.locked();
        let outbound = self.peers[host].outbound.locked();
        let (address, frames_sent) = *outbound;
        let call = Call { lab: self.membership.lab, from: self.membership.me, to: host, sent: clock::now() };
        self.socket.send_to(&Datagram::Ping(call).to_bytes(), address?).ok()?;
        drop(outbound);

        let mut waiting = std::iter::from_fn(|| answers.recv_timeout(PING_PATIENCE).ok());
        let (_, pong, arrived) = waiting.find(|(answered, ..)| *answered == call)?;
        let round_trip = arrived - call.sent;
        let halfway = call.sent + round_trip / 2;
        let offset_ns = (pong.clock.as_nanos() as i128 - halfway.as_nanos() as i128) as i64;
        Some(PingResult { round_trip, offset_ns, frames_lost: frames_sent.saturating_sub(pong.frames) })
    }

    /// A frame that cannot be sent counts as lost on the way. One that exceeds the network's MTU goes in fragments.
    pub(super) fn send(&self, host: HostId, link: usize, bytes: &[u8]) {
        let mut outbound = self.peers[host].outbound.locked();
        let (address, frames_sent) = &mut *outbound;
        *frames_sent += 1;
        if let Some(address) = address {
            _ = self.socket.send_to(&Datagram::Frame { link, bytes }.to_bytes(), *address);
        }
    }

    /// Waits a moment for a datagram. If that is a frame from one of the lab's hosts, it returns the host, the link and
    /// the frame.
    pub(super) fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<(HostId, usize, &'a [u8])> {
        let (length, source) = self.socket.recv_from(buffer).ok()?;
        let Membership { lab, me, .. } = self.membership;
        match Datagram::parse(&buffer[..length])? {
            Datagram::Frame { link, bytes } => {
                let host = *self.sources.locked().get(&source)?;
                self.peers[host].frames_received.fetch_add(1, Relaxed);
                return Some((host, link, bytes));
            }
            Datagram::Ping(call) if call.lab == lab && call.to == me => {
                let frames = self.peers.get(call.from)?.frames_received.load(Relaxed);
                self.sources.locked().insert(source, call.from);
                _ = self.socket.send_to(&Datagram::Pong(call, Pong { clock: clock::now(), frames }).to_bytes(), source);
            }
            Datagram::Pong(call, pong) if call.lab == lab => _ = self.answered.send((call, pong, clock::now())),
            Datagram::Ping(_) | Datagram::Pong(..) => {}
        }
        None
    }
}

fn as_ipv6(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(ip) => SocketAddr::new(ip.to_ipv6_mapped().into(), address.port()),
        IpAddr::V6(_) => address,
    }
}

#[cfg(test)]
mod tests {
    use std::{
        net::Ipv4Addr,
        sync::{Arc, mpsc::Receiver},
        thread,
    };

    use super::*;

    /// Its host, its link and its bytes.
    type Frame = (HostId, usize, Vec<u8>);

    /// One of a lab's two hosts, its address on loopback, and the frames that it takes.
    fn host(lab: u64, me: HostId) -> (Arc<Tunnel>, SocketAddr, Receiver<Frame>) {
        let socket = Tunnel::bind(0).unwrap();
        let address = SocketAddr::new(Ipv4Addr::LOCALHOST.into(), socket.local_addr().unwrap().port());
        let tunnel = Arc::new(Tunnel::new(socket, Membership { lab, me, hosts: 2 }));
        let (weak, (sender, frames)) = (Arc::downgrade(&tunnel), mpsc::channel());
        thread::spawn(move || {
            while let Some(tunnel) = weak.upgrade() {
                if let Some((host, link, bytes)) = tunnel.receive(&mut [0; 100]) {
                    _ = sender.send((host, link, bytes.to_vec()));
                }
            }
        });
        (tunnel, address, frames)
    }

    #[test]
    fn only_a_host_of_the_same_lab_gets_an_answer_or_a_frame_through() {
        let [(_receiver, address, frames), (member, ..), (stranger, ..)] = [host(7, 0), host(7, 1), host(8, 1)];
        assert_eq!(stranger.meet(0, &[address]), None);
        stranger.send(0, 5, b"foreign");
        assert_eq!(member.meet(0, &[address]), Some(address));
        member.send(0, 5, b"ours");
        assert_eq!(frames.recv().unwrap(), (1, 5, b"ours".to_vec()));
    }

    #[test]
    fn a_ping_counts_the_frames_that_were_lost_and_compares_the_clocks() {
        let [(_receiver, address, frames), (sender, ..)] = [host(7, 0), host(7, 1)];
        sender.send(0, 5, b"before it has an address");
        sender.meet(0, &[address]).unwrap();
        sender.send(0, 5, b"afterwards");
        frames.recv().unwrap();
        let PingResult { round_trip, offset_ns, frames_lost } = sender.ping(0, 4).unwrap();
        assert_eq!(frames_lost, 1);
        assert!(u128::from(offset_ns.unsigned_abs()) <= round_trip.as_nanos() / 2 + 1);
    }
}
