//! `disco run`, and the files that it writes.

use std::collections::HashMap;

use serde_json::Value;

use crate::support::{DISCO, Scratch, alone, corpus, succeeded};

type Row = HashMap<String, String>;

fn rows(scratch: &Scratch, name: &str) -> Vec<Row> {
    csv::Reader::from_path(scratch.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
}

fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

/// The node names and the link latencies of `topology.json`, with all distances by Floyd and Warshall.
struct Map {
    names: Vec<String>,
    link: Vec<Vec<f64>>,
    distance: Vec<Vec<f64>>,
}

impl Map {
    fn new(topology: &Value) -> Self {
        let names: Vec<String> =
            topology["nodes"].as_array().unwrap().iter().map(|node| node["id"].as_str().unwrap().into()).collect();
        let n = names.len();
        let mut link = vec![vec![f64::INFINITY; n]; n];
        for entry in topology["links"].as_array().unwrap() {
            let [a, b] = ["source", "target"].map(|end| names.iter().position(|name| entry[end] == **name).unwrap());
            link[a][b] = entry["latency_ms"].as_f64().unwrap();
            link[b][a] = link[a][b];
        }
        let mut distance = link.clone();
        for (via, a, b) in (0..n * n * n).map(|i| (i / n / n, i / n % n, i % n)) {
            distance[a][b] = distance[a][b].min(distance[a][via] + distance[via][b]);
        }
        Self { names, link, distance }
    }
}

#[test]
fn a_lab_of_64_nodes_gives_figures_that_its_files_bear_out() {
    let (scratch, _alone) = (Scratch::privileged(), alone());
    let summary = scratch.disco_json("run geo64 --pairs 200 --out out");
    assert_eq!(summary, scratch.json("out/summary.json"));
    assert_eq!((&summary["format"], &summary["engine"]), (&1.into(), &"testbed".into()));
    assert_eq!((&summary["pairs"]["probed"], &summary["pairs"]["delivered"]), (&200.into(), &200.into()));

    let (map, pairs) = (Map::new(&scratch.json("out/topology.json")), rows(&scratch, "out/pairs.csv"));
    for row in &pairs {
        let path: Vec<usize> = row["path"].split(' ').map(|node| node.parse().unwrap()).collect();
        let (source, target) = (path[0], path[path.len() - 1]);
        assert_eq!([&map.names[source], &map.names[target]], [&row["source"], &row["target"]]);
        let length: f64 = path.windows(2).map(|hop| map.link[hop[0]][hop[1]]).sum();
        assert!((length - number(row, "path_ms")).abs() < 1e-6, "{row:?}");
        assert!((map.distance[source][target] - number(row, "shortest_ms")).abs() < 1e-6, "{row:?}");
        // A busy host can only make a packet later.
        assert!(number(row, "one_way_ms") >= length, "{row:?}");
        assert!(number(row, "rtt_ms") >= number(row, "one_way_ms") + number(row, "shortest_ms"), "{row:?}");
    }
    for (packet, bound) in [("first", 7.0), ("later", 3.0)] {
        for (kind, column) in [("path", "path_ms"), ("measured", "one_way_ms")] {
            let stretches = pairs
                .iter()
                .filter(|row| row["packet"] == packet)
                .map(|row| number(row, column) / number(row, "shortest_ms"));
            assert!(
                (stretches.sum::<f64>() / 200.0 - summary["stretch"][packet][kind]["mean"].as_f64().unwrap()).abs()
                    < 1e-9
            );
        }
        assert!(summary["stretch"][packet]["path"]["max"].as_f64().unwrap() <= bound);
    }
    let entries: f64 = rows(&scratch, "out/nodes.csv").iter().map(|row| number(row, "entries")).sum();
    assert_eq!(summary["state"]["entries"]["mean"], entries / 64.0);

    // The same state machines on the virtual clock send each packet the same way.
    scratch.disco_json("sim geo64 --engine events --pairs 200 --out sim");
    let paths = |rows: &[Row]| rows.iter().map(|row| row["path"].clone()).collect::<Vec<_>>();
    assert_eq!(paths(&pairs), paths(&rows(&scratch, "sim/pairs.csv")));
}

#[test]
fn small_and_odd_graphs_deliver_every_pair() {
    let scratch = Scratch::privileged();
    scratch.write("odd.txt", "=cmd() Zürich 0\nZürich a,\"b\" 2.5\na,\"b\" -x\nisland islet\n");
    std::thread::scope(|scope| {
        for (topo, pairs) in [("line2", 2), ("ring3", 6), ("gnm11", 110), ("star12", 132), ("odd.txt", 12)] {
            let scratch = &scratch;
            scope.spawn(move || {
                assert_eq!(
                    scratch.disco_json(&format!("run {topo} --pairs all --out out-{topo}"))["pairs"]["delivered"],
                    pairs
                )
            });
        }
    });
    let names: Vec<String> =
        rows(&scratch, "out-odd.txt/nodes.csv").into_iter().map(|row| row["name"].clone()).collect();
    assert_eq!(names, ["'=cmd()", "Zürich", "a,\"b\"", "'-x"]);
}

#[test]
fn short_links_are_scaled_to_suit_the_host_and_the_factor_is_recorded() {
    let scratch = Scratch::privileged();
    scratch.write("short.txt", "a b 0.1\nb c 0.2\n");
    let summary = scratch.disco_json("run short.txt --latency-scale auto --pairs 1 --out out");
    let factor = summary["latency_scale"].as_f64().unwrap();
    assert!(factor > 1.0, "{factor}");
    let longer = scratch.json("out/topology.json")["links"][1]["latency_ms"].as_f64().unwrap();
    assert!((longer - 0.2 * factor).abs() < 1e-6, "{longer} for {factor}");
    assert_eq!(scratch.disco_json("sim short.txt --latency-scale 2.5 --out simulated")["latency_scale"], 2.5);
}

#[test]
fn a_low_soft_limit_on_open_files_is_raised() {
    let scratch = Scratch::privileged();
    let table = succeeded(
        scratch
            .command("sh")
            .args(["-c", "ulimit -Sn 32 && exec \"$0\" run star40 --pairs 20", DISCO])
            .output()
            .unwrap(),
    );
    assert!(table.contains("delivery  20 of 20 pairs"), "{table}");
    assert!(scratch.path("results/star40-testbed-seed1/summary.json").exists());
}

#[test]
fn a_real_map_delivers_within_the_bounds() {
    let Some(map) = corpus("rocketfuel/1221/latencies.intra") else { return };
    let (scratch, _alone) = (Scratch::privileged(), alone());
    let output = scratch.command(DISCO).args(["run", "--pairs", "200"]).arg(map).output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("3 components; running the largest, with 104 of 108 nodes")
    );
    assert!(succeeded(output).contains("delivery  200 of 200 pairs"));
}

#[test]
fn chosen_landmarks_are_the_only_ones_and_the_run_says_that_its_bounds_are_void() {
    let scratch = Scratch::privileged();
    let summary = scratch.disco_json("run ring16 --landmarks n3,n4 --vicinity-factor 0.5 --pairs 20 --out out");
    assert_eq!([&summary["state"]["landmarks"], &summary["pairs"]["delivered"]], [2, 20]);
    assert!(
        summary["bounds"]["later"].is_null() && summary["void_bounds"].as_str().unwrap().contains("chosen landmarks")
    );
    crate::support::assert_fails(scratch.disco("sim ring16 --landmarks n3,nobody"), 2, "nobody");
}
