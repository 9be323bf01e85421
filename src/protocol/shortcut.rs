//! The handshake, and the No Path Knowledge shortcut that it enables (paper, section 4.2).
//!
//! When a first packet arrives, its destination t and source s exchange four greetings, each with the sender's address:
//!
//! 1. `Open`, t to s, by name. Now s has t's address.
//! 2. `Probe`, s to t, by address. It records its cost and the way back.
//! 3. `Answer`, t to s, likewise, with the cost of the probe. Now s knows both routes, and uses the shorter.
//! 4. `Done`, s to t, with the cost of the answer. So does t.
//!
//! If s is in t's vicinity, the answer takes a shortest path, which is the paper's handshake for stretch 3. Nothing is
//! retransmitted: a source whose flow is missing or old keeps asking for a handshake in its packets.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Cost, NodeId, Time,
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
    /// The reverse of the peer's route to us, if that is shorter than our route to it.
    pub reversed: Option<Labels>,
    /// The way that the peer's last probe came.
    probe: Option<Trail>,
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

    fn establish(&mut self, now: Time, own_route: Cost, their_route: &Trail) {
        self.reversed = (their_route.cost < own_route).then(|| their_route.arrivals.reversed());
        self.established = Some(now);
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

    /// Returns the next step.
    pub(super) fn handle_greeting(
        &mut self,
        now: Time,
        peer: NodeId,
        greeting: Greeting,
        trail: Trail,
    ) -> Option<Step> {
        let flow = self.entry(now, peer)?;
        (flow.address, flow.quiet_until, flow.expires) = (Some(greeting.address), now + GAP, now + LIFETIME);
        match greeting.step {
            Step::Open => Some(Step::Probe),
            Step::Probe => Some(Step::Answer(flow.probe.insert(trail).cost)),
            Step::Answer(own_route) => {
                flow.establish(now, own_route, &trail);
                Some(Step::Done(trail.cost))
            }
            Step::Done(own_route) => {
                let probe = flow.probe.take()?;
                flow.establish(now, own_route, &probe);
                None
            }
        }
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
            flows.handle_greeting(Time(0), from, Greeting { address: Address::of_landmark(from), step }, trail)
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
