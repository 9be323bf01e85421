//! When a node publishes its address (paper, section 4.2).

use crate::{
    Time,
    protocol::{debounce::Debounce, timers},
    wire::{Address, Record},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Publication {
    /// Changes have just ended, so the record should be sent out. Its serial number is new only if the address is.
    Due,
    NotDue,
}

#[derive(Debug)]
pub(crate) struct Publisher {
    boot: u32,
    record: Option<Record>,
    /// The address and the version of the landmark set, as last seen.
    address: Option<Address>,
    landmarks_version: u64,
    changes: Debounce,
}

impl Publisher {
    pub(super) fn new(boot: u32) -> Self {
        Self { boot, record: None, address: None, landmarks_version: 0, changes: Debounce::default() }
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

    pub(super) fn handle_timeout(
        &mut self,
        now: Time,
        address: Option<Address>,
        landmarks_version: u64,
    ) -> Publication {
        if address != self.address || landmarks_version != self.landmarks_version {
            self.address = address;
            self.landmarks_version = landmarks_version;
            self.changes.note_change(now);
        }
        if now < self.deadline() {
            return Publication::NotDue;
        }
        self.changes.clear();
        let Some(address) = &self.address else { return Publication::NotDue };
        if self.record.as_ref().is_none_or(|record| record.address != *address) {
            let serial = self.record.as_ref().map_or(0, |record| record.serial + 1);
            self.record = Some(Record { address: address.clone(), boot: self.boot, serial });
        }
        Publication::Due
    }
}
