//! Breaking a lab, by hand and by scenario. How fast it heals is for `make figures`.

use std::{fs, process::Stdio};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Lab, Running, Scratch, alone, assert_fails, signal, wait_until};

/// The replies to a series of pings from `a` to `b`, and the least round trip in ms.
fn ping(lab: &Lab, options: &str) -> (usize, f64) {
    let text = String::from_utf8(lab.run(&format!("exec a -- ping -W 2 {options} b")).stdout).unwrap();
    let times: Vec<f64> =
        text.lines().filter_map(|line| line.split_once("time=")?.1.strip_suffix(" ms")?.parse().ok()).collect();
    (times.len(), times.into_iter().fold(f64::INFINITY, f64::min))
}

#[test]
fn a_link_takes_every_setting() {
    // It starts as a bare veth pair.
    let lab = Lab::of_edges("a b 0\n");
    let set = |options: &str| {
        lab.ok(&format!("link set a b {options}"));
        lab.ok("wait");
    };
    set("--latency 40ms");
    assert!(ping(&lab, "-c 2 -i 0.1").1 >= 80.0);
    assert_eq!(lab.json("show b")["routes"][0]["latency_ms"], 40.0);
    set("--jitter 40");
    assert!(ping(&lab, "-c 50 -i 0.02").1 < 80.0);
    set("--jitter 0 --latency 0 --rate 0.1");
    assert!(ping(&lab, "-c 1 -s 1200").1 >= 2.0 * 1200.0 * 8.0 / 100.0);
    set("--rate 0 --loss 20%");
    assert!((150..240).contains(&ping(&lab, "-c 300 -i 0.005").0));
    set("--loss 0");
    for (command, replies) in [("down", 0), ("up", 1), ("remove", 0), ("add", 1)] {
        lab.ok(&format!("link {command} a b"));
        lab.ok("wait");
        assert_eq!(ping(&lab, "-c 1").0, replies, "after link {command}");
    }
    assert_fails(lab.run("link set a b --loss 200"), 2, "between 0 and 100");
}

#[test]
fn nodes_stop_crash_start_and_join() {
    let lab = Lab::up("ring8");
    let delivered = |out: &str| {
        lab.ok("wait");
        lab.json(&format!("probe --pairs 20 --out {out}"))["pairs"]["delivered"].clone()
    };
    lab.ok("node stop n1");
    lab.ok("node add newcomer n0 n4 --latency 3");
    signal(lab.json("nodes")[6]["pid"].as_u64().unwrap() as u32, Signal::SIGKILL);
    wait_until("the death is noticed", || lab.json("nodes")[6]["status"] == "killed");
    assert!(lab.ok("status").contains("the agent of n6"));
    assert_eq!(delivered("broken"), 20);
    lab.ok("node start n1 n6");
    assert_eq!(delivered("mended"), 20);
    assert!(lab.ok("exec n6 -- ping -c 1 newcomer").contains("1 received"));
}

#[test]
fn a_download_survives_a_cut_link_and_a_move() {
    let lab = Lab::up("ring16");
    let content: Vec<u8> = (0..3_000_000u32).map(|i| (i % 251) as u8).collect();
    lab.scratch.write("file", &content);
    // The server's links are slow, so the download cannot end before the faults.
    lab.ok("link set n0 n1 --rate 1");
    lab.ok("link set n0 n15 --rate 1");
    let _server = lab.serve("n0", 8000, "busybox httpd -f -p [::]:8000");
    let mut client = Running(
        lab.command("exec n4 -- curl -sS --noproxy * -o copy http://n0:8000/file")
            .stdout(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let size = || fs::metadata(lab.scratch.path("copy")).map_or(0, |file| file.len());
    for fault in ["link down n1 n2", "node move n4 n10 n11", "link set n0 n15 --rate 0"] {
        let before = size();
        wait_until("the download goes on", || size() > before + 100_000);
        lab.ok(fault);
    }
    assert!(client.0.wait().unwrap().success());
    assert!(fs::read(lab.scratch.path("copy")).unwrap() == content);
}

#[test]
fn a_scenario_heals_in_a_lab_and_in_the_simulator() {
    let (scratch, _alone) = (Scratch::privileged(), alone());
    scratch.write("faults.toml", include_str!("../../topologies/disasters.toml"));
    let events = |command: &str| {
        let summary = scratch.disco_json(&format!("{command} gnm40 --pairs 100 --scenario faults.toml"));
        assert_eq!(summary["pairs"]["delivered"], 100);
        let events = summary["scenario"]["events"].as_array().unwrap().clone();
        let is_lab = summary["engine"] == "testbed";
        assert_eq!(summary["slowdown"]["p50"].as_f64() >= Some(1.0), is_lab);
        assert_eq!(summary["converge_slowdown"].as_f64() >= Some(1.0), is_lab);
        for event in &events {
            assert_eq!(event["slowdown"].as_f64() >= Some(1.0), is_lab, "{event}");
            let number = |key: &str| event[key].as_f64().unwrap();
            assert!(
                number("heal_seconds") > 0.0 && number("messages") > 0.0 && number("delivered") <= number("sent"),
                "{event}"
            );
        }
        events.iter().map(|event| event["what"].clone()).collect::<Vec<Value>>()
    };
    let (real, simulated) = (events("run"), events("sim --engine events"));
    assert_eq!((real.len(), &real[..2]), (5, &simulated[..2]));
}

#[test]
fn the_examples_run_and_a_mistake_is_found_before_the_lab_is_built() {
    let scratch = Scratch::new();
    scratch.write("cities.txt", include_str!("../../topologies/cities.txt"));
    for example in [include_str!("../../topologies/churn.toml"), include_str!("../../topologies/lossy.toml")] {
        scratch.write("example.toml", example);
        assert_eq!(
            scratch.disco_json("sim gnm40 --engine events --pairs 300 --scenario example.toml")["pairs"]["delivered"],
            300
        );
    }
    scratch.write("typo.toml", "[[event]]\naction = 'node stop'\nnodes = ['Wein']\n");
    assert_fails(
        scratch.disco("run cities.txt --scenario typo.toml"),
        2,
        "typo.toml:1: there is no node \"Wein\"; did you mean \"Wien\"?",
    );
}

#[test]
fn an_event_that_could_not_be_foreseen_keeps_to_the_limit_on_nodes() {
    let scratch = Scratch::new();
    let events = "[[event]]\naction = 'node stop'\npick = 'landmarks'\n[[event]]\naction = 'node add'\npick = 20000\n";
    scratch.write("grow.toml", events);
    assert_fails(
        scratch.disco("sim gnm40 --scenario grow.toml"),
        2,
        "grow.toml:4: a scenario may not grow the network past 20000 nodes",
    );
}
