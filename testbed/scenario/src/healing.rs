//! What follows each event of a scenario, until the network has healed or the next event comes.

use std::time::Duration;

use disco_console::say;
use disco_results::{Aftermath, Outcome, Pings, playback::Ping};

use crate::{engine::Healed, meter::Tally};

/// So many batches of events are announced. More would bury everything else.
const MOST_ANNOUNCED: usize = 40;
/// An event's messages are unknown if the counters were last read longer than this before its start or its end.
const STALE: Duration = Duration::from_secs(1);

/// The last event of the latest batch, while the network has not healed from it.
struct Open {
    since: Duration,
    tally: Option<Tally>,
    /// How many pings had been sent before it.
    first_ping: usize,
}

#[derive(Default)]
pub(crate) struct Healing {
    events: Vec<Aftermath>,
    /// By event.
    pub slowdowns: Vec<Option<f64>>,
    /// The position of each event that had pings, and the positions of those.
    pinged: Vec<(usize, std::ops::Range<usize>)>,
    open: Option<Open>,
    batches: usize,
}

/// Where the player stands.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub now: Duration,
    pub tally: Option<Tally>,
    pub pings_sent: usize,
}

impl Moment {
    fn fresh_tally(self) -> Option<Tally> {
        self.tally.filter(|tally| self.now <= tally.at + STALE)
    }
}

impl Healing {
    /// When the open event began, and what it was.
    pub(crate) fn open(&self) -> Option<(Duration, &str)> {
        Some((self.open.as_ref()?.since, &self.events.last()?.what))
    }

    /// Takes events whose changes were made together, which took until `applied`.
    pub(crate) fn begin(&mut self, moment: Moment, events: Vec<String>, applied: Duration) {
        self.close(moment);
        self.announce(moment.now, &events);
        let tally = moment.fresh_tally();
        for what in events {
            self.slowdowns.push(None);
            self.events.push(Aftermath {
                at_seconds: moment.now.as_secs_f64(),
                what,
                apply_seconds: (applied - moment.now).as_secs_f64(),
                heal_seconds: None,
                heal_p90_seconds: None,
                sent: 0,
                delivered: 0,
                messages: tally.map(|_| 0),
            });
        }
        self.open = Some(Open { since: moment.now, tally, first_ping: moment.pings_sent });
    }

    fn announce(&mut self, now: Duration, events: &[String]) {
        self.batches += 1;
        let seconds = now.as_secs_f64();
        match (self.batches, events) {
            (..=MOST_ANNOUNCED, [what]) => say(format_args!("{seconds:.1} s: {what}")),
            (..=MOST_ANNOUNCED, _) => say(format_args!("{seconds:.1} s: {} events", events.len())),
            (batches, _) if batches == MOST_ANNOUNCED + 1 => say("further events are not announced"),
            _ => {}
        }
    }

    pub(crate) fn heal(&mut self, moment: Moment, healed: Healed, slowdown: Option<f64>) {
        let Some((event, noted)) = self.events.last_mut().zip(self.slowdowns.last_mut()) else { return };
        event.heal_seconds = Some(healed.at.as_secs_f64() - event.at_seconds);
        event.heal_p90_seconds = healed.mostly_at.map(|at| at.as_secs_f64() - event.at_seconds);
        *noted = slowdown;
        self.close(moment);
    }

    pub(crate) fn close(&mut self, moment: Moment) {
        let Some(Open { since, tally, first_ping }) = self.open.take() else { return };
        let event = self.events.len() - 1;
        let tallies = tally.zip(moment.fresh_tally().filter(|tally| tally.at >= since));
        self.events[event].messages = tallies.map(|(before, after)| after.messages - before.messages);
        self.pinged.push((event, first_ping..moment.pings_sent));
    }

    pub(crate) fn into_outcome(mut self, pings: &[Ping]) -> Outcome {
        for (event, range) in self.pinged {
            self.events[event].sent = range.len() as u64;
            self.events[event].delivered = pings[range].iter().filter(|ping| ping.answer.is_some()).count() as u64;
        }
        let mut timeline = vec![Pings::default(); pings.last().map_or(0, |ping| ping.at.as_secs() as usize + 1)];
        for ping in pings {
            let second = &mut timeline[ping.at.as_secs() as usize];
            second.sent += 1;
            second.delivered += u64::from(ping.answer.is_some());
        }
        Outcome { events: self.events, timeline }
    }
}
