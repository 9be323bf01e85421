//! A series of pings from one node to another, and what has been seen of each.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::Result;
use disco_results::probe::Timing;
use disco_topology::Index;

use crate::{
    host::{EchoEnds, Host, Lookout, Point, Sighting},
    view::{Contacts, LabView},
};

#[derive(Debug, Default)]
struct Stamps {
    sent: Option<Duration>,
    arrived: Option<Duration>,
    returned: Option<Duration>,
}

pub(crate) struct Echoes {
    host: Arc<dyn Host>,
    contacts: Arc<Contacts>,
    ends: [Index; 2],
    identifier: u16,
    /// By sequence number.
    stamps: BTreeMap<u16, Stamps>,
}

impl Echoes {
    /// Watched at both ends, which gives one-way times.
    pub(crate) fn timed(view: &LabView, ends: [Index; 2]) -> Result<Self> {
        Self::open(view, ends, Some(ends[1]))
    }

    /// Watched at the source only, which tells whether they are answered.
    pub(crate) fn untimed(view: &LabView, ends: [Index; 2]) -> Result<Self> {
        Self::open(view, ends, None)
    }

    fn open(view: &LabView, ends: [Index; 2], target: Option<Index>) -> Result<Self> {
        let identifier =
            view.host.open_echoes(EchoEnds { source: Some(ends[0]), address: view.addresses[ends[1]], target })?;
        let (host, contacts) = (view.host.clone(), view.contacts.clone());
        Ok(Self { host, contacts, ends, identifier, stamps: BTreeMap::new() })
    }

    pub(crate) fn ends(&self) -> [Index; 2] {
        self.ends
    }

    pub(crate) fn identifier(&self) -> u16 {
        self.identifier
    }

    pub(crate) fn send(&mut self, sequence: u16) -> Result<()> {
        self.contacts.note(self.ends);
        self.stamps.insert(sequence, Stamps::default());
        self.host.send_echo(self.identifier, sequence)
    }

    /// Looks for replies, and says whether these echoes have all had theirs.
    pub(crate) fn are_answered(&mut self, sequences: &[u16]) -> Result<bool> {
        self.read(Lookout::Source)?;
        Ok(sequences.iter().all(|sequence| self.is_answered(*sequence)))
    }

    /// The requests that have been answered since the last call. They are forgotten.
    pub(crate) fn take_answered(&mut self) -> Result<Vec<u16>> {
        self.read(Lookout::BothEnds)?;
        Ok(self.stamps.extract_if(.., |_, stamps| stamps.returned.is_some()).map(|(sequence, _)| sequence).collect())
    }

    pub(crate) fn is_answered(&self, sequence: u16) -> bool {
        self.stamps.get(&sequence).is_some_and(|stamps| stamps.returned.is_some())
    }

    /// `None` unless the request and the reply both arrived.
    pub(crate) fn timing(&self, sequence: u16) -> Option<Timing> {
        let &Stamps { sent, arrived, returned } = self.stamps.get(&sequence)?;
        Some(Timing { one_way: arrived?.checked_sub(sent?)?, round_trip: returned?.checked_sub(sent?)? })
    }

    pub(crate) fn read(&mut self, lookout: Lookout) -> Result<()> {
        for Sighting { sequence, point, at } in self.host.take_sightings(self.identifier, lookout)? {
            let Some(stamps) = self.stamps.get_mut(&sequence) else { continue };
            let stamp = match point {
                Point::Sent => &mut stamps.sent,
                Point::Arrived => &mut stamps.arrived,
                Point::Returned => &mut stamps.returned,
            };
            // A packet that is forwarded or duplicated is seen again, and the first time counts.
            stamp.get_or_insert(at);
        }
        Ok(())
    }
}

impl Drop for Echoes {
    fn drop(&mut self) {
        // The last reply came after the last request.
        self.contacts.note(self.ends);
        _ = self.host.close_echoes(self.identifier);
    }
}
