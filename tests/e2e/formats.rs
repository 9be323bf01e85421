//! Topology files of every format.

use std::{collections::BTreeMap, fs};

use serde_json::{Value, json};

use crate::support::{Scratch, assert_fails, corpus, succeeded};

const NORDIC: &str = include_str!("../../topologies/nordic.gml");

/// Runs `disco --json topo COMMAND` on a copy of a public file, whose name gives no hint of its format.
fn topo(command: &str, name: &str) -> Option<Value> {
    let scratch = Scratch::new();
    scratch.write("file", fs::read(corpus(name)?).unwrap());
    Some(scratch.disco_json(&format!("topo {command} file")))
}

/// By the names of a link's ends, in order.
fn latencies(export: &Value) -> BTreeMap<[&str; 2], f64> {
    let links = export["links"].as_array().unwrap().iter().map(|link| {
        let [a, b] = ["source", "target"].map(|end| link[end].as_str().unwrap());
        ([a.min(b), a.max(b)], link["latency_ms"].as_f64().unwrap())
    });
    links.collect()
}

/// Each public file's name, with its nodes, links and components, and the nodes and links of the largest.
fn facts() -> Vec<(String, Vec<u64>)> {
    let Some(path) = corpus("facts.tsv") else { return Vec::new() };
    let row = |line: &str| {
        let fields: Vec<&str> = line.split('\t').collect();
        (fields[0].into(), fields[1..6].iter().map(|count| count.parse().unwrap()).collect())
    };
    let facts: Vec<_> = fs::read_to_string(path).unwrap().lines().skip(1).map(row).collect();
    assert!(!facts.is_empty());
    facts
}

#[test]
fn public_files_give_their_counts() {
    for (name, counts) in facts() {
        let info = topo("info", &name).unwrap();
        let count = |pointer: &str| info.pointer(pointer).unwrap().as_u64().unwrap();
        assert_eq!(
            ["/nodes", "/links", "/components", "/largest/nodes", "/largest/links"].map(count)[..],
            counts,
            "{name}"
        );
        let sources =
            ["attribute", "distance", "coordinates", "default"].map(|key| count(&format!("/latency_source/{key}")));
        assert_eq!(sources.iter().sum::<u64>(), counts[1], "{name}");
    }
}

#[test]
fn gml_and_graphml_give_the_same_latencies() {
    for (name, _) in facts().iter().filter(|(name, _)| name.ends_with(".gml") && name.starts_with("zoo/")) {
        let [gml, graphml] = [name, &name.replace(".gml", ".graphml")].map(|name| topo("export", name).unwrap());
        assert_eq!(latencies(&gml), latencies(&graphml), "{name}");
    }
}

#[test]
fn new_york_to_chicago_takes_about_6_ms() {
    let Some(abilene) = topo("export", "zoo/Abilene.graphml") else { return };
    assert!((5.0..7.0).contains(&latencies(&abilene)[&["Chicago", "New York"]]));
    assert_eq!(abilene["nodes"][0], json!({"id": "New York", "latitude": 40.71427, "longitude": -74.00597}));
}

#[test]
fn public_files_take_their_latencies_from_the_right_place() {
    for (name, source) in [
        ("rocketfuel/1239/latencies.intra", "attribute"),
        ("other/shadow-20_node_graph.gml", "attribute"),
        ("other/brite-as.brite", "attribute"),
        ("other/topohub-germany50.json", "distance"),
        ("other/sndlib-germany50.xml", "coordinates"),
        ("other/netjson-ninux-roma.json", "default"),
        ("caida/20090101.as-rel.txt", "default"),
    ] {
        let Some(info) = topo("info", name) else { return };
        assert_eq!(info["latency_source"][source], info["links"], "{name}");
    }
    for name in ["meshnet/freifunk-berlin.json", "other/topohub-germany50.json", "other/sndlib-germany50.xml"] {
        let latitude = topo("export", name).unwrap()["nodes"][0]["latitude"].as_f64().unwrap();
        assert!((47.0..55.0).contains(&latitude), "{name} is not in Germany");
    }
}

#[test]
fn every_export_reads_back() {
    let scratch = Scratch::new();
    scratch.write("nordic", NORDIC);
    let original = scratch.disco_json("topo export nordic");
    for to in ["json", "edges", "graphml", "dot"] {
        scratch.write("copy", succeeded(scratch.disco(&format!("topo export nordic --to {to}"))));
        assert_eq!(scratch.disco_json("topo export copy")["links"], original["links"], "{to}");
        assert_eq!(scratch.disco_json("topo info copy")["format"], to);
    }
    assert_eq!(scratch.disco_json("topo export grid4")["nodes"][2], json!({"id": "n2", "x": 0.0, "y": 1.0}));
}

#[test]
fn a_compressed_file_runs_and_says_where_its_latencies_came_from() {
    let scratch = Scratch::new();
    scratch.write("nordic", NORDIC);
    succeeded(scratch.command("gzip").arg("nordic").output().unwrap());
    let output = scratch.disco("sim nordic.gz --engine events --out out");
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    succeeded(output);
    assert!(stderr.contains("as gml; latencies: 1 link from \"latency\" in ms; 6 links from coordinates"), "{stderr}");
    assert_eq!(
        scratch.json("out/topology.json")["nodes"][3],
        json!({"id": "København", "latitude": 55.68, "longitude": 12.57})
    );
}

#[test]
fn options_overrule_what_a_file_seems_to_say() {
    let scratch = Scratch::new();
    scratch.write("bars", "1|2|2\n");
    let latency = |options: &str| scratch.disco_json(&format!("topo info bars{options}"))["latency_ms"]["max"].as_f64();
    let options = ["", " --default-latency 3", " --format edges", " --format csv --latency-unit us"];
    assert_eq!(options.map(latency), [10.0, 3.0, 2.0, 0.002].map(Some));
}

#[test]
fn a_file_that_cannot_be_read_is_status_2_with_its_name_and_line() {
    let scratch = Scratch::new();
    scratch.write("nordic.gml", NORDIC);
    scratch.write("cut.gml", &NORDIC[..NORDIC.find("Helsinki").unwrap()]);
    scratch.write("cut.gz", [0x1f, 0x8b, 8, 0]);
    scratch.write("book.xlsx", b"PK\x03\x04");
    fs::File::create(scratch.path("huge")).unwrap().set_len(2 << 30).unwrap();
    for (line, message) in [
        ("info cut.gml", "cut.gml:5: the file ends inside a string"),
        ("info cut.gz", "cut.gz: the gzip data is cut off"),
        ("info book.xlsx", "save it as CSV"),
        ("info huge", "larger than the limit of 1024 MiB"),
        ("info nordic.gml --format json", "nordic.gml:1: this is not valid JSON"),
        ("info nordic.gml --latency-attr delay", "can be one of: latency"),
        ("export geo8 --format dot", "--to chooses"),
        ("export geo8 --to dot --json", "different formats"),
    ] {
        assert_fails(scratch.disco(&format!("topo {line}")), 2, message);
    }
}

#[test]
fn each_stored_input_is_read_right_or_refused_with_a_way_on() {
    let (scratch, folder) = (Scratch::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/inputs"));
    for line in include_str!("../inputs/expected.tsv").lines().skip(1) {
        let [file, nodes, links, latency, must] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        scratch.write("file", fs::read(format!("{folder}/{file}")).unwrap());
        let output = scratch.disco("topo export file");
        let said = String::from_utf8_lossy(&output.stderr).into_owned();
        if must == "read or refuse" && output.status.code() == Some(2) {
            let names_the_cause = ["looks like", "not clear", "neither `A B`", "no latency was read"];
            assert!(names_the_cause.iter().any(|cause| said.contains(cause)) && said.contains("; "), "{file}: {said}");
            continue;
        }
        assert!(output.status.success(), "{file}: {said}");
        let export: Value = serde_json::from_slice(&output.stdout).unwrap();
        let counts = ["nodes", "links"].map(|key| export[key].as_array().unwrap().len().to_string());
        assert_eq!(counts, [nodes, links], "{file}");
        let is_warned_of = must == "read or warn" && said.contains("left out") && said.contains(latency);
        assert!(
            latency.is_empty() || is_warned_of || export["links"][0]["latency_ms"].as_f64() == latency.parse().ok(),
            "{file}: {export}"
        );
    }
}

#[test]
fn the_way_on_that_a_refusal_gives_reads_the_file() {
    let scratch = Scratch::new();
    let [matrix, repetita, wide] = [
        include_str!("../inputs/matrix-9999.csv"),
        include_str!("../inputs/repetita-ms.graph"),
        include_str!("../inputs/heading-then-wide-rows.txt"),
    ];
    for (text, advice, mended, options, links) in [
        (matrix, "replace it with NA", &*matrix.replace("9999", "NA"), "", 3),
        (matrix, "--latency-unit ms", matrix, " --latency-unit ms", 6),
        (repetita, "--latency-unit ms", repetita, " --latency-unit ms", 2),
        (wide, "--columns 1,2, with --latency-attr N", wide, " --columns 1,2 --latency-attr 4", 4),
    ] {
        scratch.write("file", text);
        assert_fails(scratch.disco("topo export file"), 2, advice);
        scratch.write("file", mended);
        let export = scratch.disco_json(&format!("topo export file{options}"));
        assert_eq!(export["links"].as_array().unwrap().len(), links, "{text}");
        assert_eq!(export["links"][0]["latency_ms"], 7.0, "{text}");
    }
}

#[test]
fn a_command_says_which_columns_it_took_and_a_lab_stops_reading_what_it_cannot_hold() {
    let scratch = Scratch::new();
    scratch.write("cables", include_str!("../inputs/cabling-device-port.csv"));
    assert_eq!(scratch.disco_json("topo info cables")["ends"], json!(["Device A", "Device B"]));
    let said = scratch.disco("sim cables --columns 3,1 --out out").stderr;
    assert!(String::from_utf8_lossy(&said).contains(r#"ends: "Device B" and "Device A""#));
    scratch.write("large", "*Vertices 9000000\n");
    assert_fails(scratch.disco("run large"), 2, "no lab here could hold more");
}
