//! The naming layer as a whole: it keeps this node's address in the database and in its group, and holds its share of
//! everybody else's.

use fastrand::Rng;

use super::{
    address::{Publication, Publisher},
    conflict::Conflicts,
    group::{Group, Membership, ResolverChoice},
    overlay::{Context, Overlay},
    registration::{Receipt, Registration},
    resolution::Database,
    scoped::{OwnRecord, Scoped},
};
use crate::{
    NodeId, Options, Resolver, Time,
    crypto::{Keyring, Trust},
    inspect::DropReason,
    protocol::{
        outbox::{Outbox, Way},
        profile::Naming,
        routing::{PathVector, routes::Routes},
    },
    units::earliest,
    wire::{Address, Kind, Record, ResolutionMessage, codec},
};

/// What this node's group tells of a destination.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Location<'a> {
    Address(&'a Address),
    /// This other node should have the address.
    Resolver(ResolverChoice),
    /// Only the database can tell.
    Unknown,
}

#[derive(Debug)]
pub(crate) struct Names {
    naming: Naming,
    rule: Resolver,
    publisher: Publisher,
    registration: Registration,
    pub database: Database,
    pub group: Group,
    pub overlay: Overlay,
    pub conflicts: Conflicts,
    /// Present if the protocol hands routes to resolvers.
    pub scoped: Option<Scoped>,
}

impl Names {
    /// `choices` decides where the fingers point. `nonces` must differ in each life of the node.
    pub(crate) fn new(me: NodeId, naming: Naming, options: &Options, choices: Rng, nonces: &mut Rng) -> Self {
        let boot = nonces.u32(..);
        Self {
            naming,
            rule: options.resolver,
            publisher: Publisher::new(boot),
            registration: Registration::new(),
            database: Database::default(),
            group: Group::new(me),
            overlay: Overlay::new(me, options.fingers, choices, nonces.fork()),
            conflicts: Conflicts::default(),
            scoped: (naming == Naming::GroupsAndHandedRoutes).then(Scoped::default),
        }
    }

    pub(crate) fn has_groups(&self) -> bool {
        self.naming.has_groups()
    }

    /// This node's address, as it was last published.
    pub(crate) fn record(&self) -> Option<&Record> {
        self.publisher.record()
    }

    pub(crate) fn locate(&self, routes: &Routes, destination: NodeId) -> Location<'_> {
        if !self.has_groups() {
            return Location::Unknown;
        }
        if let Some(address) = self.overlay.addresses().address(destination) {
            return Location::Address(address);
        }
        self.group.resolver(routes, destination, self.rule).map_or(Location::Unknown, Location::Resolver)
    }

    /// Whether the node's address is registered, and its group has gone quiet.
    pub(crate) fn is_settled(&self) -> bool {
        if self.naming == Naming::Unneeded {
            return true;
        }
        let is_registered = self.publisher.is_settled() && self.registration.is_settled();
        let group_is_quiet = !self.has_groups() || self.overlay.is_settled();
        is_registered && group_is_quiet && self.scoped.as_ref().is_none_or(Scoped::is_settled)
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest([
            self.publisher.deadline(),
            self.registration.deadline(),
            self.database.deadline(),
            self.overlay.deadline(),
            self.conflicts.deadline(),
            self.scoped.as_ref().map_or(Time::NEVER, Scoped::deadline),
        ])
    }

    /// `new_estimate` is the estimate of n, if it has just been adopted.
    pub(crate) fn handle_timeout(
        &mut self,
        now: Time,
        routing: &PathVector,
        new_estimate: Option<u64>,
        keyring: Option<&Keyring>,
        outbox: &mut Outbox,
    ) {
        let routes = routing.routes();
        let membership = match new_estimate {
            Some(n) if self.has_groups() => self.group.handle_estimate(n),
            _ => Membership::Unchanged,
        };
        let own_record = match &mut self.scoped {
            Some(scoped) => {
                scoped.forget_stale(now, self.overlay.addresses());
                scoped.handle_timeout(now, routes, &self.group, &mut self.publisher)
            }
            None => OwnRecord::Unchanged,
        };
        self.database.handle_timeout(now, routes);
        self.conflicts.handle_timeout(now, outbox);
        let publication = self.publisher.handle_timeout(now, routing.address(), routes.landmarks_version(), keyring);
        let is_due = publication == Publication::Due || own_record == OwnRecord::Renewed;
        let published = self.publisher.record().filter(|_| is_due);
        self.registration.handle_timeout(now, routes, published, outbox);

        let Some(record) = self.publisher.record().filter(|_| self.naming.has_groups()) else { return };
        if is_due {
            self.overlay.publish(now, record);
        }
        let context = Context { now, group: &self.group, routes, address: &record.address };
        self.overlay.handle_epoch(now, routing.epoch());
        if membership == Membership::Changed {
            self.overlay.regroup(&context, outbox);
        }
        self.overlay.handle_timeout(&context, outbox);
    }

    /// Takes the payload of an overlay packet. A node that has no address yet could not be answered, and ignores it.
    pub(crate) fn handle_overlay(
        &mut self,
        now: Time,
        routes: &Routes,
        trust: Option<&Trust>,
        from: NodeId,
        payload: &[u8],
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let Some(record) = self.publisher.record().filter(|_| self.naming.has_groups()) else { return Ok(()) };
        let context = Context { now, group: &self.group, routes, address: &record.address };
        self.overlay.handle_message(&context, trust, from, codec::decode(payload)?, outbox)
    }

    pub(crate) fn handle_resolution(
        &mut self,
        now: Time,
        routes: &Routes,
        trust: Option<&Trust>,
        from: NodeId,
        message: ResolutionMessage,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        outbox.counters.announcements += 1;
        match message {
            ResolutionMessage::Register { record, replaces } => {
                trust.map_or(Ok(()), |trust| self.database.check(now, trust, from, &record))?;
                self.conflicts.handle_registration(now, from, self.database.record(from), &record);
                let outcome = self.database.register(now, routes, from, record, replaces, outbox);
                outbox.note(outcome);
            }
            ResolutionMessage::Registered { serial } => {
                let receipt = self.registration.handle_receipt(now, from, serial);
                if receipt == Receipt::NewPlace && self.has_groups() {
                    self.overlay.look_again(now);
                }
            }
            ResolutionMessage::Occupied { boot } => self.registration.handle_occupied(now, from, boot),
            ResolutionMessage::Lookup { query, reply_to } => {
                if let Some(answer) = self.database.answer(routes, query) {
                    outbox.post(Kind::Resolution, from, Way::Address(reply_to), &answer);
                }
            }
            ResolutionMessage::Found { query, id, address } => {
                if let Some(record) = self.publisher.record() {
                    let context = Context { now, group: &self.group, routes, address: &record.address };
                    self.overlay.handle_found(&context, query, id, address);
                }
            }
        }
        Ok(())
    }
}
