//! Everything that was observed in one run, from which the summary and the files are made.

use std::{collections::BTreeMap, net::Ipv6Addr};

use disco_topology::{Index, Topology};
use serde::{Deserialize, Serialize};

use crate::{
    command,
    outcome::Outcome,
    probe::Sample,
    resources::{Backend, Hosts, Usage},
    routing::Routing,
    sent::Sent,
    state::{Census, NodeState},
    summary::{Engine, Seconds},
};

#[derive(Debug, Serialize, Deserialize)]
pub struct Run {
    pub engine: Engine,
    pub routing: Routing,
    /// The command line that repeats it.
    pub command: String,
    pub seed: u64,
    pub topology: Topology,
    /// What its latencies have been multiplied by.
    pub latency_scale: f64,
    /// As they were before the probes. It is empty if the router's tables cannot be read.
    pub nodes: Vec<NodeState>,
    /// If `nodes` is a sample: the whole network's landmarks, and its nodes with the most state.
    pub beyond_sample: Option<(usize, Vec<NodeState>)>,
    /// What each node had sent when the network first converged. It is empty if nothing counted that.
    pub sent: BTreeMap<Index, Sent>,
    pub samples: Vec<Sample>,
    pub seconds: Seconds,
    pub scenario: Option<Outcome>,
    pub lab: Option<LabFacts>,
}

/// What only a lab has.
#[derive(Debug, Serialize, Deserialize)]
pub struct LabFacts {
    pub backend: Backend,
    /// Each node's, which another router may choose for itself.
    pub addresses: Vec<Ipv6Addr>,
    pub usage: Usage,
    pub link_drops: u64,
    /// How often somebody changed the lab while it was being probed.
    pub changes_while_probing: u64,
    pub hosts: Option<Hosts>,
}

impl Run {
    /// With nothing observed yet.
    pub fn new(engine: Engine, routing: Routing, seed: u64, topology: Topology) -> Self {
        Self {
            engine,
            routing,
            command: command::this_one(),
            seed,
            topology,
            latency_scale: 1.0,
            nodes: Vec::new(),
            beyond_sample: None,
            sent: BTreeMap::new(),
            samples: Vec::new(),
            seconds: Seconds::default(),
            scenario: None,
            lab: None,
        }
    }

    pub fn with_census(self, Census { sample, largest, landmarks }: Census) -> Self {
        Self { nodes: sample, beyond_sample: Some((landmarks, largest)), ..self }
    }
}
