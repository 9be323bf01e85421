//! What users wrote against a release, or stored with it, still works. `tests/released/README.md` lists the files.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixStream},
    },
    path::Path,
    thread,
};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::{
    python,
    support::{Lab, Scratch, alone, dissect, signal, succeeded, unique_name},
};

const FIRST: &str = "954bc1a";
pub(crate) const SECOND: &str = "7df5354";

pub(crate) fn copy_release(release: &str, scratch: &Scratch) {
    let files = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../tests/released/{release}/."));
    succeeded(scratch.command("cp").arg("-r").arg(files).arg(".").output().unwrap());
}

/// A scratch folder with a copy of a release's files.
fn released(release: &str) -> Scratch {
    let scratch = Scratch::privileged();
    copy_release(release, &scratch);
    scratch
}

/// Checks the releases side by side.
fn for_each_release(check: fn(Scratch)) {
    thread::scope(|scope| {
        for release in [FIRST, SECOND] {
            scope.spawn(move || check(released(release)));
        }
    });
}

fn read(scratch: &Scratch, name: &str) -> String {
    fs::read_to_string(scratch.path(name)).unwrap()
}

/// The keys and types of a value, as `json-keys.jsonl` has them. The first item stands for a list.
pub(crate) fn shape(value: &Value) -> Value {
    match value {
        Value::Object(fields) => fields.iter().map(|(key, field)| (key.clone(), shape(field))).collect(),
        Value::Array(items) => items.iter().take(1).map(shape).collect(),
        Value::Null => Value::Null,
        Value::Bool(_) => "boolean".into(),
        Value::Number(_) => "number".into(),
        Value::String(_) => "string".into(),
    }
}

/// Every key of `then` is in `now`, with the same type. There may be more.
#[track_caller]
pub(crate) fn assert_keeps(then: &Value, now: &Value, place: &str) {
    match (then, now) {
        (Value::Object(then), Value::Object(now)) => {
            for (key, field) in then {
                let place = format!("{place}.{key}");
                assert_keeps(field, now.get(key).unwrap_or_else(|| panic!("{place} is gone")), &place);
            }
        }
        (Value::Array(then), Value::Array(now)) => {
            then.iter().for_each(|item| assert_keeps(item, &now[0], &format!("{place}[0]")));
        }
        (Value::Null, _) => {}
        _ => assert_eq!(then, now, "{place}"),
    }
}

/// Runs the command that a released folder records. The files must keep their keys, columns, graph and pairs.
fn repeat(scratch: &Scratch, folder: &str) -> [Value; 2] {
    let then = scratch.json(&format!("results/{folder}/summary.json"));
    let command = then["command"].as_str().unwrap().strip_prefix("disco ").unwrap();
    let now = scratch.disco_json(&format!("{command} --out again"));
    assert_keeps(&shape(&then), &shape(&now), folder);
    for file in ["pairs.csv", "nodes.csv"] {
        let [then, now] =
            [format!("results/{folder}"), "again".into()].map(|at| read(scratch, &format!("{at}/{file}")));
        assert_eq!(then.lines().next(), now.lines().next());
    }
    assert_eq!(then["pairs"]["delivered"], now["pairs"]["delivered"]);
    [then, now]
}

#[test]
fn result_folders_open_whole() {
    for (release, event) in [(FIRST, "node kill, 2 nodes"), (SECOND, "node add newcomer")] {
        let scratch = released(release);
        for (folder, said) in [("testbed", event), ("template", "6 of 6 pairs"), ("static", "20 of 20 pairs")] {
            succeeded(scratch.disco(&format!("report results/{folder}")));
            assert!(read(&scratch, &format!("results/{folder}/report.html")).contains(said), "{release} {folder}");
        }
        let charts = fs::read_dir(scratch.path("results/testbed/charts")).unwrap().count();
        assert!(charts >= 9, "{release} drew 9 charts, and this draws {charts}");
        let overlay = scratch.disco_json("report results/testbed results/template results/static");
        assert_eq!(overlay["runs"].as_array().unwrap().len(), 3);
    }
}

#[test]
fn a_simulation_repeats_exactly() {
    for_each_release(|scratch| {
        repeat(&scratch, "static");
        for file in ["pairs.csv", "nodes.csv", "topology.json"] {
            assert_eq!(read(&scratch, &format!("results/static/{file}")), read(&scratch, &format!("again/{file}")));
        }
    });
}

#[test]
fn a_scenario_plays_the_same_events() {
    let _alone = alone();
    for_each_release(|scratch| {
        let first_events = |summary: Value| [0, 1].map(|event| summary["scenario"]["events"][event]["what"].clone());
        let [then, now] = repeat(&scratch, "testbed").map(first_events);
        assert_eq!(then, now);
    });
}

#[test]
fn a_secure_simulation_opens_and_ends_in_the_same_graph() {
    let scratch = released(SECOND);
    succeeded(scratch.disco("report results/events"));
    repeat(&scratch, "events");
    // Its scenario gives one link a rate, which that release did not write down.
    let link = r#""source":"n3","target":"n5","latency_ms":15.0"#;
    let then = read(&scratch, "results/events/topology.json").replace(link, &format!(r#"{link},"rate_mbit":100.0"#));
    assert_eq!(then, read(&scratch, "again/topology.json"));
}

#[test]
fn a_template_runs_its_daemon() {
    for_each_release(|scratch| {
        let [then, now] = repeat(&scratch, "template");
        assert_eq!(then["router"], now["router"]);
    });
}

#[test]
fn the_dissector_reads_a_capture() {
    for_each_release(|scratch| {
        let hops = dissect(&scratch, "link.pcap", "-Y icmpv6.type==128 -e flatdisco.stage -e flatdisco.trail.cost");
        assert_eq!(hops, "1\t10000\n".repeat(2));
    });
    let fields = dissect(&released(SECOND), "secure.pcap", "-e flatdisco.envelope -e _ws.lua.error");
    assert!(fields.lines().any(|line| line == "3,3\t") && !fields.contains("Lua"), "{fields}");
}

#[test]
fn every_command_keeps_its_flags() {
    for_each_release(|scratch| {
        for line in read(&scratch, "flags.txt").lines() {
            let (flags, command): (Vec<_>, Vec<_>) = line.split(' ').skip(1).partition(|word| word.starts_with('-'));
            let help = succeeded(scratch.disco(&[&command[..], &["--help"]].concat().join(" ")));
            let words: Vec<&str> = help.split([' ', ',', '\n']).collect();
            flags.iter().for_each(|flag| assert!(words.contains(flag), "{command:?} has lost {flag}"));
        }
    });
}

#[test]
fn every_answer_keeps_its_json_keys() {
    for_each_release(|scratch| {
        let lab = Lab { scratch, name: unique_name() };
        for line in read(&lab.scratch, "json-keys.jsonl").lines() {
            let (command, then): (String, Value) = serde_json::from_str(line).unwrap();
            let without_lab = ["topo", "doctor", "addr", "report", "sim", "plan", "key"];
            let needs_no_lab = without_lab.iter().any(|word| command.starts_with(word));
            let now = if needs_no_lab { lab.scratch.disco_json(&command) } else { lab.json(&command) };
            assert_keeps(&then, &shape(&now), &command);
        }
    });
}

/// The supervisor's answer, and whatever follows it.
fn ask_supervisor(lab: &Lab, request: &Value) -> impl Iterator<Item = Value> + use<> {
    let address = SocketAddr::from_abstract_name(format!("disco-lab/0/{}", lab.name)).unwrap();
    let mut stream = UnixStream::connect_addr(&address).unwrap();
    stream.write_all(format!("{request}\n").as_bytes()).unwrap();
    BufReader::new(stream).lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap())
}

#[test]
fn the_supervisor_keeps_its_requests_and_events() {
    let lab = Lab { scratch: released(SECOND), name: unique_name() };
    lab.ok("up line4");
    let mut events = ask_supervisor(&lab, &json!({"version": 1, "request": "Events"}));
    assert_eq!(events.next(), Some(json!({"Ok": null})));
    for line in read(&lab.scratch, "requests.jsonl").lines() {
        let (request, then): (Value, Value) = serde_json::from_str(line).unwrap();
        assert_keeps(&then, &shape(&ask_supervisor(&lab, &request).next().unwrap()), &request.to_string());
    }
    lab.ok("probe --pairs 1");
    signal(lab.json("nodes")[0]["pid"].as_u64().unwrap() as u32, Signal::SIGKILL);
    let mut seen: Vec<Value> = Vec::new();
    for event in events {
        if event["type"] == "died" {
            lab.ok("down");
        }
        seen.push(event);
    }
    for line in read(&lab.scratch, "events.jsonl").lines() {
        let (kind, then): (String, Value) = serde_json::from_str(line).unwrap();
        let now = seen.iter().find(|event| event["type"] == kind).unwrap_or_else(|| panic!("no {kind} in {seen:?}"));
        assert_keeps(&then, &shape(now), &kind);
    }
}

#[test]
fn a_python_script_runs() {
    assert_eq!(python::run(&released(SECOND), &["script.py"]), "passed\n");
}
