//! Sloppy groups, and the choice of a resolver (paper, section 4.4).

use std::collections::BTreeSet;

use crate::{Cost, NodeId, Resolver, protocol::routing::routes::Routes};

/// A node keeps its number of bits until its estimate of n is this far past the boundary.
const HYSTERESIS: f64 = 1.1;

/// ⌊log √(n / log n)⌋.
fn bits_for(n: f64) -> u32 {
    if n < 4.0 { 0 } else { ((n / n.log2()).log2() / 2.0) as u32 }
}

/// What a new estimate of n did to the group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Membership {
    /// The group has split or merged.
    Changed,
    Unchanged,
}

/// The node that a source asks for a destination's address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ResolverChoice {
    /// A member of the destination's group in the vicinity. The bound of 7 rests on finding one.
    InVicinity(NodeId),
    /// The vicinity has none, so this is the nearest landmark of that group. It is usually much nearer than the
    /// database, but no bound holds.
    DistantLandmark(NodeId),
}

impl ResolverChoice {
    pub(crate) fn id(self) -> NodeId {
        match self {
            Self::InVicinity(id) | Self::DistantLandmark(id) => id,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Group {
    me: NodeId,
    bits: u32,
    /// The most bits that another node with this estimate may be using. Whoever shares that many with a destination
    /// is in its group in everybody's opinion.
    core_bits: u32,
    n: Option<u64>,
}

impl Group {
    pub(crate) fn new(me: NodeId) -> Self {
        Self { me, bits: 0, core_bits: 0, n: None }
    }

    pub(crate) fn me(&self) -> NodeId {
        self.me
    }

    pub(crate) fn bits(&self) -> u32 {
        self.bits
    }

    pub(crate) fn core_bits(&self) -> u32 {
        self.core_bits
    }

    pub(crate) fn contains(&self, id: NodeId) -> bool {
        self.me.common_prefix(id) >= self.bits
    }

    pub(crate) fn expected_size(&self) -> u64 {
        self.n.unwrap_or(0) >> self.bits
    }

    pub(super) fn handle_estimate(&mut self, n: u64) -> Membership {
        let before = self.bits;
        let is_first = self.n.is_none();
        self.n = Some(n);
        self.core_bits = bits_for(n as f64 * HYSTERESIS);
        let tolerated = bits_for(n as f64 / HYSTERESIS)..=self.core_bits;
        if is_first || !tolerated.contains(&self.bits) {
            self.bits = bits_for(n as f64);
        }
        if self.bits == before { Membership::Unchanged } else { Membership::Changed }
    }

    /// How far the nearest node is that everybody takes to be in the destination's group, if the vicinity has one.
    pub(crate) fn distance_to_core(&self, routes: &Routes, destination: NodeId) -> Option<Cost> {
        let nearest_first = std::iter::once(self.me).chain(routes.vicinity().members().map(|rank| rank.id));
        let mut in_core = nearest_first.filter(|id| id.common_prefix(destination) >= self.core_bits);
        in_core.find_map(|id| routes.get(id)).map(|route| route.cost)
    }

    /// The members of the vicinity that the nearest rule can choose, for one destination or another.
    pub(crate) fn resolvers(&self, routes: &Routes) -> BTreeSet<NodeId> {
        let prefix = |id: NodeId| id.to_bits() >> (NodeId::BITS - self.core_bits);
        let members = || routes.vicinity().members().map(|rank| rank.id);
        let mut prefixes = BTreeSet::from([prefix(self.me)]);
        let nearest_of_each_prefix = members().filter(|id| prefixes.insert(prefix(*id))).collect();
        // If some prefix has no member, the longest match stands in for it, and that can be any member.
        let has_every_prefix = prefixes.len() >> self.core_bits == 1;
        if has_every_prefix { nearest_of_each_prefix } else { members().collect() }
    }

    /// A node that should know the destination's address, if there is a route to one.
    pub(crate) fn resolver(&self, routes: &Routes, destination: NodeId, rule: Resolver) -> Option<ResolverChoice> {
        let shared = |id: &NodeId| id.common_prefix(destination);
        let is_in_core = |id: &NodeId| shared(id) >= self.core_bits;
        let has_route = |id: &NodeId| routes.get(*id).is_some();
        let members = || routes.vicinity().members().map(|rank| rank.id).filter(has_route);
        if rule == Resolver::Nearest
            && let Some(nearest) = members().find(is_in_core)
        {
            return Some(ResolverChoice::InVicinity(nearest));
        }
        // `max_by_key` takes the last of equal matches, which in this order is the nearest.
        if let Some(longest) = members().rev().max_by_key(shared)
            && shared(&longest) >= self.bits
        {
            return Some(ResolverChoice::InVicinity(longest));
        }
        let mut nearest_first = routes.vicinity().all().map(|rank| rank.id);
        nearest_first.find(|id| is_in_core(id) && has_route(id)).map(ResolverChoice::DistantLandmark)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_match_the_paper() {
        assert_eq!([2.0, 15.0, 16.0, 588.0, 589.0, 1024.0, 192_244.0].map(bits_for), [0, 0, 1, 2, 3, 3, 6]);
    }

    #[test]
    fn an_estimate_near_the_boundary_does_not_flap() {
        let mut group = Group::new(NodeId::from_bits(0));
        for (n, bits) in [(580, 2), (600, 2), (640, 2), (660, 3), (580, 3), (540, 3), (530, 2)] {
            group.handle_estimate(n);
            assert_eq!(group.bits(), bits, "n = {n}");
        }
    }
}
