//! Packets on one of a node's interfaces, in the pcap format.

use std::{
    io::{IoSliceMut, Write},
    os::fd::{AsRawFd, OwnedFd},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use disco_console::check_interrupt;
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

use crate::host::sys;

const SNAPSHOT_LENGTH: u32 = 1 << 17;
/// pcap's link types.
const ETHERNET: u32 = 1;
const RAW_IP: u32 = 101;

pub struct Capture {
    socket: OwnedFd,
    interface: u32,
    link_type: u32,
}

impl Capture {
    /// Opens an interface of this thread's namespace: a link's, or else a TUN device.
    pub fn open(interface: &str, is_link: bool) -> Result<Self> {
        let index = if_nametoindex(interface)
            .with_context(|| format!("the node has no interface {interface}; is it running?"))?;
        let socket =
            socket::socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::EthAll)?;
        socket::bind(socket.as_raw_fd(), &sys::interface_address(index).context("no such interface")?)?;
        socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        socket::setsockopt(&socket, sockopt::RcvBuf, &(4 << 20))?;
        socket::setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(0, 100_000))?;
        Ok(Self { socket, interface: index, link_type: if is_link { ETHERNET } else { RAW_IP } })
    }

    /// Writes packets until a limit or Ctrl-C. Returns how many were written, and how many were missed.
    pub fn write(&self, out: &mut dyn Write, count: Option<u64>, duration: Option<Duration>) -> Result<(u64, u32)> {
        // The magic number for nanoseconds, and version 2.4.
        let header = [0xa1b2_3c4d, 4 << 16 | 2, 0, 0, SNAPSHOT_LENGTH, self.link_type];
        out.write_all(header.map(u32::to_le_bytes).as_flattened()).and_then(|()| out.flush())?;
        let (start, mut written) = (Instant::now(), 0);
        let (mut buffer, mut control) = (vec![0; SNAPSHOT_LENGTH as usize], vec![0; 64]);
        while check_interrupt().is_ok()
            && count.is_none_or(|count| written < count)
            && duration.is_none_or(|limit| start.elapsed() < limit)
        {
            let mut buffers = [IoSliceMut::new(&mut buffer)];
            let message = match socket::recvmsg::<LinkAddr>(
                self.socket.as_raw_fd(),
                &mut buffers,
                Some(&mut control),
                MsgFlags::empty(),
            ) {
                // A link that goes down may come back.
                Err(Errno::EAGAIN | Errno::EINTR | Errno::ENETDOWN) => continue,
                other => other?,
            };
            // Until it was bound, the socket heard every interface.
            if message.address.is_none_or(|address| address.ifindex() != self.interface as usize) {
                continue;
            }
            let stamp = message.cmsgs()?.find_map(|control| {
                if let ControlMessageOwned::ScmTimestampns(stamp) = control {
                    Some(Duration::from(stamp))
                } else {
                    None
                }
            });
            let (stamp, length) = (stamp.unwrap_or_default(), message.bytes);
            let record =
                [stamp.as_secs() as u32, stamp.subsec_nanos(), length as u32, length as u32].map(u32::to_le_bytes);
            out.write_all(&[record.as_flattened(), &buffer[..length]].concat()).and_then(|()| out.flush())?;
            written += 1;
        }
        Ok((written, sys::take_packet_drops(std::os::fd::AsFd::as_fd(&self.socket))?))
    }
}
