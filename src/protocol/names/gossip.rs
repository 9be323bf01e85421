//! Gossip: members of a group that are near each other pass on addresses ahead of the overlay.
//!
//! Neighbours in the overlay are anywhere in the network, so their messages cross many links. A node's nearest fellow
//! members are a hop or two away. Gossip is neither acknowledged nor withdrawn: what it tells is a *rumor*, which lasts
//! only until the overlay confirms it or its time is up. So the overlay alone decides what a table ends up holding.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use super::{
    Context,
    dissemination::{Dissemination, Novelty},
    group::Group,
};
use crate::{
    NodeId, Time,
    protocol::{debounce::Debounce, outbox::Way, routing::routes::Routes, table::Routed, timers},
    wire::{GossipMessage, Kind, Record},
};

/// How many partners a node chooses. With fewer, many groups fall into islands that only the overlay joins.
const CHOSEN: usize = 3;
/// A node that has this many partners takes on no more who choose it. Around a hub, everybody chooses the same few.
const MAX_PARTNERS: usize = 16;
/// The bytes of records in a message, so that it fits in one frame, and those of a record without its route and proof.
const MESSAGE_BYTES: usize = 1200;
const RECORD_BYTES: usize = 38;
/// A partner gets at most this many messages at once. The rest is left to the overlay, which has a window.
const MAX_MESSAGES: usize = 16;
const MAX_PENDING: usize = MAX_MESSAGES * MESSAGE_BYTES / RECORD_BYTES;

#[derive(Debug, Default)]
struct Partner {
    /// The members whose records it has yet to get.
    pending: BTreeSet<NodeId>,
    /// This node has just chosen it, and has yet to ask for its records.
    is_new: bool,
}

impl Partner {
    fn owe(&mut self, origins: impl Iterator<Item = NodeId>) {
        self.pending.extend(origins.take(MAX_PENDING - self.pending.len()));
    }
}

#[derive(Debug, Default)]
pub(super) struct Gossip {
    /// Those that this node has chosen, and those that have chosen it.
    partners: BTreeMap<NodeId, Partner>,
    send_at: Option<Time>,
    /// The rumors that have come since the overlay last had its turn.
    rumors: Debounce,
}

impl Gossip {
    pub(super) fn deadline(&self) -> Time {
        self.send_at.unwrap_or(Time::NEVER)
    }

    /// A new node's overlay sends nothing before this, since its peers are probably about to hear the same rumors.
    pub(super) fn overlay_waits_until(&self) -> Time {
        if self.rumors.is_idle() { Time(0) } else { self.rumors.deadline(timers::GOSSIP_DEBOUNCE) }
    }

    pub(super) fn start_over(&mut self, now: Time) {
        self.partners.clear();
        self.send_soon(now);
    }

    pub(super) fn handle_message(
        &mut self,
        context: &mut Context,
        group: &Group,
        addresses: &mut Dissemination,
        from: NodeId,
        message: GossipMessage,
    ) {
        let (now, trust) = (context.now, context.keyring.map(|keyring| &keyring.trust));
        if from == group.me() || !group.contains(from) {
            return;
        }
        let has_room = self.partners.len() < MAX_PARTNERS || self.partners.contains_key(&from);
        if message.wants_all && has_room && context.routes.get(from).is_some() {
            self.partners.entry(from).or_default().owe(addresses.origins());
            self.send_soon(now);
        }
        let mut shared = Vec::new();
        for (origin, record) in message.records {
            context.outbox.counters.announcements += 1;
            match context.outbox.note(addresses.handle_rumor(now, group, trust, origin, record)) {
                Some(Novelty::New) => self.note_rumor(now),
                Some(Novelty::Known) => {}
                Some(Novelty::Refused) | None => continue,
            }
            shared.push(origin);
        }
        // The sender is spared what it has just told, so the news is owed first.
        self.pass_on(now, &addresses.take_renewed());
        if let Some(partner) = self.partners.get_mut(&from) {
            shared.iter().for_each(|origin| _ = partner.pending.remove(origin));
        }
    }

    /// Every partner is to hear of the records that are new to this node, wherever they came from.
    pub(super) fn pass_on(&mut self, now: Time, renewed: &[NodeId]) {
        if !renewed.is_empty() {
            self.partners.values_mut().for_each(|partner| partner.owe(renewed.iter().copied()));
            self.send_soon(now);
        }
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context, group: &Group, addresses: &Dissemination) {
        if self.send_at.take_if(|at| context.now >= *at).is_none() {
            return;
        }
        self.choose_partners(context.routes, group, addresses);
        for (&id, partner) in &mut self.partners {
            let pending = std::mem::take(&mut partner.pending);
            let records = pending.into_iter().filter_map(|origin| Some((origin, addresses.record(origin)?.clone())));
            for records in into_messages(records).take(MAX_MESSAGES) {
                let message = GossipMessage { wants_all: std::mem::take(&mut partner.is_new), records };
                context.outbox.post(Kind::Gossip, id, Way::Name, &message);
            }
        }
    }

    /// A partner stays one for as long as there is a route to it.
    fn choose_partners(&mut self, routes: &Routes, group: &Group, addresses: &Dissemination) {
        self.partners.retain(|id, _| routes.get(*id).is_some());
        let fellows = routes.vicinity().members().map(|rank| rank.id).filter(|id| group.contains(*id));
        let with_ports = fellows.filter_map(|id| Some((id, routes.get(id)?.port())));
        // The nearest of each direction come first, since the very nearest are often each other's nearest too.
        let mut ports = BTreeSet::new();
        let (nearest_by_port, others): (Vec<_>, Vec<_>) = with_ports.partition(|(_, port)| ports.insert(*port));
        for (id, _) in nearest_by_port.into_iter().chain(others).take(CHOSEN) {
            if let Entry::Vacant(place) = self.partners.entry(id) {
                place.insert(Partner { is_new: true, ..Partner::default() }).owe(addresses.origins());
            }
        }
    }

    fn note_rumor(&mut self, now: Time) {
        if now >= self.overlay_waits_until() {
            self.rumors.clear();
        }
        self.rumors.note_change(now);
    }

    fn send_soon(&mut self, now: Time) {
        self.send_at.get_or_insert(now + timers::GOSSIP_TICK);
    }
}

fn into_messages(records: impl Iterator<Item = (NodeId, Record)>) -> impl Iterator<Item = Vec<(NodeId, Record)>> {
    let size = |(_, record): &(NodeId, Record)| RECORD_BYTES + record.route_bytes();
    let mut records = records.peekable();
    std::iter::from_fn(move || {
        let mut message = vec![records.next()?];
        let mut bytes = size(&message[0]);
        while let Some(next) = records.next_if(|next| bytes + size(next) <= MESSAGE_BYTES) {
            bytes += size(&next);
            message.push(next);
        }
        Some(message)
    })
}
