//! What stands in for the agents' reports when a lab runs another router: pings, and the time that has passed.

use std::{
    collections::{HashMap, HashSet},
    sync::{LazyLock, Mutex, MutexGuard, PoisonError},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use disco_console::{Phase, check_interrupt};
use disco_results::probe::Pair;
use disco_router::Cost;
use disco_topology::Index;
use fastrand::Rng;

use super::echo::Echoes;
use crate::Lab;

/// Pairs that are pinged at once, and how long each round waits for them.
const WINDOW: usize = 128;
const ROUND: Duration = Duration::from_millis(500);

/// When the two nodes of a pair last heard of each other from this process, which has only one lab.
fn last_contact() -> MutexGuard<'static, HashMap<[Index; 2], Instant>> {
    static CONTACTS: LazyLock<Mutex<HashMap<[Index; 2], Instant>>> = LazyLock::new(Mutex::default);
    CONTACTS.lock().unwrap_or_else(PoisonError::into_inner)
}

fn ends(pair: Pair) -> [Index; 2] {
    [pair.source.min(pair.target), pair.source.max(pair.target)]
}

pub(super) fn note_contact(pair: Pair) {
    last_contact().insert(ends(pair), Instant::now());
}

pub(super) fn is_cold(pair: Pair, memory: Duration) -> bool {
    last_contact().get(&ends(pair)).is_none_or(|then| then.elapsed() >= memory)
}

/// Waits until every node has had an answer from a random other, and returns how long that took. It leaves the `spared`
/// pairs cold if it can.
pub fn await_answers(lab: &mut Lab, spared: &[Pair], patience: Duration, phase: &Phase) -> Result<Duration> {
    let (n, mut rng, start) = (lab.topology().len(), Rng::with_seed(lab.seed()), Instant::now());
    let spared: HashSet<_> = spared.iter().map(|pair| ends(*pair)).collect();
    let mut waiting = (0..n).map(|source| {
        let first = rng.usize(..n - 1);
        let pair =
            |step: usize| Pair { source, target: (source + 1 + (first + step) % (n - 1)) % n, shortest: Cost(0) };
        (0..n - 1).map(pair).find(|pair| !spared.contains(&ends(*pair))).unwrap_or(pair(0))
    });
    let mut open = Vec::<(Pair, Echoes)>::new();
    for round in 0usize.. {
        for pair in waiting.by_ref().take(WINDOW - open.len()) {
            open.push((pair, Echoes::new(lab, pair)?));
        }
        let Some((silent, _)) = open.first() else { break };
        if start.elapsed() >= patience {
            let [source, target] = [silent.source, silent.target].map(|node| &lab.topology().names[node]);
            bail!("the network did not converge in {} s: {source} has no answer from {target}", patience.as_secs());
        }
        for (pair, echoes) in &mut open {
            echoes.send(round as u16)?;
            note_contact(*pair);
        }
        thread::sleep(ROUND);
        check_interrupt()?;
        lab.check()?;
        for (pair, mut echoes) in std::mem::take(&mut open) {
            note_contact(pair);
            if echoes.is_answered()? { phase.step() } else { open.push((pair, echoes)) }
        }
    }
    Ok(start.elapsed())
}
