//! UDP to the neighbours. It gives the node links that work over the networks that hosts really have.
//!
//! This file holds the state and sends. `receive.rs` and `strangers.rs` decide whose datagrams are taken, and
//! `upkeep.rs` follows peers, interfaces and the configuration as they change.

mod auth;
mod batch;
mod cookies;
mod discovery;
mod heartbeat;
mod link;
mod links;
mod listing;
mod message;
mod outlet;
mod pieces;
mod receive;
mod size;
mod socket;
mod strangers;
mod trouble;
mod upkeep;

use std::{io, net::IpAddr};

pub use self::auth::Key;
use self::{
    batch::Batch,
    cookies::Cookies,
    discovery::Interface,
    link::{LinkEnd, Origin},
    links::Links,
    outlet::Outlet,
    socket::{Icmp, Path, Socket},
};
pub(super) use self::{
    batch::MAX_DATAGRAMS,
    listing::{Found, look_up},
};
use super::{Config, Link, status::LinkStatus, timers::Ticks};
use crate::{Node, Port, Time};

pub(super) struct Transport {
    outlet: Outlet,
    udp_port: u16,
    links: Links,
    /// Where to look for neighbours.
    interfaces: Vec<Interface>,
    /// Whether any caller that proves to be a member gets a link.
    listens: bool,
    cookies: Cookies,
    /// The address of this host that a stranger last sent to.
    sought_at: Option<IpAddr>,
    ticks: Ticks,
    /// The node's count of changes among its neighbours, when the links were last told of them.
    changes_seen: u64,
}

impl Transport {
    /// It has no links or interfaces yet.
    pub(super) fn open(config: &Config) -> io::Result<Self> {
        // Anybody can forge an ICMP error, so a network with keys waits for silence instead.
        let icmp = if config.key.is_some() || config.security.is_some() { Icmp::Ignored } else { Icmp::Trusted };
        Ok(Self {
            outlet: Outlet {
                socket: Socket::bind(config.port, icmp)?,
                key: config.key.clone(),
                batch: Batch::default(),
            },
            udp_port: config.port,
            links: Links::default(),
            interfaces: Vec::new(),
            listens: false,
            cookies: Cookies::new(),
            sought_at: None,
            ticks: 0,
            changes_seen: 0,
        })
    }

    /// A link to a peer that already has one keeps its port.
    pub(super) fn add_link(&mut self, now: Time, node: &mut Node, link: Link) -> Port {
        let path = Path::to(link.peer);
        let port = self.links.sending_to(path.remote).unwrap_or_else(|| {
            let port = self.links.add(now, node, LinkEnd::new(Origin::Given, link.interface, link.mtu), link.cost);
            self.links.set_path(port, Some(path));
            port
        });
        self.links[port].one_by_one = link.one_by_one;
        port
    }

    /// The datagram may wait for `flush`, and a failure may be that of earlier ones.
    pub(super) fn send(&mut self, node: &mut Node, port: Port, datagram: Vec<u8>) -> io::Result<()> {
        self.links[port].send(&mut self.outlet.on(node, port), datagram)
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.outlet.batch.flush(&self.outlet.socket)
    }

    /// The buffers of the datagrams that have been sent.
    pub(super) fn take_spent(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.outlet.batch.take_spent()
    }

    pub(super) async fn readable(&self) -> io::Result<()> {
        self.outlet.socket.readable().await
    }

    pub(super) fn status(&self, node: &Node) -> Vec<LinkStatus> {
        self.links.iter().map(|(port, end)| end.status(port, node)).collect()
    }
}

/// Reads a datagram as one about the path. Whatever is read must be written and read back the same.
#[cfg(any(test, fuzzing))]
pub(super) fn fuzz(datagram: &[u8]) {
    assert!(Key::new(&[7; 16]).unwrap().open(datagram, None).is_none());
    let Ok(read) = message::Message::parse(datagram) else { return };
    assert_eq!(message::Message::parse(&read.emit()), Ok(read));
    if let message::Message::Piece(piece) = read {
        _ = pieces::Pieces::new().join(piece);
    }
}
