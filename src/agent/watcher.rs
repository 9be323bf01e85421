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
        address::{AddressAttribute, AddressMessage},
        link::{LinkAttribute, LinkFlags, LinkMessage},
        route::{RouteAttribute, RouteHeader, RouteMessage},
    },
};

use super::{Error, Prefix, bypass, error::Action, networks::Networks};
use crate::NodeId;

#[derive(Debug)]
pub(super) enum Change {
    /// An interface's name, and whether it can carry packets.
    Carrier(String, bool),
    /// What was done to the TUN device, which now cuts the host off.
    Harm(&'static str),
    /// One of the host's other routes or addresses has changed.
    Routes,
    /// The kernel had to drop some changes. `Watcher::all` has the present state.
    Missed,
}

/// The TUN device, with all that it must keep.
#[derive(Clone)]
pub(super) struct Watched {
    index: u32,
    addresses: Vec<IpAddr>,
    routes: Vec<Prefix>,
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
        let mut groups = vec![MulticastGroup::Link, MulticastGroup::Ipv6Ifaddr, MulticastGroup::Ipv6Route];
        if device.addresses.iter().any(IpAddr::is_ipv4) || device.routes.iter().any(|prefix| prefix.is_ipv4()) {
            groups.extend([MulticastGroup::Ipv4Ifaddr, MulticastGroup::Ipv4Route]);
        }
        let (connection, netlink, mut messages) =
            rtnetlink::new_multicast_connection(&groups).to("open a netlink socket")?;
        let connection = connection.boxed().shared();
        let mut driven = connection.clone().fuse();
        let messages = stream::poll_fn(move |context| {
            _ = driven.poll_unpin(context);
            messages.poll_next_unpin(context)
        });
        let watched = device.clone();
        let changes = messages.filter_map(move |(message, _)| {
            std::future::ready(match message.payload {
                NetlinkPayload::InnerMessage(message) => watched.read(message),
                NetlinkPayload::Overrun(_) => Some(Change::Missed),
                _ => None,
            })
        });
        Ok((Self { netlink, connection, device }, changes))
    }

    /// The state of every interface, as if it had just changed.
    pub(super) async fn all(&mut self) -> Result<Vec<Change>, Error> {
        let listed = collect(self.netlink.link().get().execute(), self.connection.clone()).await;
        let links: Vec<LinkMessage> = listed.to("list the network interfaces")?;
        if !links.iter().any(|link| link.header.index == self.device.index) {
            return Ok(vec![Change::Harm(DELETED)]);
        }
        Ok(links.into_iter().filter_map(|link| self.device.read(RouteNetlinkMessage::NewLink(link))).collect())
    }
}

/// The host's routes, of every table and family.
pub(super) async fn routes() -> Result<Vec<RouteMessage>, Error> {
    let (connection, netlink, _) = rtnetlink::new_connection().to("open a netlink socket")?;
    collect(netlink.route().get(RouteMessage::default()).execute(), connection).await.to("list the host's routes")
}

async fn collect<T>(
    answers: impl Stream<Item = Result<T, rtnetlink::Error>>,
    connection: impl Future<Output = ()>,
) -> Result<Vec<T>, rtnetlink::Error> {
    tokio::select! {
        listed = answers.try_collect() => listed,
        () = connection => Err(rtnetlink::Error::RequestFailed),
    }
}

const DELETED: &str = "has been deleted";

impl Watched {
    pub(super) fn new(index: u32, id: NodeId, networks: &Networks) -> Self {
        let addresses = networks.addresses.iter().copied().map(IpAddr::V4).chain([id.ipv6().into()]).collect();
        let routes = networks.device_routes().into_iter().chain([NodeId::prefix()]).collect();
        Self { index, addresses, routes }
    }

    fn read(&self, message: RouteNetlinkMessage) -> Option<Change> {
        use RouteNetlinkMessage::{DelAddress, DelLink, DelRoute, NewAddress, NewLink, NewRoute};

        match message {
            // The kernel takes a device down before it deletes it.
            NewLink(link) if link.header.index == self.index => {
                (!link.header.flags.contains(LinkFlags::Up)).then_some(Change::Harm("has been taken down or deleted"))
            }
            DelLink(link) if link.header.index == self.index => Some(Change::Harm(DELETED)),
            DelAddress(address) if self.is_its_address(&address) => Some(Change::Harm("has lost its address")),
            DelRoute(route) if self.is_its_route(&route) => Some(Change::Harm("has lost its route")),
            NewLink(link) => {
                let is_up = link.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp);
                carrier(link, is_up)
            }
            DelLink(link) => carrier(link, false),
            NewRoute(_) | DelRoute(_) | NewAddress(_) | DelAddress(_) => Some(Change::Routes),
            _ => None,
        }
    }

    fn is_its_address(&self, address: &AddressMessage) -> bool {
        address.header.index == self.index
            && self.addresses.iter().any(|own| address.attributes.contains(&AddressAttribute::Address(*own)))
    }

    fn is_its_route(&self, route: &RouteMessage) -> bool {
        route.header.table == RouteHeader::RT_TABLE_MAIN
            && bypass::destination(route).is_some_and(|prefix| self.routes.contains(&prefix))
            && route.attributes.contains(&RouteAttribute::Oif(self.index))
    }
}

fn carrier(link: LinkMessage, is_up: bool) -> Option<Change> {
    link.attributes.into_iter().find_map(|attribute| match attribute {
        LinkAttribute::IfName(name) => Some(Change::Carrier(name, is_up)),
        _ => None,
    })
}
