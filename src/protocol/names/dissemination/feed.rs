//! What each peer in the overlay has yet to hear, and the summaries that stand in for it where gossip has been first.

use std::collections::BTreeSet;

use sha2::{Digest as _, Sha256};

use super::Dissemination;
use crate::{
    NodeId, Outcome, Time,
    link::channel::BATCH_TARGET,
    wire::{Digest, OverlayItem, Record, codec},
};

/// Fewer records than this are not worth a summary, which may cost a round trip.
const FEWEST_SUMMARIZED: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    /// Every record is written out.
    Full,
    /// A summary may stand in for them.
    Brief,
}

/// What one peer has yet to hear.
#[derive(Debug, Default)]
pub(super) struct Feed {
    /// The members that have news.
    pub pending: BTreeSet<NodeId>,
    /// It could not use a summary, so it gets none until it has heard all the news.
    wants_records: bool,
    /// This node could not use its summary, and has yet to say so.
    lacks_records: bool,
}

impl Feed {
    pub(super) fn of(origins: impl Iterator<Item = NodeId>) -> Self {
        Self { pending: origins.collect(), ..Self::default() }
    }
}

impl Dissemination {
    pub(crate) fn has_news(&self) -> bool {
        self.feeds.values().any(|feed| !feed.pending.is_empty() || feed.lacks_records)
    }

    /// Appends to a batch as much of a peer's news as fits.
    pub(crate) fn compose(&mut self, id: NodeId, style: Style, batch: &mut Vec<u8>) {
        let summary = (style == Style::Brief && self.is_worth_a_summary(id)).then(|| self.digest(self.me, id));
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        if std::mem::take(&mut feed.lacks_records) {
            codec::encode_into(&OverlayItem::WantRecords, batch);
        }
        if summary.is_some() {
            feed.pending.retain(|origin| !self.members.contains_key(origin));
        }
        while batch.len() < BATCH_TARGET
            && let Some(origin) = feed.pending.pop_first()
        {
            let item = match self.members.get(&origin) {
                Some(record) => OverlayItem::Announce(origin, record.clone()),
                None => OverlayItem::Withdraw(origin),
            };
            codec::encode_into(&item, batch);
        }
        // It comes after the withdrawals, since it leaves those members out.
        summary.into_iter().for_each(|digest| codec::encode_into(&OverlayItem::Summary(digest), batch));
        feed.wants_records &= !feed.pending.is_empty();
    }

    /// It is if most of what the peer should hear is news. Gossip has then probably told it the same.
    fn is_worth_a_summary(&self, id: NodeId) -> bool {
        let Some(feed) = self.feeds.get(&id).filter(|feed| !feed.wants_records) else { return false };
        let announcements = feed.pending.iter().filter(|origin| self.members.contains_key(origin)).count();
        let is_most = || 2 * announcements > self.passing(self.me, id).count();
        announcements >= FEWEST_SUMMARIZED && is_most()
    }

    /// If the peer's records are this node's too, it has announced them. Otherwise it will be asked for them.
    pub(crate) fn handle_summary(&mut self, now: Time, from: NodeId, digest: Digest) -> Outcome {
        if digest != self.digest(from, self.me) {
            self.feeds.entry(from).and_modify(|feed| feed.lacks_records = true);
            return Ok(());
        }
        let records = Vec::from_iter(self.passing(from, self.me).map(|(origin, record)| (*origin, record.clone())));
        for (origin, record) in records {
            self.heard.insert((origin, from), record)?;
            self.select(now, origin);
        }
        Ok(())
    }

    pub(crate) fn handle_want(&mut self, from: NodeId) {
        let origins = Vec::from_iter(self.passing(self.me, from).map(|(origin, _)| *origin));
        if let Some(feed) = self.feeds.get_mut(&from) {
            feed.pending.extend(origins);
            feed.wants_records = true;
        }
    }

    /// The records here whose announcements may go from one of these nodes to the other.
    pub(super) fn passing(&self, from: NodeId, to: NodeId) -> impl Iterator<Item = (&NodeId, &Record)> {
        if from < to { self.members.range(..=from) } else { self.members.range(from..) }
    }

    fn digest(&self, from: NodeId, to: NodeId) -> Digest {
        let mut bytes = Vec::new();
        self.passing(from, to).for_each(|member| codec::encode_into(&member, &mut bytes));
        let hash = Sha256::digest(bytes);
        Digest(std::array::from_fn(|place| hash[place]))
    }
}
