//! Labs whose agents share processes.

use std::{
    collections::BTreeSet,
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
};

use nix::sys::signal::Signal;

use crate::support::{Lab, Running, Scratch, assert_fails, children, is_alive, paths, signal, wait_until};

fn pids(lab: &Lab) -> Vec<u32> {
    lab.json("nodes").as_array().unwrap().iter().filter_map(|node| Some(node["pid"].as_u64()? as u32)).collect()
}

/// More nodes than cores, so that some must share.
fn crowded_ring() -> String {
    format!("ring{}", 2 * std::thread::available_parallelism().unwrap().get() + 4)
}

#[test]
fn packets_take_the_same_paths_with_shared_agents_with_processes_and_in_the_events_engine() {
    let scratch = Scratch::privileged();
    let runs = [("run --agents shared", "shared"), ("run", "processes"), ("sim --engine events", "events")];
    std::thread::scope(|scope| {
        for (command, out) in runs {
            let scratch = &scratch;
            scope.spawn(move || scratch.disco_json(&format!("{command} geo40 --pairs 60 --out {out}")));
        }
    });
    for housing in ["shared", "processes"] {
        assert_eq!(scratch.json(&format!("{housing}/summary.json"))["agents"], housing);
        assert_eq!(paths(&scratch, housing), paths(&scratch, "events"));
    }
    assert_eq!(paths(&scratch, "events").len(), 120);
    assert_fails(scratch.disco("run ring4 --agents shared --router babeld"), 2, "only Disco's agents");
}

#[test]
fn one_agent_crashes_without_a_goodbye_and_the_others_in_its_process_go_on() {
    const HELLO: u8 = 0;
    const CLOSE: u8 = 2;
    let lab = Lab::up(&format!("{} --agents shared", crowded_ring()));
    let before = pids(&lab);
    assert_eq!(before[0], before[1]);
    let _capture = Running(lab.command("capture n0 n1 -w link.pcap").stderr(Stdio::null()).spawn().unwrap());
    let captured = || fs::read(lab.scratch.path("link.pcap")).unwrap_or_default();
    // The version, the kind, two tokens of five bytes, and the frame's variant.
    let has_frame = |variant| {
        captured().windows(13).any(|bytes| bytes[..3] == [3, 0, 252] && [bytes[7], bytes[12]] == [252, variant])
    };
    wait_until("the capture has begun", || !captured().is_empty());

    lab.ok("node kill n1");
    lab.ok("wait");
    assert!(is_alive(before[0]) && lab.ok("exec n0 -- ping -c 1 n2").contains("1 received"));
    lab.ok("node start n1");
    lab.ok("wait");
    assert!(lab.ok("exec n1 -- ping -c 1 n3").contains("1 received"));
    wait_until("the capture has the new agent's hello", || has_frame(HELLO));
    assert!(!has_frame(CLOSE));
}

#[test]
fn a_secure_lab_names_every_agent_of_a_process_that_dies_and_leaves_nothing_after_kill_9() {
    let lab = Lab::up(&format!("{} --agents shared --secure", crowded_ring()));
    assert!(lab.ok("exec n0 -- ping -c 1 n3").contains("1 received"));
    let before = pids(&lab);
    let tenants = before.iter().filter(|pid| **pid == before[0]).count();
    signal(before[0], Signal::SIGKILL);
    wait_until("the deaths are noticed", || pids(&lab).len() == before.len() - tenants);
    assert!(lab.ok("status").contains(&format!("(shared process {})", before[0])));

    signal(lab.json("status")["pid"].as_u64().unwrap() as u32, Signal::SIGKILL);
    let all = BTreeSet::from_iter(before);
    wait_until("the agents have ended", || !all.iter().any(|pid| is_alive(*pid)));
}

#[test]
fn a_run_names_the_death_of_a_process_that_is_slow_to_end_and_not_its_silence() {
    let scratch = Scratch::privileged();
    // The links are so long that the lab is still converging, and the kernel closes the process's many devices in turn.
    let mut run = scratch.spawn("run ring64 --agents shared --latency-scale 500");
    let mut lines = BufReader::new(run.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.starts_with("built")));
    let victim = children(run.0.id())[0];
    signal(victim, Signal::SIGKILL);
    let error = lines.find(|line| line.starts_with("error")).unwrap();
    assert!(error.contains(&format!("process {victim}) ended unexpectedly")), "{error}");
    assert_eq!(run.0.wait().unwrap().code(), Some(1));
}
