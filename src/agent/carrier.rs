//! The carrier of the host's interfaces, from netlink.

use std::pin::Pin;

use futures_util::{Stream, StreamExt, TryStreamExt};
use rtnetlink::{
    Handle, MulticastGroup,
    packet_core::NetlinkPayload,
    packet_route::{
        RouteNetlinkMessage,
        link::{LinkAttribute, LinkFlags, LinkMessage},
    },
};

use super::{Error, error::Action};

/// An interface's name, and whether it can carry packets.
pub(super) type Carrier = (String, bool);

pub(super) struct Watcher {
    pub netlink: Handle,
    /// `None` stands for events that the kernel had to drop.
    events: Pin<Box<dyn Stream<Item = Option<Carrier>> + Send>>,
}

impl Watcher {
    pub(super) fn open() -> Result<Self, Error> {
        let (connection, netlink, messages) =
            rtnetlink::new_multicast_connection(&[MulticastGroup::Link]).to("open a netlink socket")?;
        tokio::spawn(connection);
        let events = messages.filter_map(|(message, _)| {
            std::future::ready(match message.payload {
                NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewLink(link)) => carrier(link, true).map(Some),
                NetlinkPayload::InnerMessage(RouteNetlinkMessage::DelLink(link)) => carrier(link, false).map(Some),
                NetlinkPayload::Overrun(_) => Some(None),
                _ => None,
            })
        });
        Ok(Self { netlink, events: Box::pin(events) })
    }

    /// Waits for a change. `None` means that some were missed, and that `all` has the present state.
    pub(super) async fn next(&mut self) -> Option<Carrier> {
        match self.events.next().await {
            Some(event) => event,
            None => std::future::pending().await,
        }
    }

    pub(super) async fn all(&mut self) -> Result<Vec<Carrier>, Error> {
        let links =
            self.netlink.link().get().execute().try_filter_map(|link| std::future::ready(Ok(carrier(link, true))));
        links.try_collect().await.to("list the network interfaces")
    }
}

fn carrier(link: LinkMessage, exists: bool) -> Option<Carrier> {
    let up = exists && link.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp);
    link.attributes.into_iter().find_map(|attribute| match attribute {
        LinkAttribute::IfName(name) => Some((name, up)),
        _ => None,
    })
}
