//! The host that this process runs on.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::Ipv6Addr,
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use disco_results::{Backend, Usage};
use disco_topology::Index;
use serde::{Deserialize, Serialize};

use super::{
    HostId, Tunnel,
    awake::{Awake, Cores},
    calls::{
        AnyHost, Capacity, ControlReply, ControlRequest, Counting, Death, EchoEnds, Host, LinkCounter, Lookout,
        NamespaceHandle, NodeLinks, Precision, Program, Scheduling, Script, Sighting,
    },
    control,
    counters::{self, Interfaces, Sent},
    drops::Drops,
    echo::{OpenSeries, Series, Socket},
    flows::{FlowOrder, FlowReport, Flows},
    namespace::{Namespace, Node, Nodes},
    priority::{self, Priority},
    processes::Processes,
    requirements, usage,
    wiring::{CounterSources, Notice, Wiring},
};
use crate::{layout::End, locking::Lock};

/// How long a process may take to end, closing the TUN devices of all its agents in turn.
const DYING: Duration = Duration::from_secs(10);
const DYING_POLL: Duration = Duration::from_millis(10);

/// Where a node is.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Place {
    /// With its name.
    Here(String),
    Elsewhere(HostId),
}

impl AnyHost {
    /// This machine, with room for about this many links.
    pub fn here(backend: Backend, links: usize) -> Result<Self> {
        Ok(Self(Arc::new(LocalHost::new(backend, links, None)?)))
    }
}

pub(crate) struct LocalHost {
    // The flows and the routers go before their namespaces.
    flows: Mutex<Flows>,
    processes: Mutex<Processes>,
    wiring: Mutex<Wiring>,
    nodes: Mutex<Arc<Nodes>>,
    backend: Backend,
    echoes: Mutex<OpenSeries<Series>>,
    /// One for each `begin_timing`. The last is dropped first, so the routers keep the priority that the first gave them.
    timing: Mutex<Vec<Timing>>,
}

/// What keeps a host ready to time packets.
struct Timing {
    _awake: Awake,
    _priority: Option<Priority>,
    /// The kernel starts to stamp arrivals a moment after the first socket asks for it, and stops with the last.
    _stamping: Socket,
}

impl LocalHost {
    /// With no nodes yet, and room for about this many links.
    pub(crate) fn new(backend: Backend, links: usize, tunnel: Option<Arc<Tunnel>>) -> Result<Self> {
        let wiring = Wiring::new(backend, links, tunnel)?;
        // Thousands of routers compete for the cores, and all of them wait for the relay. One way or the other it must
        // come first, or its backlog grows until the routers give up on each other.
        let processes = Processes::new(wiring.needs_nice_routers())?;
        Ok(Self {
            flows: Mutex::default(),
            processes: Mutex::new(processes),
            wiring: Mutex::new(wiring),
            nodes: Mutex::default(),
            backend,
            echoes: Mutex::new(OpenSeries::new()),
            timing: Mutex::default(),
        })
    }

    fn nodes(&self) -> Arc<Nodes> {
        self.nodes.locked().clone()
    }

    fn node(&self, node: Index) -> Result<Arc<Node>> {
        self.nodes.locked().here.get(&node).cloned().with_context(|| format!("this host has no node {node}"))
    }

    /// Makes a namespace for each of these nodes that is to be here.
    pub(crate) fn place_nodes(&self, places: &[(Index, Place)]) -> Result<()> {
        let mut nodes = self.nodes.locked();
        let nodes = Arc::make_mut(&mut nodes);
        for (node, place) in places {
            disco_console::check_interrupt()?;
            match place {
                Place::Here(name) if !nodes.here.contains_key(node) => {
                    nodes.here.insert(*node, Arc::new(Node::create(*node, name)?));
                }
                Place::Here(_) => {}
                Place::Elsewhere(host) => _ = nodes.elsewhere.insert(*node, *host),
            }
        }
        Ok(())
    }

    pub(crate) fn begin_timing_on(&self, cores: Cores, routers: Scheduling) -> Result<Capacity> {
        let stamping = Socket::open(&Namespace::create()?)?;
        let mut timing = self.timing.locked();
        // While this is held, no router's id can pass to another process.
        let processes = self.processes.locked();
        let priority = match routers {
            Scheduling::RealTime => {
                Priority::grant(Vec::from_iter(BTreeSet::from_iter(processes.pids().into_values())))
            }
            Scheduling::Ordinary => None,
        };
        let awake = Awake::start(cores, priority.as_ref());
        timing.push(Timing { _awake: awake, _priority: priority, _stamping: stamping });
        Ok(Capacity { series: requirements::room_for_series(), callers: requirements::callers() })
    }

    fn series(&self, identifier: u16) -> Result<Arc<Series>> {
        self.echoes.locked().get(identifier)
    }

    fn new_series(&self, identifier: u16, EchoEnds { source, address, target }: EchoEnds) -> Result<Series> {
        let open = |node: Index| Socket::open(&self.node(node)?.namespace);
        Ok(Series { source: source.map(open).transpose()?, target: target.map(open).transpose()?, address, identifier })
    }

    /// For a caller that chooses the identifiers, because they must be the same on several hosts.
    pub(crate) fn open_echoes_as(&self, identifier: u16, ends: EchoEnds) -> Result<()> {
        let series = self.new_series(identifier, ends)?;
        self.echoes.locked().insert(identifier, series);
        Ok(())
    }

    /// A dying router closes its sockets some time before it has ended. Whoever hears that it has hung up then looks for a
    /// death to explain that, and must find it.
    fn await_death(&self, node: Index) -> Result<()> {
        let deadline = Instant::now() + DYING;
        while self.processes.locked().seems_alive(node)? && Instant::now() < deadline {
            thread::sleep(DYING_POLL);
        }
        Ok(())
    }

    fn with_nodes<'a, T>(&self, items: &'a [(Index, T)]) -> Result<Vec<(Arc<Node>, &'a T)>> {
        items.iter().map(|(node, item)| Ok((self.node(*node)?, item))).collect()
    }
}

impl Host for LocalHost {
    fn backend(&self) -> Backend {
        self.backend
    }

    fn add_nodes(&self, names: &[String]) -> Result<()> {
        self.place_nodes(&Vec::from_iter(names.iter().cloned().map(Place::Here).enumerate()))
    }

    fn wire(&self, nodes: &[NodeLinks]) -> Result<()> {
        let notice = if self.timing.locked().is_empty() { Notice::Soon } else { Notice::AtOnce };
        self.wiring.locked().follow(nodes, &self.nodes(), notice)
    }

    fn set_precision(&self, precision: Precision) -> Result<()> {
        self.wiring.locked().set_precision(precision);
        Ok(())
    }

    fn start(&self, routers: &[(Index, Program)]) -> Result<Vec<(Index, Ipv6Addr)>> {
        self.processes.locked().start(&self.with_nodes(routers)?)
    }

    fn release(&self) -> Result<()> {
        self.processes.locked().release().context("cannot start the routers")
    }

    fn kill(&self, nodes: &[Index]) -> Result<()> {
        self.processes.locked().kill(nodes)
    }

    fn end(&self) -> Result<()> {
        self.kill(&Vec::from_iter(self.nodes().here.keys().copied()))
    }

    fn run(&self, scripts: &[(Index, Script)]) -> Result<()> {
        self.processes.locked().run(&self.with_nodes(scripts)?)
    }

    fn take_death(&self) -> Result<Option<Death>> {
        self.wiring.locked().check().context("the relay stopped")?;
        self.processes.locked().take_death()
    }

    fn processes(&self) -> Result<BTreeMap<Index, u32>> {
        Ok(self.processes.locked().pids())
    }

    fn namespace_handle(&self, node: Index, _: &[(Ipv6Addr, String)]) -> Result<NamespaceHandle> {
        Ok(NamespaceHandle { descriptor: self.node(node)?.namespace.descriptor(), remote: None })
    }

    fn ask(&self, nodes: &[Index], request: &ControlRequest) -> Result<BTreeMap<Index, ControlReply>> {
        let mut replies = BTreeMap::new();
        for &index in nodes {
            let node = self.node(index)?;
            let reply = control::exchange(&node.namespace, request);
            if reply.as_ref().is_err_and(control::has_hung_up) {
                self.await_death(index)?;
            }
            let unanswered = |error| format!("the agent of {} does not answer: {error}", node.name);
            replies.insert(index, reply.map_err(unanswered));
        }
        Ok(replies)
    }

    fn open_echoes(&self, ends: EchoEnds) -> Result<u16> {
        self.echoes.locked().open(|identifier| self.new_series(identifier, ends))
    }

    fn send_echo(&self, identifier: u16, sequence: u16) -> Result<()> {
        self.series(identifier)?.send(sequence)
    }

    fn take_sightings(&self, identifier: u16, at: Lookout) -> Result<Vec<Sighting>> {
        self.series(identifier)?.take_sightings(at)
    }

    fn close_echoes(&self, identifier: u16) -> Result<()> {
        // The sockets are closed after the lock is let go, since the player waits for that.
        let _series = self.echoes.locked().close(identifier);
        Ok(())
    }

    fn begin_timing(&self, routers: Scheduling) -> Result<Capacity> {
        self.begin_timing_on(Cores::Own, routers)
    }

    fn end_timing(&self) -> Result<Scheduling> {
        let scheduling = priority::scheduling_of(BTreeSet::from_iter(self.processes()?.into_values()));
        self.timing.locked().pop();
        Ok(scheduling)
    }

    fn usage(&self, idle: Option<Duration>) -> Result<Usage> {
        let routers = self.processes()?.into_iter().map(|(node, pid)| Ok((self.node(node)?, pid)));
        usage::of(&routers.collect::<Result<Vec<_>>>()?, idle)
    }

    fn link_drops(&self) -> Result<Drops> {
        self.wiring.locked().drops(&self.nodes()).context("cannot read the links' counters")
    }

    fn link_bytes(&self) -> Result<u64> {
        let sent = |node: &Arc<Node>| Ok(Interfaces::of(node)?.total(Sent::Bytes));
        self.nodes().here.values().map(sent).sum::<io::Result<u64>>().context("cannot read the links' counters")
    }

    fn link_counters(&self, counting: Counting) -> Result<Vec<(End, LinkCounter)>> {
        // Reading those in the kernel takes a while, and a change must not have to wait for it.
        let CounterSources { of_relay: mut found, in_kernel } = self.wiring.locked().counters();
        let asks_netem = counting == Counting::BytesAndDrops && self.backend == Backend::Netem;
        for (node, ends) in in_kernel {
            found.extend(
                counters::of_ends(&*self.node(node)?, &ends, asks_netem).context("cannot read the links' counters")?,
            );
        }
        Ok(found)
    }

    fn flows(&self, order: &FlowOrder) -> Result<Vec<FlowReport>> {
        let routers = BTreeSet::from_iter(self.processes()?.into_values());
        Ok(vec![self.flows.locked().follow(order, &self.nodes(), &routers)?])
    }
}
