//! The protocol, as state machines with no I/O. Each part of the paper's section 4 has a module under its own word.

mod address;
mod channel;
mod connection;
mod debounce;
mod dissemination;
mod feed;
mod fingers;
mod forward;
mod group;
mod hold;
mod icmp;
mod lag;
mod landmark;
mod latency;
mod neighbors;
mod outbox;
mod overlay;
mod packet;
mod repeater;
mod resolution;
mod routes;
mod scoped;
mod shortcut;
mod snapshot;
mod synopsis;
mod table;
#[cfg(test)]
mod tests;
mod timers;
mod vicinity;

use fastrand::Rng;

pub use self::outbox::Output;
use self::{
    address::Publisher,
    group::Group,
    landmark::Election,
    neighbors::{Neighbors, Tables, Urgency},
    outbox::Outbox,
    overlay::{Context, Overlay},
    repeater::Repeater,
    resolution::{Database, Registration},
    routes::Routes,
    scoped::Scoped,
    shortcut::Flows,
    synopsis::Synopsis,
};
use crate::{
    Cost, NodeId, Options, Port, Protocol, Time,
    inspect::DropReason,
    units::earliest,
    wire::{self, Kind, Stamp, Term, codec},
};

/// One Disco router.
///
/// The driver feeds it with the `handle_*` methods, whose `now` must never go back. After each call, the driver
///
/// 1. calls [`poll_output`](Self::poll_output) until it returns `None`, and
/// 2. arranges to call [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
///
/// The same arguments and the same calls give the same outputs. No input makes it panic.
#[derive(Debug)]
pub struct Node {
    id: NodeId,
    options: Options,
    neighbors: Neighbors,
    synopsis: Synopsis,
    election: Election,
    routes: Routes,
    publisher: Publisher,
    registration: Registration,
    database: Database,
    group: Group,
    overlay: Overlay,
    /// Only in `disco3`.
    scoped: Option<Scoped>,
    flows: Flows,
    errors: icmp::Errors,
    outbox: Outbox,
    nonces: Rng,
    /// When the neighbours are next brought up to date.
    tick: Time,
    /// The earliest of all deadlines, kept so that forwarding a packet does not look at them.
    deadline: Time,
}

impl Node {
    /// The largest IPv6 packet that a node takes from its host. It leaves room in a 1,500-byte frame for IPv6, UDP and a
    /// Disco header with a short route. With a long one, the link's IP layer fragments the datagram.
    pub const MTU: usize = 1360;

    /// A node with no links yet.
    ///
    /// `seed` decides, together with the id, whether it is a landmark and where its fingers point. `boot` must differ
    /// each time that a node with this id starts: it tells this life's messages from an earlier one's.
    pub fn new(id: NodeId, seed: u64, boot: u64, options: Options) -> Self {
        let mut choices = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ id.to_bits() as u64);
        let mut nonces = Rng::with_seed(Rng::with_seed(boot).u64(..) ^ choices.u64(..));
        Self {
            id,
            neighbors: Neighbors::new(id, nonces.fork()),
            synopsis: if options.protocol == Protocol::PathVector { Synopsis::unused(id) } else { Synopsis::new(id) },
            election: Election::new(choices.f64()),
            routes: Routes::new(id, Term(nonces.u32(..))),
            publisher: Publisher::new(nonces.u32(..)),
            registration: Registration::new(),
            database: Database::default(),
            group: Group::new(id),
            overlay: Overlay::new(id, options.fingers, choices, nonces.fork()),
            scoped: (options.protocol == Protocol::Disco3).then(Scoped::default),
            flows: Flows::default(),
            errors: icmp::Errors::default(),
            outbox: Outbox::default(),
            nonces,
            tick: Time::NEVER,
            deadline: Time::NEVER,
            options: options.effective(),
        }
    }

    /// Adds a point-to-point link. Both ends should give it the same cost, and 0 counts as 1. Without a cost, the node
    /// takes half of the round-trip time that it measures.
    pub fn add_link(&mut self, now: Time, cost: Option<Cost>) -> Port {
        self.deadline = self.deadline.min(now);
        self.outbox.repeaters.push(Repeater::new(self.nonces.u32(..)));
        self.neighbors.add(now, cost)
    }

    /// Changes what [`add_link`](Self::add_link) was told.
    pub fn set_cost(&mut self, now: Time, port: Port, cost: Option<Cost>) {
        let (neighbors, mut tables) = self.link_layer();
        neighbors.set_cost(now, port, cost, &mut tables);
        self.schedule_tick(now, Urgency::NextTick);
    }

    /// Reports that a link has lost or regained its carrier. Without this, a failure is noticed from silence.
    pub fn handle_carrier(&mut self, now: Time, port: Port, up: bool) {
        let (neighbors, mut tables) = self.link_layer();
        neighbors.handle_carrier(now, port, up, &mut tables);
        self.schedule_tick(now, Urgency::Now);
    }

    /// Reports that the neighbour's host has said that no router is listening, as with ICMP port unreachable.
    pub fn handle_refusal(&mut self, now: Time, port: Port) {
        if self.neighbors.hop(port).is_some() {
            self.handle_carrier(now, port, false);
            self.handle_carrier(now, port, true);
        }
    }

    /// Takes a datagram from the neighbour on `port`.
    pub fn handle_datagram(&mut self, now: Time, port: Port, datagram: &[u8]) {
        let outcome = self.receive_datagram(now, port, datagram);
        self.finish(now, outcome);
    }

    /// Takes an IPv6 packet from the local host.
    pub fn handle_packet(&mut self, now: Time, packet: &[u8]) {
        let outcome = self.send_ip(now, packet);
        self.finish(now, outcome);
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Time) {
        self.tick = Time::NEVER;
        self.routes.handle_timeout(now);
        let (neighbors, mut tables) = self.link_layer();
        neighbors.handle_timeout(now, &mut tables);
        let regrouped = self.follow_estimate(now);
        let renewed = self.scoped.as_mut().is_some_and(|scoped| {
            scoped.forget_stale(now, self.overlay.addresses());
            scoped.handle_timeout(now, &self.routes, &self.group, &mut self.publisher)
        });
        let (neighbors, mut tables) = self.link_layer();
        neighbors.flush(now, &mut tables);
        self.maintain_names(now, regrouped, renewed);
        self.flows.handle_timeout(now);
        self.reschedule();
        self.finish(now, Ok(()));
    }

    /// The next thing for the driver to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outbox.outputs.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). It may be in the past, or [`Time::NEVER`].
    pub fn poll_timeout(&self) -> Time {
        self.deadline
    }

    /// While the driver's clock runs slow, round trips look too short, so links are not measured.
    #[cfg(feature = "agent")]
    pub(crate) fn set_slowed(&mut self, slowed: bool) {
        self.neighbors.slowed = slowed;
    }

    /// Takes back the buffer of an [`Output::Transmit`] or [`Output::Deliver`] that the driver has finished with.
    ///
    /// The node reuses it for a later output, which saves an allocation for each large packet. Calling this is
    /// optional and never changes the outputs. The node keeps up to 64 buffers of 1 to 2 KiB, and frees any other.
    pub fn recycle(&mut self, buffer: Vec<u8>) {
        self.outbox.recycle(buffer);
    }

    /// Counts a packet that the driver dropped.
    #[cfg(feature = "agent")]
    pub(crate) fn count_drop(&mut self, reason: DropReason) {
        self.outbox.count_drop(reason);
    }

    fn link_layer(&mut self) -> (&mut Neighbors, Tables<'_>) {
        (
            &mut self.neighbors,
            Tables {
                routes: &mut self.routes,
                synopsis: &mut self.synopsis,
                outbox: &mut self.outbox,
                group: &self.group,
                scoped: self.scoped.as_mut(),
            },
        )
    }

    fn receive_datagram(&mut self, now: Time, port: Port, datagram: &[u8]) -> Result<(), DropReason> {
        let (kind, bytes) = wire::open(datagram)?;
        if kind == Kind::Ip {
            return self.receive(now, port, kind, bytes);
        }
        let (bytes, stamp) = Stamp::split(bytes)?;
        if !self.outbox.repeaters.get_mut(port.index()).ok_or(DropReason::Stranger)?.admit(stamp) {
            return Ok(());
        }
        if kind == Kind::Link { self.receive_frame(now, port, bytes) } else { self.receive(now, port, kind, bytes) }
    }

    fn receive_frame(&mut self, now: Time, port: Port, bytes: &[u8]) -> Result<(), DropReason> {
        let (neighbors, mut tables) = self.link_layer();
        let urgency = neighbors.handle_frame(now, port, codec::decode(bytes)?, &mut tables);
        self.schedule_tick(now, *urgency.as_ref().unwrap_or(&Urgency::NextTick));
        Ok(urgency.map(drop)?)
    }

    /// Sizes the vicinity and the group, and holds the landmark election. Returns whether the group has changed.
    fn follow_estimate(&mut self, now: Time) -> bool {
        let (protocol, mut regrouped) = (self.options.protocol, false);
        self.synopsis.doubt = self.neighbors.doubt(&self.synopsis);
        if let Some(n) = self.synopsis.handle_timeout(now) {
            tracing::debug!("estimates {n} nodes");
            self.election.handle_estimate(n);
            self.neighbors.handle_estimate(n);
            self.routes.resize_vicinity(if protocol.has_vicinities() { vicinity::size_for(n) } else { 0 });
            regrouped = protocol.has_groups() && self.group.handle_estimate(n);
        }
        if protocol == Protocol::PathVector {
            self.routes.originate(now, false, Cost(u64::MAX));
        } else if let Some(n) = self.synopsis.estimate() {
            let (vicinity, landmarks) = (self.routes.vicinity(), self.routes.landmarks());
            // S4 has no vicinity, and any landmark will do.
            let (covered, scope) = match protocol {
                Protocol::S4 => (!landmarks.is_empty(), self.routes.depth().unwrap_or_default()),
                _ => (vicinity.members().any(|rank| landmarks.contains(&rank.id)), Cost(0)),
            };
            self.election.watch_vicinity(now, n, !covered && !self.neighbors.is_alone(), vicinity.reach());
            let landmark = self.election.is_landmark();
            self.routes.originate(now, landmark, if landmark { Cost(0) } else { scope });
        }
        regrouped
    }

    /// Keeps this node's address in the database and in its group, and its share of everybody else's.
    fn maintain_names(&mut self, now: Time, regrouped: bool, renewed: bool) {
        self.database.handle_timeout(now, &self.routes);
        let calm = self.publisher.handle_timeout(now, &self.routes).is_some() || renewed;
        let calm = self.publisher.record().filter(|_| calm);
        self.registration.handle_timeout(now, &self.routes, calm, &mut self.outbox);
        if !self.options.protocol.has_groups() {
            return;
        }
        if let Some(record) = calm {
            self.overlay.publish(now, record);
        }
        if let Some(record) = self.publisher.record() {
            let context = Context { now, group: &self.group, routes: &self.routes, address: &record.address };
            self.overlay.handle_epoch(now, self.synopsis.epoch());
            if regrouped {
                self.overlay.regroup(&context, &mut self.outbox);
            }
            self.overlay.handle_timeout(&context, &mut self.outbox);
        }
    }

    /// Ends a call: routes the control messages that it produced, and counts what was dropped.
    fn finish(&mut self, now: Time, mut outcome: Result<(), DropReason>) {
        loop {
            self.outbox.note(outcome);
            let Some(letter) = self.outbox.letters.pop_front() else { return };
            outcome = self.send_letter(now, letter);
        }
    }

    fn schedule_tick(&mut self, now: Time, urgency: Urgency) {
        self.tick = self.tick.min(match urgency {
            Urgency::Never => Time::NEVER,
            Urgency::NextTick => now + timers::TICK,
            Urgency::Now => now,
        });
        self.reschedule();
    }

    fn reschedule(&mut self) {
        self.deadline = earliest([
            self.tick,
            self.neighbors.deadline(),
            self.synopsis.deadline(),
            self.election.deadline(),
            self.routes.deadline(),
            self.publisher.deadline(),
            self.registration.deadline(),
            self.database.deadline(),
            self.overlay.deadline(),
            self.flows.deadline(),
            self.scoped.as_ref().map_or(Time::NEVER, Scoped::deadline),
        ]);
    }
}
