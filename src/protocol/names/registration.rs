//! Keeping this node's own entry in the name-resolution database (paper, section 4.3).

use super::resolution::{ask, owner, previous};
use crate::{
    NodeId, Time,
    protocol::{link::outbox::Outbox, routing::routes::Routes, timers},
    wire::{Record, ResolutionMessage},
};

/// The landmarks on either side of this node on the ring.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Span {
    previous: Option<NodeId>,
    /// The one that holds this node's entry.
    owner: Option<NodeId>,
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

#[derive(Debug)]
pub(super) struct Registration {
    /// As last seen.
    span: Span,
    /// The span has changed since the last request. Even if it changed back, the owner may have restarted meanwhile.
    moved: bool,
    /// The overlay has yet to look at the ring since the span or the node's landmark changed.
    ring_stale: bool,
    record: Option<Record>,
    confirmed: bool,
    due: Time,
    tries: u32,
}

impl Registration {
    pub(super) fn new() -> Self {
        Self {
            span: Span::default(),
            moved: false,
            ring_stale: true,
            record: None,
            confirmed: false,
            due: Time::NEVER,
            tries: 0,
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.confirmed && !self.moved
    }

    pub(super) fn deadline(&self) -> Time {
        self.due
    }

    /// `published` is the node's record, if it has just been published.
    pub(super) fn handle_timeout(
        &mut self,
        now: Time,
        routes: &Routes,
        published: Option<&Record>,
        outbox: &mut Outbox,
    ) {
        let span =
            Span { previous: previous(routes.landmarks(), routes.me()), owner: owner(routes.landmarks(), routes.me()) };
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
            let request = ResolutionMessage::Register(record.clone());
            self.due = ask(now, routes, routes.me(), &request, self.tries, outbox);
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
