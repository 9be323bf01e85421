//! A namespace for each node, and the links between them.

use std::{fmt, io, time::Duration};

use anyhow::{Context, Result};
use disco_router::Port;
use rtnetlink::{
    Error, Handle, LinkMessageBuilder, LinkUnspec, LinkVeth,
    packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute},
};
use serde::{Deserialize, Serialize};

use super::{
    Namespace,
    layout::{self, End},
    netem,
    relay::Relay,
};
use crate::{
    failure::check_interrupt,
    progress::Phase,
    topology::{Graph, Index, Link},
};

const LOOPBACK: u32 = 1;

/// What applies the links' latencies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Backend {
    Netem,
    Relay,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Netem { "netem" } else { "relay" })
    }
}

/// Dropping it lets the kernel clear every device in bulk, which is far faster than deleting them.
#[derive(Debug)]
pub(super) struct Wiring {
    pub namespaces: Vec<Namespace>,
    pub relay: Option<Relay>,
}

impl Wiring {
    pub(super) fn build(graph: &Graph, links: &[Link], backend: Backend, phase: &Phase) -> Result<Self> {
        let latencies = links.iter().map(|link| Duration::from_micros(link.latency.0)).collect();
        let relay = (backend == Backend::Relay)
            .then(|| Relay::start(latencies))
            .transpose()
            .context("cannot start the relay")?;
        let mut wiring = Self { namespaces: Vec::new(), relay };

        for _ in 0..graph.len() {
            check_interrupt()?;
            let namespace = Namespace::create().context("cannot create a network namespace")?;
            namespace.set_default_ipv6(false).context("cannot switch IPv6 off on a namespace's links")?;
            wiring.namespaces.push(namespace);
        }
        for node in 0..graph.len() {
            check_interrupt()?;
            let namespace = &wiring.namespaces[node];
            let wire = async |netlink: &Handle| {
                set_up(netlink, LOOPBACK).await?;
                for port in (0..graph.edges(node).len() as u32).map(Port) {
                    wiring.create_veth(netlink, graph, links, node, port).await?;
                    wiring.configure(netlink, graph, links, node, port).await?;
                }
                Ok(())
            };
            namespace
                .netlink(wire)
                .and_then(|()| namespace.set_default_ipv6(true))
                .context("cannot create a node's links")?;
            phase.step();
        }
        Ok(wiring)
    }

    /// Frames that the links lost without being told to.
    pub(super) fn drops(&self) -> io::Result<u64> {
        match &self.relay {
            Some(relay) => relay.dropped(),
            None => self.namespaces.iter().map(|namespace| namespace.netlink(netem::drops)).sum(),
        }
    }

    /// Makes a node's interface, unless the node at the other end has made both.
    async fn create_veth(
        &self,
        netlink: &Handle,
        graph: &Graph,
        links: &[Link],
        node: Index,
        port: Port,
    ) -> Result<(), Error> {
        let edge = graph.edges(node)[port.0 as usize];
        let end = End::at(node, edge.link, links);
        let veth = LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth);
        let far = match self.relay.as_ref().filter(|_| links[edge.link].latency.0 > 0) {
            Some(relay) => single_queue(veth)
                .name(end.hub_name())
                .index(end.hub_index())
                .setns_by_fd(relay.hub(edge.link).descriptor())
                .up(),
            None if node < edge.peer => self.node_side(veth, edge.peer, edge.peer_port, end.other()),
            None => return Ok(()),
        };
        let near = self.node_side(LinkMessageBuilder::<LinkUnspec>::new(), node, port, end);
        netlink.link().add(far.set_info_data(InfoData::Veth(InfoVeth::Peer(near.build()))).build()).execute().await
    }

    fn node_side<T>(&self, link: LinkMessageBuilder<T>, node: Index, port: Port, end: End) -> LinkMessageBuilder<T> {
        let link = single_queue(link).name(layout::interface_name(port)).index(layout::interface_index(port));
        link.address(end.mac()).setns_by_fd(self.namespaces[node].descriptor())
    }

    async fn configure(
        &self,
        netlink: &Handle,
        graph: &Graph,
        links: &[Link],
        node: Index,
        port: Port,
    ) -> Result<(), Error> {
        let link = graph.edges(node)[port.0 as usize].link;
        let (end, interface) = (End::at(node, link, links), layout::interface_index(port));
        if self.relay.is_none() && links[link].latency.0 > 0 {
            netem::apply(netlink, interface, links[link].latency).await?;
        }
        set_up(netlink, interface).await?;
        let mut address = netlink.address().add(interface, end.address().into(), 31);
        // A /31 has no broadcast address, and `rtnetlink` would make the peer's address one.
        address
            .message_mut()
            .attributes
            .retain(|attribute| !matches!(attribute, rtnetlink::packet_route::address::AddressAttribute::Broadcast(_)));
        address.execute().await?;
        // A permanent entry needs no ARP, and does not count against the table that all namespaces share.
        netlink
            .neighbours()
            .add(interface, end.other().address().into())
            .link_layer_address(&end.other().mac())
            .execute()
            .await
    }
}

/// A veth otherwise has queues for every core.
fn single_queue<T>(link: LinkMessageBuilder<T>) -> LinkMessageBuilder<T> {
    link.append_extra_attribute(LinkAttribute::NumTxQueues(1)).append_extra_attribute(LinkAttribute::NumRxQueues(1))
}

async fn set_up(netlink: &Handle, interface: u32) -> Result<(), Error> {
    netlink.link().set(LinkUnspec::new_with_index(interface).up().build()).execute().await
}
