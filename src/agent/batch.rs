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

/// All have the size of the first, but the last may be shorter. The kernel reads each from the buffer that it came in.
#[derive(Debug, Default)]
pub(super) struct Batch {
    datagrams: Vec<Vec<u8>>,
    to: Option<SocketAddr>,
    spent: Vec<Vec<u8>>,
}

impl Batch {
    /// The datagram may wait for `flush`, and a failure may be that of earlier ones. With `alone`, it does not
    /// join them.
    pub(super) fn push(
        &mut self,
        socket: &UdpSocket,
        to: SocketAddr,
        datagram: Vec<u8>,
        alone: bool,
    ) -> io::Result<()> {
        let joins = !alone && self.to == Some(to) && self.has_room_for(&datagram);
        let flushed = if joins { Ok(()) } else { self.flush(socket) };
        self.to = Some(to);
        self.datagrams.push(datagram);
        flushed
    }

    fn has_room_for(&self, datagram: &[u8]) -> bool {
        let (Some(first), Some(last)) = (self.datagrams.first(), self.datagrams.last()) else { return true };
        (datagram.len()..=MAX_SIZE).contains(&first.len())
            && last.len() == first.len()
            && self.datagrams.len() < MAX_DATAGRAMS
    }

    pub(super) fn flush(&mut self, socket: &UdpSocket) -> io::Result<()> {
        let Some(to) = self.to.take() else { return Ok(()) };
        // The kernel refuses a batch that would need fragments, or that the device cannot checksum.
        let sent_together = self.datagrams.len() > 1 && self.send_together(socket, to).is_ok();
        let sent = if sent_together {
            Ok(())
        } else {
            self.datagrams.iter().try_for_each(|datagram| send(socket, to, datagram))
        };
        self.spent.append(&mut self.datagrams);
        sent
    }

    fn send_together(&self, socket: &UdpSocket, to: SocketAddr) -> nix::Result<usize> {
        let size = self.datagrams[0].len() as u16;
        let control = [ControlMessage::UdpGsoSegments(&size)];
        let slices: Vec<IoSlice> = self.datagrams.iter().map(|datagram| IoSlice::new(datagram)).collect();
        sendmsg(socket.as_raw_fd(), &slices, &control, MsgFlags::empty(), Some(&SockaddrStorage::from(to)))
    }

    /// The buffers that it has finished with.
    pub(super) fn take_spent(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.spent.drain(..)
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
            batch.push(&socket, socket.local_addr().unwrap(), vec![0; size], alone).unwrap();
        }
        batch.flush(&socket).unwrap();
        assert_eq!(batch.take_spent().count(), 6);
        for expected in [240, 100, 100, 100] {
            assert_eq!(socket.recv(&mut [0; 1000]).await.unwrap(), expected);
        }
    }
}
