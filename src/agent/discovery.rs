//! Finding neighbours on an interface, which may come and go.

use std::net::{Ipv6Addr, SocketAddrV6};

use nix::net::if_::if_nametoindex;

use super::socket::Socket;
use crate::link::{Endpoints, Sending, Transport};

/// Agents announce themselves to this link-local group with a *beacon*.
const BEACON_GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xd15c);

#[derive(Debug)]
pub(super) struct Interface {
    pub name: String,
    /// The index under which the socket has joined the group.
    joined: Option<u32>,
    is_missing: bool,
}

impl Interface {
    pub(super) fn new(name: String) -> Self {
        Self { name, joined: None, is_missing: false }
    }

    /// Returns the interface's index, if it exists.
    pub(super) fn send_beacon(&mut self, socket: &Socket, udp_port: u16, beacon: &[u8]) -> Option<u32> {
        let index = self.look_up();
        if index != self.joined {
            self.leave(socket);
            self.joined = index.filter(|index| socket.udp.join_multicast_v6(&BEACON_GROUP, *index).is_ok());
        }
        if let Some(index) = index {
            _ = socket.send(
                Endpoints {
                    remote: SocketAddrV6::new(BEACON_GROUP, udp_port, 0, index).into(),
                    local: None,
                    transport: Transport::Udp,
                },
                beacon,
                Sending::Alone,
            );
        }
        index
    }

    /// The next beacon joins the group again. A socket stays a member on an interface that has gone, which uses up its
    /// memory, and does not make it one on a new interface with the same index.
    pub(super) fn leave(&mut self, socket: &Socket) {
        if let Some(index) = self.joined.take() {
            _ = socket.udp.leave_multicast_v6(&BEACON_GROUP, index);
        }
    }

    fn look_up(&mut self) -> Option<u32> {
        let index = if_nametoindex(self.name.as_str()).ok();
        match (std::mem::replace(&mut self.is_missing, index.is_none()), index) {
            (false, None) => tracing::warn!("there is no interface {:?}; waiting for it", self.name),
            (true, Some(_)) => tracing::info!("the interface {:?} has appeared", self.name),
            _ => {}
        }
        index
    }
}
