//! What a lab's routers take of the host, as the kernel accounts for it.

use std::{
    collections::BTreeMap,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use disco_console::check_interrupt;
use disco_results::{Idle, Usage};

use super::{
    counters::{Interfaces, Sent},
    namespace::Node,
    room::field,
};

/// A node whose router is running, and the router's process.
pub(super) type Running = (Arc<Node>, u32);

/// Watches these routers do nothing for `idle`, if that is given, and then reads their memory.
pub(super) fn of(routers: &[Running], idle: Option<Duration>) -> Result<Usage> {
    let mut tenants = BTreeMap::<u32, usize>::new();
    routers.iter().for_each(|(_, pid)| *tenants.entry(*pid).or_default() += 1);
    let pids: Vec<u32> = tenants.keys().copied().collect();
    let idle = idle.map(|span| watch(routers, &pids, span)).transpose()?;
    let mut pss_kib = Vec::new();
    for (pid, count) in tenants {
        let Some(kib) = field(format!("/proc/{pid}/smaps_rollup"), "Pss:") else { continue };
        pss_kib.extend(std::iter::repeat_n(kib / count as u64, count));
    }
    Ok(Usage { pss_kib, idle })
}

fn watch(routers: &[Running], pids: &[u32], span: Duration) -> Result<Idle> {
    let cpu = || pids.iter().map(|pid| cpu_seconds(*pid)).sum::<Result<f64>>();
    let add = |total: [f64; 2], (node, _): &Running| sent(node).map(|sent| [total[0] + sent[0], total[1] + sent[1]]);
    let traffic = || routers.iter().try_fold([0.0; 2], add);
    // Reading a thousand counters takes a while, so each is read at the same point of two rounds.
    let start = Instant::now();
    let traffic_before = traffic()?;
    let cpu_before = cpu()?;
    let own_before = cpu_seconds(std::process::id())?;
    let asleep = Instant::now();
    while asleep.elapsed() < span {
        check_interrupt()?;
        thread::sleep(span.saturating_sub(asleep.elapsed()).min(Duration::from_millis(500)));
    }
    let own = (cpu_seconds(std::process::id())? - own_before) / asleep.elapsed().as_secs_f64();
    let (seconds, [frames, bytes]) = (start.elapsed().as_secs_f64(), traffic()?);
    Ok(Idle {
        seconds,
        cpu_percent: 100.0 * ((cpu()? - cpu_before) / seconds + own),
        frames_per_second: (frames - traffic_before[0]) / seconds,
        bytes_per_second: (bytes - traffic_before[1]) / seconds,
    })
}

/// To the nanosecond, and of all threads.
fn cpu_seconds(pid: u32) -> Result<f64> {
    let time =
        nix::time::clock_getcpuclockid(nix::unistd::Pid::from_raw(pid.cast_signed())).and_then(|clock| clock.now());
    Ok(Duration::from(time.with_context(|| format!("cannot read the CPU time of process {pid}"))?).as_secs_f64())
}

/// The frames and the bytes that a node has put on its links.
fn sent(node: &Node) -> Result<[f64; 2]> {
    let interfaces = Interfaces::of(node).with_context(|| format!("cannot read the counters of {}", node.name))?;
    Ok([Sent::Frames, Sent::Bytes].map(|column| interfaces.total(column) as f64))
}
