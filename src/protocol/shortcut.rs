//! The handshake, and the shortcuts that it enables (paper, section 4.2).
//!
//! When a first packet arrives, its destination t and source s exchange greetings, each with the sender's address:
//!
//! 1. `Open`, t to s, by name. Now s has t's address, which is all that S4 wants.
//! 2. `Probe`, s to t, by address. It records its cost and the way back.
//! 3. `Answer`, t to s, likewise, with the cost of the probe. Now s knows both routes, and chooses.
//! 4. `Done`, s to t, with the cost of the answer. So does t.
//!
//! If s is in t's vicinity, the answer takes a shortest path, which is the paper's handshake for stretch 3.
//!
//! For Up-Down Stream, the probe and the answer also list the nodes that they pass, and three greetings take the place
//! of `Done` for each. `Upstream` goes back along the list and `Downstream` forward again, each node cutting across to
//! a later one if it knows a shorter way. `Retrace` shows the result to the end that it is for.
//!
//! Nothing is retransmitted: a source whose flow is missing or old keeps asking for a handshake in its packets.

use std::{collections::BTreeMap, time::Duration};

use super::{Options, Protocol, outbox::Way};
use crate::{
    Cost, NodeId, Time,
    inspect::Stage,
    wire::{Address, Greeting, Labels, Step, Trail},
};

/// A flow in use repeats its handshake this often, and so follows changes in the network.
const RENEW: Duration = Duration::from_secs(5);
/// A flow is forgotten this long after its last greeting.
const LIFETIME: Duration = Duration::from_secs(12);
/// The least time between two handshakes with one peer.
const GAP: Duration = Duration::from_millis(500);
const MAX_FLOWS: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Flow {
    pub address: Option<Address>,
    /// A way to the peer that is shorter than the one by its address.
    pub reversed: Option<Labels>,
    /// The peer's route to us, and the reverse of ours to it, while a handshake gathers them.
    theirs: Option<Trail>,
    ours: Option<Trail>,
    established: Option<Time>,
    quiet_until: Time,
    expires: Time,
}

impl Flow {
    pub(super) fn is_established(&self) -> bool {
        self.established.is_some()
    }

    pub(super) fn is_fresh(&self, now: Time) -> bool {
        self.established.is_some_and(|since| now < since + RENEW)
    }

    fn establish(&mut self, now: Time, options: &Options, own_route: Cost, theirs: &Trail) {
        let allowed = options.shortcuts.compare_directions() || theirs.turns.first() == Some(&(0, Stage::Direct));
        self.reversed = (allowed && theirs.cost < own_route).then(|| theirs.arrivals.reversed());
        self.established = Some(now);
    }

    /// Ends a handshake of Up-Down Stream, once both routes are known.
    fn compare(&mut self, now: Time, options: &Options) {
        if let (Some(ours), Some(theirs)) = (&self.ours, &self.theirs) {
            let best = if options.shortcuts.compare_directions() && theirs.cost < ours.cost { theirs } else { ours };
            (self.reversed, self.established) = (Some(best.arrivals.reversed()), Some(now));
            (self.ours, self.theirs) = (None, None);
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Flows {
    flows: BTreeMap<NodeId, Flow>,
}

impl Flows {
    pub(super) fn get(&self, peer: NodeId) -> Option<&Flow> {
        self.flows.get(&peer)
    }

    pub(super) fn deadline(&self) -> Time {
        crate::units::earliest(self.flows.values().map(|flow| flow.expires))
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        self.flows.retain(|_, flow| now < flow.expires);
    }

    /// A packet has asked for a handshake. Returns whether to send `Open`.
    pub(super) fn handle_request(&mut self, now: Time, peer: NodeId) -> bool {
        let Some(flow) = self.entry(now, peer).filter(|flow| now >= flow.quiet_until) else { return false };
        flow.quiet_until = now + GAP;
        true
    }

    /// Returns the greetings to send next.
    pub(super) fn handle_greeting(
        &mut self,
        now: Time,
        options: &Options,
        peer: NodeId,
        Greeting { address, step }: Greeting,
        mut trail: Trail,
    ) -> Vec<(Step, Way)> {
        let Some(flow) = self.entry(now, peer) else { return Vec::new() };
        (flow.address, flow.quiet_until, flow.expires) = (Some(address.clone()), now + GAP, now + LIFETIME);
        let (by_address, exactly) = (Way::Address(address), Way::Reversed(trail.arrivals.reversed()));
        let back = trail.stops.take().map_or(exactly.clone(), Way::Waypoints);
        match (step, options.shortcuts.cut_along_path()) {
            (Step::Open, _) if options.protocol == Protocol::S4 => flow.established = Some(now),
            (Step::Open, _) => {
                (flow.ours, flow.theirs) = (None, None);
                return vec![(Step::Probe, by_address)];
            }
            (Step::Probe, false) => return vec![(Step::Answer(flow.theirs.insert(trail).cost), by_address)],
            (Step::Answer(own_route), false) => {
                flow.establish(now, options, own_route, &trail);
                return vec![(Step::Done(trail.cost), by_address)];
            }
            (Step::Done(own_route), _) => {
                if let Some(probe) = flow.theirs.take() {
                    flow.establish(now, options, own_route, &probe);
                }
            }
            (Step::Probe, true) => {
                (flow.ours, flow.theirs) = (None, None);
                return vec![(Step::Answer(trail.cost), by_address), (Step::Upstream, back)];
            }
            (Step::Answer(_), true) => return vec![(Step::Upstream, back)],
            (Step::Upstream, _) => return vec![(Step::Downstream, back)],
            (Step::Downstream, _) => {
                flow.theirs = Some(trail);
                flow.compare(now, options);
                return vec![(Step::Retrace, exactly)];
            }
            (Step::Retrace, _) => {
                flow.ours = Some(trail);
                flow.compare(now, options);
            }
        }
        Vec::new()
    }

    fn entry(&mut self, now: Time, peer: NodeId) -> Option<&mut Flow> {
        let room = self.flows.len() < MAX_FLOWS || self.flows.contains_key(&peer);
        room.then(|| self.flows.entry(peer).or_insert_with(|| Flow { expires: now + LIFETIME, ..Flow::default() }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Port;

    #[test]
    fn only_the_end_with_the_longer_route_reverses_the_other() {
        let (s, t) = (NodeId::from_bits(1), NodeId::from_bits(2));
        let (mut at_s, mut at_t) = (Flows::default(), Flows::default());
        let greet = |flows: &mut Flows, from, step, cost| {
            let trail =
                Trail { cost: Cost(cost), arrivals: [Port(1), Port(2)].into_iter().collect(), ..Trail::default() };
            let greeting = Greeting { address: Address::of_landmark(from), step };
            flows.handle_greeting(Time(0), &Options::default(), from, greeting, trail).pop().map(|(step, _)| step)
        };
        assert!(at_t.handle_request(Time(0), s));
        assert!(!at_t.handle_request(Time(1), s));
        let probe = greet(&mut at_s, t, Step::Open, 99).unwrap();
        let answer = greet(&mut at_t, s, probe, 30).unwrap();
        assert!(!at_s.get(t).unwrap().is_established());
        let done = greet(&mut at_s, t, answer, 20).unwrap();
        assert_eq!(greet(&mut at_t, s, done, 30), None);

        assert_eq!(at_s.get(t).unwrap().reversed.as_ref().unwrap().ports(), [Port(2), Port(1)]);
        assert!(at_t.get(s).is_some_and(|flow| flow.is_established() && flow.reversed.is_none()));
        at_s.handle_timeout(at_s.deadline());
        assert!(at_s.get(t).is_none());
    }
}
