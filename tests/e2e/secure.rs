//! Labs with `--secure`.

use std::{fs, process::Stdio};

use crate::support::{Lab, Running, Scratch, alone, assert_fails, dissect, wait_until};

#[test]
fn a_secure_lab_takes_the_simulators_paths_and_is_timed_with_the_fetch() {
    let (scratch, _alone) = (Scratch::privileged(), alone());
    let summary = scratch.disco_json("run geo32 --secure --pairs 60 --out lab");
    assert_eq!((&summary["secure"], &summary["pairs"]["delivered"]), (&true.into(), &60.into()));
    scratch.disco_json("sim geo32 --secure --pairs 60 --out sim");
    let rows = |folder: &str| {
        let reader = csv::Reader::from_path(scratch.path(folder).join("pairs.csv")).unwrap();
        reader.into_records().map(Result::unwrap).collect::<Vec<_>>()
    };
    for (real, simulated) in rows("lab").iter().zip(rows("sim")) {
        assert_eq!(real[8], simulated[8]);
        assert!(real[5].parse::<f64>().unwrap() >= real[4].parse().unwrap(), "{real:?}");
    }
    assert_fails(scratch.disco("run geo32 --secure --router babeld"), 2, "--router disco");
    assert_fails(scratch.disco("sim geo32 --secure --engine static"), 2, "--engine events");
}

#[test]
fn a_capture_on_a_transit_link_holds_no_payload_and_the_dissector_reads_it() {
    let lab = Lab::up("line4 --secure");
    let capture = Running(lab.command("capture n1 n2 -w link.pcap").stderr(Stdio::null()).spawn().unwrap());
    let captured = || fs::read(lab.scratch.path("link.pcap")).unwrap_or_default();
    wait_until("the capture has begun", || !captured().is_empty());
    // These are as large as a packet can be, so the first one's handshake goes in pieces.
    assert!(lab.ok("exec n0 -- ping -c 3 -i 0.2 -s 1312 -p 736563726574 n3").contains("3 received"));
    wait_until("the capture has the packets", || captured().len() > 6 * 1312);
    drop(capture);
    assert!(!captured().windows(6).any(|bytes| bytes == b"secret"));
    let fields = dissect(&lab.scratch, "link.pcap", "-e flatdisco.kind -e flatdisco.envelope -e _ws.lua.error");
    assert!(fields.lines().any(|line| line == "12,1\t3,3\t") && !fields.contains("Lua"), "{fields}");
    assert!(lab.ok("trace n3 n1").contains("first packet"));
    assert!(lab.ok("exec n0 -- ping -c 1 -W 30 -s 65000 n2").contains("1 received"));
}

#[test]
fn a_flow_finds_its_way_round_a_black_hole_that_restarts() {
    let lab = Lab::up("ring6 --secure");
    for line in ["node blackhole n1", "node stop n1", "node start n1", "wait"] {
        lab.ok(line);
    }
    assert!(lab.ok("status").contains("these are black holes: n1"));
    assert!(lab.ok("exec n0 -- ping -c 1 -i 0.2 -w 30 n2").contains(" 1 received"));
    let counter = |node: &str, path: &str| {
        let shown = lab.json(&format!("show {node}"));
        shown.pointer(&format!("/counters/{path}")).and_then(|count| count.as_u64()).unwrap_or(0)
    };
    assert!(counter("n0", "detours") == 1 && counter("n1", "dropped/black_hole") > 0);

    lab.ok("node blackhole n1 --off");
    assert!(!lab.ok("status").contains("black"));
    lab.ok("node blackhole n4");
    assert!(lab.ok("exec n3 -- ping -c 1 -i 0.2 -w 30 n5").contains(" 1 received"));
    assert!(counter("n4", "dropped/black_hole") > 0 && counter("n3", "detours") == 1);
}
