//! Noticing that two running nodes have the same name.
//!
//! Each gets the packets of those who are nearer to it, and neither hears of the other. But a third node does: either it
//! is offered routes to both, or it holds the name's entry in the database. That also happens when one node restarts, so
//! the third node holds a *roll call*. It sends a question along both ways at once. If two different boots answer, it
//! tells both.

use super::Context;
use crate::{
    NodeId, Port, Time,
    protocol::{
        outbox::{Outbox, Way},
        routing::routes::Routes,
        timers,
    },
    units::earliest,
    wire::{BootTag, Kind, Labels, Offer, Record, RollCall},
};

/// Further suspicions are dropped, so that a neighbour cannot make a node send much.
const MAX_SUSPECTS: usize = 8;
/// A roll call is held this many times, since a message may be lost.
const ROUNDS: u8 = 3;

#[derive(Debug)]
struct Suspect {
    id: NodeId,
    ways: [Way; 2],
    /// How many roll calls there have been, and who has answered the latest.
    round: u8,
    answered: Option<BootTag>,
    due: Time,
}

impl Suspect {
    fn send(&self, message: RollCall, outbox: &mut Outbox) {
        self.ways.iter().for_each(|way| outbox.post(Kind::RollCall, self.id, way.clone(), &message));
    }
}

#[derive(Debug, Default)]
pub(crate) struct Conflicts {
    suspects: Vec<Suspect>,
    /// The log says nothing of this node's own name before this.
    quiet_until: Time,
}

impl Conflicts {
    /// Looks at an offer before the routing table takes it.
    pub(crate) fn handle_offer(&mut self, now: Time, routes: &Routes, port: Port, offer: &Offer) {
        let other_boot = routes.get(offer.destination).filter(|route| route.boot != offer.boot);
        if let Some(other_port) = other_boot.and_then(|route| route.port()).filter(|other| *other != port) {
            self.suspect(now, offer.destination, [port, other_port].map(through));
        }
    }

    /// Looks at a record before the database takes it.
    pub(super) fn handle_registration(&mut self, now: Time, id: NodeId, held: Option<&Record>, new: &Record) {
        if let Some(held) = held.filter(|held| held.boot != new.boot && new.address.route.check_length().is_ok()) {
            self.suspect(now, id, [held, new].map(|record| Way::Address(record.address.clone())));
        }
    }

    pub(crate) fn handle_message(&mut self, context: &mut Context, from: NodeId, message: RollCall) {
        let Context { now, routes, outbox, .. } = context;
        match message {
            RollCall::Question { round } => {
                outbox.post(Kind::RollCall, from, Way::Name, &RollCall::Answer { round, boot: routes.boot() })
            }
            RollCall::Answer { round, boot } => {
                let suspect = self.suspects.iter_mut().find(|suspect| (suspect.id, suspect.round) == (from, round));
                if let Some(suspect) = suspect
                    && suspect.answered.replace(boot).is_some_and(|first| first != boot)
                {
                    suspect.send(RollCall::Conflict, outbox);
                }
            }
            RollCall::Conflict => self.report(*now, outbox),
        }
    }

    /// Another node has this one's name.
    pub(crate) fn report(&mut self, now: Time, outbox: &mut Outbox) {
        if now >= self.quiet_until {
            self.quiet_until = now + timers::CONFLICT_REMINDER;
            outbox.counters.name_conflicts += 1;
            tracing::warn!("another host has this node's name, and each gets only a part of its traffic; rename one");
        }
    }

    pub(super) fn deadline(&self) -> Time {
        earliest(self.suspects.iter().map(|suspect| suspect.due))
    }

    pub(super) fn handle_timeout(&mut self, now: Time, outbox: &mut Outbox) {
        self.suspects.retain(|suspect| now < suspect.due || suspect.round < ROUNDS);
        for suspect in self.suspects.iter_mut().filter(|suspect| now >= suspect.due) {
            suspect.round += 1;
            suspect.answered = None;
            suspect.due = now + timers::ROLL_CALL_PERIOD;
            suspect.send(RollCall::Question { round: suspect.round }, outbox);
        }
    }

    fn suspect(&mut self, now: Time, id: NodeId, ways: [Way; 2]) {
        if self.suspects.len() < MAX_SUSPECTS && self.suspects.iter().all(|suspect| suspect.id != id) {
            self.suspects.push(Suspect { id, ways, round: 0, answered: None, due: now + timers::ROLL_CALL_PERIOD });
        }
    }
}

/// The way to a neighbour, and from there by name.
fn through(port: Port) -> Way {
    Way::Reversed(Labels::from_iter([port]))
}
