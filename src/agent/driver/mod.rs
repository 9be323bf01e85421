//! The event loop that connects a router to the clock, the network and the host. It holds no protocol.

mod opening;
mod requests;

use std::io;

use futures_util::{
    StreamExt,
    stream::{self, BoxStream, SelectAll},
};
use tokio::{sync::mpsc, task::JoinSet, time::MissedTickBehavior};

use super::{
    Config, Error,
    alarm::Alarm,
    batch::Batch,
    clock::{Clock, real_time},
    control::Call,
    device::Device,
    discovery::Interface,
    error::Action as _,
    journal::Journal,
    listing::Listings,
    networks::Networks,
    offload,
    socket::{Received, Socket},
    streams::{Ready, Streams},
    timers,
    traces::Traces,
    watcher::{Change, Watcher},
};
use crate::{
    DropReason, Time,
    any_routing::AnyRouting,
    identity::Date,
    link::{Action, Links, Transport, Welcome},
    router::{Router, Routing},
};

/// Reads from one source before the others, and the timers, get their turn.
const BURST: usize = 16;
/// A virtio header, an IPv6 header and 64 KiB of payload.
const LARGEST_READ: usize = offload::VIRTIO + 40 + (1 << 16);

/// Where there is something to read.
enum Inlet {
    Neighbors(io::Result<()>),
    Streams(Ready),
    Host(io::Result<()>),
}

/// If several have something, each gets its turns.
async fn readable(socket: &Socket, streams: &mut Streams, device: &Device) -> Inlet {
    tokio::select! {
        Some(ready) = streams.next(), if streams.is_listening() => Inlet::Streams(ready),
        ready = socket.readable() => Inlet::Neighbors(ready),
        ready = device.readable() => Inlet::Host(ready),
    }
}

/// What seldom comes.
enum Errand {
    Interface(Change),
    Control(Call),
    Reload(Box<Config>),
    Stop,
}

pub(super) struct Driver {
    name: Option<String>,
    router: Router<AnyRouting>,
    clock: Clock,
    alarm: Alarm,
    socket: Socket,
    udp_port: u16,
    batch: Batch,
    streams: Streams,
    networks: Networks,
    listings: Listings,
    /// Where to look for neighbours, and whether any member that calls becomes one.
    interfaces: Vec<Interface>,
    listens: bool,
    device: Device,
    watcher: Watcher,
    /// It looks only at a source that has news, so a packet does not pay for looking at them all.
    errands: SelectAll<BoxStream<'static, Errand>>,
    traces: Traces,
    journal: Journal,
    /// The servers for control, DNS and metrics, which end with the agent.
    _servers: JoinSet<()>,
}

impl Driver {
    /// Routes until the channel closes, or until a device or a plugin fails, and then says goodbye.
    pub(super) async fn run(mut self, mut reloads: mpsc::UnboundedReceiver<Config>) -> Result<(), Error> {
        let reloads = stream::poll_fn(move |context| reloads.poll_recv(context)).map(Box::new).map(Errand::Reload);
        self.errands.push(reloads.chain(stream::iter([Errand::Stop])).boxed());
        let outcome = self.route().await;
        self.journal.try_again();
        self.journal.follow(self.router.links.revocations());
        self.change_links(Links::remove_all);
        self.send_all();
        outcome
    }

    async fn route(&mut self) -> Result<(), Error> {
        let mut buffer = vec![0; LARGEST_READ];
        self.clock.start();
        let mut due = real_time();
        self.read_interfaces().await?;
        let mut beacons = tokio::time::interval(timers::BEACON_PERIOD);
        beacons.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.look_around();
        loop {
            // An agent that always has work must not keep the thread from other tasks, which may be other agents.
            tokio::task::coop::consume_budget().await;
            let real = real_time();
            if real >= due {
                self.clock.adjust(due, real);
                self.router.links.set_slowed(self.clock.is_slowed());
            }
            self.run_timers(self.clock.read(real));
            if let Some(fault) = self.router.routing.fault() {
                return Err(io::Error::other(fault)).to("go on");
            }
            self.send_all();
            self.journal.follow(self.router.links.revocations());
            due = self.clock.wake_for(self.router.deadline()).max(real);
            // An agent with fixed links alone, as in a lab, is never woken for this.
            let looks_around = !self.interfaces.is_empty() || !self.listings.is_empty() || self.has_chores();
            tokio::select! {
                // A lost carrier must be known before the next packet is routed.
                biased;
                Some(errand) = self.errands.next() => match errand {
                    Errand::Interface(Change::Missed) => self.read_interfaces().await?,
                    Errand::Interface(change) => self.apply(change)?,
                    Errand::Control((request, reply)) => drop(reply.send(self.answer(&request))),
                    Errand::Reload(config) => {
                        self.adopt(self.now(), &config);
                        self.look_around();
                    }
                    Errand::Stop => return Ok(()),
                },
                _ = beacons.tick(), if looks_around => {
                    self.look_around();
                    self.streams.review(self.now(), &self.router.links);
                    if let Err(error) = self.socket.bypass.refresh(Some(self.device.index)).await {
                        tracing::warn!("{error}; the agent keeps to the old ones, and tries again");
                    }
                }
                Some(found) = self.listings.next(), if looks_around => {
                    let now = self.now();
                    self.router.change_links(now, |links| self.listings.handle_found(now, links, found));
                }
                inlet = readable(&self.socket, &mut self.streams, &self.device) => match inlet {
                    Inlet::Neighbors(ready) => {
                        let receive = |driver: &mut Self, now| driver.read_socket(now, &mut buffer);
                        ready.and_then(|()| self.burst(receive)).to("receive from the neighbours")?;
                    }
                    Inlet::Streams(ready) => self.serve_stream(ready, &mut buffer).to("receive over TCP")?,
                    Inlet::Host(ready) => {
                        let read = |driver: &mut Self, now| driver.read_device(now, &mut buffer);
                        ready.and_then(|()| self.burst(read)).to("read from the TUN device")?;
                    }
                },
                rung = self.alarm.wait_until(due) => rung.to("wait for the timer")?,
            }
        }
    }

    fn now(&self) -> Time {
        self.clock.read(real_time())
    }

    /// Whether there are connections to review, or the host's routes to copy.
    fn has_chores(&self) -> bool {
        self.streams.is_listening() || self.socket.bypass.is_stale()
    }

    fn change_links<T>(&mut self, change: impl FnOnce(&mut Links, Time) -> T) -> T {
        let now = self.now();
        self.router.change_links(now, |links| change(links, now))
    }

    fn run_timers(&mut self, now: Time) {
        if now >= self.router.deadline() {
            self.router.links.set_date(now, Date::now());
            self.router.handle_timeout(now);
        }
    }

    /// Takes on all that can change while the agent runs.
    fn adopt(&mut self, now: Time, config: &Config) {
        self.listens = config.listen;
        self.journal.try_again();
        self.interfaces.iter_mut().for_each(|interface| interface.leave(&self.socket));
        self.interfaces = config.interfaces.iter().cloned().map(Interface::new).collect();
        self.router.change_links(now, |links| self.listings.follow(now, links, &config.peers));
        config.security.iter().for_each(|security| self.router.follow_security(now, security));
    }

    /// Sends the beacons, tells the links whom to welcome, and starts the lookups that are due.
    fn look_around(&mut self) {
        let beacon = self.router.links.beacon();
        let announce =
            |each: &mut Interface| (each.name.clone(), each.send_beacon(&self.socket, self.udp_port, &beacon));
        let interfaces = self.interfaces.iter_mut().map(announce).collect();
        let welcome = Welcome { listens: self.listens, interfaces, udp_port: self.udp_port };
        self.change_links(|links, now| links.set_welcome(now, welcome));
        self.listings.look_up(self.now(), &self.router.links);
    }

    /// Gives the router the datagrams of one read, or one refusal.
    fn read_socket(&mut self, now: Time, buffer: &mut [u8]) -> io::Result<()> {
        match self.socket.receive(buffer)? {
            Received::Datagrams { from, bytes, size } => {
                // An empty datagram has no chunks, and is counted too.
                let datagrams = bytes.chunks(size.max(1)).chain(bytes.is_empty().then_some(bytes));
                datagrams.for_each(|datagram| self.router.handle_datagram(now, from, datagram));
            }
            Received::Refusal(address) => self.router.change_links(now, |links| links.handle_refusal(now, address)),
            Received::OtherError => {}
        }
        Ok(())
    }

    fn serve_stream(&mut self, ready: Ready, buffer: &mut [u8]) -> io::Result<()> {
        let Some(stream) = self.streams.handle(self.now(), &self.router.links, ready) else { return Ok(()) };
        self.burst(|Self { streams, router, .. }, now| {
            streams.read(now, &stream, buffer, |from, datagram| router.handle_datagram(now, from, datagram))
        })?;
        self.streams.await_reading(stream);
        Ok(())
    }

    /// Gives the router the packets of one read from the TUN device.
    fn read_device(&mut self, now: Time, buffer: &mut [u8]) -> io::Result<()> {
        let length = self.device.try_read(buffer)?;
        let parsed = offload::split(&mut buffer[..length], |packet| self.router.handle_packet(now, packet));
        if parsed.is_none() {
            self.router.links.count_drop(DropReason::Malformed);
        }
        Ok(())
    }

    /// Feeds the router from one source until that would block, or has had its turn.
    fn burst(&mut self, mut feed: impl FnMut(&mut Self, Time) -> io::Result<()>) -> io::Result<()> {
        for read in 0..BURST {
            let now = self.now();
            // The host may have slept, and keys that expired meanwhile must go before they are used.
            if now >= self.router.deadline() + timers::OVERSLEPT {
                self.run_timers(now);
            }
            match feed(self, now) {
                Ok(()) => self.drain(now),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
            // A first packet that has come alone is sent on at once. If no other follows, batching would only delay it.
            if read == 0 && self.batch.waiting() + self.device.waiting() <= 1 {
                self.flush();
            }
        }
        self.flush();
        Ok(())
    }

    fn send_all(&mut self) {
        self.drain(self.now());
        self.flush();
    }

    fn drain(&mut self, now: Time) {
        while let Some(action) = self.router.poll_action() {
            match action {
                Action::Transmit(transmit) => match transmit.to.transport {
                    Transport::Udp => self.batch.push(&self.socket, transmit),
                    Transport::Dialed | Transport::Accepted => {
                        self.streams.push(now, &self.socket.bypass, transmit.to, transmit.datagram);
                    }
                },
                Action::Deliver(packet) => self.write_device(|device| device.write(packet)),
                Action::Trace(trace) => self.traces.push(trace),
            }
        }
        self.recycle();
    }

    fn flush(&mut self) {
        self.batch.flush(&self.socket);
        self.write_device(Device::flush);
        self.streams.flush(self.now());
        self.streams.drops.drain(..).for_each(|reason| self.router.links.count_drop(reason));
        self.batch.failures.append(&mut self.streams.failures);
        for (to, failure) in std::mem::take(&mut self.batch.failures) {
            tracing::debug!("cannot send to {}: {failure:?}", to.remote);
            self.change_links(|links, now| links.handle_send_failure(now, to, failure));
        }
        self.recycle();
    }

    fn recycle(&mut self) {
        let spent = self.batch.spent.drain(..).chain(self.streams.spent.drain(..)).chain(self.device.take_spent());
        spent.for_each(|buffer| self.router.links.recycle(buffer));
    }

    fn write_device(&mut self, write: impl FnOnce(&mut Device) -> io::Result<()>) {
        if let Err(error) = write(&mut self.device) {
            tracing::debug!("dropped a packet: {error}");
            self.router.links.count_drop(DropReason::SendFailed);
        }
    }

    async fn read_interfaces(&mut self) -> Result<(), Error> {
        self.watcher.all().await?.into_iter().try_for_each(|change| self.apply(change))
    }

    fn apply(&mut self, change: Change) -> Result<(), Error> {
        // The kernel removes the IPv4 routes of an interface that goes down, and does not say so.
        self.socket.bypass.mark_stale();
        match change {
            Change::Carrier(name, is_up) => {
                for port in self.router.links.ports_on(&name) {
                    self.change_links(|links, now| links.handle_carrier(now, port, is_up));
                }
                let fallen = self.interfaces.iter_mut().filter(|interface| interface.name == name && !is_up);
                fallen.for_each(|interface| interface.leave(&self.socket));
            }
            // Mending it would take the privileges that an agent gives up once it has started.
            Change::Harm(harm) => {
                let cause = format!("the device {} {harm}; start the agent again", self.device.name);
                return Err(io::Error::other(cause)).to("go on");
            }
            Change::Routes | Change::Missed => {}
        }
        Ok(())
    }
}
