//! A copy of each packet on one interface of this host.

use std::{
    io::{self, IoSliceMut, Write},
    os::fd::{AsFd, AsRawFd, OwnedFd},
    thread,
    time::Duration,
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    net::if_::if_nametoindex,
    sys::{
        socket::{
            self, AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, sockopt,
        },
        time::TimeVal,
    },
};
use serde::{Deserialize, Serialize};

use crate::host::sys;

pub(super) const SNAPSHOT_LENGTH: u32 = 1 << 17;
/// A wait for a packet ends after this long, so that the caller can look for Ctrl-C.
pub(super) const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Serialize, Deserialize)]
pub(super) struct Packet {
    /// Since the Unix epoch.
    pub stamp: Duration,
    pub bytes: Vec<u8>,
}

/// What a tap says to a caller on another host, one a line.
#[derive(Serialize, Deserialize)]
pub(super) enum Report {
    Ready,
    Packet(Packet),
    /// The last.
    Missed(u32),
}

pub(super) struct Tap {
    socket: OwnedFd,
    interface: u32,
    buffer: Vec<u8>,
}

impl Tap {
    /// Opens an interface of this thread's namespace.
    pub(super) fn open(interface: &str) -> Result<Self> {
        let index = if_nametoindex(interface)
            .with_context(|| format!("the node has no interface {interface}; is it running?"))?;
        let socket =
            socket::socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::EthAll)?;
        socket::bind(socket.as_raw_fd(), &sys::interface_address(index).context("no such interface")?)?;
        socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        socket::setsockopt(&socket, sockopt::RcvBuf, &(4 << 20))?;
        socket::setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(0, PATIENCE.subsec_micros().into()))?;
        Ok(Self { socket, interface: index, buffer: vec![0; SNAPSHOT_LENGTH as usize] })
    }

    /// `None` if no packet has come for a moment.
    pub(super) fn next(&mut self) -> Result<Option<Packet>> {
        let (mut buffers, mut control) = ([IoSliceMut::new(&mut self.buffer)], [0; 64]);
        let socket = self.socket.as_raw_fd();
        let message = match socket::recvmsg::<LinkAddr>(socket, &mut buffers, Some(&mut control), MsgFlags::empty()) {
            // A link that goes down may come back.
            Err(Errno::EAGAIN | Errno::EINTR | Errno::ENETDOWN) => return Ok(None),
            other => other?,
        };
        // Until it was bound, the socket heard every interface.
        if message.address.is_none_or(|address| address.ifindex() != self.interface as usize) {
            return Ok(None);
        }
        let stamp = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(stamp) => Some(Duration::from(stamp)),
            _ => None,
        });
        let length = message.bytes;
        Ok(Some(Packet { stamp: stamp.unwrap_or_default(), bytes: self.buffer[..length].to_vec() }))
    }

    /// The packets that there was no room for.
    pub(super) fn missed(&self) -> Result<u32> {
        Ok(sys::take_packet_drops(self.socket.as_fd())?)
    }

    pub(super) fn report_until_end_of_input(mut self) -> Result<()> {
        let print = |report: Report| anyhow::Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&report)?)?);
        let input = thread::Builder::new().spawn(|| io::copy(&mut io::stdin(), &mut io::sink()))?;
        print(Report::Ready)?;
        while !input.is_finished() {
            self.next()?.map(Report::Packet).map(print).transpose()?;
        }
        print(Report::Missed(self.missed()?))
    }
}
