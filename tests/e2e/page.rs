//! The report, in a real browser.

use std::{
    collections::{BTreeSet, HashMap},
    fs,
};

use serde_json::{Value, json};

use crate::{
    browser::Browser,
    support::{Scratch, assert_fails, succeeded},
};

/// What the files in `out` say, read apart from the product's own reader.
struct Files {
    names: Vec<String>,
    latency: HashMap<[usize; 2], f64>,
    pairs: Vec<HashMap<String, String>>,
    nodes: Vec<HashMap<String, String>>,
}

impl Files {
    fn read(scratch: &Scratch) -> Self {
        let topology = scratch.json("out/topology.json");
        let list = |key: &str| topology[key].as_array().unwrap();
        let position = |name: &Value| list("nodes").iter().position(|node| node["id"] == *name).unwrap();
        let both_ways = |link: &Value| {
            let [a, b] = ["source", "target"].map(|end| position(&link[end]));
            [[a, b], [b, a]].map(|ends| (ends, link["latency_ms"].as_f64().unwrap()))
        };
        let [pairs, nodes] = ["out/pairs.csv", "out/nodes.csv"]
            .map(|name| csv::Reader::from_path(scratch.path(name)).unwrap().into_deserialize().flatten().collect());
        let names = list("nodes").iter().map(|node| node["id"].as_str().unwrap().into()).collect();
        Self { names, latency: list("links").iter().flat_map(both_ways).collect(), pairs, nodes }
    }

    /// Checks the three routes on the map against `pairs.csv`, and returns the first packet's row.
    fn assert_pair_is_drawn(&self, browser: &mut Browser) -> &HashMap<String, String> {
        let [first, later, shortest] = ["first", "later", "shortest"].map(|kind| browser.route(kind));
        let ends = [first[0], first[first.len() - 1]];
        let [source, target] = ends.map(|node| self.names[node].as_str());
        let is = |field: &str, name: &str| field.strip_prefix('\'').unwrap_or(field) == name;
        let rows: Vec<_> =
            self.pairs.iter().filter(|row| is(&row["source"], source) && is(&row["target"], target)).collect();
        for (row, drawn) in [(rows[0], first), (rows[1], later)] {
            assert_eq!(row["path"].split(' ').map(|node| node.parse().unwrap()).collect::<Vec<usize>>(), drawn);
            let told = browser.text(&format!("#about-{}", row["packet"]));
            assert!(told.contains(&format!("over {} hop", row["hops"])), "{told}");
        }
        assert_eq!([shortest[0], shortest[shortest.len() - 1]], ends);
        let length: f64 = shortest.windows(2).map(|hop| self.latency[&[hop[0], hop[1]]]).sum();
        assert!((length - rows[0]["shortest_ms"].parse::<f64>().unwrap()).abs() < 1e-6);
        assert_eq!(browser.text("#details h3"), format!("{source} → {target}"));
        assert!(browser.text("#pair :checked").ends_with(&format!("{source} → {target}")));
        rows[0]
    }

    /// By Bellman and Ford.
    fn distances_from(&self, node: usize) -> Vec<f64> {
        let mut distance = vec![f64::MAX; self.names.len()];
        distance[node] = 0.0;
        for (&[a, b], latency) in self.names.iter().flat_map(|_| &self.latency) {
            distance[b] = distance[b].min(distance[a] + latency);
        }
        distance
    }
}

fn stretch(row: &HashMap<String, String>) -> f64 {
    let [path, shortest] = ["path_ms", "shortest_ms"].map(|column| row[column].parse::<f64>().unwrap());
    path / shortest
}

fn simulated(topo: &str) -> Scratch {
    let scratch = Scratch::new();
    succeeded(scratch.disco(&format!("sim {topo} --engine events --out out")));
    scratch
}

fn read(scratch: &Scratch, name: &str) -> String {
    fs::read_to_string(scratch.path(name)).unwrap()
}

fn edit_summary(scratch: &Scratch, edit: impl FnOnce(&mut Value)) {
    let mut summary = scratch.json("out/summary.json");
    edit(&mut summary);
    scratch.write("out/summary.json", summary.to_string());
}

#[test]
fn the_map_draws_the_chosen_pair_and_node() {
    let scratch = simulated("geo64 --pairs 300");
    let (files, mut browser) = (Files::read(&scratch), Browser::open(&scratch, "out/report.html"));
    let verdict = browser.text("#verdict strong");
    assert_eq!(verdict, "300 of 300 pairs\nHeld\nNot timed\nEvent simulation");
    let landmarks: BTreeSet<usize> = (0..64).filter(|&node| files.nodes[node]["landmark"] == "true").collect();
    assert_eq!(browser.nodes(".landmark"), landmarks);

    let worst = files.assert_pair_is_drawn(&mut browser);
    assert_eq!(stretch(worst), files.pairs.iter().step_by(2).map(stretch).fold(0.0, f64::max));
    browser.press("#pair", "ArrowDown", 40);
    assert_ne!(files.assert_pair_is_drawn(&mut browser), worst);

    // Routes stay on their nodes as the map moves.
    for (key, code) in [("+", 187), ("ArrowLeft", 37), ("0", 48)] {
        let outline = "document.querySelector('#map .route.first').getAttribute('d')";
        let before: String = browser.value(outline);
        browser.press("#map", key, code);
        browser.wait_for(&format!("{outline} !== '{before}'"));
        files.assert_pair_is_drawn(&mut browser);
    }

    browser.click("[data-node='17']");
    assert_eq!(browser.text("#details h3"), "n17");
    let (members, distance) = (browser.nodes(".member"), files.distances_from(17));
    let estimate: f64 = files.nodes[17]["estimate"].parse().unwrap();
    assert_eq!(members.len() as f64, (estimate * estimate.log2()).sqrt().ceil());
    let reach = members.iter().map(|&node| distance[node]).fold(0.0, f64::max);
    assert!((0..64).all(|node| node == 17 || members.contains(&node) || distance[node] >= reach - 1e-9));
    assert_eq!(members.difference(&landmarks).count().to_string(), files.nodes[17]["vicinity_routes"]);

    browser.click("#details li button");
    let own = files.assert_pair_is_drawn(&mut browser);
    assert!([&own["source"], &own["target"]].contains(&&"n17".into()) && browser.nodes(".member").is_empty());
    browser.assert_quiet();
}

#[test]
fn hostile_names_stay_text() {
    let names = [
        "</script><script>broken=1</script>",
        "<!--<script>",
        "<img/src=x/onerror=broken=1>",
        "=1+1",
        "'\"&amp;",
        "a\u{1}]]>",
    ];
    let scratch = Scratch::new();
    scratch.write(
        "ring.txt",
        (0..6).map(|node| format!("{} {} 1{node}\n", names[node], names[(node + 1) % 6])).collect::<String>(),
    );
    succeeded(scratch.disco("sim ring.txt --engine events --pairs all --out out"));
    // An edge list cannot hold a line separator, and other formats can.
    for file in ["out/topology.json", "out/pairs.csv", "out/nodes.csv"] {
        scratch.write(file, read(&scratch, file).replace("]]>", "]]>\u{2028}"));
    }
    edit_summary(&scratch, |summary| {
        let event = |(at, name)| json!({"at_seconds": at, "what": name, "sent": 1, "delivered": 1, "messages": 1});
        let events: Vec<Value> = (0..).zip(names).map(event).collect();
        summary["scenario"] = json!({"events": events, "timeline": [{"sent": 2, "delivered": 1}]});
        summary["command"] = json!(names[0]);
    });
    succeeded(scratch.disco("report out"));

    let (files, mut browser) = (Files::read(&scratch), Browser::open(&scratch, "out/report.html"));
    assert_eq!(browser.text(".command"), names[0]);
    let mut shown = BTreeSet::new();
    for _ in names {
        browser.press("#node", "ArrowDown", 40);
        shown.insert(browser.text("#details h3"));
    }
    assert_eq!(shown, files.names.iter().cloned().collect());
    browser.press("#pair", "End", 35);
    files.assert_pair_is_drawn(&mut browser);
    let chart = json!(read(&scratch, "out/charts/delivery.svg"));
    let as_xml: String = browser
        .value(&format!("new DOMParser().parseFromString({chart}, 'image/svg+xml').documentElement.textContent"));
    assert!(
        as_xml.contains(names[2]) && as_xml.contains("a\u{fffd}]]>") && !as_xml.contains("error on line"),
        "{as_xml}"
    );
    assert!(browser.each::<String>("meta[http-equiv]", "it.content")[0].starts_with("default-src 'none'"));
    browser.assert_quiet();
}

#[test]
fn a_bounded_map_keeps_the_lost_and_the_worst() {
    let scratch = simulated("gnm64 --pairs all");
    let mut lines: Vec<String> = read(&scratch, "out/pairs.csv").lines().map(String::from).collect();
    let lost: Vec<String> = lines[8064].split(',').take(4).map(String::from).collect();
    lines[8064] = lost.join(",") + &",".repeat(lines[0].split(',').count() - 4);
    scratch.write("out/pairs.csv", lines.join("\n"));
    edit_summary(&scratch, |summary| {
        summary["pairs"]["delivered"] = json!(4031);
        summary["pairs"]["lost"] = json!(1);
        summary["protocol"] = json!("s4");
        summary["bounds"] = json!({"first": 1.5, "later": null});
    });
    succeeded(scratch.disco("report out"));

    let (files, mut browser) = (Files::read(&scratch), Browser::open(&scratch, "out/report.html"));
    let firsts: Vec<f64> = files.pairs.iter().step_by(2).map(stretch).collect();
    let broken = firsts.iter().filter(|stretch| **stretch > 1.5).count();
    let verdict = browser.text("#verdict .bad strong").replace(',', "");
    assert_eq!(verdict, format!("4031 of 4032 pairs\nBroken by {broken} pairs"));
    assert!(browser.text(".note").contains("holds 2,000 of the 4,032 pairs"));
    assert_eq!(browser.text("#details h3"), format!("{} → {}", lost[0], lost[1]));
    assert!(browser.text("#about-later").contains("was lost") && browser.route("later").is_empty());
    browser.press("#pair", "ArrowDown", 40);
    assert_eq!(stretch(files.assert_pair_is_drawn(&mut browser)), firsts.iter().copied().fold(0.0, f64::max));

    browser.click("[data-node='5']");
    let landmarks = browser.nodes(".landmark");
    let is_in_cluster = |&node: &usize| {
        let distance = files.distances_from(node);
        node != 5 && landmarks.iter().all(|&landmark| distance[5] <= distance[landmark])
    };
    assert_eq!(browser.nodes(".member"), (0..64).filter(is_in_cluster).collect());
    browser.assert_quiet();
}

#[test]
fn runs_are_overlaid_and_nothing_is_overwritten_unasked() {
    let scratch = simulated("ring12");
    let page = read(&scratch, "out/report.html");
    fs::remove_file(scratch.path("out/report.html")).unwrap();
    assert_eq!(scratch.disco_json("report out")["report"], "out/report.html");
    assert_eq!(read(&scratch, "out/report.html"), page);

    succeeded(scratch.disco("sim ring12 --engine events --seed 2 --out other"));
    assert_fails(scratch.disco("report out other --out out"), 2, "--force");
    let written = scratch.disco_json("report out other");
    assert_eq!(
        (&written["runs"], &written["report"]),
        (&json!(["seed 1", "seed 2"]), &json!("results/overlay/report.html"))
    );
    assert_eq!(scratch.disco_json("report out out")["report"], "results/overlay-2/report.html");
    assert_eq!(read(&scratch, "out/report.html"), page);
    assert_eq!(scratch.disco_json("report out results/overlay other")["runs"], written["runs"]);
    assert_fails(scratch.disco("report results/overlay"), 2, "there is no results/overlay/summary.json");

    let chart = read(&scratch, "results/overlay/charts/stretch-first.svg");
    assert!(chart.matches("<polyline").count() == 4 && chart.contains(">seed 2<") && chart.contains(">bound of 7<"));
    let mut browser = Browser::open(&scratch, "results/overlay/report.html");
    assert_eq!(browser.text(".verdicts tbody th"), "seed 1\nseed 2");
    assert_eq!(browser.each::<Value>("figure svg", "0").len(), written["charts"].as_array().unwrap().len());
    browser.assert_quiet();
}

#[test]
fn congestion_counts_later_packets_and_a_large_network_gets_only_charts() {
    // On a line of four, the links carry 6, 8 and 6 of the 12 pairs.
    let scratch = simulated("line4");
    let row = "</th><td>6.7</td><td>6</td><td>8</td><td>8</td>";
    assert_eq!(read(&scratch, "out/report.html").matches(row).count(), 2);

    edit_summary(&scratch, |summary| {
        summary["topology"] = json!({"nodes": 1_000_000, "links": 4});
        summary["engine"] = json!("static");
        summary["key_of_a_later_version"] = summary.as_object_mut().unwrap().remove("messages").unwrap();
    });
    fs::remove_file(scratch.path("out/topology.json")).unwrap();
    scratch.write("out/charts/mine.svg", "");
    succeeded(scratch.disco("report out"));
    let page = read(&scratch, "out/report.html");
    assert!(page.contains("too large for a map") && page.contains("counted at 4 of 1,000,000 nodes"));
    assert!(page.contains("on a link</th><td>5.0</td>") && !page.contains("<script"));
    let exists = |chart: &str| scratch.path(&format!("out/charts/{chart}.svg")).exists();
    assert_eq!(["congestion", "mine", "messages"].map(exists), [true, true, false]);
}

#[test]
fn a_damaged_folder_gets_an_error_that_names_the_file() {
    let scratch = simulated("line4");
    assert_fails(scratch.disco("report nowhere"), 2, "there is no nowhere/summary.json");
    for (file, old, new, message) in [
        ("summary.json", "\"format\": 1", "\"format\": 2", "summary.json has format 2"),
        ("summary.json", "\"pairs\"", "\"pears\"", "summary.json: missing field `pairs`"),
        ("summary.json", "\"probed\": 12", "\"probed\": 13", "pairs.csv: it has 12 of 12 pairs delivered"),
        ("topology.json", "}]}", "", "topology.json: EOF"),
        ("topology.json", "\"target\":\"n1\"", "\"target\":\"n9\"", "topology.json: \"n9\" is not among"),
        ("pairs.csv", ",0 1\n", ",0 99\n", "pairs.csv: line 2: `path` should be"),
        ("pairs.csv", ",0 1 2\n", ",0 2\n", "pairs.csv: line 4: `path` should be"),
        ("pairs.csv", "first,10.0", "first,NaN", "pairs.csv: line 2: `shortest_ms` should be"),
        ("pairs.csv", "path_ms", "length", "pairs.csv: its first line names no column `path_ms`"),
        ("nodes.csv", "n3,", "n3,,", "nodes.csv: line 5 has"),
    ] {
        let (path, whole) = (format!("out/{file}"), read(&scratch, &format!("out/{file}")));
        scratch.write(&path, whole.replacen(old, new, 1));
        assert_fails(scratch.disco("report out"), 2, message);
        scratch.write(&path, whole);
    }
    fs::remove_file(scratch.path("out/nodes.csv")).unwrap();
    assert_fails(scratch.disco("report out"), 2, "nodes.csv: No such file");
}

#[test]
fn a_page_that_cannot_be_written_costs_no_other_result() {
    let scratch = Scratch::new();
    fs::create_dir_all(scratch.path("out/report.html")).unwrap();
    assert_fails(scratch.disco("sim line4 --engine events --out out"), 0, "the report is not complete");
    assert_eq!(scratch.json("out/summary.json")["pairs"]["delivered"], 12);
}

#[test]
fn a_stored_run_with_a_long_tail_of_slow_packets_is_not_called_faithful() {
    let scratch = simulated("line4");
    for (tail, verdict) in [(0.09, "Faithful"), (1.21, "Poor")] {
        edit_summary(&scratch, |summary| {
            let errors = json!({"mean": 0.02, "p50": 0.01, "p99": tail, "max": 2.0});
            summary["fidelity"] = json!({"ok": true, "error": errors, "first": errors, "later": errors});
            summary["real_time_priority"] = json!(false);
            summary["steal_percent"] = json!(12.3);
        });
        succeeded(scratch.disco("report out"));
        let page = read(&scratch, "out/report.html");
        assert!(page.contains(&format!(">{verdict}<")) && page.contains("lacked real-time priority"), "{verdict}");
        assert!(page.contains("The hypervisor took 12%"), "{verdict}");
    }
}

#[test]
fn a_stored_run_says_which_times_were_stretched() {
    let scratch = simulated("line4");
    edit_summary(&scratch, |summary| {
        let event = |what: &str, slowdown: f64| json!({"at_seconds": 0, "what": what, "heal_seconds": 2, "sent": 1, "delivered": 1, "slowdown": slowdown});
        summary["scenario"] = json!({"events": [event("calm", 1.0), event("crowded", 3.5)]});
        summary["converge_slowdown"] = json!(7.5);
    });
    succeeded(scratch.disco("report out"));
    let page = read(&scratch, "out/report.html");
    for words in
        [">calm</th>", ">crowded (stretched", "converged again (stretched", "up to 3.5 times", "up to 7.5 times"]
    {
        assert!(page.contains(words), "{words}");
    }
}

#[test]
fn the_map_tells_late_lost_and_unmeasured_pairs_apart() {
    let scratch = simulated("line3");
    let mut lines: Vec<String> = read(&scratch, "out/pairs.csv").lines().map(String::from).collect();
    for row in [1, 3, 5] {
        lines[row] = lines[row].split(',').take(4).collect::<Vec<_>>().join(",") + ",,,,,";
    }
    scratch.write("out/pairs.csv", lines.join("\n"));
    let titles = |late: usize, lost: usize, unmeasured: usize| {
        let pairs = json!({"probed": 6, "delivered": 3, "late": late, "lost": lost, "unmeasured": unmeasured});
        edit_summary(&scratch, |summary| summary["pairs"] = pairs);
        succeeded(scratch.disco("report out"));
        let options = Browser::open(&scratch, "out/report.html").text("#pair option");
        options.lines().skip(1).take(3).map(|title| title.split(" · ").next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    scratch.write("out/undelivered.csv", "source,target,why\nn0,n1,late\nn0,n2,lost\nn1,n0,unmeasured\n");
    assert_eq!(titles(1, 1, 1), ["late", "lost", "unmeasured"]);

    // A stored folder may have only the summary's counts.
    fs::remove_file(scratch.path("out/undelivered.csv")).unwrap();
    assert_eq!(titles(3, 0, 0), ["late"; 3]);
    assert_eq!(titles(2, 1, 0), ["not delivered"; 3]);
}
