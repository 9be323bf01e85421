//! Sending a run of datagrams to one neighbour in one system call, with UDP segmentation offload.

use std::{
    io::{self, IoSlice},
    net::SocketAddr,
    os::fd::AsRawFd,
};

use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrStorage, sendmsg};
use tokio::net::UdpSocket;

/// As many of the largest size as fit in the 64 KiB that one call can take.
pub(super) const MAX_DATAGRAMS: usize = 44;
const MAX_SIZE: usize = 1472;

/// All have the size of the first, but the last may be shorter.
#[derive(Debug, Default)]
pub(super) struct Batch {
    bytes: Vec<u8>,
    size: usize,
    to: Option<SocketAddr>,
}

impl Batch {
    /// The datagram may wait for `flush`, and a failure may be that of earlier ones. With `alone`, it does not
    /// join them.
    pub(super) fn push(&mut self, socket: &UdpSocket, to: SocketAddr, datagram: &[u8], alone: bool) -> io::Result<()> {
        let fits = !alone
            && self.to == Some(to)
            && (datagram.len()..=MAX_SIZE).contains(&self.size)
            && self.bytes.len().is_multiple_of(self.size)
            && self.bytes.len() < MAX_DATAGRAMS * self.size;
        let flushed = if fits { Ok(()) } else { self.flush(socket) };
        if self.to.replace(to).is_none() {
            self.size = datagram.len();
        }
        self.bytes.extend_from_slice(datagram);
        flushed
    }

    pub(super) fn flush(&mut self, socket: &UdpSocket) -> io::Result<()> {
        let Some(to) = self.to.take() else { return Ok(()) };
        let together = || {
            let size = self.size as u16;
            let address = SockaddrStorage::from(to);
            let control = [ControlMessage::UdpGsoSegments(&size)];
            sendmsg(socket.as_raw_fd(), &[IoSlice::new(&self.bytes)], &control, MsgFlags::empty(), Some(&address))
        };
        // The kernel refuses a batch that would need fragments, or that the device cannot checksum.
        let sent_together = self.bytes.len() > self.size && together().is_ok();
        let sent = if sent_together {
            Ok(())
        } else {
            self.bytes.chunks(self.size.max(1)).try_for_each(|datagram| send(socket, to, datagram))
        };
        self.bytes.clear();
        sent
    }
}

fn send(socket: &UdpSocket, to: SocketAddr, datagram: &[u8]) -> io::Result<()> {
    // The failure may be that of an earlier datagram, to another peer.
    socket.try_send_to(datagram, to).or_else(|_| socket.try_send_to(datagram, to)).map(drop)
}

#[cfg(test)]
mod tests {
    use nix::sys::socket::{setsockopt, sockopt};

    use super::*;

    /// On the loopback interface, a socket with receive offload reads what was sent in one call as one.
    #[tokio::test]
    async fn datagrams_travel_together_unless_they_must_not() {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        setsockopt(&socket, sockopt::UdpGroSegment, &true).unwrap();
        socket.writable().await.unwrap();
        let mut batch = Batch::default();
        for (size, alone) in [(100, false), (100, false), (40, false), (100, false), (100, true), (100, true)] {
            batch.push(&socket, socket.local_addr().unwrap(), &vec![0; size], alone).unwrap();
        }
        batch.flush(&socket).unwrap();
        for expected in [240, 100, 100, 100] {
            assert_eq!(socket.recv(&mut [0; 1000]).await.unwrap(), expected);
        }
    }
}
