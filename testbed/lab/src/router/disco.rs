//! Disco's own agents as a lab's router.

use std::{
    collections::{BTreeSet, HashSet},
    net::SocketAddr,
};

use anyhow::{Result, bail};
use disco_console::bad_input;
use disco_results::{Costs, Evidence, Outline, Routing, Setup, scheme::Scheme};
use disco_router::{
    NodeId,
    agent::{self, Config},
    inspect::{Flow, Pulse, Snapshot, Trace},
};
use disco_topology::Index;

use super::contract::{AnyRouter, Boot, Insight, LinkNews, Router};
use crate::{
    convergence::{Audit, Judge, Pings, Quiet},
    host::{Answer, Audited, LinkEnd, Program, Question},
    layout::interface_name,
    tables::Tables,
    view::LabView,
};

struct Disco {
    scheme: Scheme,
    setup: Setup,
    costs: Costs,
    evidence: Evidence,
}

impl AnyRouter {
    /// Without `evidence`, convergence is judged by the tables wherever they can be checked.
    pub fn disco(
        scheme: Scheme,
        costs: Costs,
        evidence: Option<Evidence>,
        landmarks: Option<BTreeSet<NodeId>>,
    ) -> Result<Self> {
        let evidence = match (costs, evidence) {
            (Costs::Given, _) => evidence.unwrap_or(Evidence::Tables),
            (Costs::Measured, None | Some(Evidence::Packets)) => Evidence::Packets,
            (Costs::Measured, Some(Evidence::Tables)) => {
                return Err(bad_input!(
                    "measured costs differ from the graph's, so the tables cannot be checked; use --convergence packets"
                ));
            }
        };
        let mut setup = Setup::of(scheme)?;
        setup.landmarks = landmarks;
        Ok(Self(Box::new(Disco { scheme, setup, costs, evidence })))
    }
}

/// That of a veth or a TAP device. An agent that is told it sends no probes.
const LINK_MTU: u16 = 1500;

impl Disco {
    fn link(&self, link: &LinkEnd) -> agent::Link {
        let mut told = agent::Link::to(SocketAddr::new(link.end.other().address().into(), Config::DEFAULT_PORT));
        told.interface = Some(interface_name(link.port));
        told.cost = (self.costs == Costs::Given).then(|| link.shape.cost());
        told.one_by_one = !link.shape.treats_frames_alike();
        told.mtu = Some(LINK_MTU);
        told
    }
}

impl Router for Disco {
    fn routing(&self) -> Routing {
        Routing { costs: Some(self.costs), convergence: self.evidence, ..Routing::of(self.scheme) }
    }

    /// This is all that an agent is told.
    fn program(&self, view: &LabView, node: Index, _: Boot) -> Program {
        let mut config = Config::new(view.topology().ids[node], view.seed);
        config.options = self.setup.options(config.id);
        config.security = self.setup.security(view.seed, view.name(node)).map(Box::new);
        config.links = view.links_of(node).links.iter().map(|link| self.link(link)).collect();
        config.slows_clock = true;
        Program::Agent(config)
    }

    /// An agent sees a link's carrier by itself, so it is told only of new links and new shapes.
    fn links_changed(&self, view: &LabView, news: &[(Index, Vec<LinkNews>)]) -> Result<()> {
        for (node, links) in news {
            for link in links.iter().filter(|link| link.before.is_none_or(|before| before.shape != link.now.shape)) {
                view.host.ask(*node, &Question::SetLink(self.link(&link.now)))?;
            }
        }
        Ok(())
    }

    fn judge(&self, spared: HashSet<[Index; 2]>) -> Box<dyn Judge + '_> {
        match self.evidence {
            Evidence::Tables => Box::new(Audit::new(self)),
            Evidence::Packets => Box::new(Pings::sparing(spared)),
        }
    }

    fn settling(&self) -> Option<Box<dyn Judge + '_>> {
        match (self.evidence, self.costs) {
            (Evidence::Tables, _) => None,
            (Evidence::Packets, Costs::Given) => Some(Box::new(Audit::new(self))),
            (Evidence::Packets, Costs::Measured) => Some(Box::new(Quiet::new(self))),
        }
    }

    fn insight(&self) -> Insight<'_> {
        Insight::Tables(self)
    }
}

impl Tables for Disco {
    fn first_busy(&self, view: &LabView, nodes: &[Index]) -> Result<Option<Index>> {
        view.host.first_busy(nodes)
    }

    fn outlines(&self, view: &LabView) -> Result<Vec<Outline>> {
        view.host.outlines(&view.world)
    }

    fn audit(&self, view: &LabView) -> Result<Audited> {
        view.host.audit(&view.world)
    }

    fn snapshot(&self, view: &LabView, node: Index) -> Result<Snapshot> {
        match view.host.ask(node, &Question::Snapshot)? {
            Answer::Snapshot(snapshot) => Ok(*snapshot),
            other => wrong(other),
        }
    }

    fn pulse(&self, view: &LabView, node: Index) -> Result<Pulse> {
        match view.host.ask(node, &Question::Pulse)? {
            Answer::Pulse(pulse) => Ok(pulse),
            other => wrong(other),
        }
    }

    fn flow(&self, view: &LabView, from: Index, to: Index) -> Result<Flow> {
        match view.host.ask(from, &Question::Flow(view.topology().ids[to]))? {
            Answer::Flow(flow) => Ok(flow),
            other => wrong(other),
        }
    }

    fn traces(&self, view: &LabView, from: Index, to: Index) -> Result<Vec<Trace>> {
        match view.host.ask(to, &Question::Traces(view.topology().ids[from]))? {
            Answer::Traces(traces) => Ok(traces),
            other => wrong(other),
        }
    }
}

fn wrong<T>(answer: Answer) -> Result<T> {
    bail!("the host answered another question: {answer:?}")
}
