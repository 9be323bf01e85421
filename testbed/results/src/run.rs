//! Everything that was observed in one run, from which the summary and the files are made.

use serde::{Deserialize, Serialize};

use crate::{
    Backend, Engine, Outcome, Seconds, Usage, command,
    probe::Sample,
    scheme::Scheme,
    state::{Census, NodeState},
};
use disco_topology::Topology;

/// Everything that was observed.
#[derive(Debug, Serialize, Deserialize)]
pub struct Run {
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
    pub fn new(engine: Engine, scheme: Scheme, seed: u64, topology: Topology) -> Self {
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

    pub fn with_census(self, Census { sample, largest, landmarks }: Census) -> Self {
        Self { nodes: sample, beyond_sample: Some((landmarks, largest)), ..self }
    }
}
