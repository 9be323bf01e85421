//! The choice of overlay neighbours: a successor, a predecessor and fingers, all found through the name-resolution
//! database (paper, section 4.4).
//!
//! A node looks at the ring only after its own registration is confirmed. So of two adjacent nodes at least one finds
//! the other, and the other learns of it when it connects.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::{Context, group::Group, resolution};
use crate::{
    NodeId, Time,
    protocol::timers,
    units::earliest,
    wire::{Address, Query, ResolutionMessage, Side},
};

/// Nodes often fail together, so this many are tried at once to replace one. The closest that answers is kept.
const LOOKAHEAD: u32 = 4;
/// Keys to try for a finger. In a tiny group every key leads back to the node itself.
const DRAWS: u32 = 3;

/// What to do about a node that the database has named.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// It is chosen, or is worth a try.
    Connect,
    Ignore,
}

/// The place of one overlay neighbour, and the search for a node to fill it.
#[derive(Debug, Default)]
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
    /// The answers so far in this search. Those that name a suspect do not count on the ring.
    answers: u32,
    /// How many nodes to try on the way, before the search takes an answer as its last.
    lookahead: u32,
}

impl Slot {
    fn restart(&mut self, at: Time) {
        self.finish(at);
        self.searching = true;
    }

    fn finish(&mut self, until: Time) {
        *self = Self { side: self.side, holder: self.holder, due: until, ..Self::default() };
    }

    /// Takes the node found for a finger or, if that was of no use, draws another key.
    fn take_finger(&mut self, now: Time, found: Option<NodeId>) -> Verdict {
        self.answers += 1;
        self.holder = found;
        if found.is_some() || self.answers >= DRAWS {
            self.finish(now + timers::RING_REFRESH);
        } else {
            self.ask_next(now, None);
        }
        if found.is_some() { Verdict::Connect } else { Verdict::Ignore }
    }

    /// Goes on with the search at once, at this key or else at a fresh one.
    fn ask_next(&mut self, now: Time, key: Option<NodeId>) {
        self.key = key;
        self.due = now;
        self.tries = 0;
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
        let slot = |side| Slot { side, searching: true, due: Time::NEVER, ..Slot::default() };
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

    pub(super) fn forget_suspects(&mut self) {
        self.suspects.clear();
    }

    /// Takes a node that is known to be alive as successor or predecessor, if it is closer than the present one.
    pub(super) fn consider(&mut self, group: &Group, id: NodeId) {
        self.suspects.remove(&id);
        let me = group.me();
        if id == me || !group.contains(id) {
            return;
        }
        let side = if id > me { Side::Above } else { Side::Below };
        let distance = |id| Query { key: me, side }.distance(id);
        for slot in self.slots.iter_mut().filter(|slot| slot.side == side) {
            slot.holder = [slot.holder, Some(id)].into_iter().flatten().min_by_key(|id| distance(*id));
        }
    }

    /// Looks for a replacement for a node that does not answer.
    pub(super) fn suspect(&mut self, now: Time, id: NodeId) {
        self.suspects.retain(|_, until| now < *until);
        self.suspects.insert(id, now + timers::SUSPECT_MEMORY);
        for slot in self.slots.iter_mut().filter(|slot| slot.holder == Some(id)) {
            slot.finish(now);
            slot.holder = None;
            slot.lookahead = LOOKAHEAD - 1;
        }
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context, group: &Group, reply_to: &Address) {
        let now = context.now;
        for slot in self.slots.iter_mut().filter(|slot| now >= slot.due) {
            if slot.side == Side::Either && slot.holder.is_some() {
                slot.finish(now + timers::RING_REFRESH);
                continue;
            }
            let key = *slot.key.get_or_insert_with(|| first_key(slot.side, group, &mut self.rng));
            let request =
                ResolutionMessage::Lookup { query: Query { key, side: slot.side }, reply_to: reply_to.clone() };
            slot.due = resolution::ask(context, key, &request, slot.tries);
            slot.tries = slot.tries.saturating_add(1);
        }
    }

    /// Takes the database's answer to a query.
    pub(super) fn handle_found(&mut self, now: Time, group: &Group, query: Query, id: NodeId) -> Verdict {
        let asked = |slot: &&mut Slot| slot.side == query.side && slot.key == Some(query.key);
        let Some(slot) = self.slots.iter_mut().find(asked) else { return Verdict::Ignore };
        let me = group.me();
        let is_suspect = self.suspects.get(&id).is_some_and(|until| now < *until);
        // The ring wraps around, but the overlay ends at the group's edge.
        let is_on_side = match query.side {
            Side::Above => id > me && id >= query.key,
            Side::Below => id < me && id <= query.key,
            Side::Either => id != me,
        };
        let fits = is_on_side && group.contains(id);
        if query.side == Side::Either {
            return slot.take_finger(now, (fits && !is_suspect).then_some(id));
        }
        if !is_suspect {
            slot.answers += 1;
        }
        if fits && (is_suspect || slot.answers <= slot.lookahead) {
            // This node may be dead, so it is tried while the search goes on beyond it.
            slot.ask_next(now, Some(past(id, query.side)));
            return Verdict::Connect;
        }
        let has_passed_over = query.key != past(me, query.side);
        let next_search = if has_passed_over { timers::SUSPECT_RECHECK } else { timers::RING_REFRESH };
        slot.finish(now + next_search);
        if fits {
            self.consider(group, id);
        }
        if self.has_chosen(id) { Verdict::Connect } else { Verdict::Ignore }
    }
}

/// The key next to `id` on this side.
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
    let members = group.expected_size().max(2) as f64;
    let share = members.powf(rng.f64() - 1.0);
    let distance = (span as f64 * share / 2.0) as u128;
    let offset = if rng.bool() { me.wrapping_add(distance) } else { me.wrapping_sub(distance) };
    let group_prefix = me & !(span - 1);
    NodeId::from_bits(group_prefix | offset & (span - 1))
}
