//! The name-resolution database: soft state, consistently hashed over the landmarks (paper, section 4.3).
//!
//! A key belongs to the first landmark at or above it on the ring. That keeps ids in order, so the owner of a key also
//! knows the nodes on either side of it: they are its own entries, itself, or the landmark before it.

use std::{collections::BTreeSet, time::Duration};

use super::Context;
use crate::{
    NodeId, Outcome, Time,
    crypto::Trust,
    protocol::{
        outbox::Way,
        routing::routes::Routes,
        table::{Routed, Table},
        timers,
    },
    wire::{Address, Kind, Query, Record, ResolutionMessage},
};

type Landmarks = BTreeSet<NodeId>;

/// The landmark that holds `key`.
pub(crate) fn owner(landmarks: &Landmarks, key: NodeId) -> Option<NodeId> {
    landmarks.range(key..).next().or(landmarks.first()).copied()
}

/// The last landmark before `key` on the ring.
pub(crate) fn previous(landmarks: &Landmarks, key: NodeId) -> Option<NodeId> {
    landmarks.range(..key).next_back().or(landmarks.last()).copied()
}

/// About how long the nodes on the way may hold back a message to a landmark, and its answer, for their bundles.
pub(super) fn holding(routes: &Routes, landmark: NodeId) -> Duration {
    let hops = routes.get(landmark).map_or(0, |route| route.path.hops());
    timers::BUNDLE_HOLD * (3 * hops as u32 / 2)
}

/// Sends a request to the owner of `key`, and returns when to send it again if `tries` earlier ones went unanswered.
pub(crate) fn ask(context: &mut Context, key: NodeId, request: &ResolutionMessage, tries: u32) -> Time {
    let Context { now, routes, outbox, .. } = context;
    let mut round_trip = 3 * routes.horizon() + timers::DATABASE_SLACK;
    if let Some(owner) = owner(routes.landmarks(), key) {
        outbox.post(Kind::Resolution, owner, Way::Address(Address::of_landmark(owner)), request);
        round_trip += holding(routes, owner);
    }
    // Each unanswered try adds half as much again, up to three times the first wait.
    *now + round_trip * (2 + tries.min(4)) / 2
}

#[derive(Debug)]
struct Entry {
    record: Record,
    expires: Time,
    /// When to drop it, if it now belongs to another landmark.
    leaves: Time,
}

impl Routed for Entry {
    fn route_bytes(&self) -> usize {
        self.record.route_bytes()
    }
}

/// A landmark's share.
#[derive(Debug, Default)]
pub(crate) struct Database {
    entries: Table<NodeId, Entry>,
    /// No entry ends before this.
    sweep: Option<Time>,
}

impl Database {
    pub(crate) fn get(&self, id: NodeId) -> Option<&Address> {
        self.entries.get(&id).map(|entry| &entry.record.address)
    }

    pub(crate) fn record(&self, id: NodeId) -> Option<&Record> {
        self.entries.get(&id).map(|entry| &entry.record)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (NodeId, &Address)> {
        self.entries.iter().map(|(id, entry)| (*id, &entry.record.address))
    }

    /// In a secure network, a record must pass this before it is registered.
    pub(super) fn check(&mut self, now: Time, trust: &Trust, id: NodeId, record: &Record) -> Outcome {
        trust.verify_successor(now, id, self.record(id), record)?;
        // If the entry claims to be later, its identity has expired or been revoked.
        if self.record(id).is_some_and(|held| held.supersedes(record)) {
            self.entries.remove(&id);
        }
        Ok(())
    }

    pub(super) fn forget_revoked(&mut self, now: Time, trust: &Trust) {
        self.entries.retain(|id, entry| trust.check_record(now, *id, &entry.record).is_ok());
    }

    /// A node whose view of the landmarks differs from ours gets no answer, and asks again.
    pub(crate) fn register(
        &mut self,
        context: &mut Context,
        id: NodeId,
        record: Record,
        replaces: Option<u32>,
    ) -> Outcome {
        let Context { now, routes, outbox, .. } = context;
        record.address.route.check_length()?;
        let held = self.record(id);
        if !owns(routes, id) || held.is_some_and(|held| held.supersedes(&record)) {
            return Ok(());
        }
        let way = Way::Address(record.address.clone());
        if let Some(boot) = held.map(|held| held.boot).filter(|boot| *boot != record.boot && replaces != Some(*boot)) {
            outbox.post(Kind::Resolution, id, way, &ResolutionMessage::Occupied { boot });
            return Ok(());
        }
        let receipt = ResolutionMessage::Registered { serial: record.serial };
        let expires = *now + timers::REGISTRATION_LIFETIME;
        self.entries.insert(id, Entry { record, expires, leaves: Time::NEVER })?;
        self.sweep.get_or_insert(expires);
        outbox.post(Kind::Resolution, id, way, &receipt);
        Ok(())
    }

    pub(crate) fn answer(&self, routes: &Routes, query: Query) -> Option<ResolutionMessage> {
        if !owns(routes, query.key) {
            return None;
        }
        let ends = [routes.me(), previous(routes.landmarks(), query.key)?].map(|id| (id, Address::of_landmark(id)));
        // An entry whose landmark is out of reach is that of a node beyond a partition, or is about to be replaced.
        let reachable = self.iter().filter(|(_, address)| routes.landmarks().contains(&address.landmark));
        let candidates = ends.iter().map(|(id, address)| (*id, address)).chain(reachable);
        let (id, address) = candidates.min_by_key(|(id, _)| query.distance(*id))?;
        Some(ResolutionMessage::Found { query, id, address: address.clone() })
    }

    pub(crate) fn deadline(&self) -> Time {
        self.sweep.unwrap_or(Time::NEVER)
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, routes: &Routes) {
        self.entries.retain(|id, entry| {
            entry.leaves =
                if owns(routes, *id) { Time::NEVER } else { entry.leaves.min(now + timers::DATABASE_HANDOVER) };
            now < entry.expires.min(entry.leaves)
        });
        self.sweep = self.entries.values().map(|entry| entry.expires.min(entry.leaves)).min();
    }
}

fn owns(routes: &Routes, key: NodeId) -> bool {
    owner(routes.landmarks(), key) == Some(routes.me())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{
        Cost, Port,
        link::Hop,
        protocol::{outbox::Outbox, routing::routes::Role},
        wire::{Labels, Offer, Scope, Side, Term},
    };

    fn id(bits: u128) -> NodeId {
        NodeId::from_bits(bits)
    }

    fn context<'a>(routes: &'a Routes, outbox: &'a mut Outbox) -> Context<'a> {
        Context { now: Time(0), routes, keyring: None, outbox }
    }

    fn learn_landmark(routes: &mut Routes, bits: u128) {
        let hop = Hop { port: Port(0), neighbor: id(bits), cost: Cost(1) };
        let offer = Offer {
            destination: id(bits),
            boot: Default::default(),
            landmark: Some(Term::unsigned(1)),
            scope: Scope::VicinityOnly,
            cost: Cost(0),
            path: Default::default(),
            back: Labels::default(),
        };
        routes.handle_offer(Time(0), hop, offer).unwrap();
    }

    /// Landmark 100, which follows landmark 10, after 5, 20 and 50 have tried to register with it.
    fn landmark() -> (Routes, Database) {
        let (mut routes, mut database) = (Routes::new(id(100), 1), Database::default());
        routes.originate(Role::Landmark(Term::unsigned(1)));
        learn_landmark(&mut routes, 10);
        for node in [5, 20, 50] {
            let record = Record { address: Address::of_landmark(id(10)), boot: 0, serial: 0, proof: None };
            database.register(&mut context(&routes, &mut Outbox::default()), id(node), record, None).unwrap();
        }
        (routes, database)
    }

    #[test]
    fn the_owner_knows_both_sides_of_its_keys() {
        let (routes, database) = landmark();
        let found = |key, side| match database.answer(&routes, Query { key: id(key), side })? {
            ResolutionMessage::Found { id, .. } => Some(id.to_bits()),
            _ => None,
        };
        assert_eq!([21, 51, 101].map(|key| found(key, Side::Above)), [Some(50), Some(100), None]);
        assert_eq!([19, 49].map(|key| found(key, Side::Below)), [Some(10), Some(20)]);
        assert_eq!([30, 40].map(|key| found(key, Side::Either)), [Some(20), Some(50)]);
    }

    #[test]
    fn a_record_of_another_boot_must_name_the_one_that_it_replaces() {
        let (routes, mut database) = landmark();
        let mut register = |boot, replaces| {
            let (record, mut outbox) =
                (Record { address: Address::of_landmark(id(10)), boot, serial: 0, proof: None }, Outbox::default());
            database.register(&mut context(&routes, &mut outbox), id(20), record, replaces).unwrap();
            crate::wire::codec::decode::<ResolutionMessage>(&outbox.letters[0].payload).unwrap()
        };
        assert_eq!(register(1, None), ResolutionMessage::Occupied { boot: 0 });
        assert_eq!(register(1, Some(0)), ResolutionMessage::Registered { serial: 0 });
        // A request of the earlier boot arrives late.
        assert_eq!(register(0, None), ResolutionMessage::Occupied { boot: 1 });
        assert_eq!(register(1, None), ResolutionMessage::Registered { serial: 0 });
    }

    #[test]
    fn entries_leave_with_their_keys_and_expire() {
        let (mut routes, mut database) = landmark();
        learn_landmark(&mut routes, 30);
        let mut held_at = |now: Duration| {
            database.handle_timeout(Time(0) + now, &routes);
            database.iter().map(|(id, _)| id.to_bits()).collect::<Vec<_>>()
        };
        assert_eq!(held_at(Duration::ZERO), [20, 50]);
        assert_eq!(held_at(timers::DATABASE_HANDOVER), [50]);
        assert!(held_at(timers::REGISTRATION_LIFETIME).is_empty());
    }
}
