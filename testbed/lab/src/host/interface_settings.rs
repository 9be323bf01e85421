//! What the kernel forgets of an interface that is set down, and would keep through a real loss of carrier.
//!
//! A veth pair between two nodes cannot lose its carrier at both ends, so it is set down instead. What a template or a user has
//! configured on it is saved here, and put back when the link returns. A daemon's own routes are left to the daemon.

use futures_util::{StreamExt, TryStreamExt};
use rtnetlink::{
    Error, Handle, RouteMessageBuilder,
    packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_REPLACE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload},
    packet_route::{
        AddressFamily, RouteNetlinkMessage,
        address::AddressMessage,
        neighbour::{NeighbourMessage, NeighbourState},
        route::{RouteAttribute, RouteFlags, RouteMessage, RouteProtocol},
    },
};

#[derive(Debug, Default)]
pub(super) struct InterfaceSettings {
    /// IPv4 addresses stay by themselves.
    ipv6_addresses: Vec<AddressMessage>,
    permanent_neighbors: Vec<NeighbourMessage>,
    static_routes: Vec<RouteMessage>,
}

impl InterfaceSettings {
    pub(super) async fn read(netlink: &Handle, interface: u32) -> Result<Self, Error> {
        let mut addresses: Vec<_> =
            netlink.address().get().set_link_index_filter(interface).execute().try_collect().await?;
        addresses.retain(|address| address.header.family == AddressFamily::Inet6);

        let mut neighbors: Vec<_> = netlink.neighbours().get().execute().try_collect().await?;
        neighbors.retain(|entry| entry.header.ifindex == interface && entry.header.state == NeighbourState::Permanent);

        let of_every_family = RouteMessageBuilder::<std::net::IpAddr>::new().build();
        let mut routes: Vec<_> = netlink.route().get(of_every_family).execute().try_collect().await?;
        routes.retain(|route| matches!(route.header.protocol, RouteProtocol::Boot | RouteProtocol::Static));
        routes.retain(|route| route.attributes.contains(&RouteAttribute::Oif(interface)));
        // The other flags describe the link's state, and the kernel refuses them.
        routes.iter_mut().for_each(|route| route.header.flags &= RouteFlags::Onlink);

        Ok(Self { ipv6_addresses: addresses, permanent_neighbors: neighbors, static_routes: routes })
    }

    pub(super) fn uses_ipv6(&self) -> bool {
        !self.ipv6_addresses.is_empty()
    }

    /// Puts back as much as the kernel takes. The user may have changed something meanwhile that rules the rest out.
    pub(super) async fn restore(self, netlink: &Handle) {
        let addresses = self.ipv6_addresses.into_iter().map(RouteNetlinkMessage::NewAddress);
        let neighbors = self.permanent_neighbors.into_iter().map(RouteNetlinkMessage::NewNeighbour);
        let routes = self.static_routes.into_iter().map(RouteNetlinkMessage::NewRoute);
        for message in addresses.chain(neighbors).chain(routes) {
            if let Err(error) = create_or_replace(netlink, message).await {
                tracing::debug!("cannot restore a setting of a link: {error}");
            }
        }
    }
}

/// Sends a request that `rtnetlink` has no builder for.
pub(super) async fn create_or_replace(netlink: &Handle, message: RouteNetlinkMessage) -> Result<(), Error> {
    let mut request = NetlinkMessage::from(message);
    request.header.flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE;
    let mut replies = netlink.clone().request(request)?;
    while let Some(reply) = replies.next().await {
        if let NetlinkPayload::Error(error) = reply.payload {
            return Err(Error::NetlinkError(error));
        }
    }
    Ok(())
}
