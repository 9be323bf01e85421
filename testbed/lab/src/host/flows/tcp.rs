//! A flow of TCP, as fast as it can. A connection that breaks is made again.

use std::{io, net::Ipv6Addr, os::fd::AsFd, sync::Arc, time::Duration};

use nix::sys::socket::{getsockopt, setsockopt, sockopt};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    time::{Instant, sleep, sleep_until, timeout},
};

use super::{Received, Sent, Shared, Signals, Source, turn_of};
use crate::{
    host::{namespace::Node, sys},
    locking::Lock,
};

static PAYLOAD: [u8; 1 << 17] = [0; _];
const READ_BYTES: usize = 1 << 16;
const CONNECT_AGAIN: Duration = Duration::from_millis(200);
/// How often the kernel is asked for its estimate of the round trip.
const SAMPLE_PERIOD: Duration = Duration::from_millis(250);

fn open(node: &Node) -> io::Result<TcpSocket> {
    let socket = node.namespace.enter(TcpSocket::new_v6)??;
    // Routers that forward in the kernel count hops in the packet itself.
    setsockopt(&socket, sockopt::Ipv6Ttl, &255)?;
    // What the kernel still holds when a flow ends must not load the links afterwards.
    socket.set_zero_linger()?;
    Ok(socket)
}

/// Returns its port.
pub(super) fn listen(node: &Node, tally: Shared<Received>, signals: Signals) -> io::Result<u16> {
    let socket = open(node)?;
    socket.bind((Ipv6Addr::UNSPECIFIED, 0).into())?;
    let listener = socket.listen(4)?;
    let port = listener.local_addr()?.port();
    tokio::spawn(async move {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => _ = tokio::spawn(receive(stream, tally.clone(), signals.clone())),
                Err(_) => sleep(CONNECT_AGAIN).await,
            }
        }
    });
    Ok(port)
}

async fn receive(mut stream: TcpStream, tally: Shared<Received>, signals: Signals) {
    let mut buffer = vec![0; READ_BYTES];
    while let Ok(length @ 1..) = stream.read(&mut buffer).await {
        tally.locked().note(signals.elapsed(), length);
    }
}

pub(super) fn connect(node: Arc<Node>, source: Source) {
    tokio::spawn(async move {
        tokio::select! {
            () = keep_sending(&node, &source) => {}
            () = source.signals.ended(source.flow.start + source.flow.length) => {}
        }
    });
}

async fn keep_sending(node: &Node, Source { flow, number, to, tally, signals }: &Source) {
    sleep(turn_of(*number)).await;
    loop {
        let connecting = async { open(node)?.connect((*to).into()).await };
        if let Ok(Ok(stream)) = timeout(flow.patience, connecting).await {
            tally.locked().is_answered = true;
            sleep_until(signals.started().await + flow.start).await;
            _ = Connection::new(stream, tally.clone()).send().await;
        }
        sleep(CONNECT_AGAIN).await;
    }
}

/// It enters its retransmissions in the tally when it is dropped.
struct Connection {
    stream: TcpStream,
    tally: Shared<Sent>,
    /// Those of the handshake.
    earlier_retransmits: u32,
}

impl Connection {
    fn new(stream: TcpStream, tally: Shared<Sent>) -> Self {
        let control = getsockopt(&stream, sockopt::TcpCongestion).ok();
        tally.locked().congestion_control = control.map(|name| name.to_string_lossy().trim_end_matches('\0').into());
        let earlier_retransmits = sys::tcp_info(stream.as_fd()).map_or(0, |info| info.tcpi_total_retrans);
        Self { stream, tally, earlier_retransmits }
    }

    async fn send(mut self) -> io::Result<()> {
        loop {
            let next_sample = Instant::now() + SAMPLE_PERIOD;
            let write = async {
                loop {
                    self.stream.write_all(&PAYLOAD).await?;
                }
            };
            tokio::time::timeout_at(next_sample, write).await.unwrap_or(io::Result::Ok(()))?;
            let round_trip = sys::tcp_info(self.stream.as_fd())?.tcpi_rtt;
            self.tally.locked().note_round_trip(Duration::from_micros(round_trip.into()));
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let Ok(info) = sys::tcp_info(self.stream.as_fd()) else { return };
        let mut tally = self.tally.locked();
        tally.retransmits += u64::from(info.tcpi_total_retrans.saturating_sub(self.earlier_retransmits));
        tally.segment_bytes = info.tcpi_snd_mss;
    }
}
