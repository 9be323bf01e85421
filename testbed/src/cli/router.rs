//! The options that choose what a lab's nodes run.

use anyhow::Result;
use disco_console::bad_input;
use disco_lab::{AnyRouter, Template};
use disco_results::{
    Costs, DISCO, Evidence,
    scheme::{Protocol, Scheme},
};
use disco_topology::Topology;

use super::options::NetworkArgs;

#[derive(Debug, clap::Args)]
pub(super) struct RouterArgs {
    /// What the nodes run: disco, yggdrasil, babeld, bird, or a template file for another daemon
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
}

impl RouterArgs {
    /// From here on, the lab does not ask which router it runs.
    pub(super) fn load(&self, network: &NetworkArgs, topology: &Topology) -> Result<AnyRouter> {
        let scheme = network.scheme()?;
        if self.router == DISCO {
            let landmarks = network.tradeoff.landmarks(topology)?;
            return AnyRouter::disco(scheme, self.costs.unwrap_or_default(), self.convergence, landmarks);
        }
        if scheme != Scheme::of(Protocol::Disco) || self.costs.is_some() {
            return Err(bad_input!(
                "--protocol, --shortcuts, --fingers, --resolver, --landmarks, --vicinity-factor, --secure and \
                 --costs are for --router disco"
            ));
        }
        if self.convergence == Some(Evidence::Tables) {
            return Err(bad_input!("another router's tables cannot be read; use --convergence packets"));
        }
        let mut template = Template::load(&self.router)?;
        template.settle_seconds = self.settle.unwrap_or(template.settle_seconds);
        template.setup_patience = network.patience(topology);
        Ok(AnyRouter::daemon(template))
    }
}
