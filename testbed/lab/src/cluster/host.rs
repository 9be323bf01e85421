//! Several workers as one host. Each call goes to the workers that have its nodes.

use std::{collections::BTreeMap, net::Ipv6Addr, ops::Add, sync::Mutex, time::Duration};

use anyhow::{Context, Result};
use disco_console::warn;
use disco_results::{Backend, Hosts, Idle, Usage};
use disco_topology::{Index, Topology};
use serde::de::DeserializeOwned;

use super::{
    clocks::Clocks,
    connection::{Connection, call_all},
    echoes::Series,
    kernels::Kernel,
    placement::{Cut, Placement},
    protocol::Call,
};
use crate::{
    host::{
        Capacity, ControlReply, ControlRequest, Cores, Counting, Death, Drops, EchoEnds, FlowOrder, FlowReport, Host,
        HostId, LinkCounter, Lookout, NamespaceHandle, NodeLinks, OpenSeries, PingResult, Place, Precision, Program,
        Remote, Scheduling, Script, Sighting,
    },
    layout::End,
    locking::Lock,
    scale::round_factor,
};

/// A probed pair makes some 25 calls. This many threads keep up with 100 pairs a second, if each call takes 25 ms.
const CALLERS: usize = 64;

/// A count of lost frames is the least that this many pings report.
const PINGS_FOR_LOSSES: usize = 4;

pub(crate) struct Cluster {
    pub backend: Backend,
    workers: Vec<Connection>,
    kernels: Vec<Kernel>,
    placement: Mutex<Placement>,
    clocks: Clocks,
    echoes: Mutex<OpenSeries<Series>>,
}

impl Cluster {
    pub(super) fn new(workers: Vec<Connection>, kernels: Vec<Kernel>, backend: Backend, placement: Placement) -> Self {
        Self {
            backend,
            workers,
            kernels,
            placement: Mutex::new(placement),
            clocks: Clocks::default(),
            echoes: Mutex::new(OpenSeries::new()),
        }
    }

    /// On the first host.
    pub(crate) fn hop_cost(&self) -> Result<Duration> {
        self.workers[0].call(&Call::HopCost)
    }

    /// The factor at which no link is shorter than the delay between its hosts. None helps a link of no length.
    pub(crate) fn scale_for_cut_links(&self, topology: &Topology) -> f64 {
        let cuts = self.placement.locked().cuts_of(topology);
        let factors =
            cuts.iter().filter(|cut| !cut.latency.is_zero()).map(|cut| cut.delay.div_duration_f64(cut.latency));
        round_factor(factors.fold(1.0, f64::max))
    }

    pub(crate) fn warn_of_short_links(&self, topology: &Topology) {
        let short: Vec<Cut> = self.placement.locked().cuts_of(topology).into_iter().filter(Cut::is_short).collect();
        let Some(delay) = short.iter().map(|cut| cut.delay).max() else { return };
        warn(format_args!(
            "{} links between hosts are shorter than the {:.3} ms that those hosts are apart, and will be too slow; \
             make --latency-scale {} times as large, or let --latency-scale auto choose",
            short.len(),
            delay.as_secs_f64() * 1e3,
            self.scale_for_cut_links(topology).max(2.0),
        ));
    }

    fn host_of(&self, node: Index) -> Result<HostId> {
        self.placement.locked().host_of(node).with_context(|| format!("no host has node {node}"))
    }

    fn call_every<T: DeserializeOwned>(&self, call: &Call) -> Result<Vec<T>> {
        call_all(self.workers.iter().map(|worker| (worker, call)))
    }

    /// Deals items out to the hosts of their nodes, in their order.
    fn deal<I: Clone>(&self, items: &[I], node_of: impl Fn(&I) -> Index) -> Result<Vec<Vec<I>>> {
        let mut hands = vec![Vec::new(); self.workers.len()];
        for item in items {
            hands[self.host_of(node_of(item))?].push(item.clone());
        }
        Ok(hands)
    }

    /// Calls each worker that has some of these items, with those.
    fn call_owners<I: Clone, T: DeserializeOwned>(
        &self,
        items: &[I],
        node_of: impl Fn(&I) -> Index,
        call: impl Fn(Vec<I>) -> Call,
    ) -> Result<Vec<T>> {
        let hands = self.workers.iter().zip(self.deal(items, node_of)?);
        call_all(hands.filter(|(_, hand)| !hand.is_empty()).map(|(worker, hand)| (worker, call(hand))))
    }

    /// The frames that the hosts sent each other, and that did not arrive.
    fn tunnel_losses(&self) -> Result<u64> {
        let count = self.workers.len();
        let mut lost = 0;
        for round in 1..count {
            let calls = (0..count).map(|host| Call::Ping((host + round) % count, PINGS_FOR_LOSSES));
            let pings: Vec<Option<PingResult>> = call_all(self.workers.iter().zip(calls))?;
            for (worker, ping) in self.workers.iter().zip(pings) {
                let unreached = || format!("UDP from {} no longer reaches the other hosts", worker.route.host);
                lost += ping.with_context(unreached)?.frames_lost;
            }
        }
        Ok(lost)
    }
}

impl Host for Cluster {
    fn backend(&self) -> Backend {
        self.backend
    }

    fn add_nodes(&self, names: &[String]) -> Result<()> {
        let mut placement = self.placement.locked();
        let known = std::mem::replace(&mut placement.placed, names.len());
        let owners = placement.grow_to(names.len());
        drop(placement);
        let places = |me: HostId| {
            let place = |node: Index| match owners[node] {
                host if host == me => Place::Here(names[node].clone()),
                host => Place::Elsewhere(host),
            };
            Call::Place((known..names.len()).map(|node| (node, place(node))).collect())
        };
        call_all::<_, ()>(self.workers.iter().zip((0..).map(places))).map(drop)
    }

    fn wire(&self, nodes: &[NodeLinks]) -> Result<()> {
        let mut placement = self.placement.locked();
        let shortened: Vec<NodeLinks> = nodes.iter().map(|links| placement.wire(links)).collect();
        drop(placement);
        self.call_owners::<_, ()>(&shortened, |links| links.node, Call::Wire).map(drop)
    }

    fn set_precision(&self, precision: Precision) -> Result<()> {
        self.call_every::<()>(&Call::SetPrecision(precision)).map(drop)
    }

    fn start(&self, routers: &[(Index, Program)]) -> Result<Vec<(Index, Ipv6Addr)>> {
        Ok(self.call_owners::<_, Vec<_>>(routers, |(node, _)| *node, Call::Start)?.concat())
    }

    fn release(&self) -> Result<()> {
        self.call_every::<()>(&Call::Release).map(drop)
    }

    fn kill(&self, nodes: &[Index]) -> Result<()> {
        self.call_owners::<_, ()>(nodes, |node| *node, Call::Kill).map(drop)
    }

    fn end(&self) -> Result<()> {
        self.workers.iter().for_each(Connection::hang_up);
        self.workers.iter().for_each(Connection::close);
        Ok(())
    }

    fn run(&self, scripts: &[(Index, Script)]) -> Result<()> {
        self.call_owners::<_, ()>(scripts, |(node, _)| *node, Call::Run).map(drop)
    }

    /// One worker at a time, since a death that has been taken must be returned.
    fn take_death(&self) -> Result<Option<Death>> {
        self.workers.iter().try_for_each(Connection::check)?;
        for worker in &self.workers {
            if let Some(death) = worker.call::<Option<Death>>(&Call::TakeDeath)? {
                return Ok(Some(Death { cause: format!("on {}, {}", worker.route.host, death.cause), ..death }));
            }
        }
        Ok(None)
    }

    fn processes(&self) -> Result<BTreeMap<Index, u32>> {
        Ok(self.call_every::<BTreeMap<Index, u32>>(&Call::Processes)?.into_iter().flatten().collect())
    }

    fn namespace_handle(&self, node: Index, hosts: &[(Ipv6Addr, String)]) -> Result<NamespaceHandle> {
        let connection = &self.workers[self.host_of(node)?];
        let (descriptor, worker, hosts_descriptor) = connection.call(&Call::NamespaceHandle(node, hosts.to_vec()))?;
        Ok(NamespaceHandle {
            descriptor,
            remote: Some(Remote { route: connection.route.clone(), worker, hosts_descriptor }),
        })
    }

    fn ask(&self, nodes: &[Index], request: &ControlRequest) -> Result<BTreeMap<Index, ControlReply>> {
        let ask = |nodes| Call::Ask(nodes, request.clone());
        let replies: Vec<BTreeMap<Index, ControlReply>> = self.call_owners(nodes, |node| *node, ask)?;
        Ok(replies.into_iter().flatten().collect())
    }

    fn open_echoes(&self, ends: EchoEnds) -> Result<u16> {
        let source = self.host_of(ends.source.context("echoes need a source")?)?;
        let target = ends.target.map(|node| self.host_of(node)).transpose()?;
        let identifier = self.echoes.locked().open(|identifier| Ok(Series::new(identifier, source, target)))?;
        let series = self.echoes.locked().get(identifier)?;
        series.open(&self.workers, ends).inspect_err(|_| _ = self.close_echoes(identifier))?;
        Ok(identifier)
    }

    fn send_echo(&self, identifier: u16, sequence: u16) -> Result<()> {
        let series = self.echoes.locked().get(identifier)?;
        series.send(&self.workers, &self.clocks, sequence)
    }

    fn take_sightings(&self, identifier: u16, at: Lookout) -> Result<Vec<Sighting>> {
        let series = self.echoes.locked().get(identifier)?;
        series.take_sightings(&self.workers, at)
    }

    fn close_echoes(&self, identifier: u16) -> Result<()> {
        let series = self.echoes.locked().close(identifier);
        series.map_or(Ok(()), |series| series.close(&self.workers))
    }

    fn begin_timing(&self, routers: Scheduling) -> Result<Capacity> {
        let cores = if self.kernels.len() < self.workers.len() { Cores::Shared } else { Cores::Own };
        let capacities: Vec<Capacity> = self.call_every(&Call::BeginTiming(cores, routers))?;
        self.clocks.begin(&self.workers)?;
        let series = capacities.iter().map(|capacity| capacity.series).min().unwrap_or(1);
        Ok(Capacity { series, callers: CALLERS })
    }

    fn end_timing(&self) -> Result<Scheduling> {
        let read = self.clocks.end(&self.workers);
        let on_hosts: Vec<Scheduling> = self.call_every(&Call::EndTiming)?;
        read?;
        Ok(on_hosts.into_iter().min().unwrap_or(Scheduling::Ordinary))
    }

    fn usage(&self, idle: Option<Duration>) -> Result<Usage> {
        let hosts: Vec<Usage> = self.call_every(&Call::Usage(idle))?;
        let add = |a: Idle, b: Idle| Idle {
            seconds: a.seconds.min(b.seconds),
            cpu_percent: a.cpu_percent + b.cpu_percent,
            frames_per_second: a.frames_per_second + b.frames_per_second,
            bytes_per_second: a.bytes_per_second + b.bytes_per_second,
        };
        let idle = hosts.iter().filter_map(|host| host.idle).reduce(add);
        Ok(Usage { pss_kib: hosts.into_iter().flat_map(|host| host.pss_kib).collect(), idle })
    }

    fn link_drops(&self) -> Result<Drops> {
        let on_hosts: Vec<Drops> = self.call_every(&Call::LinkDrops)?;
        let in_tunnels = Drops { between_hosts: self.tunnel_losses()?, ..Drops::default() };
        Ok(on_hosts.into_iter().fold(in_tunnels, Drops::add))
    }

    fn link_bytes(&self) -> Result<u64> {
        Ok(self.call_every::<u64>(&Call::LinkBytes)?.into_iter().sum())
    }

    fn link_counters(&self, counting: Counting) -> Result<Vec<(End, LinkCounter)>> {
        Ok(self.call_every::<Vec<_>>(&Call::LinkCounters(counting))?.concat())
    }

    fn flows(&self, order: &FlowOrder) -> Result<Vec<FlowReport>> {
        Ok(self.call_every::<Vec<_>>(&Call::Flows(order.clone()))?.into_iter().flatten().collect())
    }

    fn delegate(&self, nodes: &[Index], task: &str) -> Option<Result<Vec<String>>> {
        Some(self.call_owners(nodes, |node| *node, |nodes| Call::Delegate(nodes, task.into())))
    }

    fn machine_of(&self, node: Index) -> Option<String> {
        Some(self.workers[self.host_of(node).ok()?].route.host.clone())
    }

    fn spread(&self) -> Option<Hosts> {
        let placement = self.placement.locked();
        let (cuts, (clock_error, clock_drift_ppm)) = (placement.wired_cuts(), self.clocks.accuracy());
        Some(Hosts {
            count: self.workers.len(),
            kernels: self.kernels.len(),
            cut_links: cuts.len(),
            short_links: cuts.iter().filter(|cut| cut.is_short()).count(),
            delay_ms: placement.longest_delay().as_secs_f64() * 1e3,
            clock_error_ms: clock_error.as_secs_f64() * 1e3,
            clock_drift_ppm,
        })
    }
}

impl Drop for Cluster {
    /// The workers end side by side.
    fn drop(&mut self) {
        _ = self.end();
    }
}
