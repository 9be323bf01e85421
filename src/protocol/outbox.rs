//! The messages that Disco's layers have written and that have yet to be routed, and what those layers count.

use std::collections::VecDeque;

use serde::Serialize;

use crate::{
    NodeId, Outcome,
    inspect::Counters,
    wire::{Address, Kind, Labels, Stop, codec},
};

/// A control message or an ICMPv6 error for a node that may be far away.
#[derive(Debug)]
pub(crate) struct Letter {
    pub kind: Kind,
    pub to: NodeId,
    pub way: Way,
    pub payload: Vec<u8>,
}

/// What a letter's sender knows of how to get there.
#[derive(Debug, Clone)]
pub(crate) enum Way {
    /// It travels like a first packet.
    Name,
    Address(Address),
    Reversed(Labels),
    Waypoints(Vec<Stop>),
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    /// The node routes these before it returns to its driver.
    pub letters: VecDeque<Letter>,
    /// The link layer counts the rest.
    pub counters: Counters,
}

impl Outbox {
    pub(crate) fn post(&mut self, kind: Kind, to: NodeId, way: Way, message: &impl Serialize) {
        self.letters.push_back(Letter { kind, to, way, payload: codec::encode(message) });
    }

    /// Counts a failure as a drop, for a caller that carries on in spite of it.
    pub(crate) fn note<T>(&mut self, outcome: Outcome<T>) -> Option<T> {
        outcome.inspect_err(|reason| self.counters.count_drop(*reason)).ok()
    }
}
