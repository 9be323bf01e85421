//! The path of a path-vector route. Each node in it is the last 48 bits of its id.

use serde::{Deserialize, Serialize};

use crate::{DropReason, NodeId, Outcome};

const TAG: usize = 6;
/// Twice the diameter of a ring of 4,096 nodes. An offer this long still fits in one batch.
const MAX_HOPS: usize = 4096;

/// The nodes after the destination, up to and including the one that offers the route.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Path(#[serde(with = "serde_bytes")] Vec<u8>);

fn tag(id: NodeId) -> [u8; TAG] {
    let [.., a, b, c, d, e, f] = id.to_bytes();
    [a, b, c, d, e, f]
}

impl Path {
    pub(crate) fn bytes(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn hops(&self) -> usize {
        self.bytes().div_ceil(TAG)
    }

    pub(crate) fn check_length(&self) -> Outcome {
        if self.hops() < MAX_HOPS { Ok(()) } else { Err(DropReason::TooLong) }
    }

    pub(crate) fn contains(&self, id: NodeId) -> bool {
        self.0.as_chunks().0.contains(&tag(id))
    }

    pub(crate) fn then(&self, id: NodeId) -> Self {
        Self([&self.0[..], &tag(id)].concat())
    }
}
