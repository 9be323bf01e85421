//! What a run produces: the summary, the table and the result files. `docs/results.md` describes them.

mod distribution;
mod files;
mod folder;
mod state;
mod summary;
mod table;

pub(crate) use self::{
    distribution::Distribution,
    folder::Folder,
    state::NodeState,
    summary::{Engine, Seconds, Summary},
};
use crate::{lab::Backend, probe::Sample, topology::Topology};

/// Everything that was observed.
pub(crate) struct Run {
    pub engine: Engine,
    pub seed: u64,
    pub backend: Option<Backend>,
    pub topology: Topology,
    /// As they were when the network had converged.
    pub nodes: Vec<NodeState>,
    pub samples: Vec<Sample>,
    pub link_drops: Option<u64>,
    pub seconds: Seconds,
}
