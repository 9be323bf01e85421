//! When a node publishes its address (paper, section 4.2).

use super::{debounce::Debounce, routes::Routes, timers};
use crate::{
    Time,
    wire::{Address, Record},
};

#[derive(Debug)]
pub(super) struct Publisher {
    boot: u32,
    record: Option<Record>,
    /// The address and the version of the landmark set, as last seen.
    seen: (Option<Address>, u64),
    changes: Debounce,
}

impl Publisher {
    pub(super) fn new(boot: u32) -> Self {
        Self { boot, record: None, seen: (None, 0), changes: Debounce::default() }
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
        self.changes.deadline(timers::ADDRESS_DEBOUNCE)
    }

    /// Returns the record at each calm after a change. Its serial number is new only if the address is.
    pub(super) fn handle_timeout(&mut self, now: Time, routes: &Routes) -> Option<&Record> {
        let current = (routes.address(), routes.landmarks_version());
        if current != self.seen {
            self.seen = current;
            self.changes.note_change(now);
        }
        if now < self.deadline() {
            return None;
        }
        self.changes.clear();
        let address = self.seen.0.as_ref()?;
        if self.record.as_ref().is_none_or(|record| record.address != *address) {
            let serial = self.record.as_ref().map_or(0, |record| record.serial + 1);
            self.record = Some(Record { address: address.clone(), boot: self.boot, serial });
        }
        self.record.as_ref()
    }
}
