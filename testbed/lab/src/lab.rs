//! The testbed engine: a namespace and an agent for each node, joined by links with real delay.

use std::{
    io,
    net::{Ipv6Addr, SocketAddr},
};

use anyhow::{Context, Result, anyhow};
use disco_console::{Phase, bad_input};
use disco_results::{Backend, Engine, Run, Seconds, probe::Pair, scheme::Scheme, state::NodeState};
use disco_router::{
    Options, Port,
    agent::{self, Config, control::Client},
    inspect::{Flow, Snapshot, Trace},
};
use disco_topology::{Change, Edge, Graph, Index, LinkAction, NodeAction, Topology, World};

use crate::{
    Namespace, Template,
    agents::{Agents, Program},
    interface_name,
    layout::End,
    relay::Relay,
    template::Daemon,
    wiring::Wiring,
};

/// Dropping it leaves nothing behind, and neither does the death of this process.
///
/// The kernel ends an agent when the *thread* that started it ends. So only threads that outlive the lab may build or
/// change it.
#[derive(Debug)]
pub struct Lab {
    // The agents go before their namespaces.
    agents: Agents,
    wiring: Wiring,
    world: World,
    seed: u64,
    scheme: Scheme,
    options: Options,
    /// If the nodes run another router in place of the agent.
    template: Option<Template>,
    addresses: Vec<Ipv6Addr>,
}

impl Lab {
    /// Builds the lab, in two steps of `phase` a node. Its routers wait, with their devices open, for `release`.
    pub fn build(
        topology: Topology,
        backend: Backend,
        seed: u64,
        scheme: Scheme,
        template: Option<Template>,
        phase: &Phase,
    ) -> Result<Self> {
        let wiring = Wiring::new(backend, topology.links.len())?;
        // Thousands of agents compete for the cores, and all of them wait for the relay. One way or the other it must
        // come first, or its backlog grows until the agents give up on each other.
        let agents = Agents::new(wiring.relay.as_ref().is_some_and(|relay| !relay.is_real_time()))?;
        let mut lab = Self {
            agents,
            wiring,
            world: World::new(Topology::default()),
            seed,
            scheme,
            options: scheme.options()?,
            template,
            addresses: Vec::new(),
        };
        lab.follow(World::new(topology), phase)?;
        Ok(lab)
    }

    pub fn release(&mut self) -> Result<()> {
        self.agents.release().context("cannot start the routers")
    }

    /// Makes all of the changes, or none if one is impossible.
    pub fn apply(&mut self, changes: &[Change]) -> Result<()> {
        if self.template.is_some()
            && changes.iter().any(|change| {
                !matches!(
                    change,
                    Change::Link(LinkAction::Set, ..) | Change::Node(NodeAction::Kill | NodeAction::Stop, ..)
                )
            })
        {
            return Err(bad_input!(
                "a lab of another router takes only `link set`, `node stop` and `node kill`; bring up a new one"
            ));
        }
        let world = self.world.after(changes).map_err(|error| bad_input!("{error}"))?;
        self.follow(world, &Phase::hidden())?;
        self.release()
    }

    fn follow(&mut self, world: World, phase: &Phase) -> Result<()> {
        let nodes = 0..world.topology().len();
        self.wiring.add_namespaces(nodes.end)?;
        tracing::debug!("made the namespaces");
        let old = std::mem::replace(&mut self.world, world);
        let (changed, same): (Vec<Index>, Vec<Index>) =
            nodes.partition(|&node| old.life(node) != self.world.life(node));
        self.agents.kill(&changed);
        self.wiring.follow(&self.world, phase)?;
        tracing::debug!("made the links");
        for node in same.into_iter().filter(|&node| self.world.life(node).is_some() && self.template.is_none()) {
            let is_news = |(_, edge): &(Port, &Edge)| old.shape(edge.link) != self.world.shape(edge.link);
            for (port, edge) in self.graph().ports(node).filter(is_news) {
                self.ask(node, |agent| agent.set_link(self.link(port, edge)))?;
            }
        }
        let starting = changed.into_iter().filter(|&node| self.world.life(node).is_some());
        let programs = starting.map(|node| (node, self.program(node))).collect();
        self.addresses.resize(self.topology().len(), Ipv6Addr::UNSPECIFIED);
        for (node, address) in
            self.agents.start(programs, &self.world.topology().names, &self.wiring.namespaces, phase)?
        {
            self.addresses[node] = address;
        }
        Ok(())
    }

    fn program(&self, node: Index) -> Program {
        let Some(template) = self.template.clone() else { return Program::Agent(self.config(node)) };
        let link = |(port, edge): (Port, &Edge)| {
            let end = End::at(node, edge.link, &self.topology().links);
            let mac: Vec<String> = end.other().mac().iter().map(|byte| format!("{byte:02x}")).collect();
            format!(
                "{} {} {} {} {} {}",
                interface_name(port),
                end.side(),
                end.address(),
                end.other().address(),
                mac.join(":"),
                edge.cost.0
            )
        };
        let environment = [
            ("DISCO_NODE", self.topology().names[node].clone()),
            ("DISCO_INDEX", node.to_string()),
            ("DISCO_ADDRESS", self.topology().ids[node].ipv6().to_string()),
            ("DISCO_LINKS", self.graph().ports(node).map(link).collect::<Vec<_>>().join("\n")),
        ];
        Program::Daemon(Daemon { template, environment: environment.map(|(name, value)| (name.into(), value)).into() })
    }

    /// All that a node's agent is told.
    fn config(&self, node: Index) -> Config {
        let mut config = Config::new(self.topology().ids[node], self.seed);
        config.options = self.options.clone();
        config.links = self.graph().ports(node).map(|(port, edge)| self.link(port, edge)).collect();
        config
    }

    fn link(&self, port: Port, edge: &Edge) -> agent::Link {
        let peer = End::at(edge.peer, edge.link, &self.topology().links).address();
        let mut link = agent::Link::to(SocketAddr::new(peer.into(), Config::DEFAULT_PORT));
        (link.interface, link.cost) = (Some(interface_name(port)), Some(edge.cost));
        link.one_by_one = self.world.shape(edge.link).is_some_and(|shape| !shape.treats_frames_alike());
        link
    }

    pub fn world(&self) -> &World {
        &self.world
    }

    pub fn topology(&self) -> &Topology {
        self.world.topology()
    }

    pub fn graph(&self) -> &Graph {
        self.world.graph()
    }

    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    pub fn template(&self) -> Option<&Template> {
        self.template.as_ref()
    }

    /// Where packets for a node go. With Disco, that follows from its name.
    pub fn address(&self, node: Index) -> Ipv6Addr {
        self.addresses[node]
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    pub fn backend(&self) -> Backend {
        if self.wiring.relay.is_some() { Backend::Relay } else { Backend::Netem }
    }

    pub fn namespace(&self, node: Index) -> &Namespace {
        &self.wiring.namespaces[node]
    }

    pub fn pid(&self, node: Index) -> Option<u32> {
        self.agents.pid(node)
    }

    /// Fails, saying which and why, if an agent or the relay has died. The agent's node counts as killed from then on.
    pub fn check(&mut self) -> Result<()> {
        self.wiring.relay.as_mut().map(Relay::check).transpose().context("the relay stopped")?;
        let Some((node, death)) = self.agents.take_death(&self.world.topology().names) else { return Ok(()) };
        self.apply(&[Change::Node(
            NodeAction::Kill,
            self.topology().names[node].clone(),
            Vec::new(),
            Default::default(),
        )])?;
        Err(anyhow!(death))
    }

    /// Frames that the links lost without being told to.
    pub fn link_drops(&self) -> Result<u64> {
        self.wiring.drops(&self.world).context("cannot read the links' counters")
    }

    pub fn snapshot(&self, node: Index) -> Result<Option<Snapshot>> {
        self.world.life(node).map(|_| self.ask(node, Client::snapshot)).transpose()
    }

    pub fn snapshots(&self) -> Result<Vec<Option<Snapshot>>> {
        (0..self.topology().len()).map(|node| self.snapshot(node)).collect()
    }

    /// A node that is not running has nothing left to do.
    pub fn is_settled(&self, node: Index) -> Result<bool> {
        self.world.life(node).map_or(Ok(true), |_| self.ask(node, Client::is_settled))
    }

    pub fn flow(&self, from: Index, to: Index) -> Result<Flow> {
        self.ask(from, |agent| agent.flow(self.topology().ids[to]))
    }

    pub fn traces(&self, from: Index, to: Index) -> Result<Vec<Trace>> {
        self.ask(to, |agent| agent.traces(self.topology().ids[from]))
    }

    /// Probes the lab.
    pub fn measure(&self, nodes: Vec<NodeState>, pairs: &[Pair], seconds: Seconds, phase: Phase) -> Result<Run> {
        let lab = self;
        let samples = crate::real::probe(lab, pairs, &phase)?;
        let probe = phase.finish(format_args!("probed {} pairs", pairs.len())).as_secs_f64();
        Ok(Run {
            backend: Some(lab.backend()),
            router: lab.template().map(|template| {
                (template.name.clone(), (0..lab.topology().len()).map(|node| lab.address(node)).collect())
            }),
            nodes,
            samples,
            link_drops: Some(lab.link_drops()?),
            seconds: Seconds { probe, ..seconds },
            ..Run::new(Engine::Testbed, lab.scheme(), lab.seed(), lab.world().working())
        })
    }

    fn ask<T>(&self, node: Index, request: impl FnOnce(Client) -> io::Result<T>) -> Result<T> {
        if let Some(Template { name, .. }) = &self.template {
            return Err(bad_input!(
                "this lab runs {name}, whose tables cannot be read; use `disco exec` and its own tools, or `disco probe`"
            ));
        }
        let reply = self.namespace(node).enter(|| Client::connect(Config::DEFAULT_DEVICE))?.and_then(request);
        reply.with_context(|| format!("the agent of {} does not answer", self.topology().names[node]))
    }
}
