//! Playing a scenario while pings run through the network.

use std::{collections::HashMap, time::Duration};

use anyhow::{Result, bail};
use disco_console::say;
use disco_results::{
    Aftermath, Outcome, Outline, Pings,
    probe::{self, Pair, PairCount},
};
use disco_topology::{Change, Index, World};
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
    /// Of each running node, if the router shows its tables.
    fn outlines(&self) -> Result<Option<Vec<Outline>>>;
    /// `None` unless the network has converged since the last change.
    fn healed(&mut self) -> Result<Option<Healed>>;
    /// Called once for each `apply`, when its event has healed or the next is due. Its time counts for no healing.
    fn end_event(&mut self) {}
    /// Sends an echo request for the pair with this number.
    fn ping(&mut self, number: usize, pair: Pair, sequence: u16) -> Result<()>;
    /// The pairs' numbers and sequence numbers of the requests that have arrived since the last call.
    fn arrivals(&mut self) -> Result<Vec<(usize, u16)>>;
}

/// When a network converged again, on its engine's clock.
pub struct Healed {
    pub at: Duration,
    /// The same for nine pairs in ten, if pings were the judge.
    pub mostly_at: Option<Duration>,
}

/// The control messages that each node has sent in its current boot, by the node and the number of that boot.
type Tally = HashMap<(Index, Option<u32>), u64>;

/// An event that the network has not healed from.
struct Open {
    /// Its position in the outcome.
    event: usize,
    /// Just before it. A router without tables has none.
    tally: Option<Tally>,
}

struct Player<'a, E> {
    engine: &'a mut E,
    pairs: Vec<Pair>,
    /// Which pairs are connected now.
    connected: Vec<bool>,
    sequence: u16,
    /// The second and the open event in which each ping was sent.
    in_flight: HashMap<(usize, u16), (usize, Option<usize>)>,
    open: Option<Open>,
    outcome: Outcome,
}

/// Ends when the network has healed from the last event. It fails if healing takes longer than `patience`.
pub fn play(scenario: &Scenario, engine: &mut impl Engine, seed: u64, patience: Duration) -> Result<Outcome> {
    scenario.check_growth(engine.world())?;
    let pairs = probe::choose(engine.world().graph(), PairCount::Some(PAIRS), seed)?;
    let (connected, in_flight) = (vec![true; pairs.len()], HashMap::new());
    let mut player =
        Player { engine, pairs, connected, sequence: 0, in_flight, open: None, outcome: Outcome::default() };
    let mut rng = Rng::with_seed(seed);
    for (at, event) in scenario.in_order() {
        match at {
            Some(at) => player.run_until(at)?,
            None => player.heal(patience)?,
        }
        if player.open.is_some() {
            player.engine.end_event();
        }
        let outlines = player.engine.outlines()?;
        let tally = outlines.as_deref().map(|outlines| player.tally(outlines));
        player.close(tally.as_ref());
        let landmarks = landmarks(&outlines.unwrap_or_default());
        let (changes, what) = event.changes(player.engine.world(), &landmarks, &mut rng);
        // The engine would refuse them too, but without the event's line.
        player.engine.world().after(&changes).map_err(|error| scenario.error(event, error))?;
        player.begin(&changes, what, tally)?;
    }
    player.heal(patience)?;
    // The last pings are still on their way.
    let longest = player.pairs.iter().map(|pair| Duration::from_micros(pair.shortest.0)).max().unwrap_or_default();
    player.collect_until(player.engine.clock() + Duration::from_secs(1) + 7 * longest)?;
    Ok(player.outcome)
}

fn landmarks(outlines: &[Outline]) -> Vec<Index> {
    outlines.iter().filter(|outline| outline.landmark).map(|outline| outline.node).collect()
}

impl<E: Engine> Player<'_, E> {
    fn begin(&mut self, changes: &[Change], what: String, tally: Option<Tally>) -> Result<()> {
        let at_seconds = self.engine.clock().as_secs_f64();
        say(format_args!("{at_seconds:.1} s: {what}"));
        self.engine.apply(changes)?;
        self.open = Some(Open { event: self.outcome.events.len(), tally });
        self.outcome.events.push(Aftermath {
            at_seconds,
            what,
            apply_seconds: self.engine.clock().as_secs_f64() - at_seconds,
            heal_seconds: None,
            heal_p90_seconds: None,
            sent: 0,
            delivered: 0,
            messages: None,
        });
        let components = self.engine.world().graph().components();
        let joined = |pair: &Pair| {
            components
                .iter()
                .any(|nodes| [pair.source, pair.target].iter().all(|node| nodes.binary_search(node).is_ok()))
        };
        self.connected = self.pairs.iter().map(joined).collect();
        Ok(())
    }

    fn tally(&self, outlines: &[Outline]) -> Tally {
        let world = self.engine.world();
        outlines.iter().map(|Outline { node, sent, .. }| ((*node, world.boot(*node)), sent.messages())).collect()
    }

    /// Ends the open event, and counts the messages that were sent since it began.
    fn close(&mut self, now: Option<&Tally>) {
        let Some(Open { event, tally }) = self.open.take() else { return };
        let Some((before, now)) = tally.zip(now) else { return };
        // A node that has started since counts from zero.
        let since = now.iter().map(|(boot, total)| total - before.get(boot).unwrap_or(&0));
        self.outcome.events[event].messages = Some(since.sum());
    }

    fn heal(&mut self, patience: Duration) -> Result<()> {
        let deadline = self.engine.clock() + patience;
        while let Some(Open { event, .. }) = self.open {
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
        let (second, event) = (now.as_secs() as usize, self.open.as_ref().map(|open| open.event));
        self.outcome.timeline.resize(second + 1, Pings::default());
        self.sequence = self.sequence.wrapping_add(1);
        for (number, pair) in self.pairs.iter().enumerate().filter(|(number, _)| self.connected[*number]) {
            self.engine.ping(number, *pair, self.sequence)?;
            self.in_flight.insert((number, self.sequence), (second, event));
            self.outcome.timeline[second].sent += 1;
            event.inspect(|&event| self.outcome.events[event].sent += 1);
        }
        self.collect_until(limit.min(now + TICK))?;
        if let Some(event) = event
            && let Some(healed) = self.engine.healed()?
        {
            let event = &mut self.outcome.events[event];
            event.heal_seconds = Some(healed.at.as_secs_f64() - event.at_seconds);
            event.heal_p90_seconds = healed.mostly_at.map(|at| at.as_secs_f64() - event.at_seconds);
            self.engine.end_event();
            let tally = self.engine.outlines()?.map(|outlines| self.tally(&outlines));
            self.close(tally.as_ref());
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
