//! The checks and searches by which a secure flow finds [a detour](crate::protocol::forwarding::detour).
//!
//! They are sent as packets, so that a black hole cannot tell them from those by their kind.

use super::driving::Running;
use crate::{
    DropReason, NodeId, Outcome,
    inspect::Stage,
    protocol::{
        forwarding::{detour::Watch, tunnel::Spread},
        timers,
    },
    wire::{Course, Header, Kind, Labels, Note, Trail},
};

/// A search takes this many ways.
const WAYS: usize = 24;

impl Running<'_> {
    /// Turns a header for the short way into one for the way that the flow takes.
    pub(super) fn with_detour(&self, mut header: Header) -> Header {
        if let Some(route) = self.node.tunnels.get(header.destination).and_then(|tunnel| tunnel.watch.detour()) {
            header.follow(Stage::Detour, route.clone());
            header.cached = true;
        }
        header
    }

    /// Follows each packet to a peer.
    pub(super) fn watch_way(&mut self, peer: NodeId) {
        let policy = self.policy();
        let Some(tunnel) = self.node.tunnels.get_mut(peer).filter(|_| policy.searches) else { return };
        if let Some(course) = tunnel.watch.handle_sent(self.now, policy.patience(1)) {
            self.send_check(peer, course);
            self.reschedule();
        }
    }

    pub(super) fn send_check(&mut self, peer: NodeId, course: Course) {
        let Some(envelope) = self.seal_note(peer, Kind::Ip, &Note::Check(course)) else { return };
        match course {
            Course::Present => self.send_spread(self.with_detour(self.short_way(peer)), &envelope, Spread::Usual),
            Course::Short => self.send_spread(self.short_way(peer), &envelope, Spread::Usual),
            Course::Search => self.send_spread(self.short_way(peer), &envelope, Spread::Search),
        }
    }

    pub(super) fn accept_check(&mut self, check: Header, course: Course) -> Outcome {
        let mut reply = self.short_way(check.source);
        if course == Course::Search {
            self.take_detour(&check)?;
            reply.trail = Some(Trail::default());
        }
        let reply = if course == Course::Short { reply } else { self.with_detour(reply) };
        self.send_note(reply, &Note::Reply(course));
        let greeted = self.greet_if_asked(&check);
        // The receiver of a stream may send nothing but replies, and must come back to the short way too.
        if course != Course::Search {
            self.check_short_way(check.source);
        }
        greeted
    }

    /// It does nothing unless the flow is on a detour, and that check is due.
    pub(super) fn check_short_way(&mut self, peer: NodeId) {
        let tunnel = self.node.tunnels.get_mut(peer);
        if let Some(course) = tunnel.and_then(|tunnel| tunnel.watch.check_short_way(self.now)) {
            self.send_check(peer, course);
        }
    }

    pub(super) fn accept_reply(&mut self, reply: Header, course: Course) -> Outcome {
        let watch = &mut self.node.tunnels.get_or_add(self.now, reply.source)?.watch;
        match course {
            Course::Present => watch.handle_answer(),
            Course::Short => {
                *watch = Watch::default();
                self.node.tunnels.note_short_way(reply.source);
            }
            Course::Search => _ = self.take_detour(&reply)?,
        }
        Ok(())
    }

    /// Has the flow go back the way that this message came, and returns that route.
    pub(super) fn take_detour(&mut self, came: &Header) -> Outcome<Labels> {
        let route = came.trail.as_ref().ok_or(DropReason::Malformed)?.arrivals.reversed();
        route.check_length()?;
        let watch = &mut self.node.tunnels.get_or_add(self.now, came.source)?.watch;
        self.node.outbox.counters.detours += u64::from(watch.detour().is_none());
        watch.take_detour(self.now, route.clone());
        self.node.tunnels.note_detour(self.now, came.source);
        Ok(route)
    }

    /// Sends a message the usual way. In a search, copies also go to some nodes of the table, their *waypoints*, and from
    /// there by name. The destination takes the first to arrive, and refuses the others as replays.
    pub(super) fn send_spread(&mut self, mut usual: Header, payload: &[u8], spread: Spread) {
        let mut copies = Vec::new();
        if spread == Spread::Search {
            usual.trail = Some(Trail::default());
            // A greeting takes the short way, and could overtake the keys that it needs. The checks ask for one later.
            usual.greet = false;
            let blank = Header::new(usual.kind, self.node.id, usual.destination);
            let blank = Header { stage: Stage::Search, trail: Some(Trail::default()), ..blank };
            let allowed = self.node.tunnels.searches.spend(self.now, timers::SEARCHES);
            let waypoints = self.node.outbox.note(allowed).map(|()| self.pick_waypoints(WAYS)).unwrap_or_default();
            // All shortest paths through one waypoint may meet the black hole, so every other copy asks for a second.
            let copy = |(via, further)| Header { via, cursor: further, ..blank.clone() };
            copies.extend(waypoints.into_iter().zip([0, 1].into_iter().cycle()).map(copy));
        }
        // The usual way may work again, and is then the best. But a member on it could also win every race, only to drop
        // what follows.
        let usual = (copies.is_empty() || self.node.rng.bool()).then_some(usual);
        for header in usual.into_iter().chain(copies) {
            let sent = self.route(header, payload);
            self.node.outbox.note(sent);
        }
    }

    /// Gives a copy that has come to its first waypoint the second one, if it asks for that.
    pub(super) fn continue_search(&mut self, header: &mut Header) {
        if header.stage == Stage::Search && header.via == self.node.id && std::mem::take(&mut header.cursor) > 0 {
            header.via = self.pick_waypoints(1).pop().unwrap_or(header.via);
        }
    }

    /// Landmarks and members of the vicinity, at random.
    fn pick_waypoints(&mut self, count: usize) -> Vec<NodeId> {
        self.node.rng.choose_multiple(self.node.routing.routes().vicinity().all().map(|rank| rank.id), count)
    }
}
