//! Passing revocations on, so that telling one node tells the network.

use std::collections::BTreeMap;

use super::channel::BATCH_TARGET;
use crate::{
    Port,
    protocol::crypto::Trust,
    wire::{LinkItem, codec},
};

/// How many of the known revocations each neighbour has been sent.
#[derive(Debug, Default)]
pub(crate) struct RevocationFeeds(BTreeMap<Port, usize>);

impl RevocationFeeds {
    /// A new neighbour gets them all.
    pub(crate) fn start_over(&mut self, port: Port) {
        self.0.remove(&port);
    }

    /// Appends to a batch as many as fit.
    pub(crate) fn compose(&mut self, trust: &Trust, port: Port, batch: &mut Vec<u8>) {
        let sent = self.0.entry(port).or_default();
        while batch.len() < BATCH_TARGET
            && let Some(revocation) = trust.revocations().get(*sent)
        {
            codec::encode_into(&LinkItem::Revocation(Box::new(*revocation)), batch);
            *sent += 1;
        }
    }
}
