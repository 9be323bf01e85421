//! A namespace for each node, and the links between them.

use std::io;

use anyhow::{Context, Result};
use disco_console::{Phase, check_interrupt};
use disco_results::Backend;
use disco_router::Port;
use disco_topology::{Edge, Index, Shape, World};
use rtnetlink::{
    Error, Handle, LinkMessageBuilder, LinkUnspec, LinkVeth,
    packet_route::{
        address::AddressAttribute,
        link::{InfoData, InfoKind, InfoVeth, LinkAttribute},
    },
};

use super::{
    Namespace,
    layout::{self, End, LOOPBACK},
    netem,
    relay::Relay,
};

/// A link as the kernel has it.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Wire {
    /// It has, or has had, a shape to apply. Until then it is a bare veth pair.
    shaped: bool,
    shape: Shape,
    carrier: bool,
}

/// Dropping it lets the kernel clear every device in bulk, which is far faster than deleting them.
#[derive(Debug)]
pub(super) struct Wiring {
    pub namespaces: Vec<Namespace>,
    pub relay: Option<Relay>,
    wires: Vec<Wire>,
}

/// One end of a link that has to change.
struct Job {
    node: Index,
    port: Port,
    edge: Edge,
    end: End,
    old: Option<Wire>,
    new: Wire,
}

impl Wiring {
    /// With no nodes yet, and room for about this many links.
    pub(super) fn new(backend: Backend, links: usize) -> Result<Self> {
        let relay =
            (backend == Backend::Relay).then(|| Relay::start(links)).transpose().context("cannot start the relay")?;
        Ok(Self { namespaces: Vec::new(), relay, wires: Vec::new() })
    }

    pub(super) fn add_namespaces(&mut self, nodes: usize) -> Result<()> {
        while self.namespaces.len() < nodes {
            check_interrupt()?;
            let namespace = Namespace::create().context("cannot create a network namespace")?;
            namespace.disable_ipv6().context("cannot switch IPv6 off on a namespace's links")?;
            namespace.widen_tcp().context("cannot set the size of TCP's buffers in a namespace")?;
            self.namespaces.push(namespace);
        }
        Ok(())
    }

    /// Makes the links match the world, in one step of `phase` a node.
    pub(super) fn follow(&mut self, world: &World, phase: &Phase) -> Result<()> {
        let wire = |link| {
            let shape = world.shape(link).unwrap_or_default();
            Wire {
                shaped: !shape.is_bare() || self.wires.get(link).is_some_and(|old| old.shaped),
                shape,
                carrier: world.has_carrier(link),
            }
        };
        let wires: Vec<Wire> = (0..world.topology().links.len()).map(wire).collect();
        if let Some(relay) = &self.relay {
            relay.set_shapes(wires.iter().map(|wire| (wire.shaped && wire.carrier).then_some(wire.shape)));
        }
        for node in 0..world.topology().len() {
            check_interrupt()?;
            let job = |(port, &edge): (Port, &Edge)| {
                let end = End::at(node, edge.link, &world.topology().links);
                Job { node, port, edge, end, old: self.wires.get(edge.link).copied(), new: wires[edge.link] }
            };
            let jobs: Vec<Job> = world.graph().ports(node).map(job).filter(|job| job.old != Some(job.new)).collect();
            if !jobs.is_empty() {
                let requests = async |netlink: &Handle| {
                    set_up(netlink, LOOPBACK, true).await?;
                    for job in &jobs {
                        self.carry_out(netlink, job).await?;
                    }
                    Ok(())
                };
                self.namespaces[node]
                    .netlink(requests)
                    .with_context(|| format!("cannot set up the links of {}", world.topology().names[node]))?;
            }
            phase.step();
        }
        self.wires = wires;
        Ok(())
    }

    /// Frames that the links lost without being told to.
    pub(super) fn drops(&self, world: &World) -> io::Result<u64> {
        if let Some(relay) = &self.relay {
            return relay.dropped();
        }
        let at_node = |(node, namespace): (Index, &Namespace)| {
            let lossless =
                |edge: &Edge| world.shape(edge.link).is_some_and(|shape| shape.loss == 0.0 && shape.rate.is_none());
            let ports = world.graph().ports(node).filter(|(_, edge)| lossless(edge));
            let interfaces: Vec<u32> = ports.map(|(port, _)| layout::interface_index(port)).collect();
            namespace.netlink(async |netlink| netem::drops(netlink, &interfaces).await)
        };
        self.namespaces.iter().enumerate().map(at_node).sum()
    }

    /// Of a link's two nodes, the earlier one comes here first, and does what concerns both ends.
    async fn carry_out(&self, netlink: &Handle, job: &Job) -> Result<(), Error> {
        let Job { end, old, new, .. } = *job;
        let (interface, first) = (layout::interface_index(job.port), job.node < job.edge.peer);
        let relay = self.relay.as_ref().filter(|_| new.shaped);
        let rewired = relay.is_some() && old.is_some_and(|old| !old.shaped);
        if rewired && first {
            netlink.link().del(interface).execute().await?;
        }
        let old = old.filter(|_| !rewired);
        if old.is_none() {
            if first || relay.is_some() {
                self.create_veth(netlink, job, relay).await?;
            }
            let mut address = netlink.address().add(interface, end.address().into(), 31);
            // A /31 has no broadcast address, and `rtnetlink` would make the peer's address one.
            address.message_mut().attributes.retain(|attribute| !matches!(attribute, AddressAttribute::Broadcast(_)));
            address.execute().await?;
        }
        if self.relay.is_none() && new.shaped && old.is_none_or(|old| old.shape != new.shape) {
            netem::apply(netlink, interface, new.shape).await?;
        }
        // This cuts bursts up on their way to the relay. Under netem it only keeps TCP from making any: the kernel cuts
        // after the qdisc, so the agents are told to send one by one.
        let whole = |wire: Wire| {
            wire.shape.treats_frames_alike()
                && (!wire.shaped || self.relay.as_ref().is_none_or(Relay::carries_udp_bursts))
        };
        if whole(new) != old.is_none_or(whole) {
            let most = LinkAttribute::GsoMaxSegs(if whole(new) { u16::MAX.into() } else { 1 });
            netlink
                .link()
                .set(LinkUnspec::new_with_index(interface).append_extra_attribute(most).build())
                .execute()
                .await?;
        }
        if new.carrier != old.is_some_and(|old| old.carrier) {
            set_up(netlink, interface, new.carrier).await?;
            if new.carrier {
                // A permanent entry needs no ARP, and does not count against the table that all namespaces share. Taking
                // the interface down deletes it.
                let neighbor = netlink.neighbours().add(interface, end.other().address().into());
                neighbor.link_layer_address(&end.other().mac()).replace().execute().await?;
            }
        }
        Ok(())
    }

    async fn create_veth(
        &self,
        netlink: &Handle,
        &Job { node, port, edge, end, .. }: &Job,
        relay: Option<&Relay>,
    ) -> Result<(), Error> {
        let (veth, peer) = (
            LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth),
            LinkMessageBuilder::<LinkUnspec>::new(),
        );
        // Only the pair's first interface can be created up. Older kernels look for its index in the caller's namespace.
        let (veth, peer) = match relay {
            Some(relay) => {
                let hub_side = single_queue(veth).name(end.hub_name()).index(end.hub_index());
                (hub_side.setns_by_fd(relay.hub(edge.link).descriptor()).up(), self.node_side(peer, node, port, end))
            }
            None => {
                (self.node_side(veth, node, port, end), self.node_side(peer, edge.peer, edge.peer_port, end.other()))
            }
        };
        netlink.link().add(veth.set_info_data(InfoData::Veth(InfoVeth::Peer(peer.build()))).build()).execute().await
    }

    fn node_side<T>(&self, link: LinkMessageBuilder<T>, node: Index, port: Port, end: End) -> LinkMessageBuilder<T> {
        let link = single_queue(link).name(layout::interface_name(port)).index(layout::interface_index(port));
        link.address(end.mac()).setns_by_fd(self.namespaces[node].descriptor())
    }
}

/// A veth otherwise has queues for every core.
fn single_queue<T>(link: LinkMessageBuilder<T>) -> LinkMessageBuilder<T> {
    link.append_extra_attribute(LinkAttribute::NumTxQueues(1)).append_extra_attribute(LinkAttribute::NumRxQueues(1))
}

pub(super) async fn set_up(netlink: &Handle, interface: u32, up: bool) -> Result<(), Error> {
    let link = LinkUnspec::new_with_index(interface);
    netlink.link().set(if up { link.up() } else { link.down() }.build()).execute().await
}
