//! The TCP connections to neighbours that UDP does not reach. They only carry datagrams, and the link layer decides
//! which. Nothing here waits for a connection, so a slow one holds up no other.

mod queue;
mod tcp;

use std::{
    collections::BTreeMap,
    io,
    net::{Shutdown, SocketAddr},
    sync::Arc,
};

use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};

use self::queue::Queue;
use super::{bypass::Bypass, timers};
use crate::{
    DropReason, Time,
    link::{Endpoints, Links, SendFailure, Transport, host_of},
    wire::stream::Unframer,
};

/// The most callers at one time that are not neighbours.
const MAX_UNPROVED: usize = 64;

type Key = (Transport, SocketAddr);

/// What has become possible.
pub(super) enum Ready {
    Accept(Arc<TcpListener>, io::Result<(TcpStream, SocketAddr)>),
    Connect(Key, io::Result<TcpStream>),
    Read(Handle),
    Write(Handle),
}

/// One connection. A later one may have the same key.
#[derive(Clone)]
pub(super) struct Handle(Key, Arc<TcpStream>);

enum State {
    Connecting,
    Open {
        stream: Arc<TcpStream>,
        is_full: bool,
    },
    /// The next may be opened at this time.
    Closed(Time),
}

struct Connection {
    state: State,
    queue: Queue,
    unframer: Unframer,
    /// When it last carried something.
    used_at: Time,
    /// When it was opened, or last seen to be a neighbour's.
    proved_at: Time,
}

#[derive(Default)]
pub(super) struct Streams {
    connections: BTreeMap<Key, Connection>,
    waits: FuturesUnordered<BoxFuture<'static, Ready>>,
    /// Those that have been given datagrams since the last `flush`.
    fresh: Vec<Key>,
    /// The buffers that it has finished with.
    pub spent: Vec<Vec<u8>>,
    pub failures: Vec<(Endpoints, SendFailure)>,
    pub drops: Vec<DropReason>,
}

impl Connection {
    fn new(now: Time) -> Self {
        let (queue, unframer) = Default::default();
        Self { state: State::Connecting, queue, unframer, used_at: now, proved_at: now }
    }
}

fn endpoints((transport, address): Key) -> Endpoints {
    Endpoints::to(address).over(transport)
}

impl Streams {
    /// A listener answers by the host's routes unless it is tied to an interface, so each uplink gets one of its own.
    pub(super) fn listen(&mut self, port: u16, bypass: &Bypass) -> io::Result<()> {
        let uplinks = bypass.uplinks();
        for interface in uplinks.iter().copied().map(Some).chain([None]) {
            let listener = tcp::listen(port, interface, !uplinks.is_empty())?;
            self.waits.push(accept(Arc::new(listener)).boxed());
        }
        Ok(())
    }

    pub(super) fn is_listening(&self) -> bool {
        !self.waits.is_empty()
    }

    /// `None` without a listener.
    pub(super) async fn next(&mut self) -> Option<Ready> {
        self.waits.next().await
    }

    /// Returns the connection that has something to read, if that is the news. `await_reading` must follow the reads.
    pub(super) fn handle(&mut self, now: Time, links: &Links, ready: Ready) -> Option<Handle> {
        match ready {
            Ready::Accept(listener, accepted) => {
                self.waits.push(accept(listener).boxed());
                let (stream, caller) = accepted.ok()?;
                let key = (Transport::Accepted, Endpoints::to(caller).remote);
                self.close(now, key);
                self.make_room(now, links);
                self.connections.insert(key, Connection::new(now));
                self.open(now, key, Ok(stream));
            }
            Ready::Connect(key, connected) => self.open(now, key, connected),
            Ready::Read(handle) => return Some(handle),
            Ready::Write(handle) => {
                if let State::Open { is_full, .. } = &mut self.connection(&handle)?.state {
                    *is_full = false;
                }
                self.write(now, handle.0);
            }
        }
        None
    }

    /// Gives `take` the datagrams of one read. Returns `WouldBlock` when there is nothing to read.
    pub(super) fn read(
        &mut self,
        now: Time,
        handle: &Handle,
        buffer: &mut [u8],
        mut take: impl FnMut(Endpoints, &[u8]),
    ) -> io::Result<()> {
        let (Handle(key, stream), from) = (handle, endpoints(handle.0));
        let connection = self.connection(handle).ok_or(io::ErrorKind::WouldBlock)?;
        connection.used_at = now;
        let cause = match stream.try_read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Err(error),
            Err(error) => error,
            Ok(0) => io::Error::other("the other end has closed the connection"),
            Ok(length) => match connection.unframer.feed(&buffer[..length], |datagram| take(from, datagram)) {
                Ok(()) => return Ok(()),
                Err(error) => {
                    self.drops.push(DropReason::Malformed);
                    io::Error::other(error)
                }
            },
        };
        self.fail(now, *key, &cause);
        Ok(())
    }

    pub(super) fn await_reading(&mut self, handle: Handle) {
        if self.connection(&handle).is_some() {
            self.waits.push(async move { (handle.1.readable().await, Ready::Read(handle)).1 }.boxed());
        }
    }

    /// The datagram may wait for `flush`.
    pub(super) fn push(&mut self, now: Time, bypass: &Bypass, to: Endpoints, datagram: Vec<u8>) {
        let key = (to.transport, to.remote);
        let is_absent = |connection: &Connection| matches!(connection.state, State::Closed(until) if now >= until);
        if to.transport == Transport::Dialed && self.connections.get(&key).is_none_or(is_absent) {
            let interface = bypass.interface_for(to.remote.ip());
            self.waits
                .push(async move { Ready::Connect(key, async { tcp::dial(key.1, interface?).await }.await) }.boxed());
            self.connections.insert(key, Connection::new(now));
        }
        let connection = self.connections.get_mut(&key).filter(|each| !matches!(each.state, State::Closed(_)));
        let Some(connection) = connection else { return self.count_unsent(1) };
        connection.used_at = now;
        let dropped = connection.queue.push(now, datagram);
        if connection.queue.fills_a_write() {
            self.write(now, key);
        } else if self.fresh.last() != Some(&key) {
            self.fresh.push(key);
        }
        self.count_unsent(dropped);
    }

    pub(super) fn flush(&mut self, now: Time) {
        while let Some(key) = self.fresh.pop() {
            self.write(now, key);
        }
    }

    /// Closes the connections that are idle, and those of callers who have proved nothing in time.
    pub(super) fn review(&mut self, now: Time, links: &Links) {
        self.connections.retain(|_, connection| !matches!(connection.state, State::Closed(until) if now >= until));
        let mut useless = Vec::new();
        for (key, connection) in &mut self.connections {
            if !is_unproved(links, *key) {
                connection.proved_at = now;
            }
            let end = (connection.proved_at + timers::PROOF_TIME).min(connection.used_at + timers::TCP_IDLE);
            useless.extend((now >= end).then_some(*key));
        }
        useless.into_iter().for_each(|key| self.close(now, key));
    }

    fn connection(&mut self, Handle(key, its): &Handle) -> Option<&mut Connection> {
        let connection = self.connections.get_mut(key)?;
        matches!(&connection.state, State::Open { stream, .. } if Arc::ptr_eq(stream, its)).then_some(connection)
    }

    fn open(&mut self, now: Time, key: Key, stream: io::Result<TcpStream>) {
        let stream = match stream.and_then(tcp::tune) {
            Ok(stream) => Arc::new(stream),
            Err(error) => return self.fail(now, key, &error),
        };
        let Some(connection) = self.connections.get_mut(&key) else { return };
        connection.state = State::Open { stream: stream.clone(), is_full: false };
        self.await_reading(Handle(key, stream));
        self.write(now, key);
    }

    fn write(&mut self, now: Time, key: Key) {
        let Some(Connection { state: State::Open { stream, is_full: is_full @ false }, queue, .. }) =
            self.connections.get_mut(&key)
        else {
            return;
        };
        match queue.write(&mut self.spent, |parts| stream.try_write_vectored(parts)) {
            Ok(()) => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                *is_full = true;
                let handle = Handle(key, stream.clone());
                self.waits.push(async move { (handle.1.writable().await, Ready::Write(handle)).1 }.boxed());
            }
            Err(error) => self.fail(now, key, &error),
        }
    }

    /// The host with the most callers gives up its oldest. So one that floods this port keeps no other out.
    fn make_room(&mut self, now: Time, links: &Links) {
        let mut by_host: BTreeMap<Vec<u8>, Vec<(Time, Key)>> = BTreeMap::new();
        for (key, connection) in self.connections.iter().filter(|(key, _)| is_unproved(links, **key)) {
            by_host.entry(host_of(key.1.ip())).or_default().push((connection.proved_at, *key));
        }
        if by_host.values().map(Vec::len).sum::<usize>() < MAX_UNPROVED {
            return;
        }
        let oldest =
            by_host.values().filter_map(|callers| Some((std::cmp::Reverse(callers.len()), callers.iter().min()?)));
        if let Some((_, &(_, key))) = oldest.min() {
            self.close(now, key);
            self.drops.push(DropReason::Throttled);
        }
    }

    /// Only a connection that this host has asked for can say why a link is down.
    fn fail(&mut self, now: Time, key: Key, cause: &io::Error) {
        self.close(now, key);
        if key.0 == Transport::Dialed {
            self.failures.push((endpoints(key), SendFailure::Other(cause.to_string())));
        }
    }

    fn close(&mut self, now: Time, key: Key) {
        let Some(Connection { state, queue, .. }) = self.connections.remove(&key) else { return };
        if let State::Open { stream, .. } = state {
            // That ends the waits, which hold the descriptor.
            _ = SockRef::from(&stream).shutdown(Shutdown::Both);
        }
        if key.0 == Transport::Dialed {
            let state = State::Closed(now + timers::REDIAL);
            self.connections.insert(key, Connection { state, ..Connection::new(now) });
        }
        self.count_unsent(queue.len());
    }

    fn count_unsent(&mut self, count: usize) {
        self.drops.extend(std::iter::repeat_n(DropReason::SendFailed, count));
    }
}

fn is_unproved(links: &Links, (transport, address): Key) -> bool {
    transport == Transport::Accepted && !links.is_proved(address)
}

async fn accept(listener: Arc<TcpListener>) -> Ready {
    let accepted = listener.accept().await;
    if accepted.is_err() {
        tokio::time::sleep(timers::ACCEPT_BACKOFF).await;
    }
    Ready::Accept(listener, accepted)
}
