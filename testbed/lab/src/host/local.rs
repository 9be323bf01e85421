//! The host that this process runs on.

use std::{
    collections::BTreeMap,
    net::Ipv6Addr,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use anyhow::{Context, Result};
use disco_results::{Backend, Usage};
use disco_router::agent::{Config, control::Client};
use disco_topology::Index;

use super::{
    awake::Awake,
    calls::{Answer, Capacity, Death, EchoEnds, Host, NodeLinks, Precision, Program, Question, Script, Sighting},
    echo::{Series, Socket},
    namespace::Node,
    processes::Processes,
    usage,
    wiring::Wiring,
};
use crate::locking::Lock;

pub(crate) struct LocalHost {
    // The routers go before their namespaces.
    processes: Mutex<Processes>,
    wiring: Mutex<Wiring>,
    nodes: Mutex<Vec<Arc<Node>>>,
    backend: Backend,
    echoes: Mutex<Echoes>,
    /// One for each `begin_timing`. The kernel starts to stamp arrivals a moment after the first socket asks for it, and
    /// stops with the last, so each holds a socket.
    timing: Mutex<Vec<(Awake, Socket)>>,
}

struct Echoes {
    open: BTreeMap<u16, Arc<Series>>,
    /// Goes on from one series to the next, so that an agent's earlier traces are not taken for new ones.
    last_identifier: u16,
}

impl LocalHost {
    /// With no nodes yet, and room for about this many links.
    pub(crate) fn new(backend: Backend, links: usize) -> Result<Self> {
        let wiring = Wiring::new(backend, links)?;
        // Thousands of routers compete for the cores, and all of them wait for the relay. One way or the other it must
        // come first, or its backlog grows until the routers give up on each other.
        let processes = Processes::new(wiring.needs_nice_routers())?;
        Ok(Self {
            processes: Mutex::new(processes),
            wiring: Mutex::new(wiring),
            nodes: Mutex::default(),
            backend,
            echoes: Mutex::new(Echoes { open: BTreeMap::new(), last_identifier: 0x8000 }),
            timing: Mutex::default(),
        })
    }

    fn nodes(&self) -> Vec<Arc<Node>> {
        self.nodes.locked().clone()
    }

    fn node(&self, node: Index) -> Result<Arc<Node>> {
        self.nodes.locked().get(node).cloned().with_context(|| format!("this host has no node {node}"))
    }

    fn series(&self, identifier: u16) -> Result<Arc<Series>> {
        self.echoes.locked().open.get(&identifier).cloned().context("that series of echoes is closed")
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
        let mut nodes = self.nodes.locked();
        for name in names.iter().skip(nodes.len()) {
            disco_console::check_interrupt()?;
            let node = Node::create(nodes.len(), name)?;
            nodes.push(Arc::new(node));
        }
        Ok(())
    }

    fn wire(&self, nodes: &[NodeLinks]) -> Result<()> {
        self.wiring.locked().follow(nodes, &self.nodes())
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

    fn namespace_descriptor(&self, node: Index) -> Result<i32> {
        Ok(self.node(node)?.namespace.descriptor())
    }

    fn ask(&self, node: Index, question: &Question) -> Result<Answer> {
        let node = self.node(node)?;
        let client = node.namespace.enter(|| Client::connect(Config::DEFAULT_DEVICE))?;
        let answer = client.and_then(|client| match question {
            Question::IsSettled => client.is_settled().map(Answer::IsSettled),
            Question::Snapshot => client.snapshot().map(Box::new).map(Answer::Snapshot),
            Question::Flow(peer) => client.flow(*peer).map(Answer::Flow),
            Question::Traces(source) => client.traces(*source).map(Answer::Traces),
            Question::SetLink(link) => client.set_link(link.clone()).map(Answer::Port),
        });
        answer.with_context(|| format!("the agent of {} does not answer", node.name))
    }

    fn open_echoes(&self, EchoEnds { source, address, target }: EchoEnds) -> Result<u16> {
        let open = |node: Index| Socket::open(&self.node(node)?.namespace);
        let (source, target) = (open(source)?, target.map(open).transpose()?);
        let mut echoes = self.echoes.locked();
        let mut candidates = (1..=u16::MAX).map(|step| echoes.last_identifier.wrapping_add(step));
        let identifier = candidates.find(|free| !echoes.open.contains_key(free)).context("too many pings at once")?;
        echoes.last_identifier = identifier;
        echoes.open.insert(identifier, Arc::new(Series { source, target, address, identifier }));
        Ok(identifier)
    }

    fn send_echo(&self, identifier: u16, sequence: u16) -> Result<()> {
        self.series(identifier)?.send(sequence)
    }

    fn take_sightings(&self, identifier: u16, patience: Duration) -> Result<Vec<Sighting>> {
        self.series(identifier)?.take_sightings(patience)
    }

    fn close_echoes(&self, identifier: u16) -> Result<()> {
        self.echoes.locked().open.remove(&identifier);
        Ok(())
    }

    fn begin_timing(&self) -> Result<Capacity> {
        let stamping = Socket::open(&self.node(0)?.namespace)?;
        self.timing.locked().push((Awake::start(), stamping));
        Ok(Capacity { cores: thread::available_parallelism().map_or(1, usize::from) })
    }

    fn end_timing(&self) -> Result<()> {
        self.timing.locked().pop();
        Ok(())
    }

    fn usage(&self, idle: Option<Duration>) -> Result<Usage> {
        let pids: Vec<u32> = self.processes()?.into_values().collect();
        usage::of(&pids, idle)
    }

    fn link_drops(&self) -> Result<u64> {
        self.wiring.locked().drops(&self.nodes()).context("cannot read the links' counters")
    }
}
