//! Keeps the cores from sleeping while latencies are measured.
//!
//! Waking a halted core, above all a virtual one, takes longer than forwarding a packet, and every hop would pay it
//! twice. A thread of the lowest priority on each core keeps it running, and gives way to anything else at once.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use nix::{
    sched::{CpuSet, sched_setaffinity},
    unistd::Pid,
};
use serde::{Deserialize, Serialize};

use super::{
    priority::Priority,
    requirements::allowed_cores,
    sys::{self, Class},
};

/// A larger machine is probably shared, and is left alone.
const MAX_CORES: usize = 8;
/// Set in the environment where spinning gains nothing, as in an emulator that skips idle time.
const LET_CORES_SLEEP: &str = "DISCO_LET_CORES_SLEEP";

/// Who else of this lab runs on a host's cores.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Cores {
    Own,
    /// Another host has the same kernel. A low priority counts only within one session or cgroup, so spinning threads
    /// would take half of the cores from that host's routers, unless those are real-time.
    Shared,
}

/// The cores may sleep again when it is dropped.
pub(crate) struct Awake(Arc<AtomicBool>);

impl Awake {
    pub(crate) fn start(sharing: Cores, priority: Option<&Priority>) -> Self {
        let this_thread = Pid::from_raw(0);
        let cores = allowed_cores();
        // Under a cgroup's quota, spinning would use up the time that the agents need.
        let unlimited = thread::available_parallelism().is_ok_and(|usable| usable.get() == cores.len());
        let gives_way = sharing == Cores::Own || priority.is_some();
        let is_wanted = cores.len() <= MAX_CORES && std::env::var_os(LET_CORES_SLEEP).is_none();
        let should_spin = unlimited && gives_way && is_wanted;
        let spinning = Arc::new(AtomicBool::new(true));
        for &core in cores.iter().filter(|_| should_spin) {
            let (spinning, mut only) = (spinning.clone(), CpuSet::new());
            _ = thread::Builder::new().name("awake".into()).spawn(move || {
                let is_pinned = only.set(core).and_then(|()| sched_setaffinity(this_thread, &only)).is_ok();
                if is_pinned && sys::join_class(Class::Idle) {
                    // No pause hint: a hypervisor takes the core away from a guest that gives one.
                    while spinning.load(Relaxed) {}
                }
            });
        }
        Self(spinning)
    }
}

impl Drop for Awake {
    fn drop(&mut self) {
        self.0.store(false, Relaxed);
    }
}
