//! Noticing that a node has left, so that the estimate of n can fall.
//!
//! Losing a neighbour may only mean that a link has failed. If there is still no route to it a little later, it has
//! left the network or the network has split. If it has restarted meanwhile, it has forgotten which of its own
//! neighbours it lost, and those may have left with a part of the network.

use super::{routes::Routes, synopsis::Synopsis};
use crate::{
    NodeId, Time,
    protocol::timers,
    units::earliest,
    wire::{BootTag, Epoch},
};

/// The others need not be tracked, since one that has left is enough to start a new count.
const MAX_ABSENCES: usize = 1024;

/// A neighbour that was lost during `epoch` of the count, to be looked for at `due`.
#[derive(Debug)]
struct Absence {
    id: NodeId,
    /// As the last route to it said.
    boot: Option<BootTag>,
    epoch: Epoch,
    due: Time,
}

#[derive(Debug, Default)]
pub(super) struct Absences(Vec<Absence>);

impl Absences {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn deadline(&self) -> Time {
        earliest(self.0.iter().map(|absence| absence.due))
    }

    pub(super) fn insert(&mut self, now: Time, id: NodeId, boot: Option<BootTag>, epoch: Epoch) {
        self.0.retain(|absence| (absence.id, absence.boot) != (id, boot));
        self.0.truncate(MAX_ABSENCES - 1);
        self.0.push(Absence { id, boot, epoch, due: now + timers::ABSENCE });
    }

    /// Asks for a new count if a lost neighbour is out of reach or has restarted, unless one has begun since it was lost.
    pub(super) fn handle_timeout(&mut self, now: Time, routes: &Routes, mut synopsis: Option<&mut Synopsis>) {
        for absence in self.0.extract_if(.., |absence| now >= absence.due) {
            if let Some(synopsis) = &mut synopsis
                && absence.epoch == synopsis.epoch()
                && routes.get(absence.id).is_none_or(|route| absence.boot.is_some_and(|boot| boot != route.boot))
            {
                synopsis.request_recount();
            }
        }
    }
}
