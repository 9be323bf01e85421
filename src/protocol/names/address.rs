//! When a node publishes its address (paper, section 4.2).

use crate::{
    Time,
    crypto::Keyring,
    identity::Bytes,
    protocol::{debounce::Debounce, timers},
    wire::{Address, Record},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Publication {
    /// Changes have just ended, so the record should be sent out. Its serial number is new only if its contents are.
    Due,
    NotDue,
}

#[derive(Debug)]
pub(crate) struct Publisher {
    boot: u32,
    record: Option<Record>,
    /// The address, the prekey and the version of the landmark set, as last seen.
    address: Option<Address>,
    prekey: Option<Bytes<32>>,
    landmarks_version: u64,
    changes: Debounce,
}

impl Publisher {
    pub(super) fn new(boot: u32) -> Self {
        Self { boot, record: None, address: None, prekey: None, landmarks_version: 0, changes: Debounce::default() }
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
        keyring: Option<&Keyring>,
    ) -> Publication {
        let prekey = keyring.map(|keyring| keyring.prekeys.public());
        let is_old =
            keyring.zip(self.record.as_ref()).is_some_and(|(keyring, record)| keyring.must_sign_again(now, record));
        if is_old && address.is_some() && self.changes.is_idle() {
            self.changes.note_change(now);
        }
        if address != self.address || prekey != self.prekey || landmarks_version != self.landmarks_version {
            self.address = address;
            self.prekey = prekey;
            self.landmarks_version = landmarks_version;
            self.changes.note_change(now);
        }
        if now < self.deadline() {
            return Publication::NotDue;
        }
        self.changes.clear();
        let Some(address) = &self.address else { return Publication::NotDue };
        let is_current =
            |record: &Record| record.address == *address && record.proof.as_ref().map(|proof| proof.prekey) == prekey;
        if is_old || !self.record.as_ref().is_some_and(is_current) {
            let serial = self.record.as_ref().map_or(0, |record| record.serial.saturating_add(1));
            self.record = Some(match keyring {
                Some(keyring) => keyring.sign_record(now, address.clone(), serial),
                None => Record { address: address.clone(), boot: self.boot, serial, proof: None },
            });
        }
        Publication::Due
    }
}
