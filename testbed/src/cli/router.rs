//! The options that choose what a lab's nodes run.

use std::path::Path;

use anyhow::Result;
use disco_console::bad_input;
use disco_lab::{AnyRouter, Template};
use disco_results::{
    Agents, Costs, DISCO, Evidence, NO_ROUTER,
    scheme::{Protocol, Scheme},
};
use disco_topology::Topology;

use super::options::NetworkArgs;

/// From this size on, sharing processes saves more than a few seconds.
const SHARING_FROM_NODES: usize = 256;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Housing {
    /// Shared in a run of 256 nodes or more, unless the lab stays up or --idle is given
    #[default]
    Auto,
    /// Many agents in each process, which is faster and takes less memory
    Shared,
    /// A process for each agent
    Processes,
}

/// What a lab is built for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// It is probed, and taken down.
    Probes,
    /// Somebody may look at an agent's process, or at what it takes of the host.
    Inspection,
}

impl Housing {
    pub(super) fn choose(self, nodes: usize, purpose: Purpose) -> Agents {
        match self {
            Self::Auto if purpose == Purpose::Probes && nodes >= SHARING_FROM_NODES => Agents::Shared,
            Self::Shared => Agents::Shared,
            Self::Auto | Self::Processes => Agents::Processes,
        }
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct RouterArgs {
    /// What the nodes run: disco, yggdrasil, babeld, bird, none, or a template file for another daemon
    #[arg(long, default_value = DISCO, value_name = "NAME|FILE")]
    router: String,
    /// How long another router gets after it has converged, to improve its routes [default: from its template]
    #[arg(long, value_name = "SECONDS")]
    settle: Option<u16>,
    /// What shows that the network has converged [default: tables, where they can be checked]
    #[arg(long, value_enum, value_name = "EVIDENCE")]
    convergence: Option<Evidence>,
    /// Where Disco's agents get their links' costs [default: given]
    #[arg(long, value_enum, value_name = "SOURCE")]
    costs: Option<Costs>,
    /// Whether Disco's agents share processes
    #[arg(long, value_enum, default_value_t, value_name = "HOW")]
    agents: Housing,
}

/// A template file of that name comes first.
pub(super) fn is_none(router: &str) -> bool {
    router == NO_ROUTER && !Path::new(router).is_file()
}

impl RouterArgs {
    /// From here on, the lab does not ask which router it runs.
    pub(super) fn load(&self, network: &NetworkArgs, topology: &Topology, purpose: Purpose) -> Result<AnyRouter> {
        let scheme = network.scheme()?;
        if self.router == DISCO {
            let setup = network.setup(topology)?;
            let agents = self.agents.choose(topology.len(), purpose);
            return AnyRouter::disco_with(setup, agents, scheme, self.costs.unwrap_or_default(), self.convergence);
        }
        if scheme != Scheme::of(Protocol::Disco) || self.costs.is_some() {
            return Err(bad_input!(
                "--protocol, --shortcuts, --fingers, --resolver, --landmarks, --vicinity-factor, --secure and \
                 --costs are for --router disco"
            ));
        }
        if self.agents == Housing::Shared {
            return Err(bad_input!("only Disco's agents can share processes; leave out --agents"));
        }
        if self.convergence == Some(Evidence::Tables) {
            return Err(bad_input!("another router's tables cannot be read; use --convergence packets"));
        }
        if is_none(&self.router) {
            return AnyRouter::none();
        }
        let mut template = Template::load(&self.router)?;
        template.settle_seconds = self.settle.unwrap_or(template.settle_seconds);
        template.setup_patience = network.patience(topology);
        Ok(AnyRouter::daemon(template))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_large_lab_that_nobody_looks_into_shares_processes_unasked() {
        let labs = [(255, Purpose::Probes), (256, Purpose::Probes), (4096, Purpose::Inspection)];
        let shares = |housing: Housing| labs.map(|(nodes, purpose)| housing.choose(nodes, purpose) == Agents::Shared);
        let choices = [Housing::Auto, Housing::Shared, Housing::Processes].map(shares);
        assert_eq!(choices, [[false, true, false], [true; 3], [false; 3]]);
    }
}
