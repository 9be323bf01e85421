//! The ids of a file's nodes, in little memory: a file at the limit has ten million.

use std::hash::{BuildHasher, RandomState};

use hashbrown::HashTable;

use crate::Index;

#[derive(Debug, Default)]
pub(super) struct Ids {
    /// All of them, one after another.
    text: String,
    /// Where each ends in `text`.
    ends: Vec<usize>,
    /// Each entry holds part of its id's hash, so that growing the table reads no id.
    table: HashTable<(u32, u32)>,
    hasher: RandomState,
}

/// There is no memory for another.
pub(super) struct Full;

impl Ids {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn get(&self, node: Index) -> &str {
        &self.text[node.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[node]]
    }

    pub(super) fn find(&self, id: &str) -> Option<Index> {
        let hash = self.hash(id);
        let entry = self.table.find(spread(hash), |&(other, node)| other == hash && self.get(node as Index) == id)?;
        Some(entry.1 as Index)
    }

    /// The id must be new.
    pub(super) fn push(&mut self, id: &str) -> Result<Index, Full> {
        let (hash, node) = (self.hash(id), self.len());
        self.table.try_reserve(1, |(hash, _)| spread(*hash)).or(Err(Full))?;
        self.text.try_reserve(id.len()).and(self.ends.try_reserve(1)).or(Err(Full))?;
        self.table.insert_unique(spread(hash), (hash, node as u32), |(hash, _)| spread(*hash));
        self.text.push_str(id);
        self.ends.push(self.text.len());
        Ok(node)
    }

    fn hash(&self, id: &str) -> u32 {
        self.hasher.hash_one(id) as u32
    }
}

/// The table uses a hash's lowest bits and its highest.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}
