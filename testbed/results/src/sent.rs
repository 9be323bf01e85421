//! The control traffic of the nodes.

use std::collections::BTreeMap;

use disco_router::inspect::{Snapshot, Traffic, Volume};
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
    pub(crate) fn of(snapshot: &Snapshot) -> Self {
        let mut by_kind = snapshot.counters.sent.clone();
        by_kind.remove(&Traffic::Data);
        Self { by_kind, announcements: snapshot.counters.announcements }
    }

    pub fn messages(&self) -> u64 {
        self.by_kind.values().map(|volume| volume.messages).sum()
    }

    pub fn bytes(&self) -> u64 {
        self.by_kind.values().map(|volume| volume.bytes).sum()
    }
}
