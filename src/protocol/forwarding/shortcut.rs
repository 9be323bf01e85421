//! Greetings, and the shortcuts that they enable (paper, section 4.2).
//!
//! When a first packet arrives, its destination t and source s exchange greetings, each with the sender's address:
//!
//! 1. `Open`, t to s, by name. Now s has t's address, which is all that S4 wants.
//! 2. `Probe`, s to t, by address. It records its cost and the way back.
//! 3. `Answer`, t to s, likewise, with the cost of the probe. Now s knows both routes, and chooses.
//! 4. `Done`, s to t, with the cost of the answer. So does t.
//!
//! If s is in t's vicinity, the answer takes a shortest path, which is how the paper gets stretch 3.
//!
//! For Up-Down Stream, the probe and the answer also list the nodes that they pass, and three greetings take the place
//! of `Done` for each. `Upstream` goes back along the list and `Downstream` forward again, each node cutting across to
//! a later one if it knows a shorter way. `Retrace` shows the result to the end that it is for.
//!
//! Nothing is retransmitted: a source whose flow is missing or old keeps asking for greetings in its packets.

use crate::{
    Cost, NodeId, Options, Outcome, Time,
    inspect::Stage,
    protocol::{
        outbox::Way,
        profile::{Greetings, Profile},
        table::{Routed, Table},
        timers,
    },
    units::earliest,
    wire::{Address, Greeting, Header, Labels, Step, Trail},
};

const MAX_FLOWS: usize = 4096;

#[derive(Debug, Default, Clone)]
pub(crate) struct Flow {
    address: Option<Address>,
    /// A way to the peer that is shorter than the one by its address.
    reversed: Option<Labels>,
    /// The peer's route to us, and the reverse of ours to it, while greetings gather them.
    theirs: Option<Trail>,
    ours: Option<Trail>,
    established: Option<Time>,
    quiet_until: Time,
    expires: Time,
}

impl Flow {
    pub(crate) fn is_established(&self) -> bool {
        self.established.is_some()
    }

    pub(crate) fn has_address(&self) -> bool {
        self.address.is_some()
    }

    fn is_fresh(&self, now: Time) -> bool {
        self.established.is_some_and(|since| now < since + timers::FLOW_RENEWAL)
    }

    /// Takes the exchange of greetings one step on.
    fn advance(
        &mut self,
        now: Time,
        options: &Options,
        Greeting { address, step }: Greeting,
        mut trail: Trail,
    ) -> Vec<(Step, Way)> {
        self.address = Some(address.clone());
        self.quiet_until = now + timers::GREETING_GAP;
        self.expires = now + timers::FLOW_LIFETIME;
        // The three ways to answer: by the peer's address, back exactly as the greeting came, or back with shortcuts.
        let by_address = Way::Address(address);
        let exactly = Way::Reversed(trail.arrivals.reversed());
        let back = trail.stops.take().map_or(exactly.clone(), Way::Waypoints);
        let up_down_stream = options.shortcuts.cut_along_path();
        let greetings = Profile::of(options.protocol).greetings;
        match step {
            Step::Open if greetings == Greetings::AddressOnly => self.established = Some(now),
            Step::Open => {
                self.forget_trails();
                return vec![(Step::Probe, by_address)];
            }
            Step::Probe if up_down_stream => {
                self.forget_trails();
                return vec![(Step::Answer(trail.cost), by_address), (Step::Upstream, back)];
            }
            Step::Probe => {
                let answer = Step::Answer(trail.cost);
                self.theirs = Some(trail);
                return vec![(answer, by_address)];
            }
            Step::Answer(_) if up_down_stream => return vec![(Step::Upstream, back)],
            Step::Answer(own_route) => {
                self.establish(now, options, own_route, &trail);
                return vec![(Step::Done(trail.cost), by_address)];
            }
            Step::Done(own_route) => {
                if let Some(probe) = self.theirs.take() {
                    self.establish(now, options, own_route, &probe);
                }
            }
            Step::Upstream => return vec![(Step::Downstream, back)],
            Step::Downstream => {
                self.theirs = Some(trail);
                self.compare(now, options);
                return vec![(Step::Retrace, exactly)];
            }
            Step::Retrace => {
                self.ours = Some(trail);
                self.compare(now, options);
            }
        }
        Vec::new()
    }

    fn forget_trails(&mut self) {
        self.ours = None;
        self.theirs = None;
    }

    /// Ends the greetings: later packets reverse the peer's route if that is shorter than `own_route`.
    fn establish(&mut self, now: Time, options: &Options, own_route: Cost, theirs: &Trail) {
        // A peer that has a route to us is followed under every choice of shortcuts, since the bound of 3 needs it.
        let came_direct = theirs.turns.first() == Some(&(0, Stage::Direct));
        let allowed = came_direct || options.shortcuts.compare_directions();
        self.reversed = (allowed && theirs.cost < own_route).then(|| theirs.arrivals.reversed());
        self.established = Some(now);
    }

    /// Ends the greetings of Up-Down Stream, once both routes are known.
    fn compare(&mut self, now: Time, options: &Options) {
        if let (Some(ours), Some(theirs)) = (&self.ours, &self.theirs) {
            let best = if options.shortcuts.compare_directions() && theirs.cost < ours.cost { theirs } else { ours };
            self.reversed = Some(best.arrivals.reversed());
            self.established = Some(now);
            self.forget_trails();
        }
    }
}

impl Routed for Flow {
    fn route_bytes(&self) -> usize {
        let trails = self.theirs.iter().chain(&self.ours).map(Trail::bytes);
        let reversed = self.reversed.iter().map(|route| route.as_bytes().len());
        self.address.iter().map(Address::route_bytes).chain(reversed).chain(trails).sum()
    }
}

/// What becomes of a packet's request for greetings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Request {
    /// The node should send `Open`.
    Granted,
    /// A greeting to or from this peer has only just passed.
    TooSoon,
}

#[derive(Debug, Default)]
pub(crate) struct Flows {
    flows: Table<NodeId, Flow, MAX_FLOWS>,
}

impl Flows {
    pub(crate) fn get(&self, peer: NodeId) -> Option<&Flow> {
        self.flows.get(&peer)
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.flows.values().map(|flow| flow.expires))
    }

    pub(crate) fn handle_timeout(&mut self, now: Time) {
        self.flows.retain(|_, flow| now < flow.expires);
    }

    /// Starts a packet on the best way that its flow knows, and has it ask for greetings if they are due.
    pub(crate) fn steer(&self, now: Time, header: &mut Header) {
        let Some(flow) = self.get(header.destination) else {
            header.greet = true;
            return;
        };
        header.greet = !flow.is_fresh(now);
        if let Some(route) = &flow.reversed {
            header.follow(Stage::Reversed, route.clone());
        } else if let Some(address) = &flow.address {
            header.head_for(address);
        }
        header.cached = header.stage != Stage::Unresolved;
    }

    /// A packet has asked for greetings.
    pub(crate) fn handle_request(&mut self, now: Time, peer: NodeId) -> Outcome<Request> {
        if self.get(peer).is_some_and(|flow| now < flow.quiet_until) {
            return Ok(Request::TooSoon);
        }
        self.change(now, peer, |flow| flow.quiet_until = now + timers::GREETING_GAP)?;
        Ok(Request::Granted)
    }

    /// Returns the greetings to send next.
    pub(crate) fn handle_greeting(
        &mut self,
        now: Time,
        options: &Options,
        peer: NodeId,
        greeting: Greeting,
        trail: Trail,
    ) -> Outcome<Vec<(Step, Way)>> {
        self.change(now, peer, |flow| flow.advance(now, options, greeting, trail))
    }

    fn change<T>(&mut self, now: Time, peer: NodeId, change: impl FnOnce(&mut Flow) -> T) -> Outcome<T> {
        let mut flow =
            self.get(peer).cloned().unwrap_or(Flow { expires: now + timers::FLOW_LIFETIME, ..Flow::default() });
        let result = change(&mut flow);
        self.flows.insert(peer, flow).map(|()| result)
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
            flows
                .handle_greeting(Time(0), &Options::default(), from, greeting, trail)
                .unwrap()
                .pop()
                .map(|(step, _)| step)
        };
        assert_eq!(at_t.handle_request(Time(0), s), Ok(Request::Granted));
        assert_eq!(at_t.handle_request(Time(1), s), Ok(Request::TooSoon));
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
