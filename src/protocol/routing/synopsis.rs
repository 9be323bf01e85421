//! The estimate of n, by synopsis diffusion (paper, section 4.1).
//!
//! The synopsis is a HyperLogLog sketch of 256 one-byte registers, with a standard error of 6.5%. Merging only adds, so
//! counting runs in epochs: a node that has lost a neighbour for good starts the next one, and everybody counts again.
//! So does a revocation, after which no sketch from before it counts.

use std::time::Duration;

use sha2::{Digest, Sha256};

use crate::{
    NodeId, Time,
    protocol::{
        debounce::{Debounce, Wait},
        timers,
    },
    wire::{Epoch, LinkItem},
};

const REGISTERS: usize = 256;
/// Enough for 2^32 nodes.
const MAX_REGISTER: u8 = 32;
/// With this seed, a node's contribution is read straight from its id.
const DEFAULT_SEED: u64 = 1;

/// A reason to think that the count is incomplete although the synopsis is quiet. A neighbour may only be busy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Doubt {
    None,
    /// Nobody answers on a link that has a carrier.
    SilentLink,
    /// A neighbour has yet to show that it has the same synopsis.
    Disagreement,
}

/// How this node's synopsis compares with a neighbour's, after merging that in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Agreement {
    Same,
    Different,
}

#[derive(Debug)]
pub(super) struct Synopsis {
    /// This node's part, with which each epoch begins.
    own: Contribution,
    max_nodes: u64,
    epoch: Epoch,
    registers: [u8; REGISTERS],
    /// The number of nodes that the registers stand for. It is kept because every deadline depends on it.
    count: u64,
    /// Counts changes, so that a link can tell whether its neighbour has the latest.
    version: u64,
    /// The changes since an estimate was last adopted.
    changes: Debounce,
    /// Added to every wait for quiet, since news takes longer over slow links.
    pub allowance: Duration,
    pub doubt: Doubt,
    estimate: Option<u64>,
    recount: bool,
}

impl Synopsis {
    pub(super) fn new(me: NodeId, seed: u64, max_nodes: u64) -> Self {
        let own = Contribution::of(me, seed);
        let registers = own.sketch();
        Self {
            own,
            max_nodes: max_nodes.max(2),
            epoch: Epoch::default(),
            registers,
            count: count(&registers),
            version: 0,
            changes: Debounce::default(),
            allowance: Duration::ZERO,
            doubt: Doubt::None,
            estimate: None,
            recount: false,
        }
    }

    pub(super) fn estimate(&self) -> Option<u64> {
        self.estimate
    }

    /// How many nodes it has heard of so far.
    pub(super) fn count(&self) -> u64 {
        self.count
    }

    pub(super) fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub(super) fn version(&self) -> u64 {
        self.version
    }

    pub(super) fn is_settled(&self) -> bool {
        self.estimate.is_some() && self.changes.is_idle() && !self.recount
    }

    pub(super) fn item(&self) -> LinkItem {
        LinkItem::Synopsis { epoch: self.epoch, registers: self.registers.to_vec() }
    }

    pub(super) fn begin_era(&mut self, now: Time, era: u64) {
        // Before its first contact, a node has nothing to forget and must not begin to wait for an estimate.
        if self.estimate.is_none() && self.changes.is_idle() {
            self.epoch.era = era;
            self.version += 1;
        } else {
            self.begin(now, Epoch { era, number: 1 });
        }
    }

    /// Asks for a new epoch, which starts when the current one has settled.
    pub(super) fn request_recount(&mut self) {
        self.recount = true;
    }

    pub(super) fn merge(&mut self, now: Time, epoch: Epoch, registers: &[u8]) -> Agreement {
        if epoch.follows(self.epoch) {
            self.begin(now, epoch);
        }
        if epoch != self.epoch {
            return Agreement::Different;
        }
        let before = self.registers;
        for (own, &theirs) in self.registers.iter_mut().zip(registers) {
            *own = (*own).max(theirs.min(MAX_REGISTER));
        }
        // The first synopsis heard starts the wait for an estimate even if it adds nothing. Otherwise a node whose
        // register covers its only neighbour's would never see a change, and never adopt an estimate.
        let is_first_contact = self.estimate.is_none() && self.changes.is_idle();
        if self.registers != before || is_first_contact {
            self.changed(now);
        }
        if self.registers == registers { Agreement::Same } else { Agreement::Different }
    }

    pub(super) fn deadline(&self) -> Time {
        self.changes.deadline(self.wait())
    }

    /// Returns the estimate when a new one is adopted.
    pub(super) fn handle_timeout(&mut self, now: Time) -> Option<u64> {
        let before = self.estimate;
        if !self.changes.is_idle() && now >= self.deadline() {
            if now >= self.changes.quiet_at(self.wait()) {
                self.estimate = Some(self.count);
                self.changes.clear();
            } else {
                // The count is still on its way, so it may raise the estimate but not lower it.
                self.estimate = before.max(Some(self.count));
                self.changes.extend(now);
            }
        }
        if self.recount && self.changes.is_idle() {
            self.begin(now, self.epoch.next());
        }
        self.estimate.filter(|_| self.estimate != before)
    }

    /// How long changes are waited out before their count is adopted.
    fn wait(&self) -> Wait {
        let is_first = self.estimate.is_none();
        let at_most = if is_first { timers::FIRST_ESTIMATE_LONGEST_WAIT } else { timers::ESTIMATE_LONGEST_WAIT };
        // A count that is still on its way looks like a smaller network, so a fall needs twice the quiet.
        let is_falling = self.estimate.is_some_and(|estimate| self.count < estimate);
        let quiet = match self.doubt {
            Doubt::Disagreement => at_most + self.allowance,
            Doubt::SilentLink if is_first => timers::SILENT_LINK_QUIET + self.allowance,
            _ if is_falling => 2 * (timers::ESTIMATE_QUIET + self.allowance),
            _ => timers::ESTIMATE_QUIET + self.allowance,
        };
        Wait { quiet, at_most }
    }

    fn begin(&mut self, now: Time, epoch: Epoch) {
        self.epoch = epoch;
        self.registers = self.own.sketch();
        self.recount = false;
        self.changed(now);
    }

    fn changed(&mut self, now: Time) {
        self.version += 1;
        self.count = count(&self.registers).min(self.max_nodes);
        self.changes.note_change(now);
    }
}

/// One node's part of the synopsis: a value in one register.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Contribution {
    register: u8,
    value: u8,
}

impl Contribution {
    /// It depends on the id and the seed alone. So a node that restarts with the same seed is counted once, and an
    /// unchanged network keeps its estimate.
    fn of(id: NodeId, seed: u64) -> Self {
        // The two hashes cancel for the default seed, whose results must stay those that users have published.
        let mask = hash(id, seed) ^ hash(id, DEFAULT_SEED);
        let bits = (id.to_bits() >> 32) as u64 ^ mask;
        let value = (bits >> 8).trailing_zeros() as u8 + 1;
        Self { register: bits as u8, value: value.min(MAX_REGISTER) }
    }

    /// The synopsis of a network with only this node.
    fn sketch(self) -> [u8; REGISTERS] {
        let mut registers = [0; REGISTERS];
        registers[usize::from(self.register)] = self.value;
        registers
    }
}

fn hash(id: NodeId, seed: u64) -> u64 {
    let digest = Sha256::new().chain_update(id.to_bytes()).chain_update(seed.to_be_bytes()).finalize();
    u64::from_be_bytes(std::array::from_fn(|i| digest[i]))
}

/// HyperLogLog's estimator, with linear counting for small networks (Flajolet, Fusy, Gandouet and Meunier, 2007).
fn count(registers: &[u8; REGISTERS]) -> u64 {
    let m = REGISTERS as f64;
    let sum: f64 = registers.iter().map(|&register| 1.0 / (1u64 << register) as f64).sum();
    let raw = 0.7213 / (1.0 + 1.079 / m) * m * m / sum;
    let empty = registers.iter().filter(|&&register| register == 0).count();
    let estimate = if raw <= 2.5 * m && empty > 0 { m * (m / empty as f64).ln() } else { raw };
    (estimate.round() as u64).max(2)
}

#[cfg(test)]
mod tests;
