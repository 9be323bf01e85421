//! Playing a scenario while pings run through the network.

use std::{collections::HashMap, time::Duration};

use anyhow::{Result, bail};
use disco_console::say;
use disco_results::{
    Aftermath, Outcome, Pings,
    probe::{self, Pair, PairCount},
    state::NodeState,
};
use disco_router::inspect::Snapshot;
use disco_topology::{Change, World};
use fastrand::Rng;

use crate::file::Scenario;

/// This many seeded pairs each send a ping every tick, while they are connected.
const PAIRS: usize = 16;
const TICK: Duration = Duration::from_millis(200);

/// What a scenario needs of an engine.
pub trait Engine {
    fn world(&self) -> &World;
    fn apply(&mut self, changes: &[Change]) -> Result<()>;
    /// The time since the scenario began.
    fn clock(&self) -> Duration;
    fn run_until(&mut self, time: Duration) -> Result<()>;
    fn snapshots(&self) -> Result<Vec<Option<Snapshot>>>;
    fn has_converged(&mut self) -> Result<bool>;
    /// Sends an echo request for the pair with this number.
    fn ping(&mut self, number: usize, pair: Pair, sequence: u16) -> Result<()>;
    /// The pairs' numbers and sequence numbers of the requests that have arrived since the last call.
    fn arrivals(&mut self) -> Result<Vec<(usize, u16)>>;
}

/// A node's life, and the messages that it has sent in it.
type Tally = (Option<u32>, u64);

struct Player<'a, E> {
    engine: &'a mut E,
    pairs: Vec<Pair>,
    /// Which pairs are connected now.
    connected: Vec<bool>,
    sequence: u16,
    /// The second and the open event in which each ping was sent.
    in_flight: HashMap<(usize, u16), (usize, Option<usize>)>,
    /// The event that the network has not healed from, and each node's tally just before it.
    open: Option<(usize, Vec<Tally>)>,
    outcome: Outcome,
}

/// Ends when the network has healed from the last event. It fails if healing takes longer than `patience`.
pub fn play(scenario: &Scenario, engine: &mut impl Engine, seed: u64, patience: Duration) -> Result<Outcome> {
    let pairs = probe::choose(engine.world().graph(), PairCount::Some(PAIRS), seed)?;
    let (connected, in_flight) = (vec![true; pairs.len()], HashMap::new());
    let mut player =
        Player { engine, pairs, connected, sequence: 0, in_flight, open: None, outcome: Outcome::default() };
    let mut rng = Rng::with_seed(seed);
    for event in &scenario.events {
        match event.at() {
            Some(at) => player.run_until(at)?,
            None => player.heal(patience)?,
        }
        let snapshots = player.engine.snapshots()?;
        player.close(&snapshots);
        let (changes, what, _) = scenario.work_out(event, player.engine.world(), &snapshots, &mut rng)?;
        player.begin(&changes, what, &snapshots)?;
    }
    player.heal(patience)?;
    // The last pings are still on their way.
    let longest = player.pairs.iter().map(|pair| Duration::from_micros(pair.shortest.0)).max().unwrap_or_default();
    player.collect_until(player.engine.clock() + Duration::from_secs(1) + 7 * longest)?;
    Ok(player.outcome)
}

impl<E: Engine> Player<'_, E> {
    fn begin(&mut self, changes: &[Change], what: String, before: &[Option<Snapshot>]) -> Result<()> {
        let at_seconds = self.engine.clock().as_secs_f64();
        say(format_args!("{at_seconds:.1} s: {what}"));
        self.open = Some((self.outcome.events.len(), self.messages(before)));
        self.outcome.events.push(Aftermath {
            at_seconds,
            what,
            heal_seconds: None,
            sent: 0,
            delivered: 0,
            messages: 0,
        });
        self.engine.apply(changes)?;
        let components = self.engine.world().graph().components();
        let joined = |pair: &Pair| {
            components
                .iter()
                .any(|nodes| [pair.source, pair.target].iter().all(|node| nodes.binary_search(node).is_ok()))
        };
        self.connected = self.pairs.iter().map(joined).collect();
        Ok(())
    }

    fn messages(&self, snapshots: &[Option<Snapshot>]) -> Vec<Tally> {
        let mut messages = vec![(None, 0); snapshots.len()];
        NodeState::of_all(snapshots)
            .iter()
            .for_each(|state| messages[state.node] = (self.engine.world().life(state.node), state.messages()));
        messages
    }

    fn close(&mut self, snapshots: &[Option<Snapshot>]) {
        let Some((event, before)) = self.open.take() else { return };
        // A node that has started since counts from zero.
        let since = |(node, (life, total)): (usize, (_, u64))| {
            total - before.get(node).filter(|old| old.0 == life).map_or(0, |old| old.1)
        };
        self.outcome.events[event].messages = self.messages(snapshots).into_iter().enumerate().map(since).sum();
    }

    fn heal(&mut self, patience: Duration) -> Result<()> {
        let deadline = self.engine.clock() + patience;
        while let Some((event, _)) = self.open {
            if self.engine.clock() > deadline {
                bail!(
                    "the network did not heal within {} s of \"{}\"",
                    patience.as_secs(),
                    self.outcome.events[event].what
                );
            }
            self.tick(deadline + TICK)?;
        }
        Ok(())
    }

    fn run_until(&mut self, time: Duration) -> Result<()> {
        while self.engine.clock() < time {
            self.tick(time)?;
        }
        Ok(())
    }

    fn tick(&mut self, limit: Duration) -> Result<()> {
        let now = self.engine.clock();
        let (second, event) = (now.as_secs() as usize, self.open.as_ref().map(|(event, _)| *event));
        self.outcome.timeline.resize(second + 1, Pings::default());
        self.sequence = self.sequence.wrapping_add(1);
        for (number, pair) in self.pairs.iter().enumerate().filter(|(number, _)| self.connected[*number]) {
            self.engine.ping(number, *pair, self.sequence)?;
            self.in_flight.insert((number, self.sequence), (second, event));
            self.outcome.timeline[second].sent += 1;
            event.inspect(|&event| self.outcome.events[event].sent += 1);
        }
        self.collect_until(limit.min(now + TICK))?;
        let checked_at = self.engine.clock().as_secs_f64();
        if let Some(event) = event
            && self.engine.has_converged()?
        {
            let event = &mut self.outcome.events[event];
            event.heal_seconds = Some(checked_at - event.at_seconds);
            self.close(&self.engine.snapshots()?);
        }
        Ok(())
    }

    fn collect_until(&mut self, time: Duration) -> Result<()> {
        self.engine.run_until(time)?;
        for (second, event) in self.engine.arrivals()?.iter().filter_map(|ping| self.in_flight.remove(ping)) {
            self.outcome.timeline[second].delivered += 1;
            event.inspect(|&event| self.outcome.events[event].delivered += 1);
        }
        Ok(())
    }
}
