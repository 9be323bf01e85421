//! What happens to the host's interfaces, from netlink.

use std::net::IpAddr;

use futures_util::{
    FutureExt, Stream, StreamExt, TryStreamExt,
    future::{BoxFuture, Shared},
    stream,
};
use rtnetlink::{
    Handle, MulticastGroup,
    packet_core::NetlinkPayload,
    packet_route::{
        RouteNetlinkMessage,
        address::AddressAttribute,
        link::{LinkAttribute, LinkFlags, LinkMessage},
        route::{RouteAttribute, RouteMessage},
    },
};

use super::{Error, device::PREFIX_LENGTH, error::Action};
use crate::NodeId;

#[derive(Debug)]
pub(super) enum Change {
    /// An interface's name, and whether it can carry packets.
    Carrier(String, bool),
    /// What was done to the TUN device, which now cuts the host off.
    Harm(&'static str),
    /// The kernel had to drop some changes. `Watcher::all` has the present state.
    Missed,
}

/// The TUN device.
#[derive(Clone, Copy)]
pub(super) struct Watched {
    pub index: u32,
    pub id: NodeId,
}

pub(super) struct Watcher {
    netlink: Handle,
    /// Whoever waits for a message drives it. A task of its own could be left waiting while packets went into a dead link.
    connection: Shared<BoxFuture<'static, ()>>,
    device: Watched,
}

impl Watcher {
    /// The device must be up.
    pub(super) fn open(device: Watched) -> Result<(Self, impl Stream<Item = Change>), Error> {
        let groups = [MulticastGroup::Link, MulticastGroup::Ipv6Ifaddr, MulticastGroup::Ipv6Route];
        let (connection, netlink, mut messages) =
            rtnetlink::new_multicast_connection(&groups).to("open a netlink socket")?;
        let connection = connection.boxed().shared();
        let mut driven = connection.clone().fuse();
        let messages = stream::poll_fn(move |context| {
            _ = driven.poll_unpin(context);
            messages.poll_next_unpin(context)
        });
        let changes = messages.filter_map(move |(message, _)| {
            std::future::ready(match message.payload {
                NetlinkPayload::InnerMessage(message) => device.read(message),
                NetlinkPayload::Overrun(_) => Some(Change::Missed),
                _ => None,
            })
        });
        Ok((Self { netlink, connection, device }, changes))
    }

    /// The state of every interface, as if it had just changed.
    pub(super) async fn all(&mut self) -> Result<Vec<Change>, Error> {
        let listed = tokio::select! {
            listed = self.netlink.link().get().execute().try_collect() => listed,
            () = self.connection.clone() => Err(rtnetlink::Error::RequestFailed),
        };
        let links: Vec<LinkMessage> = listed.to("list the network interfaces")?;
        if !links.iter().any(|link| link.header.index == self.device.index) {
            return Ok(vec![Change::Harm(DELETED)]);
        }
        Ok(links.into_iter().filter_map(|link| self.device.read(RouteNetlinkMessage::NewLink(link))).collect())
    }
}

const DELETED: &str = "has been deleted";

impl Watched {
    fn read(self, message: RouteNetlinkMessage) -> Option<Change> {
        use RouteNetlinkMessage::{DelAddress, DelLink, DelRoute, NewLink};

        let own_address = AddressAttribute::Address(IpAddr::V6(self.id.ipv6()));
        match message {
            // The kernel takes a device down before it deletes it.
            NewLink(link) if link.header.index == self.index => {
                (!link.header.flags.contains(LinkFlags::Up)).then_some(Change::Harm("has been taken down or deleted"))
            }
            DelLink(link) if link.header.index == self.index => Some(Change::Harm(DELETED)),
            DelAddress(address) if address.header.index == self.index && address.attributes.contains(&own_address) => {
                Some(Change::Harm("has lost its address"))
            }
            DelRoute(route) if self.is_its_route(&route) => Some(Change::Harm("has lost its route")),
            NewLink(link) => {
                let is_up = link.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp);
                carrier(link, is_up)
            }
            DelLink(link) => carrier(link, false),
            _ => None,
        }
    }

    fn is_its_route(self, route: &RouteMessage) -> bool {
        route.header.destination_prefix_length == PREFIX_LENGTH
            && route.attributes.contains(&RouteAttribute::Oif(self.index))
    }
}

fn carrier(link: LinkMessage, is_up: bool) -> Option<Change> {
    link.attributes.into_iter().find_map(|attribute| match attribute {
        LinkAttribute::IfName(name) => Some(Change::Carrier(name, is_up)),
        _ => None,
    })
}
