//! Sending a run of datagrams to one neighbour in one system call, with UDP segmentation offload.

use nix::libc::EMSGSIZE;

use super::socket::Socket;
use crate::link::{Endpoints, SendFailure, Sending, Transmit};

/// As many of the largest size as fit in the 64 KiB that one call can take.
pub(super) const MAX_DATAGRAMS: usize = 44;
const MAX_SIZE: usize = 1472;

/// All have the size of the first, but the last may be shorter. The kernel reads each from the buffer that it came in.
#[derive(Debug, Default)]
pub(super) struct Batch {
    datagrams: Vec<Vec<u8>>,
    to: Option<(Endpoints, Sending)>,
    /// The buffers that it has finished with.
    pub spent: Vec<Vec<u8>>,
    pub failures: Vec<(Endpoints, SendFailure)>,
}

impl Batch {
    /// The datagram may wait for `flush`.
    pub(super) fn push(&mut self, socket: &Socket, Transmit { to, datagram, sending }: Transmit) {
        let joins = self.to.is_some_and(|(ours, first)| ours == to && first != Sending::ShortLived);
        if sending != Sending::Batched || !joins || !self.has_room_for(&datagram) {
            self.flush(socket);
        }
        self.to = Some((to, sending));
        self.datagrams.push(datagram);
    }

    pub(super) fn waiting(&self) -> usize {
        self.datagrams.len()
    }

    fn has_room_for(&self, datagram: &[u8]) -> bool {
        let (Some(first), Some(last)) = (self.datagrams.first(), self.datagrams.last()) else { return true };
        (datagram.len()..=MAX_SIZE).contains(&first.len())
            && last.len() == first.len()
            && self.datagrams.len() < MAX_DATAGRAMS
    }

    pub(super) fn flush(&mut self, socket: &Socket) {
        let Some((to, sending)) = self.to.take() else { return };
        // The kernel refuses a batch that the device cannot checksum.
        let sent_together = self.datagrams.len() > 1 && socket.send_together(to, &self.datagrams).is_ok();
        for datagram in self.datagrams.iter().filter(|_| !sent_together) {
            let failure = socket.send(to, datagram, sending).err().map(|error| match error.raw_os_error() {
                Some(EMSGSIZE) => SendFailure::TooLarge(datagram.len()),
                _ => SendFailure::Other(error.to_string()),
            });
            self.failures.extend(failure.map(|failure| (to, failure)));
        }
        self.spent.append(&mut self.datagrams);
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::UdpSocket;

    use super::*;

    /// On the loopback interface, a socket with receive offload reads what was sent in one call as one.
    #[tokio::test]
    async fn datagrams_travel_together_unless_they_must_not() {
        let socket = Socket { udp: UdpSocket::bind("127.0.0.1:0").await.unwrap(), bypass: Default::default() };
        nix::sys::socket::setsockopt(&socket.udp, nix::sys::socket::sockopt::UdpGroSegment, &true).unwrap();
        let mut batch = Batch::default();
        let to = Endpoints::to(socket.udp.local_addr().unwrap());
        let (batched, alone) = (Sending::Batched, Sending::Alone);
        for (size, sending) in
            [(100, batched), (100, batched), (40, batched), (100, batched), (100, alone), (100, alone)]
        {
            batch.push(&socket, Transmit { to, datagram: vec![0; size], sending });
        }
        batch.flush(&socket);
        assert_eq!((batch.spent.len(), batch.failures.len()), (6, 0));
        for expected in [240, 100, 100, 100] {
            assert_eq!(socket.udp.recv(&mut [0; 1000]).await.unwrap(), expected);
        }
    }
}
