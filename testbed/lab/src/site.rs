//! Where a lab is to be built: on this machine, or on several.

use std::sync::Arc;

use anyhow::Result;
use disco_results::Backend;
use disco_topology::Topology;

use crate::{
    cluster::{Cluster, Machines},
    host::{
        AnyHost,
        requirements::{self, Finding, Size},
    },
    router::AnyRouter,
    scale,
};

/// A place that has been checked, and can hold the lab.
pub struct Site(Place);

enum Place {
    Here(Backend),
    Cluster(Arc<Cluster>),
}

impl Site {
    /// It must be called before any thread is started. Without `machines`, the lab is for this one.
    pub fn prepare(
        machines: Option<&Machines>,
        topology: &Topology,
        router: &AnyRouter,
        wanted: Option<Backend>,
    ) -> Result<Self> {
        if let Some(machines) = machines {
            let cluster = machines.examine(topology, Some(router), wanted)?.into_cluster()?;
            return Ok(Self(Place::Cluster(Arc::new(cluster))));
        }
        let size = Size::of(topology, router.sockets_for(topology.len()));
        Ok(Self(Place::Here(requirements::check_with(size, &router.needs(), wanted)?)))
    }

    /// What `prepare` would find on this machine, by topic.
    pub fn examine_here(topology: &Topology, router: &AnyRouter) -> Vec<(&'static str, Finding)> {
        let size = Size::of(topology, router.sockets_for(topology.len()));
        requirements::findings_with(size, &router.needs())
    }

    pub fn backend(&self) -> Backend {
        match &self.0 {
            Place::Here(backend) => *backend,
            Place::Cluster(cluster) => cluster.backend,
        }
    }

    /// The factor for this graph's latencies at which its packets can be timed faithfully here.
    pub fn faithful_scale(&self, topology: &Topology) -> Result<f64> {
        match &self.0 {
            Place::Here(backend) => scale::faithful_scale(topology, || scale::hop_cost(*backend)),
            Place::Cluster(cluster) => {
                let for_hops = scale::faithful_scale(topology, || cluster.hop_cost())?;
                Ok(for_hops.max(cluster.scale_for_cut_links(topology)))
            }
        }
    }

    /// The topology is the one that was checked, at the scale at which it will run.
    pub fn into_host(self, topology: &Topology) -> Result<AnyHost> {
        match self.0 {
            Place::Here(backend) => AnyHost::here(backend, topology.links.len()),
            Place::Cluster(cluster) => {
                cluster.warn_of_short_links(topology);
                Ok(AnyHost(cluster))
            }
        }
    }
}
