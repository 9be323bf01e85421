//! A graph with a protocol that has converged on it.

use std::collections::BTreeSet;

use anyhow::Result;
use disco_console::bad_input;
use disco_results::scheme::{Protocol, Scheme, Shortcuts};
use disco_router::NodeId;
use disco_topology::Graph;

use super::{
    ground::{Estimate, Ground, MAX_EXHAUSTIVE},
    overlay::Overlay,
    scoped::Scoped,
    vrr::Vrr,
};

/// The ground, and the tables that some protocols build on it. Those that the protocol lacks are empty.
pub struct Converged<'a> {
    pub(super) ground: Ground<'a>,
    pub(super) overlay: Overlay,
    pub(super) scoped: Scoped,
    pub(super) vrr: Vrr,
}

impl<'a> Converged<'a> {
    pub fn new(graph: &'a Graph, ids: &'a [NodeId], scheme: Scheme, seed: u64, estimate: Estimate) -> Result<Self> {
        Self::with_landmarks(graph, ids, scheme, seed, estimate, None)
    }

    /// Without `chosen` landmarks, they are drawn by lot.
    pub fn with_landmarks(
        graph: &'a Graph,
        ids: &'a [NodeId],
        scheme: Scheme,
        seed: u64,
        estimate: Estimate,
        chosen: Option<&BTreeSet<NodeId>>,
    ) -> Result<Self> {
        let n = graph.len();
        for (wanted, what) in
            [(scheme.protocol == Protocol::Disco3, "disco3"), (estimate.error > 0.0, "--estimate-error")]
        {
            if wanted && n > MAX_EXHAUSTIVE {
                return Err(bad_input!(
                    "the static engine runs {what} on up to {MAX_EXHAUSTIVE} nodes, and this graph has {n}"
                ));
            }
        }
        let ground = Ground::new(graph, ids, scheme, seed, estimate, chosen);
        let (mut overlay, mut scoped, mut vrr) = Default::default();
        if scheme.protocol.has_groups() {
            overlay = Overlay::new(&ground, estimate.error > 0.0);
        }
        match scheme.protocol {
            Protocol::Disco3 => scoped = Scoped::new(&ground, &overlay),
            Protocol::Vrr => vrr = Vrr::new(&ground)?,
            _ => {}
        }
        Ok(Self { ground, overlay, scoped, vrr })
    }

    pub fn scheme(&self) -> Scheme {
        self.ground.scheme
    }

    /// The tables do not depend on the heuristic, so one network serves them all.
    pub fn set_shortcuts(&mut self, shortcuts: Shortcuts) {
        self.ground.scheme.shortcuts = shortcuts;
    }

    /// The size of each node's explicit route with ⌈log degree⌉ bits a hop, as the paper has it, and as the routers do.
    pub fn address_bytes(&self) -> impl Iterator<Item = [f64; 2]> {
        self.ground.homes.iter().map(|home| [f64::from(home.tight_bits) / 8.0, home.route_bytes() as f64])
    }

    /// How many nodes each `disco3` announcement reaches, and how many links it crosses.
    pub fn scopes(&self) -> impl Iterator<Item = [usize; 2]> {
        self.scoped.sizes()
    }
}
