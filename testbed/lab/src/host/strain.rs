//! How hard a lab's threads are pressed, by the scheduler's own account of each.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    time::Instant,
};

use serde::{Deserialize, Serialize};

use super::{CoreTimes, flows, relay};

/// One machine's, over some time. Each figure is a share of that time.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Strain {
    /// The most that a thread ran or was ready to, and which that was. `None` if the kernel does not tell.
    pub busiest: Option<(f64, String)>,
    /// The most that a thread waited for a core.
    pub waiting: f64,
    /// What a hypervisor took of the cores.
    pub stolen: f64,
}

/// Nanoseconds since a thread began.
struct ThreadTimes {
    role: &'static str,
    running: u64,
    waiting: u64,
}

pub(super) struct Reading {
    at: Instant,
    /// By their ids.
    threads: BTreeMap<String, ThreadTimes>,
    cores: Option<CoreTimes>,
}

impl Reading {
    /// Of this process, which has the relay and the flows, and of the routers' processes.
    pub(super) fn take(routers: &BTreeSet<u32>) -> Self {
        let (at, own, mut threads) = (Instant::now(), std::process::id(), BTreeMap::new());
        for process in routers.iter().chain([&own]) {
            for task in fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten() {
                let read = |file| fs::read_to_string(task.path().join(file)).unwrap_or_default();
                let role = if *process == own { role_of(read("comm").trim()) } else { Some("a router") };
                let times = role.and_then(|role| ThreadTimes::parse(role, &read("schedstat")));
                threads.extend(times.map(|times| (task.file_name().to_string_lossy().into_owned(), times)));
            }
        }
        Self { at, threads, cores: CoreTimes::now() }
    }

    pub(super) fn strain_since(&self, earlier: &Self) -> Strain {
        let share = |nanoseconds: u64| nanoseconds as f64 / (self.at - earlier.at).as_nanos().max(1) as f64;
        let mut strain = Strain::default();
        for (now, before) in self.threads.iter().filter_map(|(id, now)| Some((now, earlier.threads.get(id)?))) {
            let waiting = share(now.waiting.saturating_sub(before.waiting));
            let busy = waiting + share(now.running.saturating_sub(before.running));
            strain.waiting = strain.waiting.max(waiting);
            if strain.busiest.as_ref().is_none_or(|(most, _)| busy > *most) {
                strain.busiest = Some((busy, now.role.into()));
            }
        }
        let stolen = self.cores.zip(earlier.cores).and_then(|(now, before)| now.steal_percent_since(before));
        Strain { stolen: stolen.unwrap_or(0.0) / 100.0, ..strain }
    }
}

/// `None` for a thread of this process that no packet passes, such as one that only keeps a core awake.
fn role_of(thread: &str) -> Option<&'static str> {
    match thread {
        relay::DELAY_THREAD | relay::TUNNEL_THREAD => Some("the relay"),
        flows::THREAD => Some("the flows' thread"),
        _ => None,
    }
}

impl ThreadTimes {
    /// A kernel that keeps no such account has zeros, or no file.
    fn parse(role: &'static str, schedstat: &str) -> Option<Self> {
        let mut numbers = schedstat.split_whitespace().map(|number| number.parse().ok());
        Some(Self { role, running: numbers.next()?.filter(|running| *running > 0)?, waiting: numbers.next()?? })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_thread_that_waits_for_a_core_counts_as_busy() {
        let start = Instant::now();
        let reading = |seconds, [relay, router]: [&str; 2]| {
            let times = [("1", ThreadTimes::parse("the relay", relay)), ("2", ThreadTimes::parse("a router", router))];
            let threads = times.into_iter().filter_map(|(id, times)| Some((id.into(), times?))).collect();
            Reading { at: start + Duration::from_secs(seconds), threads, cores: None }
        };
        let strain = reading(2, ["1200000001 0 9", "500000001 1000000000 9"]).strain_since(&reading(0, ["1 0 1"; 2]));
        assert_eq!(strain, Strain { busiest: Some((0.75, "a router".into())), waiting: 0.5, stolen: 0.0 });
        assert_eq!(reading(2, ["0 0 0", ""]).strain_since(&reading(0, ["0 0 0", ""])).busiest, None);
    }
}
