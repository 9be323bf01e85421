//! The short-lived state that keeps announcements and refresh requests from being passed on twice, and their queues.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::{
    NodeId, Outcome, Port, Time,
    link::channel::BATCH_TARGET,
    protocol::{
        table::{Routed, Table},
        timers,
    },
    wire::{Announcement, LinkItem, codec},
};

/// The origin, and the resolver if it is being handed over.
type Key = (NodeId, Option<NodeId>);

/// Whether something that was heard adds to what the node has already passed on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Novelty {
    New,
    Known,
}

/// What one neighbour has yet to be sent.
#[derive(Debug, Default)]
struct Queue {
    announcements: BTreeSet<Key>,
    refresh_budget: Option<i64>,
}

#[derive(Debug, Default)]
pub(super) struct Flood {
    /// The shortest of the latest round. First packets for an origin that finds no room take the paper's route.
    best: Table<Key, Announcement>,
    /// When each of them is forgotten, earliest first.
    expiry: VecDeque<(Time, Key)>,
    /// The largest budget of a recent refresh request, and until when it counts.
    last_request: Option<(i64, Time)>,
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
        self.queues.values().all(|queue| queue.announcements.is_empty() && queue.refresh_budget.is_none())
    }

    /// Later than the first expiry, so that one wake-up forgets many announcements.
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

    /// Passes a refresh request to every other neighbour, unless a recent one reached as far.
    pub(super) fn request_refresh(&mut self, now: Time, budget: i64, from: Option<Port>) -> Novelty {
        if self.last_request.is_some_and(|(largest, until)| budget <= largest && now < until) {
            return Novelty::Known;
        }
        self.last_request = Some((budget, now + timers::REFRESH_REQUEST_MEMORY));
        for (_, queue) in self.queues.iter_mut().filter(|(port, _)| from != Some(**port)) {
            queue.refresh_budget = queue.refresh_budget.max(Some(budget));
        }
        Novelty::New
    }

    /// Passes an announcement to every other neighbour, if it is new.
    pub(super) fn spread(&mut self, now: Time, announcement: &Announcement, from: Option<Port>) -> Outcome<Novelty> {
        if self.remember(now, announcement)? == Novelty::Known {
            return Ok(Novelty::Known);
        }
        let key = key_of(announcement);
        for (port, queue) in &mut self.queues {
            if from == Some(*port) {
                queue.announcements.remove(&key);
            } else {
                queue.announcements.insert(key);
            }
        }
        Ok(Novelty::New)
    }

    /// Passes an announcement to one neighbour, if it is new.
    pub(super) fn pass(&mut self, now: Time, announcement: &Announcement, to: Port) -> Outcome {
        if self.remember(now, announcement)? == Novelty::New
            && let Some(queue) = self.queues.get_mut(&to)
        {
            queue.announcements.insert(key_of(announcement));
        }
        Ok(())
    }

    pub(super) fn compose(&mut self, port: Port, batch: &mut Vec<u8>) {
        let Some(queue) = self.queues.get_mut(&port) else { return };
        if let Some(budget) = queue.refresh_budget.take() {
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

    fn remember(&mut self, now: Time, new: &Announcement) -> Outcome<Novelty> {
        let key = key_of(new);
        let old = self.best.get(&key);
        if old.is_some_and(|old| !new.replaces(old.round, old.cost)) {
            return Ok(Novelty::Known);
        }
        let is_first = old.is_none();
        self.best.insert(key, new.clone())?;
        if is_first {
            self.expiry.push_back((now + timers::ANNOUNCEMENT_MEMORY, key));
        }
        Ok(Novelty::New)
    }
}

fn key_of(announcement: &Announcement) -> Key {
    (announcement.origin, announcement.resolver)
}

impl Routed for Announcement {
    fn route_bytes(&self) -> usize {
        self.arrivals.as_bytes().len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Cost, protocol::table::MAX_ENTRIES, wire::Round};

    fn announcement(origin: u128, serial: u64, cost: u64) -> Announcement {
        let (origin, arrivals) = (NodeId::from_bits(origin), [Port(1)].into_iter().collect());
        Announcement {
            origin,
            round: Round { boot: 7, serial },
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
        assert_eq!(news, [Novelty::New, Novelty::Known, Novelty::New, Novelty::Known, Novelty::New]);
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
