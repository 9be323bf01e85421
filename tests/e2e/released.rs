//! What users wrote against a release, or stored with it, still works. `tests/released/README.md` lists the files.

use std::{fs, path::Path};

use serde_json::Value;

use crate::support::{Lab, Scratch, alone, dissect, succeeded, unique_name};

/// A scratch folder with a copy of the release's files.
fn released() -> Scratch {
    let scratch = Scratch::privileged();
    let files = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/released/954bc1a/.");
    succeeded(scratch.command("cp").arg("-r").arg(files).arg(".").output().unwrap());
    scratch
}

fn read(scratch: &Scratch, name: &str) -> String {
    fs::read_to_string(scratch.path(name)).unwrap()
}

/// The keys and types of a value, as `json-keys.jsonl` has them. The first item stands for a list.
fn shape(value: &Value) -> Value {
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
fn assert_keeps(then: &Value, now: &Value, place: &str) {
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
    let scratch = released();
    for (folder, said) in
        [("testbed", "node kill, 2 nodes"), ("template", "6 of 6 pairs"), ("static", "20 of 20 pairs")]
    {
        succeeded(scratch.disco(&format!("report results/{folder}")));
        assert!(read(&scratch, &format!("results/{folder}/report.html")).contains(said), "{folder}");
    }
    let charts = fs::read_dir(scratch.path("results/testbed/charts")).unwrap().count();
    assert!(charts >= 9, "the release drew 9 charts, and this draws {charts}");
    let overlay = scratch.disco_json("report results/testbed results/template results/static");
    assert_eq!(overlay["runs"].as_array().unwrap().len(), 3);
}

#[test]
fn a_simulation_repeats_exactly() {
    let scratch = released();
    repeat(&scratch, "static");
    for file in ["pairs.csv", "nodes.csv", "topology.json"] {
        assert_eq!(read(&scratch, &format!("results/static/{file}")), read(&scratch, &format!("again/{file}")));
    }
}

#[test]
fn a_scenario_plays_the_same_events() {
    let (scratch, _alone) = (released(), alone());
    let first_events = |summary: Value| [0, 1].map(|event| summary["scenario"]["events"][event]["what"].clone());
    let [then, now] = repeat(&scratch, "testbed").map(first_events);
    assert_eq!(then, now);
}

#[test]
fn a_template_runs_its_daemon() {
    let [then, now] = repeat(&released(), "template");
    assert_eq!(then["router"], now["router"]);
}

#[test]
fn the_dissector_reads_a_capture() {
    let hops = dissect(&released(), "link.pcap", "-Y icmpv6.type==128 -e flatdisco.stage -e flatdisco.trail.cost");
    assert_eq!(hops, "1\t10000\n".repeat(2));
}

#[test]
fn every_command_keeps_its_flags() {
    let scratch = released();
    for line in read(&scratch, "flags.txt").lines() {
        let (flags, command): (Vec<_>, Vec<_>) = line.split(' ').skip(1).partition(|word| word.starts_with('-'));
        let help = succeeded(scratch.disco(&[&command[..], &["--help"]].concat().join(" ")));
        let words: Vec<&str> = help.split([' ', ',', '\n']).collect();
        flags.iter().for_each(|flag| assert!(words.contains(flag), "{command:?} has lost {flag}"));
    }
}

#[test]
fn every_answer_keeps_its_json_keys() {
    let lab = Lab { scratch: released(), name: unique_name() };
    for line in read(&lab.scratch, "json-keys.jsonl").lines() {
        let (command, then): (String, Value) = serde_json::from_str(line).unwrap();
        let needs_no_lab = ["topo", "doctor", "addr", "report", "sim"].iter().any(|word| command.starts_with(word));
        let now = if needs_no_lab { lab.scratch.disco_json(&command) } else { lab.json(&command) };
        assert_keeps(&then, &shape(&now), &command);
    }
}
