//! Networks that move, in real labs and from the command line.

use std::{fs, io::Read, process::Stdio, time::Instant};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{
    Lab, Running, Scratch, assert_fails, children, is_real_time, signal, succeeded, unique_name, wait_until,
};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../topologies");

/// The way from a to c is 20 ms by b, 21 ms by b, 30 ms direct, and then 15 ms by d, which begins without a link.
pub(crate) const TRIANGLE: &str = "time_s,source,target,state,latency_ms
0,a,b,up,10\n0,b,c,up,10\n0,a,c,up,30
1.1,a,b,,11\n2.1,b,c,down,\n3.1,a,d,up,5\n3.1,d,c,up,10\n";

/// The numbers of each row of a flow from a to c: its time, and the shortest, path, one-way and round-trip times.
pub(crate) fn pings(scratch: &Scratch, folder: &str) -> Vec<[Option<f64>; 5]> {
    let mut table = csv::Reader::from_path(scratch.path(folder).join("pings.csv")).unwrap();
    let header = ["time_s", "source", "target", "shortest_ms", "path_ms", "one_way_ms", "rtt_ms"];
    assert_eq!(table.headers().unwrap(), header[..]);
    let rows = table.into_records().map(Result::unwrap).filter(|row| (&row[1], &row[2]) == ("a", "c"));
    rows.map(|row| [0, 3, 4, 5, 6].map(|column| row[column].parse().ok())).collect()
}

/// Checks a run of `TRIANGLE` with a flow from a to c.
pub(crate) fn assert_followed_triangle(scratch: &Scratch, folder: &str) {
    let rows = pings(scratch, folder);
    let mut shortest = Vec::from_iter(rows.iter().filter_map(|row| row[1]));
    shortest.dedup();
    assert_eq!(shortest, [20.0, 21.0, 30.0, 15.0]);
    for [_, shortest, path, one_way, round_trip] in rows.iter().filter(|row| row[4].is_some()) {
        // Clocks of different hosts may be a little apart.
        assert!(path >= shortest && one_way.unwrap() > path.unwrap() - 1.5 && round_trip > one_way, "{rows:?}");
    }
    assert!(rows.iter().any(|row| row[2] == Some(21.0)), "{rows:?}");
    let summary = scratch.json(&format!("{folder}/summary.json"));
    assert_eq!((&summary["timeline"]["changes"], &summary["topology"]["nodes"]), (&4.into(), &4.into()));
    assert_eq!(summary["pairs"]["delivered"], 12);
}

#[test]
fn a_lab_holds_its_first_state_and_plays_its_timeline_as_often_as_asked() {
    let lab = Lab { scratch: Scratch::privileged(), name: unique_name() };
    lab.scratch.write("triangle.csv", TRIANGLE);
    lab.ok("up triangle.csv");
    assert!(!lab.run("exec a -- ping -c 1 -W 1 d").status.success());

    let mut play = Running(lab.command("play --duration 1000 --out stopped").spawn().unwrap());
    wait_until("d has joined", || lab.run("exec a -- ping -c 1 -W 1 d").status.success());
    assert_fails(lab.run("link down a b"), 2, "is playing its timeline");
    assert_fails(lab.run("play"), 2, "is playing its timeline");
    signal(play.0.id(), Signal::SIGINT);
    assert_eq!(play.0.wait().unwrap().code(), Some(130));
    let stopped = lab.scratch.json("stopped/summary.json");
    assert_eq!((&stopped["timeline"]["cut_short"], &stopped["pairs"]["probed"]), (&"interrupted".into(), &0.into()));
    assert!(stopped["timeline"]["pings"]["delivered"].as_u64() > Some(0));

    lab.ok("link remove a c");
    let summary = lab.json("play --duration 5 --ping a c --random-pings 0 --out whole");
    assert_followed_triangle(&lab.scratch, "whole");
    assert_eq!(summary["timeline"]["pings"]["sent"], 25);
    for chart in ["delivery", "stretch-over-time", "control-over-time", "round-trip-1"] {
        assert!(lab.scratch.path(&format!("whole/charts/{chart}.svg")).exists(), "{chart}");
    }
    succeeded(lab.scratch.disco("report stopped whole --out both"));
    assert!(fs::read_to_string(lab.scratch.path("both/report.html")).unwrap().contains("Cut short"));
}

/// Two nodes with fixed routes. Each telling is logged, and takes two seconds.
const SLOW_LISTENER: &str = r#"
format = 1
name = "listener"
programs = ["ip", "sleep"]
forget_seconds = 0
setup = '''
echo "$DISCO_LINKS" | while read -r link side _ _ peer_mac _; do
    echo 1 >/proc/sys/net/ipv6/conf/$link/addr_gen_mode
    echo 0 >/proc/sys/net/ipv6/conf/$link/disable_ipv6
    ip address add "fd00::$((side + 1))/64" dev "$link" nodad
    ip neighbour add "fd00::$((2 - side))" lladdr "$peer_mac" dev "$link" nud permanent
    echo "fd00::$((side + 1))"
done
'''
command = 'exec sleep 1000'
link_change = 'echo "$DISCO_CHANGES" | cut -d " " -f 1,7 >>LOG-$DISCO_NODE; sleep 2'
"#;

#[test]
fn a_router_is_told_only_of_costs_beyond_the_threshold_and_no_change_waits_for_it() {
    let scratch = Scratch::privileged();
    scratch.write("listener.toml", SLOW_LISTENER.replace("LOG", &scratch.path("told").display().to_string()));
    let rows = "0,a,c,up,20\n0.1,a,c,,21\n0.3,a,c,,30\n0.5,a,c,silent,\n0.7,a,c,up,\n0.9,a,c,,31\n";
    scratch.write("line.csv", format!("time_s,source,target,state,latency_ms\n{rows}"));
    let summary = scratch.disco_json("run line.csv --router listener.toml --duration 2 --ping a c --out out");
    // The last cost is told when the playing has ended.
    assert_eq!(fs::read_to_string(scratch.path("told-a")).unwrap(), "set 30000\nset 31000\n");
    assert!(summary["timeline"]["told_ms"]["max"].as_f64() >= Some(2000.0));
    let rows = pings(&scratch, "out");
    assert!(rows.iter().all(|row| row[2].is_none() && row[3].is_none_or(|one_way| Some(one_way) >= row[1])));
    assert!(rows.iter().any(|row| row[1] == Some(31.0) && row[4] >= Some(62.0)), "{rows:?}");
}

/// Starts a run without a router, and returns when it is playing.
fn start_playing(scratch: &Scratch, options: &str) -> Running {
    let rows =
        (0..600).map(|tenth| format!("{},a,c,{}\n", f64::from(tenth) / 10.0, ["up", "down"][tenth as usize % 2]));
    scratch.write("blink.csv", format!("time_s,source,target,state\n{}", String::from_iter(rows)));
    let run = scratch.spawn(&format!("run blink.csv --router none {options}"));
    let threads = || fs::read_dir(format!("/proc/{}/task", run.0.id())).unwrap().flatten();
    let is_observer =
        |thread: fs::DirEntry| fs::read(thread.path().join("comm")).is_ok_and(|name| name == b"observer\n");
    wait_until("it plays", || threads().any(is_observer));
    run
}

#[test]
fn a_run_that_fell_behind_fails_and_says_so() {
    let scratch = Scratch::privileged();
    let mut run = start_playing(&scratch, "--duration 5 --out out");
    signal(run.0.id(), Signal::SIGSTOP);
    let stopped = Instant::now();
    wait_until("it has missed two seconds", || stopped.elapsed().as_secs() >= 2);
    signal(run.0.id(), Signal::SIGCONT);
    let mut said = String::new();
    run.0.stderr.take().unwrap().read_to_string(&mut said).unwrap();
    assert!(run.0.wait().unwrap().code() == Some(1) && said.contains("the lab fell behind"), "{said}");
    let timeline = &scratch.json("out/summary.json")["timeline"];
    assert_eq!((&timeline["pace"], &timeline["changes"]), (&"behind".into(), &50.into()));
}

#[test]
fn ctrl_c_keeps_what_was_measured() {
    let scratch = Scratch::privileged();
    let mut run = start_playing(&scratch, "--out out");
    assert!(!children(run.0.id()).is_empty() && is_real_time(run.0.id()));
    signal(run.0.id(), Signal::SIGINT);
    assert_eq!(run.0.wait().unwrap().code(), Some(130));
    assert_eq!(scratch.json("out/summary.json")["timeline"]["cut_short"], "interrupted");
    assert!(scratch.path("out/report.html").exists());
}

#[test]
fn each_example_plays_and_so_does_its_export() {
    let scratch = Scratch::new();
    for (example, options) in [
        ("handover.csv", ""),
        ("shell.toml", ""),
        ("patrol.ns2", " --range 250"),
        ("crossing.movements", " --range 250"),
    ] {
        fs::copy(format!("{EXAMPLES}/{example}"), scratch.path(example)).unwrap();
        scratch.write("export.csv", succeeded(scratch.disco(&format!("topo export {example}{options} --to timeline"))));
        let [own, exported]: [Value; 2] = [format!("{example}{options}"), "export.csv".into()]
            .map(|topo| scratch.disco_json(&format!("sim {topo} --pairs 20 --out out --force"))["timeline"].take());
        let [sent, delivered] = ["sent", "delivered"].map(|key| own["pings"][key].as_f64().unwrap());
        assert!(own["changes"].as_u64() > Some(0) && delivered > 0.95 * sent, "{example}: {own}");
        assert_eq!((&own["changes"], &own["seconds"]), (&exported["changes"], &exported["seconds"]));
    }
    succeeded(scratch.disco("sim ring8 --out out --force"));
    assert!(!scratch.path("out/pings.csv").exists() && !scratch.path("out/charts/delivery.svg").exists());
}

#[test]
fn a_scenario_takes_the_pings_and_all_components_and_many_events_are_summarised() {
    let scratch = Scratch::new();
    scratch.write("parts.txt", "a b 10\nb x 10\nc d 10");
    let drift = "[[event]]\nat = 2\nrepeat = 500\nevery = 0.01\naction = 'link set'\npick = 1\nlatency_ms = 10.5";
    scratch.write("join.toml", format!("[[event]]\nat = 1\naction = 'link add'\nnodes = ['b', 'c']\n{drift}"));
    assert_fails(scratch.disco("sim parts.txt --scenario join.toml"), 2, "--all-components");
    let table = succeeded(scratch.disco("sim parts.txt --all-components --scenario join.toml --ping a c --out out"));
    assert!(table.lines().count() < 50 && table.contains("of 501 events"), "{table}");
    assert_eq!(pings(&scratch, "out")[0][..2], [Some(1.0), Some(20.0)]);
    assert_eq!(scratch.json("out/summary.json")["scenario"]["events"].as_array().unwrap().len(), 501);
}

#[test]
fn options_that_do_not_fit_say_what_to_do() {
    let scratch = Scratch::new();
    scratch.write("triangle.csv", TRIANGLE);
    scratch.write("s.toml", "event = []");
    for (line, expected) in [
        ("sim ring8 --ping n0 n1", "nothing to play"),
        ("sim triangle.csv --ping a nobody", "there is no node \"nobody\""),
        ("sim triangle.csv --random-pings -1", "--random-pings must be"),
        ("sim triangle.csv --ping-window 10/2", "a longer period"),
        ("sim triangle.csv --scenario s.toml", "leave out --scenario"),
        ("sim triangle.csv --engine static", "use --engine events"),
        ("sim triangle.csv --range 5", "--range is for ns-2"),
        ("up triangle.csv --duration 5", "`disco play`"),
    ] {
        assert_fails(scratch.disco(line), 2, expected);
    }
}

#[test]
fn an_agent_that_finds_a_packet_and_a_lost_carrier_takes_the_other_way() {
    let lab = Lab::of_edges("a b 5\na c 5\nc b 5\n");
    let agent = lab.json("nodes")[0]["pid"].as_u64().unwrap() as u32;
    let requests_sent = || lab.ok("exec a -- grep Icmp6OutEchos /proc/net/snmp6");
    for _ in 0..4 {
        signal(agent, Signal::SIGSTOP);
        lab.ok("link down a b");
        wait_until("the carrier has gone", || lab.ok("exec a -- ip link show eth0").contains("state DOWN"));
        let before = requests_sent();
        let mut ping = Running(lab.command("exec a -- ping -c 1 -W 20 b").stdout(Stdio::null()).spawn().unwrap());
        wait_until("the request waits for the agent", || requests_sent() != before);
        signal(agent, Signal::SIGCONT);
        assert!(ping.0.wait().unwrap().success());
        lab.ok("link up a b");
        lab.ok("wait");
    }
}
