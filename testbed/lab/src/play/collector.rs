//! Waiting for the answers to the player's pings, and asking their targets which way they came.

use std::{
    sync::mpsc::{Receiver, RecvTimeoutError},
    time::{Duration, Instant},
};

use anyhow::Result;
use disco_results::probe::{Pair, patience};
use disco_scenario::Reply;

use crate::{echoes::Echoes, host::Lookout, lab::Lab};

/// The kernel stamps each echo, so looking late changes no figure.
const PERIOD: Duration = Duration::from_millis(100);

/// A ping that has been sent. Each has sockets of its own.
pub(super) struct Underway {
    pub number: usize,
    pub sequence: u16,
    pub pair: Pair,
    pub echoes: Echoes,
    pub sent: Instant,
}

pub(super) fn collect(lab: &Lab, sent: &Receiver<Underway>, report: &dyn Fn(Reply)) -> Result<()> {
    let (mut underway, mut next_look) = (Vec::new(), Instant::now());
    loop {
        match sent.recv_timeout(next_look.saturating_duration_since(Instant::now())) {
            Ok(ping) => underway.push(ping),
            Err(RecvTimeoutError::Timeout) => {
                underway = look(lab, underway, report)?;
                next_look = Instant::now() + PERIOD;
            }
            Err(RecvTimeoutError::Disconnected) => return look(lab, underway, report).map(drop),
        }
    }
}

/// Returns the pings that may still be answered.
fn look(lab: &Lab, underway: Vec<Underway>, report: &dyn Fn(Reply)) -> Result<Vec<Underway>> {
    let mut waiting = Vec::new();
    for mut ping in underway {
        let is_overdue = ping.sent.elapsed() > patience(ping.pair);
        if ping.echoes.are_answered(&[ping.sequence])? {
            ping.echoes.read(Lookout::BothEnds)?;
            report(ping.reply(lab));
        } else if !is_overdue {
            waiting.push(ping);
        }
    }
    Ok(waiting)
}

impl Underway {
    fn reply(&self, lab: &Lab) -> Reply {
        let (ends, tables) = ([self.pair.source, self.pair.target], lab.router().insight().tables());
        // The target may have been stopped since it answered.
        let trace =
            tables.and_then(|tables| tables.trace(&lab.view(), ends, self.echoes.identifier(), self.sequence).ok());
        let ports = trace.flatten().map(|trace| trace.arrivals);
        Reply { ping: (self.number, self.sequence), timing: self.echoes.timing(self.sequence), ports }
    }
}
