//! A node's data-plane state, counted as in the paper's section 5.2.

use std::collections::{BTreeMap, BTreeSet};

use disco_router::inspect::{Snapshot, Traffic};

use serde::{Deserialize, Serialize};

use crate::topology::Index;

/// The size of an id, which stands for a name in every table.
const ID_BYTES: usize = 14;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct NodeState {
    pub node: Index,
    pub landmark: bool,
    pub estimate: Option<u64>,
    /// Routes to landmarks, and to the rest of the vicinity.
    pub landmark_routes: usize,
    pub vicinity_routes: usize,
    /// Addresses of the rest of the group, and in the name-resolution database.
    pub group_addresses: usize,
    pub database_addresses: usize,
    /// Mappings from a label to a link, for the links that some route uses.
    pub labels: usize,
    /// The explicit routes inside all those addresses.
    pub route_bytes: usize,
    /// Control datagrams put on links, forwarded ones included, and their bytes.
    pub sent: BTreeMap<Traffic, (u64, u64)>,
}

impl NodeState {
    pub(crate) fn of_all(snapshots: &[Option<Snapshot>]) -> Vec<Self> {
        snapshots.iter().enumerate().filter_map(|(node, snapshot)| Some(Self::of(node, snapshot.as_ref()?))).collect()
    }

    fn of(node: Index, snapshot: &Snapshot) -> Self {
        let landmark_routes = snapshot.routes.iter().filter(|route| route.landmark).count();
        let control = snapshot.counters.sent.iter().filter(|(traffic, _)| **traffic != Traffic::Data);
        Self {
            node,
            landmark: snapshot.landmark,
            estimate: snapshot.estimate,
            landmark_routes,
            vicinity_routes: snapshot.routes.len() - landmark_routes,
            group_addresses: snapshot.group.len(),
            database_addresses: snapshot.database.len(),
            labels: snapshot.routes.iter().map(|route| route.port).collect::<BTreeSet<_>>().len(),
            route_bytes: snapshot
                .group
                .values()
                .chain(snapshot.database.values())
                .map(|address| address.route_bytes)
                .sum(),
            sent: control.map(|(traffic, volume)| (*traffic, (volume.messages, volume.bytes))).collect(),
        }
    }

    pub(crate) fn entries(&self) -> usize {
        self.routes() + self.addresses() + self.labels
    }

    /// A route is an id and a two-byte port, an address two ids and its explicit route, and a label mapping two ports.
    pub(crate) fn bytes(&self) -> usize {
        self.routes() * (ID_BYTES + 2) + self.addresses() * 2 * ID_BYTES + self.route_bytes + self.labels * 4
    }

    pub(crate) fn messages(&self) -> u64 {
        self.sent.values().map(|(messages, _)| messages).sum()
    }

    fn routes(&self) -> usize {
        self.landmark_routes + self.vicinity_routes
    }

    fn addresses(&self) -> usize {
        self.group_addresses + self.database_addresses
    }
}
