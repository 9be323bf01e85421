//! What a run produces: the summary, the table and the result files. `docs/results.md` describes them.

pub(crate) mod command;
mod distribution;
mod files;
mod folder;
mod summary;
mod table;

use serde::{Deserialize, Serialize};

pub(crate) use self::{
    distribution::Distribution,
    folder::{Folder, give_to_user},
    summary::{Engine, Seconds, Summary, congestion},
};
use crate::{
    lab::{Backend, Lab, Usage},
    probe::{self, Pair, Sample},
    progress::Phase,
    scenario::Outcome,
    sim::{scheme::Scheme, state::NodeState, static_engine::Census},
    topology::Topology,
};

/// Everything that was observed.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Run {
    pub engine: Engine,
    pub scheme: Scheme,
    /// Another router, with each node's address there. `scheme` then means nothing.
    pub router: Option<(String, Vec<std::net::Ipv6Addr>)>,
    pub usage: Option<Usage>,
    /// The command line that repeats it.
    pub command: String,
    pub seed: u64,
    pub backend: Option<Backend>,
    pub topology: Topology,
    /// As they were before the probes.
    pub nodes: Vec<NodeState>,
    /// If `nodes` is a sample: the whole network's landmarks, and its nodes with the most state.
    pub beyond_sample: Option<(usize, Vec<NodeState>)>,
    pub samples: Vec<Sample>,
    pub link_drops: Option<u64>,
    pub seconds: Seconds,
    pub scenario: Option<Outcome>,
}

impl Run {
    /// With nothing observed yet.
    pub(crate) fn new(engine: Engine, scheme: Scheme, seed: u64, topology: Topology) -> Self {
        let (backend, nodes, beyond_sample, samples, link_drops, seconds, scenario) = Default::default();
        let command = command::this_one();
        Self {
            engine,
            scheme,
            router: None,
            usage: None,
            command,
            seed,
            backend,
            topology,
            nodes,
            beyond_sample,
            samples,
            link_drops,
            seconds,
            scenario,
        }
    }

    pub(crate) fn with_census(self, Census { sample, largest, landmarks }: Census) -> Self {
        Self { nodes: sample, beyond_sample: Some((landmarks, largest)), ..self }
    }

    /// Probes a lab.
    pub(crate) fn in_lab(
        lab: &Lab,
        nodes: Vec<NodeState>,
        pairs: &[Pair],
        seconds: Seconds,
        phase: Phase,
    ) -> anyhow::Result<Self> {
        let samples = probe::real::probe(lab, pairs, &phase)?;
        let probe = phase.finish(format_args!("probed {} pairs", pairs.len())).as_secs_f64();
        Ok(Self {
            backend: Some(lab.backend()),
            router: lab.template().map(|template| {
                (template.name.clone(), (0..lab.topology().len()).map(|node| lab.address(node)).collect())
            }),
            nodes,
            samples,
            link_drops: Some(lab.link_drops()?),
            seconds: Seconds { probe, ..seconds },
            ..Self::new(Engine::Testbed, lab.scheme(), lab.seed(), lab.world().working())
        })
    }
}
