//! The √(n log n) nearest nodes (paper, section 4.2).

use std::{collections::BTreeSet, time::Duration};

use crate::{
    VicinityFactor,
    wire::{Radius, Rank},
};

/// The most routes that a node holds, whatever its neighbours claim. A network of 10^7 nodes needs half of it.
pub(crate) const MAX_ROUTES: usize = 1 << 16;

pub(crate) fn size_for(n: u64, factor: VicinityFactor) -> usize {
    let n = n as f64;
    ((factor.get() * (n * n.log2()).sqrt()).ceil() as usize).min(MAX_ROUTES / 2)
}

/// Every routed destination in order of nearness, split at the vicinity's edge.
#[derive(Debug, Default)]
pub(crate) struct Vicinity {
    size: usize,
    inside: BTreeSet<Rank>,
    outside: BTreeSet<Rank>,
}

impl Vicinity {
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    /// The members, nearest first.
    pub(crate) fn members(&self) -> impl DoubleEndedIterator<Item = Rank> {
        self.inside.iter().copied()
    }

    /// Members, then the landmarks beyond them.
    pub(crate) fn all(&self) -> impl DoubleEndedIterator<Item = Rank> {
        self.inside.iter().chain(&self.outside).copied()
    }

    pub(crate) fn radius(&self) -> Radius {
        if self.inside.len() < self.size {
            return Radius::Unbounded;
        }
        self.inside.last().map_or(Radius::Empty, |&edge| Radius::UpTo(edge))
    }

    /// The distance to the farthest member.
    pub(crate) fn reach(&self) -> Duration {
        self.inside.last().map_or(Duration::ZERO, |edge| edge.cost.duration())
    }

    pub(crate) fn resize(&mut self, size: usize) {
        self.size = size;
    }

    /// Takes effect at the next `rebalance`.
    pub(crate) fn insert(&mut self, rank: Rank) {
        self.inside.insert(rank);
    }

    pub(crate) fn remove(&mut self, rank: Rank) {
        if !self.inside.remove(&rank) {
            self.outside.remove(&rank);
        }
    }

    /// Moves the edge to its place, and returns those who ended up beyond it.
    pub(crate) fn rebalance(&mut self) -> Vec<Rank> {
        while let Some(&first) = self.outside.first()
            && (self.inside.len() < self.size || self.inside.last().is_some_and(|&last| first < last))
        {
            self.outside.remove(&first);
            self.inside.insert(first);
            if self.inside.len() > self.size {
                break;
            }
        }
        let excess = self.inside.len().saturating_sub(self.size);
        let pushed_out: Vec<Rank> = std::iter::from_fn(|| self.inside.pop_last()).take(excess).collect();
        self.outside.extend(&pushed_out);
        pushed_out
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Cost, NodeId};

    #[test]
    fn sizes_match_the_paper() {
        assert_eq!([2, 11, 1024].map(|n| size_for(n, VicinityFactor::default())), [2, 7, 102]);
    }

    #[test]
    fn the_vicinity_is_always_the_nearest() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut vicinity, mut all) = (Vicinity::default(), BTreeSet::new());
        for _ in 0..5000 {
            // A route that changes is one removal and one insertion.
            let mut rank = || Rank { cost: Cost(rng.u64(..6)), id: NodeId::from_bits(rng.u128(..6)) };
            let (old, new) = (rank(), rank());
            vicinity.remove(old);
            all.remove(&old);
            if all.insert(new) {
                vicinity.insert(new);
            }
            if rng.u8(..10) == 0 {
                vicinity.rebalance();
                vicinity.resize(rng.usize(..24));
            }
            vicinity.rebalance();
            assert!(vicinity.members().eq(all.iter().copied().take(vicinity.size())));
        }
    }
}
