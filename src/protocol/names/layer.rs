//! The naming layer as a whole: it keeps this node's address in the database and in its group, and holds its share of
//! everybody else's.

use fastrand::Rng;

use super::{
    address::{Publication, Publisher},
    conflict::Conflicts,
    group::{Group, Membership, ResolverChoice},
    overlay::{Overlay, Place},
    registration::{Receipt, Registration},
    resolution::Database,
    scoped::{OwnRecord, Scoped},
};
use crate::{
    NodeId, Options, Outcome, Resolver, Time,
    crypto::{Keyring, Trust},
    protocol::{
        outbox::{Outbox, Way},
        profile::Naming,
        routing::routes::Routes,
    },
    units::earliest,
    wire::{Address, Epoch, Kind, Record, ResolutionMessage, codec},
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

/// What this layer reads of the rest of the node, and where its messages go.
pub(crate) struct Context<'a> {
    pub now: Time,
    pub routes: &'a Routes,
    /// In a network with identities.
    pub keyring: Option<&'a Keyring>,
    pub outbox: &'a mut Outbox,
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
    /// `choices` decides where the fingers point. `nonces` must differ in each boot of the node.
    pub(crate) fn new(me: NodeId, naming: Naming, options: &Options, choices: Rng, nonces: &mut Rng) -> Self {
        let boot = nonces.u32(..);
        Self {
            naming,
            rule: options.resolver,
            publisher: Publisher::new(boot),
            registration: Registration::default(),
            database: Database::default(),
            group: Group::new(me),
            overlay: Overlay::new(me, options, choices, nonces.fork()),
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

    /// The routing layer gives the address to publish, its count, and the estimate of n if that is new.
    pub(crate) fn handle_timeout(
        &mut self,
        context: &mut Context,
        address: Option<Address>,
        epoch: Epoch,
        n: Option<u64>,
    ) {
        let Context { now, routes, keyring, .. } = *context;
        let membership = match n {
            Some(n) if self.has_groups() => self.group.handle_estimate(n),
            _ => Membership::Unchanged,
        };
        let own_record = match &mut self.scoped {
            Some(scoped) => {
                scoped.forget_stale(now, self.overlay.addresses());
                scoped.handle_timeout(context, &self.group, &mut self.publisher)
            }
            None => OwnRecord::Unchanged,
        };
        self.database.handle_timeout(now, routes);
        self.conflicts.handle_timeout(now, context.outbox);
        let publication = self.publisher.handle_timeout(now, address, routes.landmarks_version(), keyring);
        let is_due = publication == Publication::Due || own_record == OwnRecord::Renewed;
        self.registration.handle_timeout(context, self.publisher.record().filter(|_| is_due));

        self.overlay.tend_addresses(context, &self.group);
        let Some(record) = self.publisher.record().filter(|_| self.naming.has_groups()) else { return };
        if is_due {
            self.overlay.publish(now, record);
        }
        let place = Place { group: &self.group, address: &record.address };
        self.overlay.handle_epoch(now, epoch);
        if membership == Membership::Changed {
            self.overlay.regroup(context, place);
        }
        self.overlay.handle_timeout(context, place);
    }

    pub(crate) fn forget_revoked(&mut self, now: Time, trust: &Trust) {
        self.database.forget_revoked(now, trust);
        self.overlay.forget_revoked(now, trust);
    }

    /// Finds its place in the database and the overlay again, since a liar may have given it false answers.
    pub(crate) fn start_afresh(&mut self, context: &mut Context, n: Option<u64>) {
        self.registration.start_afresh(context.now);
        if let Some(n) = n.filter(|_| self.has_groups()) {
            // A false estimate may have left it on the other side of a boundary.
            self.group = Group::new(self.group.me());
            self.group.handle_estimate(n);
        }
        if let Some(record) = self.publisher.record().filter(|_| self.naming.has_groups()) {
            self.overlay.start_afresh(context, Place { group: &self.group, address: &record.address });
        }
    }

    /// Takes the payload of a message of the database, the overlay, gossip or a roll call.
    pub(crate) fn handle_message(&mut self, context: &mut Context, kind: Kind, from: NodeId, bytes: &[u8]) -> Outcome {
        match (kind, self.publisher.record().filter(|_| self.naming.has_groups())) {
            (Kind::Resolution, _) => self.handle_resolution(context, from, codec::decode(bytes)?)?,
            (Kind::RollCall, _) => self.conflicts.handle_message(context, from, codec::decode(bytes)?),
            (Kind::Gossip, _) if self.has_groups() => {
                self.overlay.handle_gossip(context, &self.group, from, codec::decode(bytes)?)
            }
            (Kind::Overlay, Some(record)) => {
                let place = Place { group: &self.group, address: &record.address };
                self.overlay.handle_message(context, place, from, codec::decode(bytes)?)?
            }
            // A node that has no address yet could not be answered in the overlay.
            _ => {}
        }
        Ok(())
    }

    fn handle_resolution(&mut self, context: &mut Context, from: NodeId, message: ResolutionMessage) -> Outcome {
        let Context { now, routes, keyring, .. } = *context;
        context.outbox.counters.announcements += 1;
        match message {
            ResolutionMessage::Register { record, replaces } => {
                keyring.map_or(Ok(()), |keyring| self.database.check(now, &keyring.trust, from, &record))?;
                self.conflicts.handle_registration(now, from, self.database.record(from), &record);
                let outcome = self.database.register(context, from, record, replaces);
                context.outbox.note(outcome);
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
                    context.outbox.post(Kind::Resolution, from, Way::Address(reply_to), &answer);
                }
            }
            ResolutionMessage::Found { query, id, address } if self.publisher.record().is_some() => {
                self.overlay.handle_found(context, &self.group, query, id, address);
            }
            ResolutionMessage::Found { .. } => {}
        }
        Ok(())
    }
}
