//! The short-lived state that keeps announcements and stirs from being passed on twice, and the queues for them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::{
    NodeId, Port, Time,
    inspect::DropReason,
    protocol::{
        link::{channel::BATCH_TARGET, neighbors::Hop},
        table::{Routed, Table},
        timers,
    },
    wire::{Announcement, LinkItem, codec},
};

/// The origin, and the resolver if it is being handed over.
type Key = (NodeId, Option<NodeId>);

#[derive(Debug, Default)]
struct Queue {
    announcements: BTreeSet<Key>,
    stir: Option<i64>,
}

#[derive(Debug, Default)]
pub(super) struct Flood {
    /// The shortest of the latest round. First packets for an origin that finds no room take the paper's route.
    best: Table<Key, Announcement>,
    /// When each of them is forgotten, earliest first.
    expiry: VecDeque<(Time, Key)>,
    /// The largest budget heard lately, and until when it counts.
    stirred: Option<(i64, Time)>,
    queues: BTreeMap<Port, Queue>,
}

impl Flood {
    pub(super) fn add_link(&mut self, port: Port) {
        self.queues.entry(port).or_default();
    }

    pub(super) fn remove_link(&mut self, port: Port) {
        self.queues.remove(&port);
    }

    pub(super) fn is_told(&self) -> bool {
        self.queues.values().all(|queue| queue.announcements.is_empty() && queue.stir.is_none())
    }

    /// Forgetting is in no hurry, so it takes few wake-ups.
    pub(super) fn deadline(&self) -> Time {
        self.expiry.front().map_or(Time::NEVER, |(until, _)| *until + timers::ANNOUNCEMENT_MEMORY)
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        while let Some(&(_, key)) = self.expiry.front().filter(|(until, _)| now >= *until) {
            self.expiry.pop_front();
            if self.queues.values().any(|queue| queue.announcements.contains(&key)) {
                self.expiry.push_back((now + timers::ANNOUNCEMENT_MEMORY, key));
            } else {
                self.best.remove(&key);
            }
        }
    }

    /// Passes a stir on, and returns whether it was news.
    pub(super) fn stir(&mut self, now: Time, budget: i64, from: Option<Hop>) -> bool {
        if self.stirred.is_some_and(|(largest, until)| budget <= largest && now < until) {
            return false;
        }
        self.stirred = Some((budget, now + timers::REFRESH_REQUEST_MEMORY));
        let onward = self.queues.iter_mut().filter(|(port, _)| from.is_none_or(|hop| hop.port != **port));
        onward.for_each(|(_, queue)| queue.stir = queue.stir.max(Some(budget)));
        true
    }

    /// Passes an announcement to every other neighbour, and returns whether it was news.
    pub(super) fn spread(
        &mut self,
        now: Time,
        announcement: &Announcement,
        from: Option<Port>,
    ) -> Result<bool, DropReason> {
        let Some(key) = self.remember(now, announcement)? else { return Ok(false) };
        for (port, queue) in &mut self.queues {
            _ = if from == Some(*port) { queue.announcements.remove(&key) } else { queue.announcements.insert(key) };
        }
        Ok(true)
    }

    /// Passes an announcement to one neighbour, if it is news.
    pub(super) fn pass(&mut self, now: Time, announcement: &Announcement, to: Port) -> Result<(), DropReason> {
        if let Some((key, queue)) = self.remember(now, announcement)?.zip(self.queues.get_mut(&to)) {
            queue.announcements.insert(key);
        }
        Ok(())
    }

    pub(super) fn compose(&mut self, port: Port, batch: &mut Vec<u8>) {
        let Some(queue) = self.queues.get_mut(&port) else { return };
        if let Some(budget) = queue.stir.take() {
            codec::encode_into(&LinkItem::RefreshRequest(budget), batch);
        }
        while batch.len() < BATCH_TARGET
            && let Some(key) = queue.announcements.pop_first()
        {
            if let Some(announcement) = self.best.get(&key) {
                codec::encode_into(&LinkItem::Scoped(announcement.clone()), batch);
            }
        }
    }

    /// Returns its key, if it is news.
    fn remember(&mut self, now: Time, new: &Announcement) -> Result<Option<Key>, DropReason> {
        let key = (new.origin, new.resolver);
        let replaces = self.best.get(&key).map(|old| new.replaces(old.round, old.cost));
        if replaces == Some(false) {
            return Ok(None);
        }
        self.best.insert(key, new.clone())?;
        if replaces.is_none() {
            self.expiry.push_back((now + timers::ANNOUNCEMENT_MEMORY, key));
        }
        Ok(Some(key))
    }
}

impl Routed for Announcement {
    fn route_bytes(&self) -> usize {
        self.arrivals.as_bytes().len()
    }
}

impl Announcement {
    /// Whether it is of another boot, of a later round, or shorter.
    pub(super) fn replaces(&self, (boot, serial): (u32, u64), cost: crate::Cost) -> bool {
        self.round.0 != boot || self.round.1 > serial || (self.round.1 == serial && self.cost < cost)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Cost, protocol::table::MAX_ENTRIES};

    fn announcement(origin: u128, serial: u64, cost: u64) -> Announcement {
        let (origin, arrivals) = (NodeId::from_bits(origin), [Port(1)].into_iter().collect());
        Announcement {
            origin,
            round: (7, serial),
            landmark: origin,
            depth: Cost(1),
            cost: Cost(cost),
            arrivals,
            resolver: None,
        }
    }

    #[test]
    fn only_a_later_round_or_a_shorter_way_is_news() {
        let mut flood = Flood::default();
        let news = [(1, 9), (1, 9), (1, 8), (0, 1), (2, 20)]
            .map(|(serial, cost)| flood.spread(Time(0), &announcement(1, serial, cost), None).unwrap());
        assert_eq!(news, [true, false, true, false, true]);
    }

    #[test]
    fn the_memory_is_bounded_and_empties_once_everybody_has_been_told() {
        let mut flood = Flood::default();
        flood.add_link(Port(0));
        let taken =
            (0..70_000).filter(|origin| flood.spread(Time(0), &announcement(*origin, 0, 1), None).is_ok()).count();
        flood.handle_timeout(flood.deadline());
        assert_eq!((taken, flood.best.len()), (MAX_ENTRIES, MAX_ENTRIES));
        while !flood.is_told() {
            flood.compose(Port(0), &mut Vec::new());
        }
        flood.handle_timeout(flood.deadline());
        assert_eq!((flood.best.len(), flood.deadline()), (0, Time::NEVER));
    }
}
