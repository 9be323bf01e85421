//! The group's addresses, spread like a distance vector without distances (paper, section 4.4).
//!
//! An announcement only ever moves away from its origin's id, so it cannot loop, and a withdrawal follows the same way.
//! A rumor from [gossip](super::gossip) stands in for an announcement until one comes.

mod feed;

use std::collections::{BTreeMap, BTreeSet};

use self::feed::Feed;
pub(super) use self::feed::Style;
use super::group::Group;
use crate::{
    DropReason, NodeId, Outcome, Time,
    crypto::Trust,
    protocol::{
        table::{MAX_ENTRIES, Routed, Table},
        timers,
    },
    units::earliest,
    wire::{Address, Record},
};

impl Routed for (Record, Time) {
    fn route_bytes(&self) -> usize {
        self.0.route_bytes()
    }
}

/// More than a group has in a network of a million nodes. What does not fit comes by the overlay.
const MAX_RUMORS: usize = 8192;

/// What a rumor has told this node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Novelty {
    New,
    /// The node has that very record.
    Known,
    /// It is of another group, or is not known to be later than the record that the node has.
    Refused,
}

#[derive(Debug)]
pub(crate) struct Dissemination {
    me: NodeId,
    /// What is announced now, this node's own record included.
    members: BTreeMap<NodeId, Record>,
    /// What each peer has announced, by origin and peer.
    heard: Table<(NodeId, NodeId), Record>,
    /// What gossip has told and no peer has confirmed, and what is no longer announced, each with its end.
    rumors: Table<NodeId, (Record, Time), MAX_RUMORS>,
    withdrawn: Table<NodeId, (Record, Time)>,
    /// None of those ends before this.
    sweep: Time,
    feeds: BTreeMap<NodeId, Feed>,
    /// The members that have got a new record since `take_renewed`.
    renewed: Vec<NodeId>,
    quiet_at: Time,
    /// Peers whose record was chosen although another peer has one from a different boot of the same origin. Such a
    /// peer may be dead and its record outdated, so the overlay checks that it is there.
    contested: BTreeSet<NodeId>,
}

/// Whether `origin`'s announcement keeps its direction by going from one node to the other.
fn moves_away(origin: NodeId, from: NodeId, to: NodeId) -> bool {
    (origin <= from && from < to) || (origin >= from && from > to)
}

impl Dissemination {
    pub(crate) fn new(me: NodeId) -> Self {
        Self {
            me,
            members: BTreeMap::new(),
            heard: Table::default(),
            rumors: Table::default(),
            withdrawn: Table::default(),
            sweep: Time::NEVER,
            feeds: BTreeMap::new(),
            renewed: Vec::new(),
            quiet_at: Time::NEVER,
            contested: BTreeSet::new(),
        }
    }

    pub(crate) fn address(&self, id: NodeId) -> Option<&Address> {
        self.usable_record(id).map(|record| &record.address)
    }

    /// One that has been withdrawn only lately counts too.
    pub(crate) fn usable_record(&self, id: NodeId) -> Option<&Record> {
        self.members.get(&id).or_else(|| Some(&self.withdrawn.get(&id)?.0))
    }

    pub(crate) fn record(&self, id: NodeId) -> Option<&Record> {
        self.members.get(&id)
    }

    /// The other members' addresses.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (NodeId, &Address)> {
        let announced =
            self.members.iter().filter(|(id, _)| **id != self.me).map(|(id, record)| (*id, &record.address));
        announced.chain(self.withdrawn.iter().map(|(id, (record, _))| (*id, &record.address)))
    }

    pub(crate) fn take_contested(&mut self) -> BTreeSet<NodeId> {
        std::mem::take(&mut self.contested)
    }

    /// The members that are announced, this node included.
    pub(super) fn origins(&self) -> impl Iterator<Item = NodeId> {
        self.members.keys().copied()
    }

    pub(super) fn take_renewed(&mut self) -> Vec<NodeId> {
        std::mem::take(&mut self.renewed)
    }

    pub(crate) fn is_learning(&self) -> bool {
        self.quiet_at != Time::NEVER
    }

    pub(super) fn has_rumors(&self) -> bool {
        !self.rumors.is_empty()
    }

    pub(crate) fn deadline(&self) -> Time {
        self.sweep.min(self.quiet_at)
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, group: &Group) {
        if now >= self.quiet_at {
            self.quiet_at = Time::NEVER;
        }
        if now >= self.sweep {
            self.forget_ended(now, group);
        }
    }

    /// Drops the rumors and the withdrawn addresses whose time is up, or that are of another group.
    pub(super) fn forget_ended(&mut self, now: Time, group: &Group) {
        let lasts = |id: &NodeId, until: &Time| now < *until && group.contains(*id);
        let ended = self.rumors.iter().filter(|(id, (_, until))| !lasts(id, until));
        for origin in Vec::from_iter(ended.map(|(id, _)| *id)) {
            self.rumors.remove(&origin);
            self.select(now, origin);
        }
        self.withdrawn.retain(|id, (_, until)| lasts(id, until));
        self.sweep = earliest(self.rumors.values().chain(self.withdrawn.values()).map(|(_, until)| *until));
    }

    pub(crate) fn publish(&mut self, now: Time, record: &Record) {
        self.set(now, self.me, Some(record.clone()));
    }

    pub(crate) fn add_peer(&mut self, now: Time, id: NodeId) {
        self.remove_peer(now, id);
        self.feeds.insert(id, Feed::of(self.passing(self.me, id).map(|(origin, _)| *origin)));
    }

    pub(crate) fn remove_peer(&mut self, now: Time, id: NodeId) {
        self.feeds.remove(&id);
        for (origin, _) in self.heard.keys().filter(|(_, peer)| *peer == id).copied().collect::<Vec<_>>() {
            self.heard.remove(&(origin, id));
            self.select(now, origin);
        }
    }

    /// Takes an announcement or, without a record, a withdrawal. A refused announcement counts as one too.
    pub(crate) fn handle_news(
        &mut self,
        now: Time,
        group: &Group,
        trust: Option<&Trust>,
        from: NodeId,
        origin: NodeId,
        record: Option<Record>,
    ) -> Outcome {
        let is_peer = self.feeds.contains_key(&from);
        if !(is_peer && group.contains(origin) && moves_away(origin, from, self.me)) {
            return Ok(());
        }
        self.heard.remove(&(origin, from));
        let outcome = record.map_or(Ok(()), |record| {
            trust.map_or(Ok(()), |trust| self.verify(now, trust, origin, &record))?;
            self.check_room(origin, &record)?;
            self.heard.insert((origin, from), record)
        });
        self.select(now, origin);
        outcome
    }

    pub(super) fn handle_rumor(
        &mut self,
        now: Time,
        group: &Group,
        trust: Option<&Trust>,
        origin: NodeId,
        record: Record,
    ) -> Outcome<Novelty> {
        match self.usable_record(origin) {
            Some(held) if *held == record => return Ok(Novelty::Known),
            Some(held) if !record.supersedes(held) => return Ok(Novelty::Refused),
            _ if origin == self.me || !group.contains(origin) => return Ok(Novelty::Refused),
            _ => {}
        }
        self.check_room(origin, &record)?;
        trust.map_or(Ok(()), |trust| self.verify(now, trust, origin, &record))?;
        let outcome = self.rumors.insert(origin, (record, now + timers::RUMOR_LIFETIME));
        self.sweep = self.sweep.min(now + timers::RUMOR_LIFETIME);
        self.select(now, origin);
        outcome.map(|()| Novelty::New)
    }

    /// Checks a record that has come. If it replaces the one that is held, nothing can fall back to another.
    fn verify(&mut self, now: Time, trust: &Trust, origin: NodeId, record: &Record) -> Outcome {
        let held = self.usable_record(origin);
        trust.verify_successor(now, origin, held, record)?;
        if held != Some(record) {
            self.forget_sources(origin);
        }
        Ok(())
    }

    /// Drops the records of those who are no longer members, without the usual delay.
    pub(super) fn forget_revoked(&mut self, now: Time, trust: &Trust) {
        let holds = |id: &NodeId, record: &Record| *id == self.me || trust.check_record(now, *id, record).is_ok();
        let void = Vec::from_iter(self.members.iter().filter(|(id, record)| !holds(id, record)).map(|(id, _)| *id));
        for origin in void {
            self.forget_sources(origin);
            self.select(now, origin);
        }
        self.withdrawn.retain(|id, (record, _)| trust.check_record(now, *id, record).is_ok());
    }

    fn forget_sources(&mut self, origin: NodeId) {
        let announcers: Vec<NodeId> = self.announcements(origin).map(|(peer, _)| peer).collect();
        announcers.into_iter().for_each(|peer| _ = self.heard.remove(&(origin, peer)));
        self.rumors.remove(&origin);
    }

    /// In the order of the peers' ids.
    fn announcements(&self, origin: NodeId) -> impl Iterator<Item = (NodeId, &Record)> {
        let from_first = self.heard.range((origin, NodeId::from_bits(0))..);
        from_first.map_while(move |(&(id, peer), record)| (id == origin).then_some((peer, record)))
    }

    fn check_room(&self, origin: NodeId, record: &Record) -> Outcome {
        record.address.route.check_length()?;
        // Members that come and go would otherwise pile up for a peer that takes no news.
        let backlog: usize = self.feeds.values().map(|feed| feed.pending.len()).sum();
        if backlog >= 4 * MAX_ENTRIES && !self.members.contains_key(&origin) {
            return Err(DropReason::TableFull);
        }
        Ok(())
    }

    /// Believes the peer closest to the origin, unless another peer or a rumor has a later record of the same boot.
    fn select(&mut self, now: Time, origin: NodeId) {
        let mut heard: Vec<_> = self.announcements(origin).collect();
        // The peers are in the order of their ids, and the closest to the origin must come first.
        if origin > self.me {
            heard.reverse();
        }
        let best = heard.iter().copied().reduce(|best, other| if other.1.supersedes(best.1) { other } else { best });
        let contested = best.filter(|(_, best)| heard.iter().any(|(_, other)| other.boot != best.boot));
        let (contested, best) = (contested.map(|(peer, _)| peer), best.map(|(_, record)| record.clone()));
        self.contested.extend(contested);
        let rumor = self.rumors.get(&origin).map(|(rumor, _)| rumor);
        let later_rumor = rumor.filter(|rumor| best.as_ref().is_none_or(|best| rumor.supersedes(best))).cloned();
        if later_rumor.is_none() {
            self.rumors.remove(&origin);
        }
        self.set(now, origin, later_rumor.or(best));
    }

    fn set(&mut self, now: Time, origin: NodeId, record: Option<Record>) {
        if self.members.get(&origin) == record.as_ref() {
            return;
        }
        if let Some(record) = record {
            if self.address(origin) != Some(&record.address) {
                self.quiet_at = now + timers::GROUP_QUIET;
            }
            self.withdrawn.remove(&origin);
            self.members.insert(origin, record);
            self.renewed.push(origin);
        } else if let Some(old) = self.members.remove(&origin) {
            // Without room, the removal is not delayed.
            _ = self.withdrawn.insert(origin, (old, now + timers::ADDRESS_REMOVAL_DELAY));
            self.sweep = self.sweep.min(now + timers::ADDRESS_REMOVAL_DELAY);
        }
        for (_, feed) in self.feeds.iter_mut().filter(|(id, _)| moves_away(origin, self.me, **id)) {
            feed.pending.insert(origin);
        }
    }
}

#[cfg(test)]
mod tests;
