//! Probes through a lab, with real packets. `docs/measuring.md` gives the method.

use std::{
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, ensure};
use disco_console::{Phase, check_interrupt};
use disco_results::probe::{Pair, Sample, Trip, in_order, patience, rounds};

use super::{
    echo::{Echoes, Socket},
    opaque,
};
use crate::{Awake, Lab, Template};

/// Pairs in flight at once. Each holds a thread and up to four descriptors.
pub(crate) const WORKERS: usize = 128;
const WARM_UP_ROUNDS: usize = 2;
const LATER_PACKETS: u16 = 3;
/// Later packets go this far apart, so that one hiccup of the host does not delay them all.
const SPACING: Duration = Duration::from_millis(25);
/// A busy host adds to every latency. Each pair puts off the next by this much for the work at its ends, and by this
/// much for each hop, which a dozen of its packets cross.
const PACE_PER_PAIR: Duration = Duration::from_millis(9);
const PACE_PER_HOP: Duration = Duration::from_micros(1600);
/// A larger lab fits no cache, and every wake-up costs more. Its pace is slower in proportion.
const NODES_PER_CORE: f64 = 512.0;
const LONGEST_CACHE: Duration = Duration::from_secs(60);

struct Prober<'a> {
    lab: &'a Lab,
    /// When the next pair may start.
    next_start: Mutex<Instant>,
    /// The mean latency of a hop, to guess a pair's hops from its distance.
    hop: f64,
    /// How many times slower than usual the pace is.
    crowding: f64,
}

pub(crate) fn probe(lab: &Lab, pairs: &[Pair], phase: &Phase) -> Result<Vec<Sample>> {
    let _awake = Awake::start();
    // The kernel starts to stamp arrivals a moment after the first socket asks for it, and stops with the last.
    let _stamping = Socket::open(lab.namespace(0))?;
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let crowding = (lab.graph().len() as f64 / cores as f64 / NODES_PER_CORE).max(1.0);
    let prober = Prober { lab, next_start: Mutex::new(Instant::now()), hop: hop_length(lab, pairs), crowding };
    let mut samples = Vec::new();
    for round in rounds(pairs) {
        let next = AtomicUsize::new(0);
        let work = || -> Result<Vec<Sample>> {
            let pairs = std::iter::from_fn(|| round.get(next.fetch_add(1, Ordering::Relaxed)));
            let samples = pairs.map(|pair| prober.sample(*pair).inspect(|_| phase.step())).collect::<Result<_>>();
            samples.inspect_err(|_| next.store(round.len(), Ordering::Relaxed))
        };
        thread::scope(|scope| {
            let workers = (0..WORKERS.min(round.len())).map(|_| thread::Builder::new().spawn_scoped(scope, work));
            workers.collect::<Result<Vec<_>, _>>()?.into_iter().try_for_each(|worker| {
                samples.extend(worker.join().map_err(|_| anyhow!("a probe thread panicked"))??);
                anyhow::Ok(())
            })
        })?;
    }
    Ok(in_order(samples))
}

/// The mean length of a hop on the way between these pairs.
fn hop_length(lab: &Lab, pairs: &[Pair]) -> f64 {
    let mut search = disco_topology::Search::new(lab.graph());
    let some = pairs.iter().step_by(pairs.len().div_ceil(32).max(1));
    let (length, hops) = some.fold((0, 0), |(length, hops), pair| {
        (length + pair.shortest.0, hops + search.from(pair.source).path_to(pair.target).len().saturating_sub(1))
    });
    length.max(1) as f64 / hops.max(1) as f64
}

impl Prober<'_> {
    fn sample(&self, pair: Pair) -> Result<Sample> {
        let (lab, Pair { source, target, .. }) = (self.lab, pair);
        let memory = lab.template().map(Template::memory);
        let cold = wait_for(LONGEST_CACHE + memory.unwrap_or_default(), Duration::from_millis(500), || match memory {
            Some(memory) => Ok(opaque::is_cold(pair, memory)),
            None => Ok(!lab.flow(source, target)?.cached && !lab.flow(target, source)?.cached),
        })?;
        let names = &lab.topology().names;
        ensure!(
            cold,
            "{} and {} keep talking to each other, so there is no first packet to measure; stop that traffic",
            names[source],
            names[target]
        );
        let mut echoes = Echoes::new(lab, pair)?;

        self.await_turn(pair)?;
        echoes.send(0)?;
        echoes.collect(patience(pair))?;
        let poll = Duration::from_micros(pair.shortest.0).clamp(SPACING, Duration::from_millis(500));
        let established = match memory {
            Some(_) => self.warm_up(pair)?,
            None => {
                echoes.timing(0).is_some()
                    && wait_for(patience(pair), poll, || Ok(lab.flow(source, target)?.established))?
            }
        };
        if established {
            for sequence in 1..=LATER_PACKETS {
                thread::sleep(SPACING);
                echoes.send(sequence)?;
            }
            echoes.collect(patience(pair))?;
        }

        memory.inspect(|_| opaque::note_contact(pair));
        let traces = if memory.is_some() { Vec::new() } else { lab.traces(source, target)? };
        let trip = |sequence| {
            if memory.is_some() {
                return Some(Trip {
                    path: Vec::new(),
                    cost: Default::default(),
                    turns: Vec::new(),
                    timing: Some(echoes.timing(sequence)?),
                });
            }
            let trace =
                traces.iter().rfind(|trace| (trace.identifier, trace.sequence) == (echoes.identifier(), sequence))?;
            Trip::from_trace(lab.graph(), pair, trace, Some(echoes.timing(sequence)?))
                .filter(|_| sequence > 0 || !trace.cached)
        };
        // Every later packet must arrive. The longest path among them is judged, by the fastest packet that took it.
        let later: Option<Vec<Trip>> = (1..=LATER_PACKETS).map(trip).collect();
        let later = later.into_iter().flatten().min_by_key(|trip| (std::cmp::Reverse(trip.cost), trip.timing));
        Ok(Sample { pair, first: trip(0), later })
    }

    /// Another router does not say when a flow has its final route, so it is given some round trips to find one.
    fn warm_up(&self, pair: Pair) -> Result<bool> {
        for _ in 0..WARM_UP_ROUNDS {
            let mut echoes = Echoes::new(self.lab, pair)?;
            echoes.send(0)?;
            echoes.collect(patience(pair))?;
        }
        Ok(true)
    }

    fn await_turn(&self, pair: Pair) -> Result<()> {
        let mut next_start = self.next_start.lock().unwrap_or_else(PoisonError::into_inner);
        check_interrupt()?;
        thread::sleep(next_start.saturating_duration_since(Instant::now()));
        let hops = (pair.shortest.0 as f64 / self.hop).min(self.lab.graph().len() as f64);
        *next_start = Instant::now() + (PACE_PER_PAIR + PACE_PER_HOP.mul_f64(hops)).mul_f64(self.crowding);
        Ok(())
    }
}

/// Returns whether the condition came true in time.
fn wait_for(patience: Duration, interval: Duration, mut condition: impl FnMut() -> Result<bool>) -> Result<bool> {
    let deadline = Instant::now() + patience;
    while !condition()? {
        if Instant::now() > deadline {
            return Ok(false);
        }
        check_interrupt()?;
        thread::sleep(interval);
    }
    Ok(true)
}
