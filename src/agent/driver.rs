//! The event loop that connects a node to the clock, the network and the host.

use std::{convert::Infallible, io, pin::Pin};

use serde_json::value::to_raw_value;
use tokio::{sync::mpsc, task::JoinSet, time::MissedTickBehavior};

use super::{
    Config, Error,
    alarm::Alarm,
    carrier::{Carrier, Watcher},
    clock::{Clock, real_time},
    control::{self, Call, Reply, Request},
    device::Device,
    dns,
    error::Action,
    offload,
    random::random,
    timers,
    traces::Traces,
    transport::Transport,
};
use crate::{Node, Output, Time, inspect::DropReason};

/// Reads from one source before the others, and the timers, get their turn.
const BURST: usize = 16;
/// A virtio header, an IPv6 header and 64 KiB of payload.
const LARGEST_READ: usize = offload::VIRTIO + 40 + (1 << 16);

/// A router with its devices open. It needs `CAP_NET_ADMIN`, and a tokio runtime with I/O and timers.
pub struct Agent {
    node: Node,
    clock: Clock,
    alarm: Alarm,
    transport: Transport,
    device: Device,
    watcher: Watcher,
    calls: mpsc::Receiver<Call>,
    traces: Traces,
    /// The control and DNS servers, which end with the agent.
    _servers: JoinSet<()>,
}

impl Agent {
    /// Creates the TUN device and opens the sockets. Nothing is sent until [`run`](Self::run).
    pub async fn open(config: Config) -> Result<Self, Error> {
        let mut servers = JoinSet::new();
        let (calls, control) = control::listen(&config.device)?;
        servers.spawn(control);
        if let Some(address) = config.dns {
            servers.spawn(dns::listen(address).await?);
        }
        let watcher = Watcher::open()?;
        let mut transport = Transport::open(&config).to(format!("listen on UDP port {}", config.port))?;
        let device = Device::create(&config.device, config.id, &watcher.netlink).await?;
        let mut node = Node::new(config.id, config.seed, random(), config.options);
        config.links.into_iter().for_each(|link| _ = transport.add_link(Time(0), &mut node, link));
        let clock = Clock::new(real_time());
        let alarm = Alarm::open().to("create a timer")?;
        Ok(Self { node, clock, alarm, transport, device, watcher, calls, traces: Traces::default(), _servers: servers })
    }

    /// Routes until the future is dropped, or until a device fails.
    pub async fn run(self) -> Result<Infallible, Error> {
        self.boxed_loop().await
    }

    /// An async function is compiled in the crate that awaits it. The box keeps the loop in this one, which is optimised
    /// whatever its caller is.
    #[inline(never)]
    fn boxed_loop(self) -> Pin<Box<dyn Future<Output = Result<Infallible, Error>> + Send>> {
        Box::pin(self.route())
    }

    async fn route(mut self) -> Result<Infallible, Error> {
        let mut buffer = vec![0; LARGEST_READ];
        let mut due = real_time();
        self.clock = Clock::new(due);
        self.read_carriers().await?;
        let mut beacons = tokio::time::interval(timers::BEACON_PERIOD);
        beacons.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let real = real_time();
            if real >= due {
                self.clock.adjust(due, real);
                self.node.set_slowed(self.clock.is_slowed());
            }
            let now = self.clock.read(real);
            if now >= self.node.poll_timeout() {
                self.node.handle_timeout(now);
                self.drain();
                self.flush();
            }
            due = self.clock.wake_for(self.node.poll_timeout()).max(real);
            tokio::select! {
                ready = self.transport.readable() => {
                    let receive = |agent: &mut Self, now| agent.transport.receive(now, &mut agent.node, &mut buffer);
                    ready.and_then(|()| self.burst(receive)).to("receive from the neighbours")?;
                }
                ready = self.device.readable() => {
                    let read = |agent: &mut Self, now| agent.read_device(now, &mut buffer);
                    ready.and_then(|()| self.burst(read)).to("read from the TUN device")?;
                }
                change = self.watcher.next() => match change {
                    Some(change) => self.apply_carrier(change),
                    None => self.read_carriers().await?,
                },
                Some((request, reply)) = self.calls.recv() => drop(reply.send(self.answer(request))),
                _ = beacons.tick(), if self.transport.discovers() => self.transport.send_beacons(),
                rung = self.alarm.wait_until(due) => rung.to("wait for the timer")?,
            }
        }
    }

    fn now(&self) -> Time {
        self.clock.read(real_time())
    }

    /// Gives the node the packets of one read from the TUN device.
    fn read_device(&mut self, now: Time, buffer: &mut [u8]) -> io::Result<()> {
        let length = self.device.try_read(buffer)?;
        let parsed = offload::split(&mut buffer[..length], |packet| self.node.handle_packet(now, packet));
        if parsed.is_none() {
            self.node.count_drop(DropReason::Malformed);
        }
        Ok(())
    }

    /// Feeds the node from one source until that would block, or has had its turn.
    fn burst(&mut self, mut feed: impl FnMut(&mut Self, Time) -> io::Result<()>) -> io::Result<()> {
        for read in 0..BURST {
            match feed(self, self.now()) {
                Ok(()) => self.drain(),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
            // The first packet is sent on at once. If no other follows, batching would only have delayed it.
            if read == 0 {
                self.flush();
            }
        }
        self.flush();
        Ok(())
    }

    fn drain(&mut self) {
        while let Some(output) = self.node.poll_output() {
            let sent = match output {
                Output::Transmit(port, datagram) => self.transport.send(port, datagram),
                Output::Deliver(packet) => self.device.write(packet),
                Output::Trace(trace) => {
                    self.traces.push(trace);
                    continue;
                }
            };
            self.note(sent);
        }
        self.recycle();
    }

    fn flush(&mut self) {
        [self.transport.flush(), self.device.flush()].into_iter().for_each(|sent| self.note(sent));
        self.recycle();
    }

    fn recycle(&mut self) {
        let spent = self.transport.take_spent().chain(self.device.take_spent());
        spent.for_each(|buffer| self.node.recycle(buffer));
    }

    fn note(&mut self, sent: io::Result<()>) {
        if let Err(error) = sent {
            tracing::debug!("dropped a packet: {error}");
            self.node.count_drop(DropReason::SendFailed);
        }
    }

    async fn read_carriers(&mut self) -> Result<(), Error> {
        self.watcher.all().await?.into_iter().for_each(|change| self.apply_carrier(change));
        Ok(())
    }

    fn apply_carrier(&mut self, (name, up): Carrier) {
        let now = self.now();
        self.transport.ports_on(&name).for_each(|port| self.node.handle_carrier(now, port, up));
    }

    fn answer(&mut self, request: Request) -> Reply {
        let now = self.now();
        let value = match request {
            Request::Settled => to_raw_value(&self.node.is_settled()),
            Request::Snapshot => to_raw_value(&self.node.snapshot()),
            Request::Flow(peer) => to_raw_value(&self.node.flow(peer)),
            Request::Traces(source) => to_raw_value(&self.traces.of(source)),
            Request::SetLink(link) => {
                let cost = link.cost;
                let port = self.transport.add_link(now, &mut self.node, link);
                self.node.set_cost(now, port, cost);
                to_raw_value(&port)
            }
        };
        value.map_err(|error| error.to_string())
    }
}
