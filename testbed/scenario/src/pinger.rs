//! The pings that go on while a network changes: steady flows, and single pings between random pairs.

use std::{collections::HashMap, time::Duration};

use anyhow::Result;
use disco_results::{
    playback::{Answer, Ping},
    probe::{Pair, patience},
};
use disco_topology::Index;
use fastrand::Rng;

use crate::{
    engine::{Engine, Reply},
    settings::{Settings, Window},
    truth::Truth,
};

/// Between two pings of a flow.
const FLOW_PERIOD: Duration = Duration::from_millis(200);
/// An echo's identifier has 16 bits.
const NUMBERS: usize = 1 << 16;

pub(crate) struct Pinger {
    flows: Vec<[Index; 2]>,
    /// The flows take turns, evenly spaced. This counts the turns so far.
    flow_turns: usize,
    random_rate: f64,
    window: Option<Window>,
    random_turns: usize,
    rng: Rng,
    pub pings: Vec<Ping>,
    /// The positions of those that have no answer yet, by their numbers and sequence numbers.
    unanswered: HashMap<(usize, u16), usize>,
}

impl Pinger {
    pub(crate) fn new(flows: Vec<[Index; 2]>, settings: &Settings, seed: u64) -> Self {
        Self {
            flows,
            flow_turns: 0,
            random_rate: settings.random_pings,
            window: settings.window,
            random_turns: 0,
            // The constant keeps these draws apart from those that pick the nodes for a scenario's events.
            rng: Rng::with_seed(seed ^ 0x70_696e_6773),
            pings: Vec::new(),
            unanswered: HashMap::new(),
        }
    }

    pub(crate) fn next_due(&self) -> Duration {
        self.flow_due().min(self.random_due())
    }

    fn flow_due(&self) -> Duration {
        let micros = (FLOW_PERIOD.as_micros() as usize * self.flow_turns).checked_div(self.flows.len());
        micros.map_or(Duration::MAX, |micros| Duration::from_micros(micros as u64))
    }

    fn random_due(&self) -> Duration {
        if self.random_rate == 0.0 {
            return Duration::MAX;
        }
        // This much time has passed inside the windows.
        let micros = (self.random_turns as f64 * 1e6 / self.random_rate) as u64;
        let Some(Window { length, period }) = self.window else { return Duration::from_micros(micros) };
        let [length, period] = [length, period].map(|time| time.as_micros() as u64);
        let window_end = (micros / length + 1).saturating_mul(period);
        Duration::from_micros(window_end - length + micros % length)
    }

    /// Takes the next turn. A flow whose ends no path joins passes it.
    pub(crate) fn send_next(&mut self, engine: &mut impl Engine, truth: &mut Truth) -> Result<()> {
        let flows = self.flows.len();
        let (pair, number, round) = if self.flow_due() <= self.random_due() {
            let turn = self.flow_turns;
            self.flow_turns += 1;
            (truth.pair(self.flows[turn % flows]), turn % flows, turn / flows)
        } else {
            let (turn, numbers) = (self.random_turns, NUMBERS - flows);
            self.random_turns += 1;
            (truth.random_pair(&mut self.rng), flows + turn % numbers, turn / numbers)
        };
        pair.map_or(Ok(()), |pair| self.send(engine, number, pair, round as u16))
    }

    fn send(&mut self, engine: &mut impl Engine, number: usize, pair: Pair, sequence: u16) -> Result<()> {
        let at = engine.clock();
        engine.ping(number, pair, sequence)?;
        self.unanswered.insert((number, sequence), self.pings.len());
        self.pings.push(Ping { at, pair, answer: None });
        Ok(())
    }

    pub(crate) fn collect(&mut self, engine: &mut impl Engine, truth: &Truth) -> Result<()> {
        for Reply { ping, timing, ports } in engine.replies()? {
            let Some(place) = self.unanswered.remove(&ping) else { continue };
            let ping = &mut self.pings[place];
            if timing.is_none_or(|timing| timing.round_trip <= patience(ping.pair)) {
                let path = ports.and_then(|ports| truth.path_latency(ping.at, ping.pair, &ports));
                ping.answer = Some(Answer { path, timing });
            }
        }
        Ok(())
    }

    /// Whether some ping may still be answered in time.
    pub(crate) fn awaits_answers(&self, now: Duration) -> bool {
        self.unanswered.values().map(|place| &self.pings[*place]).any(|ping| now < ping.at + patience(ping.pair))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn random_pings_keep_to_the_end_of_each_period() {
        let window = Window { length: Duration::from_secs(2), period: Duration::from_secs(10) };
        let settings = Settings { random_pings: 1.0, window: Some(window), ..Settings::default() };
        let due = |random_turns| Pinger { random_turns, ..Pinger::new(Vec::new(), &settings, 1) }.next_due().as_secs();
        assert_eq!([0, 1, 2, 3].map(due), [8, 9, 18, 19]);
    }
}
