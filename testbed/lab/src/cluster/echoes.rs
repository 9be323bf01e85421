//! A series of echoes whose two ends may be on different hosts.

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use anyhow::Result;

use super::{
    clocks::Clocks,
    connection::{Connection, call_all},
    protocol::Call,
};
use crate::{
    host::{EchoEnds, HostId, Lookout, Sighting},
    locking::Lock,
};

pub(super) struct Series {
    identifier: u16,
    source: HostId,
    /// The host that stamps the requests' arrival, if that is another one.
    far_target: Option<HostId>,
    /// For each request that has yet to be seen there: how that host's clock differed when it was sent.
    shifts: Mutex<BTreeMap<u16, i64>>,
}

impl Series {
    pub(super) fn new(identifier: u16, source: HostId, target: Option<HostId>) -> Self {
        Self { identifier, source, far_target: target.filter(|target| *target != source), shifts: Mutex::default() }
    }

    pub(super) fn open(&self, workers: &[Connection], ends: EchoEnds) -> Result<()> {
        let parts = match self.far_target {
            None => vec![(self.source, ends)],
            Some(target) => {
                vec![(self.source, EchoEnds { target: None, ..ends }), (target, EchoEnds { source: None, ..ends })]
            }
        };
        let calls = parts.into_iter().map(|(host, ends)| (&workers[host], Call::OpenEchoes(self.identifier, ends)));
        call_all::<_, ()>(calls).map(drop)
    }

    pub(super) fn send(&self, workers: &[Connection], clocks: &Clocks, sequence: u16) -> Result<()> {
        if let Some(target) = self.far_target {
            let shift = clocks.shift(workers, [self.source, target])?;
            self.shifts.locked().insert(sequence, shift);
        }
        workers[self.source].call(&Call::SendEcho(self.identifier, sequence))
    }

    /// All on the source's clock.
    pub(super) fn take_sightings(&self, workers: &[Connection], at: Lookout) -> Result<Vec<Sighting>> {
        let take = Call::TakeSightings(self.identifier, at);
        let mut sightings: Vec<Sighting> = workers[self.source].call(&take)?;
        let asks_target = at == Lookout::BothEnds && !self.shifts.locked().is_empty();
        let Some(target) = self.far_target.filter(|_| asks_target) else { return Ok(sightings) };
        let arrivals: Vec<Sighting> = workers[target].call(&take)?;
        for arrival in arrivals {
            let Some(shift) = self.shifts.locked().remove(&arrival.sequence) else { continue };
            let at = Duration::from_nanos((arrival.at.as_nanos() as u64).saturating_add_signed(shift));
            sightings.push(Sighting { at, ..arrival });
        }
        Ok(sightings)
    }

    pub(super) fn close(&self, workers: &[Connection]) -> Result<()> {
        let hosts = std::iter::once(self.source).chain(self.far_target);
        call_all::<_, ()>(hosts.map(|host| (&workers[host], Call::CloseEchoes(self.identifier)))).map(drop)
    }
}
