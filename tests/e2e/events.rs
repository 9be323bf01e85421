//! The supervisor's events, and requests that overlap.

use std::{
    fs,
    io::{self, BufRead, BufReader, Lines},
    process::{ChildStdout, Stdio},
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::{
    any_router::static_line,
    support::{Lab, Running, assert_fails, is_real_time, signal, wait_until},
};

/// `disco events`, after its greeting.
struct Events {
    process: Running,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Events {
    fn of(lab: &Lab) -> Self {
        let mut process = Running(lab.command("events").stdout(Stdio::piped()).spawn().unwrap());
        let lines = BufReader::new(process.0.stdout.take().unwrap()).lines();
        let mut events = Self { process, lines };
        let hello = events.next("hello");
        assert_eq!((&hello["version"], &hello["lab"]), (&json!(1), &json!(lab.name)));
        events
    }

    #[track_caller]
    fn next(&mut self, kind: &str) -> Value {
        let event: Value = serde_json::from_str(&self.lines.next().unwrap().unwrap()).unwrap();
        assert!(event["type"] == kind && event["time"].is_f64(), "{event} is no {kind}");
        event
    }
}

fn pid(lab: &Lab, node: usize) -> u32 {
    lab.json("nodes")[node]["pid"].as_u64().unwrap() as u32
}

/// Suspends a node until a healing has begun, which makes its timers late as an overloaded host would.
#[test]
fn a_stretched_healing_says_so() {
    // An agent that measures its links has a probe due sooner than a neighbour gives it up.
    let lab = Lab::up("line3 --costs measured");
    let mut events = Events::of(&lab);
    let suspended = pid(&lab, 2);
    signal(suspended, Signal::SIGSTOP);
    let is_lost = |neighbor: &Value| neighbor["name"] == "n2" && neighbor["up"] == false;
    wait_until("n1 gives up on n2", || lab.json("show n1")["neighbors"].as_array().unwrap().iter().any(is_lost));
    lab.ok("link set n0 n1 --latency 5");
    events.next("link");
    let mut wait = Running(lab.command("wait").stdout(Stdio::piped()).spawn().unwrap());
    signal(suspended, Signal::SIGCONT);

    let said = io::read_to_string(wait.0.stdout.take().unwrap()).unwrap();
    assert!(said.starts_with("converged after") && said.contains("stretched"), "{said}");
    let slowdown = events.next("converged")["slowdown"].as_f64();
    assert!(slowdown > Some(2.0), "{slowdown:?}");
    assert!(lab.json("probe --pairs 1 --out out")["slowdown"]["max"].as_f64() >= slowdown);
    events.next("probe_started");
    events.next("probe_finished");
}

#[test]
fn events_tell_of_changes_healing_deaths_and_the_end() {
    let lab = Lab::of_edges("a Zürich 1\nZürich c 1\nc a 1\n");
    let mut events = Events::of(&lab);
    lab.ok("link set a zurich --latency 5");
    let change = events.next("link");
    assert_eq!(
        [&change["action"], &change["nodes"], &change["latency_ms"]],
        [&json!("set"), &json!(["a", "Zürich"]), &json!(5.0)]
    );
    assert!(events.next("converged")["time"].as_f64() >= change["time"].as_f64());
    lab.ok("node blackhole a");
    let hole = events.next("node");
    assert_eq!([&hole["action"], &hole["node"], &hole["off"]], [&json!("blackhole"), &json!("a"), &Value::Null]);
    events.next("converged");

    signal(pid(&lab, 2), Signal::SIGKILL);
    assert_eq!(events.next("died")["node"], "c");
    events.next("converged");
    lab.ok("down");
    events.next("down");
    assert!(events.lines.next().is_none() && events.process.0.wait().unwrap().success());
}

#[test]
fn a_node_that_cannot_be_started_is_told_of_as_dead() {
    let lab = static_line("forget_seconds = 0");
    let mut events = Events::of(&lab);
    // A change that is refused is no event.
    assert_fails(lab.run("node blackhole c"), 2, "only Disco's agents");
    assert!(!lab.run("node add bad c").status.success());
    assert_eq!(events.next("node")["action"], "add");
    assert_eq!(events.next("died")["node"], "bad");
}

/// Starts a probe of one pair, in a lab with fixed routes. It waits `forget_seconds` for its pair to be cold, since the
/// pings that showed convergence have just warmed every pair.
fn waiting_probe(lab: &Lab) -> Running {
    let mut events = Events::of(lab);
    let probe = Running(lab.command("probe --pairs 1 --out out").stdout(Stdio::null()).spawn().unwrap());
    // While somebody listens, the supervisor pings after a change, which would keep the pair warm. So this stops listening.
    events.next("probe_started");
    probe
}

fn may_be_real_time(lab: &Lab) -> bool {
    lab.scratch.command("chrt").args(["--fifo", "2", "true"]).output().unwrap().status.success()
}

#[test]
fn a_probe_holds_up_no_change_and_has_the_routers_real_time() {
    let lab = static_line("forget_seconds = 60000");
    let router = pid(&lab, 1);
    let is_allowed = may_be_real_time(&lab);
    assert!(!is_real_time(router));
    let mut probe = waiting_probe(&lab);
    wait_until("the router is real-time, if that is allowed", || is_real_time(router) == is_allowed);
    let mut change = Running(lab.command("link set a b --latency 2").spawn().unwrap());
    wait_until("the change is made", || change.0.try_wait().unwrap().is_some());
    assert!(change.0.wait().unwrap().success() && probe.0.try_wait().unwrap().is_none());
}

#[test]
fn routers_are_ordinary_again_after_a_probe() {
    let lab = static_line("forget_seconds = 0");
    let is_allowed = may_be_real_time(&lab);
    let summary = lab.json("probe --pairs 1 --out out");
    assert_eq!(summary["real_time_priority"], is_allowed);
    assert!((0.0..=100.0).contains(&summary["steal_percent"].as_f64().unwrap()), "{summary}");
    assert!(!is_real_time(pid(&lab, 1)));
}

/// Changes both links after a probe has begun, and before it sends a packet. Returns the lab when the probe has failed.
fn probe_across(change: &str) -> Lab {
    // The probe waits for a time, which a busy host may use up. The clock shows that, and the next try has longer.
    for seconds in [12, 48, 192] {
        let start = Instant::now();
        let lab = static_line(&format!("forget_seconds = {seconds}"));
        let mut probe = waiting_probe(&lab);
        for ends in ["a b", "b c"] {
            lab.ok(&format!("link set {ends} {change}"));
        }
        if start.elapsed() < Duration::from_secs(seconds) {
            assert_eq!(probe.0.wait().unwrap().code(), Some(1));
            return lab;
        }
    }
    panic!("this host takes minutes to change a link");
}

#[test]
fn a_probe_tells_a_late_packet_from_a_lost_one() {
    std::thread::scope(|scope| {
        // A round trip may take 5 s and a little.
        for (change, why, late_and_lost) in [("--latency 2700", "late", [1, 0]), ("--loss 100", "lost", [0, 1])] {
            scope.spawn(move || {
                let lab = probe_across(change);
                let pairs = lab.scratch.json("out/summary.json")["pairs"].take();
                assert_eq!([&pairs["late"], &pairs["lost"]], late_and_lost, "{pairs}");
                assert_eq!([&pairs["delivered"], &pairs["changes_while_probing"]], [0, 2], "{pairs}");
                let listed = fs::read_to_string(lab.scratch.path("out/undelivered.csv")).unwrap();
                assert!(listed.lines().count() == 2 && listed.ends_with(&format!(",{why}\n")), "{listed}");
            });
        }
    });
}
