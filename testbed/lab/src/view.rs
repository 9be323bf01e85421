//! A lab as it stands between two changes.

use std::{
    collections::HashMap,
    net::Ipv6Addr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use disco_results::Backend;
use disco_topology::{Condition, Graph, Index, LinkStatus, Topology, World};

use crate::{
    host::{Host, LinkEnd, LinkState},
    layout::End,
    locking::Lock,
};

/// It never changes while anybody holds it, so a probe can go on using it while the lab moves on to the next.
#[derive(Clone)]
pub(crate) struct LabView {
    pub host: Arc<dyn Host>,
    pub world: World,
    /// Where packets for each node go. With Disco that follows from the name, and another router may choose its own.
    pub addresses: Vec<Ipv6Addr>,
    pub seed: u64,
    /// How many times the lab has been changed.
    pub generation: u64,
    /// When the latest of those changes began.
    pub changed: Instant,
    pub contacts: Arc<Contacts>,
}

impl LabView {
    pub(crate) fn topology(&self) -> &Topology {
        self.world.topology()
    }

    pub(crate) fn graph(&self) -> &Graph {
        self.world.graph()
    }

    pub(crate) fn name(&self, node: Index) -> &str {
        &self.topology().names[node]
    }

    pub(crate) fn is_running(&self, node: Index) -> bool {
        self.world.boot(node).is_some()
    }

    pub(crate) fn running_nodes(&self) -> Vec<Index> {
        (0..self.topology().len()).filter(|node| self.is_running(*node)).collect()
    }

    /// Every link that a node has ever had, in the order of its ports.
    pub(crate) fn links_of(&self, node: Index) -> Vec<LinkEnd> {
        let side = |link: usize| usize::from(self.topology().links[link].ends[0] != node);
        let end = |link| self.link_end(link, side(link), self.world.condition(link));
        self.world.links_of(node).into_iter().map(end).collect()
    }

    /// One end of a link, if the link were in that condition.
    pub(crate) fn link_end(&self, link: usize, side: usize, condition: Condition) -> LinkEnd {
        let Condition { status, has_carrier, shapes, mut told, .. } = condition;
        // netem counts a burst as one packet, which would make the queue of a link with a rate far too long.
        told.one_by_one |= self.host.backend() == Backend::Netem && shapes.any(|shape| shape.rate.is_some());
        let state = match status {
            LinkStatus::Removed => LinkState::Removed,
            _ if has_carrier => LinkState::Up,
            _ => LinkState::Down,
        };
        let (ports, peer) = (self.world.ports(link), self.topology().links[link].ends[1 - side]);
        let (port, peer_port) = (ports[side], ports[1 - side]);
        LinkEnd {
            end: End::of(link, side),
            port,
            peer,
            peer_port,
            shapes: shapes.seen_from(side),
            told,
            state,
            seed: self.seed,
        }
    }
}

/// When the lab's own pings last passed between two nodes.
#[derive(Default)]
pub(crate) struct Contacts(Mutex<HashMap<[Index; 2], Instant>>);

impl Contacts {
    pub(crate) fn note(&self, ends: [Index; 2]) {
        self.0.locked().insert(unordered(ends), Instant::now());
    }

    pub(crate) fn is_silent_for(&self, ends: [Index; 2], span: Duration) -> bool {
        self.0.locked().get(&unordered(ends)).is_none_or(|then| then.elapsed() >= span)
    }
}

/// The same for both directions.
pub(crate) fn unordered([a, b]: [Index; 2]) -> [Index; 2] {
    [a.min(b), a.max(b)]
}
