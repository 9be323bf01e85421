//! The testbed engine: a namespace and an agent for each node, joined by links with real delay.

pub(crate) mod agents;
mod awake;
mod converge;
pub(crate) mod host;
mod layout;
mod namespace;
mod netem;
mod relay;
mod sys;
mod wiring;

use std::{io, net::SocketAddr};

use anyhow::{Context, Result};
use disco_router::{
    Options, Port,
    agent::{self, Config, control::Client},
    inspect::{Flow, Snapshot, Trace},
};

use self::{agents::Agents, layout::End, relay::Relay, wiring::Wiring};
pub(crate) use self::{awake::Awake, namespace::Namespace, wiring::Backend};
use crate::{
    progress::Phase,
    topology::{Graph, Index, Topology},
};

/// Dropping it leaves nothing behind, and neither does the death of this process.
#[derive(Debug)]
pub(crate) struct Lab {
    // The agents go before their namespaces.
    agents: Agents,
    wiring: Wiring,
    topology: Topology,
    graph: Graph,
}

impl Lab {
    /// Builds the lab and starts its agents, in two steps of `phase` a node. Call it from the main thread.
    pub(crate) fn build(
        topology: Topology,
        backend: Backend,
        seed: u64,
        options: &Options,
        phase: &Phase,
    ) -> Result<Self> {
        let graph = topology.graph();
        let wiring = Wiring::build(&graph, &topology.links, backend, phase)?;
        let config = |node: Index| {
            let mut config = Config::new(topology.ids[node], seed);
            config.options = options.clone();
            for (port, edge) in (0..).map(Port).zip(graph.edges(node)) {
                let peer = End::at(edge.peer, edge.link, &topology.links).address();
                let mut link = agent::Link::to(SocketAddr::new(peer.into(), config.port));
                (link.interface, link.cost) = (Some(layout::interface_name(port)), Some(edge.cost));
                config.links.push(link);
            }
            config
        };
        // Thousands of agents compete for the cores, and all of them wait for the relay. One way or the other it must
        // come first, or its backlog grows until the agents give up on each other.
        let nice = wiring.relay.as_ref().is_some_and(|relay| !relay.is_real_time());
        let agents = Agents::start(
            (0..topology.len()).map(|node| (&topology.names[node], &wiring.namespaces[node], config(node))),
            nice,
            phase,
        )?;
        Ok(Self { agents, wiring, topology, graph })
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.topology
    }

    pub(crate) fn graph(&self) -> &Graph {
        &self.graph
    }

    pub(crate) fn namespace(&self, node: Index) -> &Namespace {
        &self.wiring.namespaces[node]
    }

    /// Fails, saying which and why, if an agent or the relay has died.
    pub(crate) fn check(&mut self) -> Result<()> {
        self.wiring.relay.as_mut().map(Relay::check).transpose().context("the relay stopped")?;
        self.agents.check()
    }

    /// Frames that the links lost without being told to.
    pub(crate) fn link_drops(&self) -> Result<u64> {
        self.wiring.drops().context("cannot read the links' counters")
    }

    pub(crate) fn snapshots(&self) -> Result<Vec<Option<Snapshot>>> {
        (0..self.topology.len()).map(|node| self.ask(node, Client::snapshot).map(Some)).collect()
    }

    pub(crate) fn flow(&self, from: Index, to: Index) -> Result<Flow> {
        self.ask(from, |agent| agent.flow(self.topology.ids[to]))
    }

    pub(crate) fn traces(&self, from: Index, to: Index) -> Result<Vec<Trace>> {
        self.ask(to, |agent| agent.traces(self.topology.ids[from]))
    }

    fn ask<T>(&self, node: Index, request: impl FnOnce(Client) -> io::Result<T>) -> Result<T> {
        let reply = self.namespace(node).enter(|| Client::connect(Config::DEFAULT_DEVICE))?.and_then(request);
        reply.with_context(|| format!("the agent of {} does not answer", self.topology.names[node]))
    }
}
