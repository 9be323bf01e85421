//! One route, and the entry of the routing table that holds it.

use crate::{
    Cost, Port, Time,
    link::Hop,
    wire::{BootTag, Labels, Path, Rank, Scope, Term},
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Route {
    /// `None` in the node's route to itself.
    pub hop: Option<Hop>,
    pub cost: Cost,
    /// The destination's.
    pub boot: BootTag,
    pub landmark: Option<Term>,
    /// The destination wants to be known this far, whatever the vicinity.
    pub scope: Scope,
    /// The nodes between the destination and this one.
    pub path: Path,
    /// The explicit route from the destination to this node.
    pub back: Labels,
}

impl Route {
    /// Smaller is better. A landmark's route beats a shorter one that does not know yet that it leads to a landmark,
    /// which could otherwise be evicted with the news. The last key makes the converged table independent of timing.
    pub(super) fn preference(&self) -> impl Ord + use<> {
        (self.landmark.is_none(), self.cost, self.hop.map(|hop| (hop.neighbor.tie_break(), hop.port)))
    }

    /// Whether a node that is `further` from the destination than this one keeps the route even outside its vicinity.
    pub(super) fn is_wanted(&self, further: Cost) -> bool {
        self.landmark.is_some() || self.cost + further <= self.scope.reach()
    }

    pub(super) fn bytes(&self) -> usize {
        let proof = self.landmark.as_ref().and_then(|term| term.proof.as_deref());
        self.path.bytes() + self.back.as_bytes().len() + proof.map_or(0, size_of_val)
    }

    pub(crate) fn port(&self) -> Option<Port> {
        self.hop.map(|hop| hop.port)
    }
}

/// A position in the log of changes.
pub(crate) type Version = u64;

/// The news that a landmark's term is over.
///
/// Routes to a landmark reach every node and are preferred to others, so a stale one would beat the truth. A withdrawal
/// counts only from the neighbour that gave the route. A resignation counts from any, and refuses the whole term.
#[derive(Debug)]
pub(crate) struct Resignation {
    pub term: Term,
    pub logged: Version,
    pub forget_at: Time,
}

/// A destination. One without a route stays until every neighbour has been told.
#[derive(Debug, Default)]
pub(crate) struct Entry {
    pub route: Option<Route>,
    /// Its place in the vicinity's order. A held entry keeps it, so that a brief loss does not widen the radius.
    pub rank: Option<Rank>,
    /// Its route was lost, and offers are ignored until the hold-down ends.
    pub held: bool,
    /// When it was created, and when it last changed.
    pub born: Version,
    pub changed: Version,
    /// When it last got worse, and when alternatives were last asked for.
    pub worsened: Version,
    pub asked: Version,
    pub resignation: Option<Resignation>,
}

impl Entry {
    /// Notes what the neighbours must be told, besides the new route.
    pub(super) fn replace_route(&mut self, route: Option<Route>, version: Version) {
        match (&self.route, &route) {
            // Another neighbour may now have the best route, and its offer has been forgotten.
            (Some(old), Some(new)) if new.preference() > old.preference() => {
                self.worsened = version;
                self.asked = version;
            }
            (Some(old), Some(new)) if new.scope.reach() < old.scope.reach() => self.worsened = version,
            (Some(_), None) => self.worsened = version,
            _ => {}
        }
        self.route = route;
        self.changed = version;
    }
}
