//! The TUN device, with the node's addresses, and the routes for all Disco addresses and for the routed prefixes.

use std::{
    io::{self, Read},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use nix::net::if_::if_nametoindex;
use rtnetlink::{
    LinkUnspec, RouteMessageBuilder,
    packet_route::{
        address::AddressHeaderFlags,
        link::{AfSpecInet6, AfSpecUnspec, In6AddrGenMode, LinkAttribute},
        route::{RouteAttribute, RouteMessage, RouteMetric, RouteScope},
    },
};
use tokio::io::unix::AsyncFd;

use super::{
    Error, Prefix,
    batch::MAX_DATAGRAMS,
    error::Action,
    networks::Networks,
    offload::{Burst, Pushed},
    sys,
};
use crate::{Node, NodeId, gateway};

/// The kernel keeps a neighbour entry for each next hop, even on a TUN device, in a table of 1,024 that all namespaces
/// share. Routing through one made-up gateway with a permanent entry uses none of it.
const GATEWAY: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);

/// The number of that metric, in `linux/rtnetlink.h`.
const RTAX_MTU: u32 = 2;

pub(super) struct Device {
    pub name: String,
    pub index: u32,
    file: AsyncFd<tun::Device>,
    burst: Burst,
}

impl Device {
    pub(super) async fn create(name: &str, id: NodeId, networks: &Networks) -> Result<Self, Error> {
        let mut config = tun::Configuration::default();
        config.tun_name(name).platform_config(|platform| _ = platform.ensure_root_privileges(false).vnet_hdr(true));
        let open = || {
            let device = tun::create(&config)?;
            device.set_nonblock()?;
            // A kernel without it hands packets over one by one.
            _ = sys::enable_offload(&device);
            io::Result::Ok((if_nametoindex(name)?, sys::register(device)?))
        };
        let (index, device) = open().to(format!("create the TUN device {name}"))?;

        let (connection, netlink, _) = rtnetlink::new_connection().to("open a netlink socket")?;
        tokio::spawn(connection);

        // With no link-local address and no multicast, the kernel sends no solicitations or reports into the device.
        let no_autoconfiguration = AfSpecUnspec::Inet6(vec![AfSpecInet6::AddrGenMode(In6AddrGenMode::None)]);
        let link = || LinkUnspec::new_with_index(index);
        // One burst should make one batch. But the kernel cuts a longer one from a LAN into single packets.
        let segments = if networks.shares.is_empty() { MAX_DATAGRAMS as u32 } else { u16::MAX.into() };
        let quiet = link()
            .mtu(Node::MTU as u32)
            .multicast(false)
            .append_extra_attribute(LinkAttribute::GsoMaxSegs(segments))
            .append_extra_attribute(LinkAttribute::AfSpecUnspec(vec![no_autoconfiguration]));
        netlink
            .link()
            .set(quiet.build())
            .execute()
            .await
            .to(format!("configure {name}; is IPv6 enabled in this kernel?"))?;
        // A host may have IPv6 off for new interfaces. If this cannot be changed and matters, the address fails below.
        _ = std::fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "0");
        netlink.link().set(link().up().build()).execute().await.to(format!("bring {name} up"))?;

        let mut address = netlink.address().add(index, id.ipv6().into(), 128);
        address.message_mut().header.flags = AddressHeaderFlags::Nodad;
        address.execute().await.to(format!("give {name} its address; is net.ipv6.conf.default.disable_ipv6 set?"))?;
        netlink.neighbours().add(index, GATEWAY.into()).execute().await.to(format!("add the gateway on {name}"))?;
        let names = NodeId::prefix();
        let added = netlink.route().add(route(index, names)).execute().await;
        added.to(format!("route {names} to {name}; is another agent running?"))?;

        for address in &networks.addresses {
            let added = netlink.address().add(index, (*address).into(), 32).execute().await;
            added.to(format!("give {name} the address {address}"))?;
        }
        for prefix in networks.device_routes() {
            let mut route = route(index, prefix);
            // IPv6 heeds a route's MTU for forwarded packets only if it is locked. To IPv4, that means never to probe.
            let lock = (!prefix.is_ipv4()).then_some(RouteMetric::Lock(1 << RTAX_MTU));
            let metrics = lock.into_iter().chain([RouteMetric::Mtu(gateway::MTU as u32)]);
            route.attributes.push(RouteAttribute::Metrics(metrics.collect()));
            netlink.route().add(route).execute().await.to(format!("route {prefix} to {name}"))?;
        }
        Ok(Self { name: name.into(), index, file: device, burst: Burst::default() })
    }

    pub(super) async fn readable(&self) -> io::Result<()> {
        self.file.readable().await.map(drop)
    }

    /// Reads a frame for `offload::split`. Returns `WouldBlock` when there is nothing to read.
    pub(super) fn try_read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.try_io_mut(tokio::io::Interest::READABLE, |device| device.read(buffer))
    }

    /// The packet may wait for `flush`, and a failure may be that of earlier ones.
    pub(super) fn write(&mut self, packet: Vec<u8>) -> io::Result<()> {
        let Pushed::Refused(packet) = self.burst.push(packet) else { return Ok(()) };
        let flushed = self.flush();
        self.burst.push(packet);
        flushed
    }

    pub(super) fn waiting(&self) -> usize {
        self.burst.waiting()
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.burst.take(|parts| sys::write_frame(self.file.get_ref(), parts)).transpose().map(drop)
    }

    /// The buffers of the packets that have been written.
    pub(super) fn take_spent(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.burst.take_spent()
    }
}

fn route(device: u32, prefix: Prefix) -> RouteMessage {
    let mut route = match prefix.first() {
        IpAddr::V4(first) => RouteMessageBuilder::<Ipv4Addr>::new()
            .destination_prefix(first, prefix.length())
            .scope(RouteScope::Link)
            .build(),
        IpAddr::V6(first) => {
            RouteMessageBuilder::<Ipv6Addr>::new().destination_prefix(first, prefix.length()).gateway(GATEWAY).build()
        }
    };
    route.attributes.push(RouteAttribute::Oif(device));
    route
}
