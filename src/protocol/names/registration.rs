//! Keeping this node's own entry in the name-resolution database (paper, section 4.3).

use super::{
    Context,
    resolution::{ask, owner, previous},
};
use crate::{
    NodeId, Time,
    protocol::{routing::routes::Routes, timers},
    wire::{Record, ResolutionMessage},
};

/// The landmarks on either side of this node on the ring.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Span {
    previous: Option<NodeId>,
    /// The one that holds this node's entry.
    owner: Option<NodeId>,
    /// The owner's term. It has a new one, and an empty database, when it has restarted.
    term: Option<u64>,
}

impl Span {
    fn of(routes: &Routes) -> Self {
        let owner = owner(routes.landmarks(), routes.me());
        let term = owner.and_then(|owner| Some(routes.get(owner)?.landmark.as_ref()?.number));
        Self { previous: previous(routes.landmarks(), routes.me()), owner, term }
    }
}

/// What a receipt from the database means for the overlay.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Receipt {
    /// The node has a new place in the database, and may have new neighbours on the ring.
    NewPlace,
    SamePlace,
    /// It is not from the owner, or not for the present record.
    Ignored,
}

#[derive(Debug, Default)]
pub(super) struct Registration {
    /// As last seen.
    span: Span,
    /// The span has changed since the last request. Even if it changed back, the owner may have restarted meanwhile.
    moved: bool,
    /// The overlay has yet to look at the ring since the span or the node's landmark changed.
    ring_stale: bool,
    record: Option<Record>,
    /// An earlier boot of this node, whose entry the database said that it holds.
    replaces: Option<u32>,
    confirmed: bool,
    /// When `record` is next sent.
    due: Time,
    tries: u32,
}

impl Registration {
    pub(super) fn is_settled(&self) -> bool {
        self.confirmed && !self.moved
    }

    pub(super) fn deadline(&self) -> Time {
        if self.record.is_some() { self.due } else { Time::NEVER }
    }

    /// `published` is the node's record, if it has just been published.
    pub(super) fn handle_timeout(&mut self, context: &mut Context, published: Option<&Record>) {
        let Context { now, routes, .. } = *context;
        let span = Span::of(routes);
        self.moved |= span != self.span;
        self.span = span;
        if let Some(record) = published
            && (self.moved || self.record.as_ref() != Some(record))
        {
            self.start(now, record);
        }
        if let Some(record) = &self.record
            && now >= self.due
        {
            let request = ResolutionMessage::Register { record: record.clone(), replaces: self.replaces };
            self.due = ask(context, routes.me(), &request, self.tries);
            self.tries = self.tries.saturating_add(1);
        }
    }

    pub(super) fn handle_receipt(&mut self, now: Time, from: NodeId, serial: u64) -> Receipt {
        let is_current = self.record.as_ref().is_some_and(|record| record.serial == serial);
        if self.span.owner != Some(from) || !is_current {
            return Receipt::Ignored;
        }
        self.confirmed = true;
        self.due = now + timers::REGISTRATION_REFRESH;
        self.tries = 0;
        if std::mem::take(&mut self.ring_stale) { Receipt::NewPlace } else { Receipt::SamePlace }
    }

    /// Registers again, as at a new place in the database.
    pub(super) fn start_afresh(&mut self, now: Time) {
        if let Some(record) = self.record.take() {
            self.start(now, &record);
        }
    }

    /// The database holds an entry of another boot. The request is sent again at once, naming it.
    pub(super) fn handle_occupied(&mut self, now: Time, from: NodeId, boot: u32) {
        let is_another = self.record.as_ref().is_some_and(|record| record.boot != boot);
        if self.span.owner == Some(from) && is_another && self.replaces != Some(boot) {
            self.replaces = Some(boot);
            self.due = now;
        }
    }

    fn start(&mut self, now: Time, record: &Record) {
        let has_new_landmark = self.record.as_ref().is_none_or(|old| old.address.landmark != record.address.landmark);
        self.ring_stale |= self.moved || has_new_landmark;
        self.moved = false;
        self.record = Some(record.clone());
        self.confirmed = false;
        self.due = now;
        self.tries = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Cost, Port,
        link::Hop,
        protocol::{
            names::address::{Publication, Publisher},
            outbox::Outbox,
        },
        wire::{BootTag, Labels, Offer, Path, Scope, Term},
    };

    #[test]
    fn a_node_registers_again_when_its_landmark_has_restarted_unseen() {
        let landmark = NodeId::from_bits(100);
        let mut routes = Routes::new(NodeId::from_bits(20), 1);
        let (mut publisher, mut registration) = (Publisher::new(0), Registration::default());
        let mut requests_after_offer = |second: u64, term| {
            let offer = Offer {
                destination: landmark,
                boot: BootTag::default(),
                landmark: Some(term),
                scope: Scope::VicinityOnly,
                cost: Cost(0),
                path: Path::default(),
                back: Labels::default(),
            };
            routes.handle_offer(Time(0), Hop { port: Port(0), neighbor: landmark, cost: Cost(1) }, offer).unwrap();
            let mut outbox = Outbox::default();
            for now in [second, second + 1].map(|second| Time(second * 1_000_000)) {
                let is_due = publisher.handle_timeout(now, routes.address(), routes.landmarks_version(), None)
                    == Publication::Due;
                let mut context = Context { now, routes: &routes, keyring: None, outbox: &mut outbox };
                registration.handle_timeout(&mut context, publisher.record().filter(|_| is_due));
                registration.handle_receipt(now, landmark, 0);
            }
            outbox.letters.len()
        };
        assert_eq!(requests_after_offer(0, Term::unsigned(7)), 1);
        assert_eq!(requests_after_offer(10, Term::unsigned(7)), 0);
        assert_eq!(requests_after_offer(20, Term::unsigned(8)), 1);
    }
}
