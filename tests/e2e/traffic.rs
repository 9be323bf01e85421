//! Links with shapes, and the flows that they carry. How close a flow comes to a rate is for the benchmarks.

use std::collections::HashMap;

use nix::sys::signal::Signal;

use crate::{
    browser::Browser,
    support::{Lab, Scratch, assert_fails, signal, succeeded, unique_name, wait_until},
};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../topologies");

pub(crate) type Row = HashMap<String, String>;

pub(crate) fn rows(scratch: &Scratch, file: &str) -> Vec<Row> {
    csv::Reader::from_path(scratch.path(file)).unwrap().into_deserialize().map(Result::unwrap).collect()
}

pub(crate) fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap_or_else(|_| panic!("{column} of {row:?}"))
}

#[track_caller]
pub(crate) fn between<'a>(rows: &'a [Row], source: &str, target: &str) -> &'a Row {
    rows.iter().find(|row| row["source"] == source && row["target"] == target).unwrap()
}

#[test]
fn flows_share_a_bottleneck_in_a_live_lab_whose_rates_are_scaled_only_meanwhile() {
    let lab = Lab::up(&format!("{EXAMPLES}/dumbbell.csv --shapes"));
    let flows =
        "source,target,rate_mbit,start_s,seconds\nleft1,right1\nleft2,right2\nleft3,right1,4,1,1\nright2,left1,2\n";
    lab.scratch.write("flows.csv", flows);
    let summary = lab.json("traffic flows.csv --seconds 3 --traffic-scale 0.25 --out out");
    let [flows, links, rates] = ["flows", "links", "rates"].map(|name| rows(&lab.scratch, &format!("out/{name}.csv")));
    let kinds = Vec::from_iter(flows.iter().map(|flow| (&*flow["kind"], &*flow["offered_mbit"])));
    assert_eq!(kinds, [("tcp", ""), ("tcp", ""), ("udp", "1.0"), ("udp", "0.5")]);
    assert_eq!((&summary["traffic"]["flows"], links.len()), (&4.into(), 12));

    let bottleneck = between(&links, "hub-left", "hub-right");
    let (mbit, utilization) = (number(bottleneck, "mbit"), number(bottleneck, "utilization"));
    assert!(utilization <= 1.0 && (mbit / utilization - 5.0).abs() < 0.01, "{bottleneck:?}");
    let by_tcp = number(&flows[0], "mbit") + number(&flows[1], "mbit");
    assert!(by_tcp > 0.0 && by_tcp < 5.0 && number(&flows[0], "rtt_ms") >= 28.0, "{flows:?}");
    if summary["traffic"]["host_limited"] == false {
        assert!(utilization > 0.8 && (number(&flows[3], "mbit") - 0.5).abs() < 0.03, "{summary} {flows:?}");
    }
    let seconds_of =
        |flow: &str| Vec::from_iter(rates.iter().filter(|row| row["flow"] == flow).map(|row| &*row["time_s"]));
    assert_eq!((seconds_of("0"), seconds_of("2")), (vec!["0", "1", "2"], vec!["1"]));
    assert_eq!(lab.scratch.json("out/topology.json")["links"][3]["rate_mbit"], 20.0);

    let mut browser = Browser::open(&lab.scratch, "out/report.html");
    assert!(
        browser.text("#details li").starts_with("hub-left → hub-right") && browser.text("#load-key").contains("100%")
    );
    browser.assert_quiet();

    // Ctrl-C ends a load, and leaves room for the next.
    let mut endless = lab.scratch.spawn(&format!("traffic --lab {} permutation --seconds 1000", lab.name));
    wait_until("it runs", || !lab.run("exec left1 -- grep -c : /proc/net/udp6").stdout.starts_with(b"1\n"));
    assert_fails(lab.run("traffic permutation"), 2, "carrying other traffic");
    signal(endless.0.id(), Signal::SIGINT);
    assert!(!endless.0.wait().unwrap().success());

    // No host sends a terabit a second.
    lab.scratch.write("flood.csv", "source,target,rate_mbit\nleft1,left2,1000000\n");
    let output = lab.run("traffic flood.csv --seconds 0.2 --traffic-scale 1 --out out --force");
    assert!(String::from_utf8_lossy(&output.stderr).contains("Try --traffic-scale"));
    assert!(succeeded(output).contains("HOST-LIMITED"));
    let traffic = &lab.scratch.json("out/summary.json")["traffic"];
    assert!(traffic["host_limited"] == true && traffic["suggested_scale"].as_f64() < Some(0.01), "{traffic}");
    let access = between(&rows(&lab.scratch, "out/links.csv"), "left1", "hub-left").clone();
    assert!((number(&access, "mbit") / number(&access, "utilization") - 100.0).abs() < 0.1, "{access:?}");
}

#[test]
fn scaled_traffic_may_end_before_a_play_and_a_slow_path_loses_nothing() {
    let lab = Lab { scratch: Scratch::privileged(), name: unique_name() };
    let timeline = "time_s,source,target,state,latency_ms,rate_mbit\n0,a,b,up,1,0.2\n0,b,c,up,1,0.2\n0,c,d,up,0,\n\
                    0.7,c,d,,1,\n3,c,d,,2,\n";
    lab.scratch.write("slow.csv", timeline);
    // The first is one datagram, which takes half a second on each link.
    lab.scratch.write("flows.csv", "source,target,rate_mbit,start_s,seconds\na,c,0.96,0.9,0.1\nc,d,10,0,0.4\n");
    lab.ok("up slow.csv");
    let options = "--traffic flows.csv --traffic-scale 0.1 --seconds 1 --duration 3.5 --random-pings 0 --pairs 1";
    let summary = lab.json(&format!("play {options} --out out"));
    assert!(summary["timeline"]["changes"] == 2 && summary["timeline"]["cut_short"].is_null(), "{summary}");
    let [flows, links] = ["flows", "links"].map(|name| rows(&lab.scratch, &format!("out/{name}.csv")));
    assert_eq!(number(&flows[0], "loss_percent"), 0.0, "{flows:?}");
    // The relay took this link over from the kernel, after it had carried its flow.
    assert!(summary["traffic"]["host_limited"] == true || number(between(&links, "c", "d"), "mbit") > 0.3, "{links:?}");
}

#[test]
fn each_direction_has_its_own_shape_and_a_scenario_changes_one_under_traffic() {
    let lab = Lab { scratch: Scratch::privileged(), name: unique_name() };
    lab.scratch.write("net.csv", "source,target,latency_ms\na,b,7\nb,a,90\nb,c,1\n");
    lab.scratch.write("flows.csv", "source,target,rate_mbit\nb,c,2\nc,b,2\n");
    lab.scratch.write(
        "slow.toml",
        "[[event]]\nat = 1\naction = 'link set'\nnodes = ['c', 'b']\nrate_mbit = 0.5\none_way = true\n",
    );
    let summary =
        lab.json("run net.csv --traffic flows.csv --scenario slow.toml --duration 3 --pairs all --out out --keep");
    assert!(
        summary["half_round_trips"] == true && summary["stretch"]["later"]["measured"]["p50"].as_f64() >= Some(1.0)
    );
    let pairs = rows(&lab.scratch, "out/pairs.csv");
    for (ends, least_ms) in [(["a", "b"], 7.0), (["b", "a"], 90.0)] {
        let pair = between(&pairs, ends[0], ends[1]);
        assert!(number(pair, "shortest_ms") == 48.5 && number(pair, "one_way_ms") >= least_ms, "{pair:?}");
    }
    let (rates, links) = (rows(&lab.scratch, "out/rates.csv"), rows(&lab.scratch, "out/links.csv"));
    let last_second = rates.iter().find(|row| row["source"] == "c" && row["time_s"] == "2").unwrap();
    assert!(number(last_second, "mbit") <= 0.5, "{rates:?}");
    assert!(
        number(between(&links, "c", "b"), "dropped") > 0.0 && between(&links, "b", "c")["dropped"] == "0",
        "{links:?}"
    );

    lab.ok("link set b a --latency 7 --loss 100 --one-way");
    lab.ok("link set b a --loss 0 --one-way");
    lab.ok("wait");
    assert!(lab.json("probe --pairs 1 --out even").get("half_round_trips").is_none());
    let links = &lab.scratch.json("even/topology.json")["links"];
    assert_eq!(links[0], serde_json::json!({"source": "a", "target": "b", "latency_ms": 7.0}));
    assert_eq!(links[1]["reverse"], serde_json::json!({"rate_mbit": 0.5}));
}

#[test]
fn a_simulation_gives_the_loads_of_every_protocol() {
    let scratch = Scratch::new();
    let total = |folder: &str| {
        rows(&scratch, &format!("{folder}/links.csv")).iter().map(|link| number(link, "mbit")).sum::<f64>()
    };
    let protocols = ["path-vector", "disco", "disco3", "nddisco", "s4", "vrr"];
    for protocol in protocols {
        let summary = scratch
            .disco_json(&format!("sim geo128 --protocol {protocol} --traffic permutation --pairs 1 --out {protocol}"));
        assert_eq!((&summary["traffic"]["flows"], &summary["traffic"]["fairness"]), (&128.into(), &1.0.into()));
        assert!(total(protocol) > 128.0 * 0.01);
    }
    assert!(total("vrr") > 1.5 * total("path-vector"));
    succeeded(scratch.disco(&format!("report {} --out all", protocols.join(" "))));
    assert!(std::fs::read_to_string(scratch.path("all/charts/link-loads.svg")).unwrap().contains("VRR"));

    // A datagram has 1,200 bytes of payload, in a frame of 1,344.
    scratch.write("flows.csv", "source,target,rate_mbit,seconds\nleft1,right1,24,5\nright2,left3,9.6,\n");
    for engine in ["static", "events"] {
        scratch
            .disco_json(&format!("sim {EXAMPLES}/dumbbell.csv --engine {engine} --traffic flows.csv --out {engine}"));
        let [links, flows] = ["links", "flows"].map(|name| rows(&scratch, &format!("{engine}/{name}.csv")));
        let load =
            |source, target| ["mbit", "utilization"].map(|column| number(between(&links, source, target), column));
        assert_eq!([load("hub-left", "hub-right"), load("hub-right", "hub-left")], [[13.44, 0.672], [10.752, 0.5376]]);
        assert_eq!([&flows[0]["mbit"], &flows[1]["mbit"]], ["", "9.6"]);
    }
    // These take turns, so neither overloads the link of 20 Mbit/s.
    scratch.write("turns.csv", "source,target,rate_mbit,start_s,seconds\nleft1,right1,12,0,5\nleft2,right2,12,5,5\n");
    let turns = scratch.disco_json(&format!("sim {EXAMPLES}/dumbbell.csv --traffic turns.csv --out turns"));
    assert_eq!(turns["traffic"]["total_mbit"], 12.0);
    scratch.write("turns/links.csv", "source,target,mbit\nleft1,hub-left,1\n");
    assert_eq!(scratch.disco("report turns").status.code(), Some(2));

    // Probes are lost here, and that must not take a flow's load off its links.
    let ring = String::from_iter((0..21).map(|node| format!("{node},{},5\n", (node + 1) % 21)));
    scratch.write("lossy.csv", format!("source,target,loss_percent\n{ring}"));
    for engine in ["static", "events"] {
        scratch.disco(&format!(
            "sim lossy.csv --engine {engine} --protocol path-vector --traffic permutation --out lossy-{engine}"
        ));
    }
    assert_eq!(total("lossy-events"), total("lossy-static"));
    scratch.disco_json("sim line2 --out static --force");
    assert!(!scratch.path("static/links.csv").exists() && !scratch.path("static/charts/link-loads.svg").exists());
}

#[test]
fn a_bad_load_is_refused_before_a_lab_is_built() {
    let scratch = Scratch::new();
    scratch.write("typo.csv", "source,target\nn0,n1\nn1,m2\n");
    scratch.write("tcp.csv", "source,target\nn0,n1\n");
    for (line, expected) in [
        ("run line3 --traffic typo.csv", "typo.csv:3: there is no node \"m2\"; did you mean \"n2\"?"),
        ("run line3 --traffic missing.csv", "missing.csv is not a file"),
        ("run line3 --traffic demands", "no demands of its own"),
        ("run line3 --traffic tcp.csv --router none", "needs a router"),
        ("run line3 --traffic tcp.csv --traffic-scale 0", "expected a positive number"),
        ("run line3 --seconds 3", "--traffic"),
        ("sim line3 --traffic tcp.csv", "a simulation has no TCP"),
        (&format!("sim {EXAMPLES}/handover.csv --traffic permutation"), "stands still"),
    ] {
        assert_fails(scratch.disco(line), 2, expected);
    }
}
