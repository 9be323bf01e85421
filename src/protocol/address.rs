//! When a node publishes its address (paper, section 4.2).

use std::time::Duration;

use super::routes::Routes;
use crate::{
    Time,
    units::Lull,
    wire::{Address, Record},
};

/// A published address travels to the whole group, so it waits until it and the set of landmarks have been still this
/// long, or until `LONGEST_WAIT` in a network that is never still.
const CALM: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) struct Publisher {
    boot: u32,
    record: Option<Record>,
    /// The address and the version of the landmark set, as last seen.
    seen: (Option<Address>, u64),
    changes: Lull,
}

impl Publisher {
    pub(super) fn new(boot: u32) -> Self {
        Self { boot, record: None, seen: (None, 0), changes: Lull::default() }
    }

    pub(super) fn record(&self) -> Option<&Record> {
        self.record.as_ref()
    }

    /// Gives the same address a new serial number.
    pub(super) fn renew(&mut self) {
        self.record.iter_mut().for_each(|record| record.serial += 1);
    }

    pub(super) fn is_settled(&self) -> bool {
        self.record.is_some() && self.changes.is_idle()
    }

    pub(super) fn deadline(&self) -> Time {
        self.changes.end(CALM, LONGEST_WAIT)
    }

    /// Returns the record at each calm after a change. Its serial number is new only if the address is.
    pub(super) fn handle_timeout(&mut self, now: Time, routes: &Routes) -> Option<&Record> {
        let current = (routes.address(), routes.landmarks_version());
        if current != self.seen {
            self.seen = current;
            self.changes.disturb(now);
        }
        if now < self.deadline() {
            return None;
        }
        self.changes = Lull::default();
        let address = self.seen.0.as_ref()?;
        if self.record.as_ref().is_none_or(|record| record.address != *address) {
            let serial = self.record.as_ref().map_or(0, |record| record.serial + 1);
            self.record = Some(Record { address: address.clone(), boot: self.boot, serial });
        }
        self.record.as_ref()
    }
}
