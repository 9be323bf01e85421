//! A flow of UDP at a fixed rate. Its target returns the head of a few datagrams, which gives the round trip.

use std::{io, net::Ipv6Addr, time::Duration};

use disco_results::traffic::Datagrams;
use fastrand::Rng;
use nix::sys::socket::{setsockopt, sockopt};
use tokio::{
    net::UdpSocket,
    time::{Instant, sleep, sleep_until, timeout},
};

use super::{Received, Shared, Signals, Source, turn_of};
use crate::{host::namespace::Node, locking::Lock};

/// A datagram begins with its kind, and with when it was sent.
const HEAD: usize = Datagrams::LEAST_BYTES;
/// It is answered, and is no part of the flow.
const CALL: u8 = 0;
const DATA: u8 = 1;
const DATA_TO_ANSWER: u8 = 2;

/// So many calls must be answered. By then, Disco's greetings have found the route of later packets.
const CALLS: usize = 3;
const CALL_AGAIN: Duration = Duration::from_millis(500);
/// At most one datagram in so many is answered, and one in this time. The answers then add under 1% to the load.
const ANSWER_EVERY: u64 = 16;
const ANSWER_GAP: Duration = Duration::from_millis(100);
/// A datagram that leaves later than this may meet a queue that the load itself would not have made.
pub(crate) const LATE: Duration = Duration::from_millis(100);
const SOCKET_BUFFER: usize = 4 << 20;

fn open(node: &Node) -> io::Result<UdpSocket> {
    let socket = node.namespace.enter(|| std::net::UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)))??;
    // Only the host's root may go past `rmem_max`. Datagrams that a qdisc holds count against the send buffer.
    setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER)
        .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER))?;
    setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER)
        .or_else(|_| setsockopt(&socket, sockopt::SndBuf, &SOCKET_BUFFER))?;
    // Routers that forward in the kernel count hops in the packet itself.
    setsockopt(&socket, sockopt::Ipv6Ttl, &255)?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket)
}

/// Returns its port.
pub(super) fn listen(node: &Node, tally: Shared<Received>, signals: Signals) -> io::Result<u16> {
    let socket = open(node)?;
    let port = socket.local_addr()?.port();
    tokio::spawn(async move {
        let mut datagram = vec![0; Datagrams::MOST_BYTES];
        loop {
            let Ok((length @ HEAD.., from)) = socket.recv_from(&mut datagram).await else { continue };
            if datagram[0] != CALL {
                tally.locked().note(signals.elapsed(), length);
            }
            if datagram[0] != DATA {
                _ = socket.try_send_to(&datagram[..HEAD], from);
            }
        }
    });
    Ok(port)
}

pub(super) fn connect(node: &Node, source: Source, datagrams: Datagrams) -> io::Result<()> {
    let sender = Sender { socket: open(node)?, source, opened: Instant::now() };
    tokio::spawn(async move {
        let Source { flow, signals, .. } = &sender.source;
        tokio::select! {
            () = sender.call() => {}
            _ = signals.started() => {}
        }
        let send = async {
            tokio::select! {
                () = sender.send(datagrams) => {}
                () = signals.ended(flow.start + flow.length + LATE) => {}
            }
        };
        tokio::join!(send, sender.time_answers());
    });
    Ok(())
}

struct Sender {
    socket: UdpSocket,
    source: Source,
    /// The times in its datagrams count from here.
    opened: Instant,
}

impl Sender {
    /// A datagram for which the node has no route is lost, as it would be at any later hop.
    async fn send_one(&self, kind: u8, datagram: &mut [u8]) {
        datagram[0] = kind;
        datagram[1..HEAD].copy_from_slice(&(self.opened.elapsed().as_nanos() as u64).to_be_bytes());
        _ = self.socket.send_to(datagram, self.source.to).await;
    }

    /// The kind of the next datagram that is answered, and its round trip.
    async fn answer(&self) -> (u8, Duration) {
        let mut head = [0; HEAD];
        while !matches!(self.socket.recv_from(&mut head).await, Ok((HEAD, _))) {}
        let [kind, sent @ ..] = head;
        (kind, self.opened.elapsed().saturating_sub(Duration::from_nanos(u64::from_be_bytes(sent))))
    }

    async fn call(&self) {
        sleep(turn_of(self.source.number)).await;
        let mut answered = 0;
        while answered < CALLS {
            self.send_one(CALL, &mut [0; HEAD]).await;
            answered += usize::from(timeout(CALL_AGAIN, self.answer()).await.is_ok());
        }
        self.source.tally.locked().is_answered = true;
    }

    /// Each datagram leaves at a random moment of its own interval. At even gaps, flows would meet a full queue in the
    /// same order every time, and the same one would always lose.
    async fn send(&self, Datagrams { count, bytes }: Datagrams) {
        let Source { flow, number, tally, signals, .. } = &self.source;
        let (start, mut rng) = (signals.started().await + flow.start, Rng::with_seed(*number as u64));
        let (mut datagram, mut next_answer) = (vec![0; bytes], start);
        for place in 0..count {
            let due = start + flow.length.mul_f64((place as f64 + rng.f64()) / count as f64);
            if due > Instant::now() {
                sleep_until(due).await;
            }
            let asks = place % ANSWER_EVERY == 0 && due >= next_answer;
            if asks {
                next_answer = due + ANSWER_GAP;
            }
            self.send_one(if asks { DATA_TO_ANSWER } else { DATA }, &mut datagram).await;
            let mut tally = tally.locked();
            tally.datagrams += 1;
            tally.punctual += u64::from(due.elapsed() <= LATE);
        }
    }

    async fn time_answers(&self) {
        loop {
            if let (DATA_TO_ANSWER, round_trip) = self.answer().await {
                self.source.tally.locked().note_round_trip(round_trip);
            }
        }
    }
}
