//! The event loop that connects a node to the clock, the network and the host.

use std::{convert::Infallible, io, pin::Pin, time::Duration};

use serde_json::value::to_raw_value;
use tokio::{sync::mpsc, task::JoinSet, time::MissedTickBehavior};

use super::{
    Config, Error, Status,
    alarm::Alarm,
    clock::{Clock, real_time},
    control::{self, Call, Reply, Request},
    device::Device,
    dns,
    error::Action,
    metrics, offload,
    random::{entropy, random},
    timers,
    traces::Traces,
    transport::{Found, Transport, look_up},
    watcher::{Change, Watched, Watcher},
};
use crate::{Node, Output, Time, identity::Date, inspect::DropReason};

/// Reads from one source before the others, and the timers, get their turn.
const BURST: usize = 16;
/// A virtio header, an IPv6 header and 64 KiB of payload.
const LARGEST_READ: usize = offload::VIRTIO + 40 + (1 << 16);

/// A router with its devices open. It needs `CAP_NET_ADMIN`, and a tokio runtime with I/O and timers.
pub struct Agent {
    name: Option<String>,
    node: Node,
    clock: Clock,
    alarm: Alarm,
    transport: Transport,
    device: Device,
    watcher: Watcher,
    calls: mpsc::Receiver<Call>,
    traces: Traces,
    lookups: JoinSet<Found>,
    /// The servers for control, DNS and metrics, which end with the agent.
    _servers: JoinSet<()>,
}

impl Agent {
    /// Creates the TUN device and opens the sockets. Nothing is sent until [`run`](Self::run).
    pub async fn open(config: Config) -> Result<Self, Error> {
        if config.listen && !config.is_closed() {
            let cause = io::Error::new(
                io::ErrorKind::InvalidInput,
                "anybody could join; give the network a key or an authority",
            );
            return Err(cause).to("listen for any peer");
        }
        let mut node = new_node(&config).to("run securely")?;
        let mut servers = JoinSet::new();
        let (caller, calls) = mpsc::channel(16);
        servers.spawn(control::listen(&config.device, caller.clone())?);
        if let Some(address) = config.dns {
            servers.spawn(dns::listen(address).await?);
        }
        if let Some(address) = config.metrics {
            servers.spawn(metrics::listen(address, caller).await?);
        }
        let mut transport = Transport::open(&config).to(format!("listen on UDP port {}", config.port))?;
        let device = Device::create(&config.device, config.id).await?;
        config.links.iter().for_each(|link| _ = transport.add_link(Time(0), &mut node, link.clone()));
        transport.adopt(Time(0), &mut node, &config);
        Ok(Self {
            name: config.name,
            node,
            clock: Clock::new(config.slows_clock),
            alarm: Alarm::open().to("create a timer")?,
            transport,
            watcher: Watcher::open(Watched { index: device.index, id: config.id })?,
            device,
            calls,
            traces: Traces::default(),
            lookups: JoinSet::new(),
            _servers: servers,
        })
    }

    /// Routes until the future is dropped, or until a device fails.
    pub async fn run(self) -> Result<Infallible, Error> {
        let (_never_closed, reloads) = mpsc::unbounded_channel();
        self.run_with(reloads).await?;
        std::future::pending().await
    }

    /// Routes until the channel closes, or until a device fails. Then it says goodbye to its neighbours.
    ///
    /// From each configuration that arrives, it takes `peers`, `interfaces` and `listen`, and the `allowed` and
    /// `revocations` of its security. Links that stay are not disturbed.
    pub async fn run_with(self, reloads: mpsc::UnboundedReceiver<Config>) -> Result<(), Error> {
        self.boxed_loop(reloads).await
    }

    /// An async function is compiled in the crate that awaits it. The box keeps the loop in this one, which is optimised
    /// whatever its caller is.
    #[inline(never)]
    fn boxed_loop(
        mut self,
        reloads: mpsc::UnboundedReceiver<Config>,
    ) -> Pin<Box<dyn Future<Output = Result<(), Error>> + Send>> {
        Box::pin(async move {
            let outcome = self.route(reloads).await;
            self.transport.close_all(self.now(), &mut self.node);
            self.send_all();
            outcome
        })
    }

    async fn route(&mut self, mut reloads: mpsc::UnboundedReceiver<Config>) -> Result<(), Error> {
        let mut buffer = vec![0; LARGEST_READ];
        self.clock.start();
        let mut due = real_time();
        self.read_interfaces().await?;
        let mut ticks = tokio::time::interval(timers::TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let real = real_time();
            if real >= due {
                self.clock.adjust(due, real);
                self.node.set_slowed(self.clock.is_slowed());
            }
            let now = self.clock.read(real);
            if now >= self.node.poll_timeout() {
                self.node.set_date(now, Date::now());
                self.node.handle_timeout(now);
                self.send_all();
            }
            self.transport.note_neighbors(&mut self.node);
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
                    Change::Missed => self.read_interfaces().await?,
                    change => self.apply(change)?,
                },
                Some((request, reply)) = self.calls.recv() => drop(reply.send(self.answer(request))),
                _ = ticks.tick(), if self.transport.needs_ticks() => self.tick(),
                Some(Ok(found)) = self.lookups.join_next() => {
                    self.transport.handle_found(self.now(), &mut self.node, found);
                    self.send_all();
                }
                reload = reloads.recv() => match reload {
                    Some(config) => self.reload(&config),
                    None => return Ok(()),
                },
                rung = self.alarm.wait_until(due) => rung.to("wait for the timer")?,
            }
        }
    }

    fn tick(&mut self) {
        for peer in self.transport.handle_tick(self.now(), &mut self.node) {
            self.lookups.spawn(look_up(peer));
        }
        self.send_all();
    }

    fn reload(&mut self, config: &Config) {
        self.transport.prune(self.now(), &mut self.node, config);
        self.send_all();
        self.transport.adopt(self.now(), &mut self.node, config);
        if let Some(security) = &config.security {
            self.node.allow(security.allowed.clone());
            self.node.revoke(self.now(), &security.revocations);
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

    fn send_all(&mut self) {
        self.drain();
        self.flush();
        self.transport.note_neighbors(&mut self.node);
    }

    fn drain(&mut self) {
        while let Some(output) = self.node.poll_output() {
            let sent = match output {
                Output::Transmit(port, datagram) => self.transport.send(&mut self.node, port, datagram),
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

    async fn read_interfaces(&mut self) -> Result<(), Error> {
        self.watcher.all().await?.into_iter().try_for_each(|change| self.apply(change))
    }

    fn apply(&mut self, change: Change) -> Result<(), Error> {
        match change {
            Change::Carrier(name, is_up) => self.transport.handle_carrier(self.now(), &mut self.node, &name, is_up),
            // Mending it would take the privileges that an agent gives up once it has started.
            Change::Harm(harm) => {
                let cause = format!("the device {} {harm}; start the agent again", self.device.name);
                return Err(io::Error::other(cause)).to("go on");
            }
            Change::Missed => {}
        }
        Ok(())
    }

    fn answer(&mut self, request: Request) -> Reply {
        let now = self.now();
        let value = match request {
            Request::Settled => to_raw_value(&self.node.is_settled()),
            Request::Pulse => to_raw_value(&self.node.pulse()),
            Request::Snapshot => to_raw_value(&self.node.snapshot()),
            Request::Status => to_raw_value(&Status {
                name: self.name.clone(),
                snapshot: self.node.snapshot(),
                links: self.transport.status(&self.node),
            }),
            Request::Flow(peer) => to_raw_value(&self.node.flow(peer)),
            Request::Traces(source) => to_raw_value(&self.traces.of(source)),
            Request::SetLink(link) => {
                let cost = link.cost;
                let port = self.transport.add_link(now, &mut self.node, link);
                self.node.set_cost(now, port, cost);
                to_raw_value(&port)
            }
            Request::Slowdown(within) => {
                let since = real_time().saturating_sub(within.unwrap_or(Duration::MAX));
                to_raw_value(&self.clock.slowdown_since(since))
            }
        };
        value.map_err(|error| error.to_string())
    }
}

fn new_node(config: &Config) -> io::Result<Node> {
    let (seed, options) = (config.seed, config.options.clone());
    let invalid = |reason: String| io::Error::new(io::ErrorKind::InvalidInput, reason);
    match config.security.clone() {
        None => Ok(Node::new(config.id, seed, random(), options)),
        Some(security) if security.identity.id() != config.id => Err(invalid("the identity has another name".into())),
        Some(security) => {
            Node::secure(*security, seed, entropy(), Date::now(), options).map_err(|error| invalid(error.to_string()))
        }
    }
}
