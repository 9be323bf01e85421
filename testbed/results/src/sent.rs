//! The control traffic of the nodes.

use std::collections::BTreeMap;

use disco_router::inspect::{Snapshot, Traffic, Volume};
use disco_topology::Index;
use serde::{Deserialize, Serialize};

/// One node's totals since it started.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Sent {
    /// Control datagrams put on links, forwarded ones included.
    pub(crate) by_kind: BTreeMap<Traffic, Volume>,
    /// The announcements in the datagrams that were meant for it.
    pub(crate) announcements: u64,
}

impl Sent {
    /// Of each node that is running.
    pub fn of_all(snapshots: &[Option<Snapshot>]) -> BTreeMap<Index, Self> {
        let sent = |(node, snapshot): (Index, &Option<Snapshot>)| Some((node, Self::of(snapshot.as_ref()?)));
        snapshots.iter().enumerate().filter_map(sent).collect()
    }

    fn of(snapshot: &Snapshot) -> Self {
        let mut by_kind = snapshot.counters.sent.clone();
        by_kind.remove(&Traffic::Data);
        Self { by_kind, announcements: snapshot.counters.announcements }
    }

    pub fn messages(&self) -> u64 {
        self.by_kind.values().map(|volume| volume.messages).sum()
    }
}
