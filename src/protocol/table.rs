//! A map that other nodes fill, and that they cannot grow past its limits.

use std::{collections::BTreeMap, ops::Deref};

use crate::{
    DropReason, Outcome,
    wire::{Address, Record},
};

/// A network of 10^7 nodes stays within both.
pub(crate) const MAX_ENTRIES: usize = 1 << 16;
const MAX_ROUTE_BYTES: usize = 8 << 20;

/// A value with explicit routes, whose length is the sender's to choose.
pub(crate) trait Routed {
    fn route_bytes(&self) -> usize;
}

impl Routed for Address {
    fn route_bytes(&self) -> usize {
        self.route.as_bytes().len()
    }
}

impl Routed for Record {
    fn route_bytes(&self) -> usize {
        self.address.route_bytes() + self.proof.as_deref().map_or(0, size_of_val)
    }
}

/// Changes go through its methods. To read it, dereference it to its map.
#[derive(Debug)]
pub(crate) struct Table<K, V, const ENTRIES: usize = MAX_ENTRIES> {
    map: BTreeMap<K, V>,
    route_bytes: usize,
}

impl<K, V, const ENTRIES: usize> Default for Table<K, V, ENTRIES> {
    fn default() -> Self {
        Self { map: BTreeMap::new(), route_bytes: 0 }
    }
}

impl<K, V, const ENTRIES: usize> Deref for Table<K, V, ENTRIES> {
    type Target = BTreeMap<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.map
    }
}

impl<K: Ord, V: Routed, const ENTRIES: usize> Table<K, V, ENTRIES> {
    /// A value that does not fit leaves the table as it was.
    pub(crate) fn insert(&mut self, key: K, value: V) -> Outcome {
        let old = self.map.get(&key);
        let route_bytes = self.route_bytes - old.map_or(0, V::route_bytes) + value.route_bytes();
        if route_bytes > MAX_ROUTE_BYTES || (old.is_none() && self.map.len() >= ENTRIES) {
            return Err(DropReason::TableFull);
        }
        self.route_bytes = route_bytes;
        self.map.insert(key, value);
        Ok(())
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<V> {
        self.map.remove(key).inspect(|old| self.route_bytes -= old.route_bytes())
    }

    /// `keep` may change a value, but not lengthen its routes.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        self.map.retain(|key, value| keep(key, value));
        self.route_bytes = self.map.values().map(V::route_bytes).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Routed for usize {
        fn route_bytes(&self) -> usize {
            *self
        }
    }

    #[test]
    fn room_is_limited_by_count_and_by_bytes_and_comes_back() {
        let mut table = Table::<u8, usize, 2>::default();
        let mut fits = |key, bytes| table.insert(key, bytes).is_ok();
        assert_eq!([fits(1, MAX_ROUTE_BYTES), fits(2, 1), fits(2, 0), fits(3, 0)], [true, false, true, false]);
        assert_eq!([fits(2, 1), fits(1, 5), fits(2, 1)], [false, true, true]);
        table.remove(&1);
        table.retain(|_, _| false);
        assert_eq!(table.insert(3, MAX_ROUTE_BYTES), Ok(()));
    }
}
