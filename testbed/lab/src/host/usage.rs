//! What a lab's routers take of the host, as the kernel accounts for it.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use disco_console::check_interrupt;
use disco_results::{Idle, Usage};

use super::{
    counters::{Interfaces, Sent},
    room::field,
};

/// Watches these processes do nothing for `idle`, if that is given, and then reads their memory.
pub(super) fn of(pids: &[u32], idle: Option<Duration>) -> Result<Usage> {
    let idle = idle.map(|span| watch(pids, span)).transpose()?;
    let pss_kib = pids.iter().filter_map(|pid| field(format!("/proc/{pid}/smaps_rollup"), "Pss:")).collect();
    Ok(Usage { pss_kib, idle })
}

fn watch(pids: &[u32], span: Duration) -> Result<Idle> {
    let cpu = || pids.iter().map(|pid| cpu_seconds(*pid)).sum::<Result<f64>>();
    let traffic =
        || pids.iter().try_fold([0.0; 2], |total, pid| sent(*pid).map(|sent| [total[0] + sent[0], total[1] + sent[1]]));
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

/// The frames and the bytes that a process's namespace has put on its links.
fn sent(pid: u32) -> Result<[f64; 2]> {
    let interfaces =
        Interfaces::of(&pid.to_string()).with_context(|| format!("cannot read the counters of process {pid}"))?;
    Ok([Sent::Frames, Sent::Bytes].map(|column| interfaces.total(column) as f64))
}
