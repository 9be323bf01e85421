//! How far a destination wants its route to be kept by nodes that do not have it in their vicinity.

use serde::{Deserialize, Serialize};

use crate::Cost;

/// On the wire it is a cost, whose two extremes stand for the first and the last variant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Cost", into = "Cost")]
pub(crate) enum Scope {
    /// Only vicinities keep the route, as in Disco.
    VicinityOnly,
    /// Every node this near keeps it, which makes S4's clusters.
    Within(Cost),
    /// Every node keeps it, as in path vector.
    Everywhere,
}

impl Scope {
    /// The greatest distance at which the route is kept.
    pub(crate) fn reach(self) -> Cost {
        match self {
            Self::VicinityOnly => Cost(0),
            Self::Within(reach) => reach,
            Self::Everywhere => Cost(u64::MAX),
        }
    }
}

impl From<Cost> for Scope {
    fn from(reach: Cost) -> Self {
        match reach {
            Cost(0) => Self::VicinityOnly,
            Cost(u64::MAX) => Self::Everywhere,
            _ => Self::Within(reach),
        }
    }
}

impl From<Scope> for Cost {
    fn from(scope: Scope) -> Self {
        scope.reach()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::codec;

    #[test]
    fn bytes_in_both_directions() {
        for (scope, bytes) in [
            (Scope::VicinityOnly, &[0][..]),
            (Scope::Within(Cost(9)), &[9]),
            (Scope::Everywhere, &[253, 255, 255, 255, 255, 255, 255, 255, 255]),
        ] {
            assert_eq!(codec::encode(&scope), bytes);
            assert_eq!(codec::decode(bytes), Ok(scope));
        }
    }
}
