//! The links of this host's nodes.
//!
//! A node's interface loses its carrier when the other end of its veth pair is set down. For a link through the relay,
//! that end is in a hub. Otherwise it is the neighbour's interface, so both are set down.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    sync::Arc,
};

use anyhow::{Context, Result};
use disco_console::check_interrupt;
use disco_results::Backend;
use disco_router::Port;
use disco_topology::{Duplex, Index, Told};
use rtnetlink::{
    Error, Handle, LinkMessageBuilder, LinkUnspec, LinkVeth,
    packet_route::{
        address::AddressAttribute,
        link::{InfoData, InfoKind, InfoVeth, LinkAttribute},
    },
};

use super::{
    Drops, HostId, Tunnel,
    calls::{LinkCounter, LinkEnd, LinkState, NodeLinks, Precision},
    counters::{self, Backlog, Interfaces, Sent},
    interface_settings::InterfaceSettings,
    namespace::{Node, Nodes},
    netem,
    netlink::{KeptNetlinks, Netlink},
    relay::{Line, Relay},
};
use crate::layout::{self, End, LOOPBACK};

/// One end of a link as the kernel has it.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Wire {
    node: Index,
    port: Port,
    /// It has, or has had, a shape to apply. Until then it is a bare veth pair.
    shaped: bool,
    /// The direction that leaves this end comes first.
    shapes: Duplex,
    one_by_one: bool,
    carrier: bool,
    /// The host of its other end, if that is not this one.
    far_host: Option<HostId>,
    /// It leads to the relay, and not straight to the neighbour.
    relayed: bool,
}

impl Wire {
    /// Whether the node's own interface is up.
    fn is_set_up(self) -> bool {
        self.carrier || self.relayed
    }
}

/// Dropping it and the namespaces lets the kernel clear every device in bulk, which is far faster than deleting them.
#[derive(Debug)]
pub(super) struct Wiring {
    backend: Backend,
    relay: Option<Relay>,
    netem: netem::Shaper,
    backlog: Backlog,
    wires: BTreeMap<End, Wire>,
    /// Of the ends that are down.
    saved: BTreeMap<End, InterfaceSettings>,
    /// The nodes that have been wired before.
    known: BTreeSet<Index>,
    netlinks: KeptNetlinks,
}

/// One end of a link that has to change.
struct Job {
    link: LinkEnd,
    old: Option<Wire>,
    new: Wire,
}

impl Job {
    /// Of a link's two nodes on one host, the earlier one comes first, and does what concerns both ends.
    fn is_first(&self) -> bool {
        self.new.node < self.link.peer || self.new.far_host.is_some()
    }

    fn interface(&self) -> u32 {
        layout::interface_index(self.link.port)
    }

    fn was_set_up(&self) -> bool {
        self.old.is_some_and(Wire::is_set_up)
    }

    /// Whether a bare veth pair has to make way for two that lead to the relay.
    fn is_rewired(&self) -> bool {
        self.new.relayed && self.old.is_some_and(|old| !old.relayed)
    }

    /// Whether its end in a hub has to be set up or down.
    fn switches_at_hub(&self) -> bool {
        self.old.is_some_and(|old| old.relayed && old.carrier != self.new.carrier)
    }
}

/// When a node's programs hear of a change in a carrier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Notice {
    /// When the kernel gets to it, which is cheaper.
    Soon,
    /// Before the next packet is timed.
    AtOnce,
}

#[derive(Default)]
pub(super) struct CounterSources {
    pub of_relay: Vec<(End, LinkCounter)>,
    /// By node, the ends whose counters have yet to be read from the kernel.
    pub in_kernel: BTreeMap<Index, Vec<(End, Port)>>,
}

impl Wiring {
    /// With room for about this many links.
    pub(super) fn new(backend: Backend, links: usize, tunnel: Option<Arc<Tunnel>>) -> Result<Self> {
        let needs_relay = backend == Backend::Relay || tunnel.is_some();
        let relay = needs_relay.then(|| Relay::start(links, tunnel)).transpose().context("cannot start the relay")?;
        Ok(Self {
            backend,
            relay,
            netem: netem::Shaper::default(),
            backlog: Backlog::watch(),
            wires: BTreeMap::new(),
            saved: BTreeMap::new(),
            known: BTreeSet::new(),
            netlinks: KeptNetlinks::default(),
        })
    }

    /// The relay, if this wire leads to it.
    fn relay_of(&self, wire: Wire) -> Option<&Relay> {
        self.relay.as_ref().filter(|_| wire.relayed)
    }

    fn line(&self, Job { link, new, .. }: &Job) -> Option<Line> {
        // Under netem, a frame has had its delay by the time that it reaches the relay.
        let shapes =
            if self.backend == Backend::Relay { new.shapes.seen_from(link.end.side()) } else { Duplex::default() };
        let far_end = new.far_host.map(|host| (link.end.other(), host));
        (new.carrier && new.relayed).then_some(Line { shapes, far_end, seed: link.seed })
    }

    /// Whether there is a relay that could not get ahead of the routers by itself.
    pub(super) fn needs_nice_routers(&self) -> bool {
        self.relay.as_ref().is_some_and(|relay| !relay.is_real_time())
    }

    /// netem is always exact.
    pub(super) fn set_precision(&self, precision: Precision) {
        self.relay.iter().for_each(|relay| relay.set_precision(precision));
    }

    /// Says why, if the relay has stopped.
    pub(super) fn check(&mut self) -> io::Result<()> {
        self.relay.as_mut().map_or(Ok(()), Relay::check)
    }

    pub(super) fn follow(&mut self, wanted: &[NodeLinks], nodes: &Nodes, notice: Notice) -> Result<()> {
        let jobs: Vec<Vec<Job>> = wanted.iter().map(|node| self.jobs_for(node, nodes)).collect();
        if let Some(relay) = &self.relay {
            let firsts = jobs.iter().flatten().filter(|job| job.is_first());
            relay.set_lines(firsts.map(|job| (job.link.end.link(), self.line(job))));
        }
        for Job { link, new, .. } in jobs.iter().flatten().filter(|job| job.is_rewired()) {
            for (end, earlier) in counters::of_ends(&nodes.here[&new.node], &[(link.end, link.port)], false)? {
                self.relay.iter().for_each(|relay| relay.count_on_from(end, earlier));
            }
        }
        // In the order of the ends, so that a link's two come right after each other.
        let switched = jobs.iter().flatten().filter(|job| job.switches_at_hub());
        for job in BTreeMap::from_iter(switched.map(|job| (job.link.end, job))).into_values() {
            self.switch_at_hub(job, nodes, notice).context("cannot change a link's carrier")?;
        }
        for (NodeLinks { node, .. }, jobs) in wanted.iter().zip(jobs) {
            if self.known.contains(node) && !jobs.iter().any(|job| self.changes_node(job)) {
                self.wires.extend(jobs.iter().map(|job| (job.link.end, job.new)));
                continue;
            }
            // Only building takes long, and a change that was broken off would leave a link half made.
            if !self.known.contains(node) {
                check_interrupt()?;
            }
            let node = &nodes.here[node];
            self.change_node(node, &jobs, nodes)
                .with_context(|| format!("cannot set up the links of {}", node.name))?;
        }
        Ok(())
    }

    fn switch_at_hub(&mut self, Job { link, new, .. }: &Job, nodes: &Nodes, notice: Notice) -> io::Result<()> {
        let Some(relay) = &self.relay else { return Ok(()) };
        let netlink = self.netlinks.get(relay.hub(link.end.link()))?;
        netlink.run(async |netlink| set_up(netlink, link.end.hub_index(), new.carrier).await)?;
        if notice == Notice::AtOnce {
            nodes.here[&new.node].namespace.announce_carrier(&layout::interface_name(link.port))?;
        }
        Ok(())
    }

    /// The relay takes a new shape by itself.
    fn changes_node(&self, job: &Job) -> bool {
        let in_node = |wire: Wire| {
            let shape = (self.backend == Backend::Netem).then_some(wire.shapes.0[0]);
            (wire.is_set_up(), shape, wire.relayed, self.carries_bursts(wire))
        };
        job.old.map(in_node) != Some(in_node(job.new))
    }

    fn jobs_for(&self, NodeLinks { node, links }: &NodeLinks, nodes: &Nodes) -> Vec<Job> {
        let job = |link: &LinkEnd| {
            let old = self.wires.get(&link.end).copied();
            let shaped = link.shapes.any(|shape| !shape.is_bare()) || old.is_some_and(|old| old.shaped);
            let (carrier, far_host) = (link.state == LinkState::Up, nodes.elsewhere.get(&link.peer).copied());
            let LinkEnd { port, shapes, told: Told { one_by_one, .. }, .. } = *link;
            let relayed = (self.backend == Backend::Relay && shaped) || far_host.is_some();
            let new = Wire { node: *node, port, shaped, shapes, one_by_one, carrier, far_host, relayed };
            Job { link: *link, old, new }
        };
        links.iter().map(job).filter(|job| job.old != Some(job.new)).collect()
    }

    fn change_node(&mut self, node: &Node, jobs: &[Job], nodes: &Nodes) -> io::Result<()> {
        for job in jobs.iter().filter(|job| job.is_first() && job.was_set_up() && job.is_rewired()).collect::<Vec<_>>()
        {
            // The peer's interface is deleted together with this one, before its own turn comes.
            let read = async |netlink: &Handle| {
                InterfaceSettings::read(netlink, layout::interface_index(job.link.peer_port)).await
            };
            self.saved.insert(job.link.end.other(), nodes.here[&job.link.peer].namespace.netlink(read)?);
        }
        let is_new = self.known.insert(node.index);
        // Most nodes are never changed again.
        let netlink = if is_new { Netlink::open(&node.namespace) } else { self.netlinks.get(&node.namespace) };
        netlink?.run(async |netlink| {
            if is_new {
                set_up(netlink, LOOPBACK, true).await?;
            }
            for job in jobs {
                self.carry_out(netlink, job, nodes).await?;
                self.wires.insert(job.link.end, job.new);
            }
            Ok(())
        })
    }

    async fn carry_out(&mut self, netlink: &Handle, job: &Job, nodes: &Nodes) -> Result<(), Error> {
        let (interface, new, rewired) = (job.interface(), job.new, job.is_rewired());
        let goes_down = rewired || !new.is_set_up();
        if job.was_set_up() && goes_down && !self.saved.contains_key(&job.link.end) {
            self.saved.insert(job.link.end, InterfaceSettings::read(netlink, interface).await?);
        }
        if rewired && job.is_first() {
            netlink.link().del(interface).execute().await?;
        }
        let old = job.old.filter(|_| !rewired);
        if old.is_none() {
            self.create_interface(netlink, job, nodes).await?;
        }
        let (old_shape, shape) = (old.map(|old| old.shapes.0[0]), new.shapes.0[0]);
        if self.backend == Backend::Netem && new.shaped && old_shape != Some(shape) {
            self.netem.reshape(netlink, job.link.end, interface, old_shape, shape).await?;
        }
        // A new interface carries them.
        let carried_bursts = old.is_none_or(|old| self.carries_bursts(old));
        if self.carries_bursts(new) != carried_bursts {
            // This cuts bursts up on their way to the relay. Under netem it only keeps TCP from making any: the kernel
            // cuts after the qdisc, so the agents are told to send one by one.
            let most = LinkAttribute::GsoMaxSegs(if self.carries_bursts(new) { u16::MAX.into() } else { 1 });
            netlink
                .link()
                .set(LinkUnspec::new_with_index(interface).append_extra_attribute(most).build())
                .execute()
                .await?;
        }
        match (old.is_some_and(Wire::is_set_up), new.is_set_up()) {
            (true, false) => set_up(netlink, interface, false).await,
            (false, true) => self.bring_up(netlink, job, &nodes.here[&new.node]).await,
            _ => Ok(()),
        }
    }

    fn carries_bursts(&self, wire: Wire) -> bool {
        let way_carries_them = wire.far_host.is_none() && self.relay_of(wire).is_none_or(Relay::carries_udp_bursts);
        !wire.one_by_one && way_carries_them
    }

    async fn create_interface(&self, netlink: &Handle, job: &Job, nodes: &Nodes) -> Result<(), Error> {
        let relay = self.relay_of(job.new);
        if job.is_first() || relay.is_some() {
            create_veth(netlink, job, relay, nodes).await?;
        }
        let mut address = netlink.address().add(job.interface(), job.link.end.address().into(), 31);
        // A /31 has no broadcast address, and `rtnetlink` would make the peer's address one.
        address.message_mut().attributes.retain(|attribute| !matches!(attribute, AddressAttribute::Broadcast(_)));
        address.execute().await
    }

    async fn bring_up(&mut self, netlink: &Handle, job: &Job, node: &Node) -> Result<(), Error> {
        let peer = job.link.end.other();
        set_up(netlink, job.interface(), true).await?;
        // A permanent entry needs no ARP, and does not count against the table that all namespaces share.
        let neighbor = netlink.neighbours().add(job.interface(), peer.address().into());
        neighbor.link_layer_address(&peer.mac()).replace().execute().await?;
        let Some(settings) = self.saved.remove(&job.link.end) else { return Ok(()) };
        if settings.uses_ipv6() {
            // An interface that was made anew has it switched off.
            _ = node.namespace.enable_ipv6_on(&layout::interface_name(job.link.port));
        }
        settings.restore(netlink).await;
        Ok(())
    }

    pub(super) fn counters(&self) -> CounterSources {
        let mut counters = CounterSources::default();
        for (end, wire) in &self.wires {
            match self.relay_of(*wire).filter(|_| self.backend == Backend::Relay) {
                Some(relay) => counters.of_relay.push((*end, relay.counter(*end))),
                None => counters.in_kernel.entry(wire.node).or_default().push((*end, wire.port)),
            }
        }
        counters
    }

    pub(super) fn drops(&self, nodes: &Nodes) -> io::Result<Drops> {
        let by_relay = self.relay.as_ref().map_or(Ok(0), Relay::dropped)?;
        let by_netem = if self.backend == Backend::Netem { self.netem_drops(nodes)? } else { 0 };
        Ok(Drops { in_queues: by_relay + by_netem, in_backlog: self.backlog_drops(nodes)?, between_hosts: 0 })
    }

    /// Both kernel counters overcount our backlog drops, so take the smaller. The host's also counts other traffic, and
    /// the interfaces' also count frames that were sent into a link as it was cut.
    fn backlog_drops(&self, nodes: &Nodes) -> io::Result<u64> {
        let on_host = self.backlog.dropped();
        if on_host == 0 {
            return Ok(0);
        }
        let mut on_links = 0;
        for node in nodes.here.values() {
            on_links += Interfaces::of(node)?.total(Sent::Dropped);
        }
        Ok(on_host.min(on_links))
    }

    fn netem_drops(&self, nodes: &Nodes) -> io::Result<u64> {
        let mut lossless = BTreeMap::<Index, Vec<u32>>::new();
        for (_, wire) in self.wires.iter().filter(|(end, _)| !self.netem.is_lossy(**end)) {
            lossless.entry(wire.node).or_default().push(layout::interface_index(wire.port));
        }
        let at_node = |(node, interfaces): (&Index, &Vec<u32>)| {
            nodes.here[node].namespace.netlink(async |netlink| netem::drops(netlink, interfaces).await)
        };
        let dropped = lossless.iter().map(at_node).sum::<io::Result<u64>>()?;
        Ok(self.netem.unasked_drops(dropped))
    }
}

async fn create_veth(netlink: &Handle, job: &Job, relay: Option<&Relay>, nodes: &Nodes) -> Result<(), Error> {
    let LinkEnd { end, port, peer, peer_port, .. } = job.link;
    let node = &nodes.here[&job.new.node];
    let first = LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth);
    let second = LinkMessageBuilder::<LinkUnspec>::new();
    // Only the pair's first interface can be created up. Older kernels look for its index in the caller's namespace.
    let (first, second) = match relay {
        Some(relay) => {
            let hub_side = single_queue(first).name(end.hub_name()).index(end.hub_index());
            let hub_side = hub_side.setns_by_fd(relay.hub(end.link()).descriptor());
            (if job.new.carrier { hub_side.up() } else { hub_side }, node_side(second, node, port, end))
        }
        None => (node_side(first, node, port, end), node_side(second, &nodes.here[&peer], peer_port, end.other())),
    };
    netlink.link().add(first.set_info_data(InfoData::Veth(InfoVeth::Peer(second.build()))).build()).execute().await
}

fn node_side<T>(link: LinkMessageBuilder<T>, node: &Node, port: Port, end: End) -> LinkMessageBuilder<T> {
    let link = single_queue(link).name(layout::interface_name(port)).index(layout::interface_index(port));
    link.address(end.mac()).setns_by_fd(node.namespace.descriptor())
}

/// A veth otherwise has queues for every core.
fn single_queue<T>(link: LinkMessageBuilder<T>) -> LinkMessageBuilder<T> {
    link.append_extra_attribute(LinkAttribute::NumTxQueues(1)).append_extra_attribute(LinkAttribute::NumRxQueues(1))
}

pub(super) async fn set_up(netlink: &Handle, interface: u32, up: bool) -> Result<(), Error> {
    let link = LinkUnspec::new_with_index(interface);
    netlink.link().set(if up { link.up() } else { link.down() }.build()).execute().await
}
