//! What a run produces: the summary, the table and the result files. `docs/results.md` describes them.

mod distribution;
mod files;
mod folder;
mod state;
mod summary;
mod table;

use serde::{Deserialize, Serialize};

pub(crate) use self::{
    distribution::Distribution,
    folder::{Folder, give_to_user},
    state::NodeState,
    summary::{Engine, Seconds, Summary},
};
use crate::{
    lab::{Backend, Lab},
    probe::{self, Pair, Sample},
    progress::Phase,
    scenario::Outcome,
    topology::Topology,
};

/// Everything that was observed.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Run {
    pub engine: Engine,
    pub seed: u64,
    pub backend: Option<Backend>,
    pub topology: Topology,
    /// As they were before the probes.
    pub nodes: Vec<NodeState>,
    pub samples: Vec<Sample>,
    pub link_drops: Option<u64>,
    pub seconds: Seconds,
    pub scenario: Option<Outcome>,
}

impl Run {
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
            engine: Engine::Testbed,
            seed: lab.seed(),
            backend: Some(lab.backend()),
            topology: lab.world().working(),
            nodes,
            samples,
            link_drops: Some(lab.link_drops()?),
            seconds: Seconds { probe, ..seconds },
            scenario: None,
        })
    }
}
