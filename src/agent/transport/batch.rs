//! Sending a run of datagrams to one neighbour in one system call, with UDP segmentation offload.

use std::io;

use super::socket::{Path, Socket};

/// As many of the largest size as fit in the 64 KiB that one call can take.
pub(in crate::agent) const MAX_DATAGRAMS: usize = 44;
const MAX_SIZE: usize = 1472;

/// All have the size of the first, but the last may be shorter. The kernel reads each from the buffer that it came in.
#[derive(Debug, Default)]
pub(super) struct Batch {
    datagrams: Vec<Vec<u8>>,
    to: Option<Path>,
    spent: Vec<Vec<u8>>,
}

impl Batch {
    /// The datagram may wait for `flush`, and a failure may be that of earlier ones. With `alone`, it does not
    /// join them.
    pub(super) fn push(&mut self, socket: &Socket, to: Path, datagram: Vec<u8>, alone: bool) -> io::Result<()> {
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

    pub(super) fn flush(&mut self, socket: &Socket) -> io::Result<()> {
        let Some(to) = self.to.take() else { return Ok(()) };
        // The kernel refuses a batch that the device cannot checksum.
        let sent_together = self.datagrams.len() > 1 && socket.send_together(to, &self.datagrams).is_ok();
        let sent = if sent_together {
            Ok(())
        } else {
            self.datagrams.iter().try_for_each(|datagram| socket.send(to, datagram))
        };
        self.spent.append(&mut self.datagrams);
        sent
    }

    /// The buffers that it has finished with.
    pub(super) fn take_spent(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.spent.drain(..)
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::UdpSocket;

    use super::*;

    /// On the loopback interface, a socket with receive offload reads what was sent in one call as one.
    #[tokio::test]
    async fn datagrams_travel_together_unless_they_must_not() {
        let socket = Socket(UdpSocket::bind("127.0.0.1:0").await.unwrap());
        nix::sys::socket::setsockopt(&socket.0, nix::sys::socket::sockopt::UdpGroSegment, &true).unwrap();
        let mut batch = Batch::default();
        for (size, alone) in [(100, false), (100, false), (40, false), (100, false), (100, true), (100, true)] {
            batch.push(&socket, Path::to(socket.0.local_addr().unwrap()), vec![0; size], alone).unwrap();
        }
        batch.flush(&socket).unwrap();
        assert_eq!(batch.take_spent().count(), 6);
        for expected in [240, 100, 100, 100] {
            assert_eq!(socket.0.recv(&mut [0; 1000]).await.unwrap(), expected);
        }
    }
}
