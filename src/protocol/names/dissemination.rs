//! The group's addresses, spread like a distance vector without distances (paper, section 4.4).
//!
//! An announcement only ever moves away from its origin's id, so it cannot loop, and a withdrawal follows the same way.

use std::collections::{BTreeMap, BTreeSet};

use sha2::{Digest as _, Sha256};

use super::group::Group;
use crate::{
    DropReason, NodeId, Outcome, Time,
    crypto::Trust,
    link::channel::BATCH_TARGET,
    protocol::{
        table::{MAX_ENTRIES, Routed, Table},
        timers,
    },
    units::earliest,
    wire::{Address, Digest, OverlayItem, Record, codec},
};

impl Routed for (Record, Time) {
    fn route_bytes(&self) -> usize {
        self.0.route_bytes()
    }
}

/// Fewer records than this are not worth a summary, which may cost a round trip.
const FEWEST_SUMMARIZED: usize = 8;

/// What a rumor has told this node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Novelty {
    New,
    /// The node has that very record.
    Known,
    /// It is of another group, or is not known to be later than the record that the node has.
    Refused,
}

/// What one peer has yet to hear.
#[derive(Debug, Default)]
struct Feed {
    /// The members that have news.
    pending: BTreeSet<NodeId>,
    /// It could not use a summary, so it gets none until it has heard all the news.
    wants_records: bool,
    /// This node could not use its summary, and has yet to say so.
    lacks_records: bool,
}

#[derive(Debug)]
pub(crate) struct Dissemination {
    me: NodeId,
    /// What is announced now, this node's own record included.
    members: BTreeMap<NodeId, Record>,
    /// What each peer has announced, by origin and peer.
    heard: Table<(NodeId, NodeId), Record>,
    /// What gossip has told and no peer has confirmed, and what is no longer announced, each with its end.
    rumors: Table<NodeId, (Record, Time)>,
    withdrawn: Table<NodeId, (Record, Time)>,
    /// None of those ends before this.
    sweep: Time,
    feeds: BTreeMap<NodeId, Feed>,
    /// The members that have got a new record since `take_renewed`. Absent without gossip, and so are summaries.
    renewed: Option<Vec<NodeId>>,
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
    pub(crate) fn new(me: NodeId, has_gossip: bool) -> Self {
        Self {
            me,
            members: BTreeMap::new(),
            heard: Table::default(),
            rumors: Table::default(),
            withdrawn: Table::default(),
            sweep: Time::NEVER,
            feeds: BTreeMap::new(),
            renewed: has_gossip.then(Vec::new),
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
        self.renewed.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Whether a new address has come lately, or one is still only a rumor.
    pub(crate) fn is_learning(&self) -> bool {
        self.quiet_at != Time::NEVER || !self.rumors.is_empty()
    }

    pub(super) fn has_news(&self) -> bool {
        self.feeds.values().any(|feed| !feed.pending.is_empty() || feed.lacks_records)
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
        let pending = self.passing(self.me, id).map(|(origin, _)| *origin).collect();
        self.feeds.insert(id, Feed { pending, ..Feed::default() });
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
            trust.map_or(Ok(()), |trust| self.settle_contest(now, trust, origin, &record))?;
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
        trust.map_or(Ok(()), |trust| self.settle_contest(now, trust, origin, &record))?;
        let outcome = self.rumors.insert(origin, (record, now + timers::RUMOR_LIFETIME));
        self.sweep = self.sweep.min(now + timers::RUMOR_LIFETIME);
        self.select(now, origin);
        outcome.map(|()| Novelty::New)
    }

    /// If the peer's records are this node's too, it has announced them. Otherwise it will be asked for them.
    pub(super) fn handle_summary(&mut self, now: Time, from: NodeId, digest: Digest) -> Outcome {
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

    pub(super) fn handle_want(&mut self, from: NodeId) {
        let origins = Vec::from_iter(self.passing(self.me, from).map(|(origin, _)| *origin));
        if let Some(feed) = self.feeds.get_mut(&from) {
            feed.pending.extend(origins);
            feed.wants_records = true;
        }
    }

    /// The records here whose announcements may go from one of these nodes to the other.
    fn passing(&self, from: NodeId, to: NodeId) -> impl Iterator<Item = (&NodeId, &Record)> {
        if from < to { self.members.range(..=from) } else { self.members.range(from..) }
    }

    fn digest(&self, from: NodeId, to: NodeId) -> Digest {
        let mut bytes = Vec::new();
        self.passing(from, to).for_each(|member| codec::encode_into(&member, &mut bytes));
        let hash = Sha256::digest(bytes);
        Digest(std::array::from_fn(|place| hash[place]))
    }

    /// Checking every signature on arrival would cost too much. A record is checked here only if it differs from the one
    /// that is held, and otherwise by whoever encrypts for it. If it wins, nothing can fall back to another.
    fn settle_contest(&mut self, now: Time, trust: &Trust, origin: NodeId, record: &Record) -> Outcome {
        let Some(held) = self.usable_record(origin).filter(|held| *held != record) else { return Ok(()) };
        trust.verify_successor(now, origin, Some(held), record)?;
        let announcers: Vec<NodeId> = self.announcements(origin).map(|(peer, _)| peer).collect();
        announcers.into_iter().for_each(|peer| _ = self.heard.remove(&(origin, peer)));
        self.rumors.remove(&origin);
        Ok(())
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

    /// Appends to a batch as much of a peer's news as fits.
    pub(crate) fn compose(&mut self, id: NodeId, batch: &mut Vec<u8>) {
        let summary = self.is_worth_a_summary(id).then(|| self.digest(self.me, id));
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        if std::mem::take(&mut feed.lacks_records) {
            codec::encode_into(&OverlayItem::WantRecords, batch);
        }
        if let Some(digest) = summary {
            codec::encode_into(&OverlayItem::Summary(digest), batch);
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
        feed.wants_records &= !feed.pending.is_empty();
    }

    /// It is if most of what the peer should hear is news. Gossip has then probably told it the same.
    fn is_worth_a_summary(&self, id: NodeId) -> bool {
        let Some(feed) = self.feeds.get(&id).filter(|feed| !feed.wants_records) else { return false };
        let announcements = feed.pending.iter().filter(|origin| self.members.contains_key(origin)).count();
        let is_most = || 2 * announcements > self.passing(self.me, id).count();
        self.renewed.is_some() && announcements >= FEWEST_SUMMARIZED && is_most()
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
            self.renewed.iter_mut().for_each(|renewed| renewed.push(origin));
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
mod tests {
    use super::*;

    fn id(bits: u128) -> NodeId {
        NodeId::from_bits(bits)
    }

    fn record(boot: u32, serial: u64) -> Record {
        Record {
            address: Address::of_landmark(id(u128::from(boot) * 100 + u128::from(serial))),
            boot,
            serial,
            proof: None,
        }
    }

    /// Node 50, with two peers below it and one above.
    fn node() -> (Dissemination, Group) {
        let mut node = Dissemination::new(id(50));
        [20, 40, 60].into_iter().for_each(|peer| node.add_peer(Time(0), id(peer)));
        (node, Group::new(id(50)))
    }

    #[test]
    fn announcements_keep_their_direction() {
        let (mut node, group) = node();
        node.handle_news(Time(0), &group, None, id(60), id(10), Some(record(1, 0))).unwrap();
        assert_eq!(node.address(id(10)), None);
        node.handle_news(Time(0), &group, None, id(40), id(10), Some(record(1, 0))).unwrap();
        assert_eq!([20, 40, 60].map(|peer| !node.pending[&id(peer)].is_empty()), [false, false, true]);
    }

    #[test]
    fn conflicts_go_to_the_closest_peer_or_the_later_record() {
        let (mut node, group) = node();
        node.handle_news(Time(0), &group, None, id(20), id(10), Some(record(2, 0))).unwrap();
        node.handle_news(Time(0), &group, None, id(40), id(10), Some(record(1, 9))).unwrap();
        assert_eq!(node.address(id(10)), Some(&record(2, 0).address));
        assert_eq!(node.take_contested(), [id(20)].into());
        node.handle_news(Time(0), &group, None, id(40), id(10), Some(record(2, 1))).unwrap();
        assert_eq!(node.address(id(10)), Some(&record(2, 1).address));
    }

    #[test]
    fn a_contest_is_won_by_the_owners_latest_record_whichever_comes_first() {
        use crate::{
            crypto::Keyring,
            identity::{Date, Identity},
        };

        let owner =
            Keyring::new(Identity::new([1; 32]), crate::crypto::Generator(crate::identity::Bytes([2; 32])), Date(0));
        let [old, new] = [1, 2].map(|serial| owner.sign_record(Time(0), Address::of_landmark(id(7)), serial));
        let forged = Record { serial: 9, ..old.clone() };
        let [near, far, me] = [1, 2, 3].map(|step| id(owner.id().to_bits() + step));
        for (first, second, outcome) in [
            (&new, &forged, Err(DropReason::Forged)),
            (&new, &old, Err(DropReason::Outdated)),
            (&forged, &new, Ok(())),
            (&old, &new, Ok(())),
        ] {
            let (mut node, group) = (Dissemination::new(me), Group::new(me));
            [near, far].into_iter().for_each(|peer| node.add_peer(Time(0), peer));
            let mut hear = |from, record: Option<&Record>| {
                node.handle_news(Time(0), &group, Some(&owner.trust), from, owner.id(), record.cloned())
            };
            hear(near, Some(first)).unwrap();
            assert_eq!(hear(far, Some(second)), outcome);
            // Nor does the loser come back when the winner is withdrawn.
            hear(if outcome.is_ok() { far } else { near }, None).unwrap();
            assert_eq!(node.usable_record(owner.id()), Some(&new));
        }
    }

    #[test]
    fn a_withdrawal_is_passed_on_at_once_and_applied_later() {
        let (mut node, group) = node();
        node.handle_news(Time(0), &group, None, id(20), id(10), Some(record(1, 0))).unwrap();
        node.remove_peer(Time(0), id(20));
        let mut batch = Vec::new();
        node.compose(id(60), &mut batch);
        assert_eq!(codec::decode_all(&batch), Ok(vec![OverlayItem::Withdraw(id(10))]));
        assert!(node.address(id(10)).is_some());
        node.handle_timeout(Time(0) + timers::ADDRESS_REMOVAL_DELAY, &group);
        assert_eq!(node.address(id(10)), None);
    }
}
