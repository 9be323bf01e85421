//! The event loop that connects a node to the clock, the network and the host.

use std::{
    collections::{BTreeMap, VecDeque},
    convert::Infallible,
    hash::{BuildHasher, RandomState},
    io,
    net::{Ipv6Addr, SocketAddr},
    os::fd::AsRawFd,
};

use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrIn6, setsockopt, sockopt};
use serde_json::value::to_raw_value;
use tokio::{net::UdpSocket, sync::mpsc};

use super::{
    Action, Config, Error, Link,
    carrier::{Carrier, Watcher},
    clock::{Clock, real_time},
    control::{self, Call, Reply, Request},
    device::Device,
};
use crate::{
    Cost, Node, Output, Port, Time,
    inspect::{DropReason, Trace},
};

/// Packets taken from one source before the others, and the timers, get their turn.
const BURST: usize = 64;
/// A hub hears a batch from each of its neighbours at once.
const SOCKET_BUFFER: usize = 4 << 20;
const MAX_TRACES: usize = 1024;

/// A router with its devices open. It needs `CAP_NET_ADMIN`, and a tokio runtime with I/O and timers.
pub struct Agent {
    node: Node,
    clock: Clock,
    links: Vec<Link>,
    ports: BTreeMap<SocketAddr, Port>,
    socket: UdpSocket,
    device: Device,
    watcher: Watcher,
    calls: mpsc::Receiver<Call>,
    traces: VecDeque<Trace>,
}

impl Agent {
    /// Creates the TUN device and opens the sockets. Nothing is sent until [`run`](Self::run).
    pub async fn open(config: Config) -> Result<Self, Error> {
        let calls = control::serve(&config.device)?;
        let watcher = Watcher::open()?;
        let socket = bind(config.port).to(format!("listen on UDP port {}", config.port))?;
        let device = Device::create(&config.device, config.id, &watcher.netlink).await?;
        let boot = RandomState::new().hash_one(0);
        let mut node = Node::new(config.id, config.seed, boot, config.options);
        let mut add = |link: &Link| (canonical(link.peer), node.add_link(Time(0), link.cost.unwrap_or(Cost(1))));
        let ports = config.links.iter().map(&mut add).collect();
        Ok(Self {
            node,
            clock: Clock::new(real_time()),
            links: config.links,
            ports,
            socket,
            device,
            watcher,
            calls,
            traces: VecDeque::new(),
        })
    }

    /// Routes until the future is dropped, or until a device fails.
    pub async fn run(mut self) -> Result<Infallible, Error> {
        let mut buffer = vec![0; 1 << 16];
        let mut due = real_time();
        self.clock = Clock::new(due);
        self.read_carriers().await?;
        let timer = tokio::time::sleep_until(due);
        tokio::pin!(timer);
        loop {
            let real = real_time();
            if real >= due {
                self.clock.adjust(due, real);
            }
            let now = self.clock.read(real);
            if now >= self.node.poll_timeout() {
                self.node.handle_timeout(now);
                self.drain();
            }
            due = self.clock.wake_for(self.node.poll_timeout()).max(real);
            if due != timer.deadline() {
                timer.as_mut().reset(due);
            }
            tokio::select! {
                ready = self.socket.readable() => ready.and_then(|()| self.read_socket(&mut buffer)).to("receive from the neighbours")?,
                ready = self.device.readable() => ready.and_then(|()| self.read_device(&mut buffer)).to("read from the TUN device")?,
                change = self.watcher.next() => match change {
                    Some(change) => self.apply_carrier(change),
                    None => self.read_carriers().await?,
                },
                Some((request, reply)) = self.calls.recv() => drop(reply.send(self.answer(request))),
                () = &mut timer => {}
            }
        }
    }

    fn now(&self) -> Time {
        self.clock.read(real_time())
    }

    fn read_socket(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        for _ in 0..BURST {
            let Some((length, from)) = unless_empty(self.socket.try_recv_from(buffer))? else { break };
            match self.ports.get(&canonical(from)) {
                Some(&port) => self.node.handle_datagram(self.now(), port, &buffer[..length]),
                None => self.node.count_drop(DropReason::Stranger),
            }
            self.drain();
        }
        Ok(())
    }

    fn read_device(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        for _ in 0..BURST {
            let Some(length) = unless_empty(self.device.try_read(buffer))? else { break };
            self.node.handle_packet(self.now(), &buffer[..length]);
            self.drain();
        }
        Ok(())
    }

    fn drain(&mut self) {
        while let Some(output) = self.node.poll_output() {
            let sent = match output {
                Output::Transmit(port, datagram) => self.socket.try_send_to(&datagram, self.links[port.index()].peer),
                Output::Deliver(packet) => self.device.write(&packet),
                Output::Trace(trace) => {
                    if self.traces.len() == MAX_TRACES {
                        self.traces.pop_front();
                    }
                    self.traces.push_back(trace);
                    continue;
                }
            };
            if let Err(error) = sent {
                tracing::debug!("dropped a packet: {error}");
                self.node.count_drop(DropReason::SendFailed);
            }
        }
    }

    async fn read_carriers(&mut self) -> Result<(), Error> {
        self.watcher.all().await?.into_iter().for_each(|change| self.apply_carrier(change));
        Ok(())
    }

    fn apply_carrier(&mut self, (name, up): Carrier) {
        let now = self.now();
        for (port, _) in (0..).zip(&self.links).filter(|(_, link)| link.interface.as_ref() == Some(&name)) {
            self.node.handle_carrier(now, Port(port), up);
        }
    }

    fn answer(&self, request: Request) -> Reply {
        let value = match request {
            Request::Settled => to_raw_value(&self.node.is_settled()),
            Request::Snapshot => to_raw_value(&self.node.snapshot()),
            Request::Flow(peer) => to_raw_value(&self.node.flow(peer)),
            Request::Traces(source) => {
                to_raw_value(&self.traces.iter().filter(|trace| trace.source == source).collect::<Vec<_>>())
            }
        };
        value.map_err(|error| error.to_string())
    }
}

fn unless_empty<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}

/// The socket reports an IPv4 peer as an IPv4-mapped IPv6 address.
fn canonical(address: SocketAddr) -> SocketAddr {
    if address.ip().to_canonical().is_ipv4() {
        SocketAddr::new(address.ip().to_canonical(), address.port())
    } else {
        address
    }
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
    socket::bind(
        socket.as_raw_fd(),
        &SockaddrIn6::from(std::net::SocketAddrV6::new(Ipv6Addr::UNSPECIFIED, port, 0, 0)),
    )?;
    UdpSocket::from_std(socket.into())
}
