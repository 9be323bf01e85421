//! The choice of overlay neighbours: a successor, a predecessor and fingers, all found through the name-resolution
//! database (paper, section 4.4).
//!
//! A node looks at the ring only after its own registration is confirmed. So of two adjacent nodes at least one finds
//! the other, and the other learns of it when it connects.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::{group::Group, resolution};
use crate::{
    NodeId, Time,
    protocol::{link::outbox::Outbox, routing::routes::Routes, timers},
    units::earliest,
    wire::{Address, Query, ResolutionMessage, Side},
};

/// Nodes often fail together, so this many are tried at once to replace one. The closest that answers is kept.
const LOOKAHEAD: u32 = 4;
/// Keys to try for a finger. In a tiny group every key leads back to the node itself.
const DRAWS: u32 = 3;

#[derive(Debug)]
struct Slot {
    /// `Above` for the successor, `Below` for the predecessor, `Either` for a finger.
    side: Side,
    holder: Option<NodeId>,
    /// The key being looked up.
    key: Option<NodeId>,
    /// The node has a new place on the ring, and this is not just a refresh or a repair.
    searching: bool,
    due: Time,
    tries: u32,
    /// The answers so far in this search, and how many of them to pass over.
    draws: u32,
    ahead: u32,
}

impl Slot {
    fn restart(&mut self, at: Time) {
        self.finish(at);
        self.searching = true;
    }

    fn finish(&mut self, until: Time) {
        (self.key, self.searching, self.due, self.tries) = (None, false, until, 0);
        (self.draws, self.ahead) = (0, 0);
    }
}

#[derive(Debug)]
pub(super) struct Fingers {
    rng: Rng,
    slots: Vec<Slot>,
    suspects: BTreeMap<NodeId, Time>,
}

impl Fingers {
    pub(super) fn new(fingers: u8, rng: Rng) -> Self {
        let sides = [Side::Above, Side::Below].into_iter().chain((0..fingers).map(|_| Side::Either));
        let slot = |side| Slot {
            side,
            holder: None,
            key: None,
            searching: true,
            due: Time::NEVER,
            tries: 0,
            draws: 0,
            ahead: 0,
        };
        Self { rng, slots: sides.map(slot).collect(), suspects: BTreeMap::new() }
    }

    pub(super) fn has_chosen(&self, id: NodeId) -> bool {
        self.slots.iter().any(|slot| slot.holder == Some(id))
    }

    pub(super) fn is_settled(&self) -> bool {
        self.slots.iter().all(|slot| !slot.searching)
    }

    pub(super) fn deadline(&self) -> Time {
        earliest(self.slots.iter().map(|slot| slot.due))
    }

    /// Looks for closer neighbours on the ring, and for the fingers that are missing.
    pub(super) fn look_again(&mut self, now: Time) {
        let stale = self.slots.iter_mut().filter(|slot| slot.side != Side::Either || slot.holder.is_none());
        stale.for_each(|slot| slot.restart(now + timers::RING_LOOKUP_DELAY));
    }

    pub(super) fn start_over(&mut self, now: Time) {
        self.slots.iter_mut().for_each(|slot| slot.holder = None);
        if self.deadline() != Time::NEVER {
            self.look_again(now);
        }
    }

    /// Takes a node that is known to be alive as successor or predecessor, if it is closer than the present one.
    pub(super) fn consider(&mut self, group: &Group, id: NodeId) {
        self.suspects.remove(&id);
        let me = group.me();
        let side = if id > me { Side::Above } else { Side::Below };
        let distance = |id| Query { key: me, side }.distance(id);
        for slot in self.slots.iter_mut().filter(|slot| slot.side == side && id != me && group.contains(id)) {
            slot.holder = [slot.holder, Some(id)].into_iter().flatten().min_by_key(|id| distance(*id));
        }
    }

    /// Looks for a replacement for a node that does not answer.
    pub(super) fn suspect(&mut self, now: Time, id: NodeId) {
        self.suspects.retain(|_, until| now < *until);
        self.suspects.insert(id, now + timers::SUSPECT_MEMORY);
        for slot in self.slots.iter_mut().filter(|slot| slot.holder == Some(id)) {
            slot.finish(now);
            (slot.holder, slot.ahead) = (None, LOOKAHEAD - 1);
        }
    }

    pub(super) fn handle_timeout(
        &mut self,
        now: Time,
        group: &Group,
        routes: &Routes,
        reply_to: &Address,
        outbox: &mut Outbox,
    ) {
        for slot in self.slots.iter_mut().filter(|slot| now >= slot.due) {
            if slot.side == Side::Either && slot.holder.is_some() {
                slot.finish(now + timers::RING_REFRESH);
                continue;
            }
            let key = *slot.key.get_or_insert_with(|| first_key(slot.side, group, &mut self.rng));
            let request =
                ResolutionMessage::Lookup { query: Query { key, side: slot.side }, reply_to: reply_to.clone() };
            slot.due = resolution::ask(now, routes, key, &request, slot.tries, outbox);
            slot.tries = slot.tries.saturating_add(1);
        }
    }

    /// Takes the database's answer. Returns whether to connect to the node: it is chosen, or is worth a try.
    pub(super) fn handle_found(&mut self, now: Time, group: &Group, query: Query, id: NodeId) -> bool {
        let asked = |slot: &&mut Slot| slot.side == query.side && slot.key == Some(query.key);
        let Some(slot) = self.slots.iter_mut().find(asked) else { return false };
        let (me, suspect) = (group.me(), self.suspects.get(&id).is_some_and(|until| now < *until));
        let fits = group.contains(id)
            && match query.side {
                Side::Above => id > me && id >= query.key,
                Side::Below => id < me && id <= query.key,
                Side::Either => id != me && !suspect,
            };
        slot.draws += u32::from(!suspect || query.side == Side::Either);
        if query.side == Side::Either {
            slot.holder = fits.then_some(id);
            if fits || slot.draws >= DRAWS {
                slot.finish(now + timers::RING_REFRESH);
            } else {
                (slot.key, slot.due, slot.tries) = (None, now, 0);
            }
            return fits;
        }
        if fits && (suspect || slot.draws <= slot.ahead) {
            (slot.key, slot.due, slot.tries) = (Some(past(id, query.side)), now, 0);
            return true;
        }
        let passed_over = query.key != past(me, query.side);
        slot.finish(now + if passed_over { timers::SUSPECT_RECHECK } else { timers::RING_REFRESH });
        if fits {
            self.consider(group, id);
        }
        self.has_chosen(id)
    }
}

fn past(id: NodeId, side: Side) -> NodeId {
    NodeId::from_bits(id.to_bits().wrapping_add_signed(if side == Side::Below { -1 } else { 1 }))
}

/// A finger's key lies in the group, at a distance d from the node with density proportional to 1/d, as in Symphony.
fn first_key(side: Side, group: &Group, rng: &mut Rng) -> NodeId {
    let me = group.me().to_bits();
    if side != Side::Either {
        return past(group.me(), side);
    }
    let span = 1u128 << (NodeId::BITS - group.bits());
    let distance = (span as f64 * (group.expected_size().max(2) as f64).powf(rng.f64() - 1.0) / 2.0) as u128;
    let offset = if rng.bool() { me.wrapping_add(distance) } else { me.wrapping_sub(distance) };
    NodeId::from_bits(me & !(span - 1) | offset & (span - 1))
}
