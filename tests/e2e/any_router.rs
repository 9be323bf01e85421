//! Other routers on the same links, and what a lab takes of the host.

use std::fs;

use crate::support::{Lab, Scratch, assert_fails, is_alive, succeeded, wait_until};

#[test]
fn other_routers_get_the_same_probes() {
    let scratch = Scratch::privileged();
    scratch.write("flows.csv", "source,target,rate_mbit\nn0,n5,\nn7,n3,0.1\n");
    let traffic = "--traffic flows.csv --seconds 0.3";
    let check = |router: &str| {
        let summary = scratch.disco_json(&format!(
            "run ring12 --router {router} --settle 2 --idle 1 --pairs 4 {traffic} --out {router}"
        ));
        assert_eq!([&summary["traffic"]["flows"], &summary["traffic"]["starved_flows"]], [2, 0], "{summary}");
        assert_eq!((&summary["router"], &summary["pairs"]["delivered"]), (&router.into(), &4.into()));
        assert!(summary["link_drops"].is_u64() && summary["convergence"] == "packets", "{summary}");
        let later = &summary["stretch"]["later"];
        assert!(later["path"].is_null() && later["measured"]["p50"].as_f64().unwrap() >= 1.0, "{summary}");
        assert!(
            summary["resources"]["pss_kib"]["mean"].as_f64().unwrap() > 0.0 && summary["resources"]["idle"].is_object()
        );
        let pairs = fs::read_to_string(scratch.path(&format!("{router}/pairs.csv"))).unwrap();
        pairs.lines().map(|row| row.split(',').take(4).collect::<String>()).collect::<Vec<_>>()
    };
    let pairs = std::thread::scope(|scope| {
        ["yggdrasil", "babeld", "bird"]
            .map(|router| scope.spawn(move || check(router)))
            .map(|thread| thread.join().unwrap())
    });
    assert!(pairs[0] == pairs[1] && pairs[1] == pairs[2]);
    succeeded(scratch.disco("report yggdrasil babeld --out both"));
    assert!(fs::read_to_string(scratch.path("both/charts/stretch-first.svg")).unwrap().contains("Measured stretch"));
    assert!(fs::read_to_string(scratch.path("both/charts/flow-rates.svg")).unwrap().contains("babeld"));
}

#[test]
fn a_template_runs_any_daemon_and_names_stay_text() {
    let lab = Lab { scratch: Scratch::privileged(), name: crate::support::unique_name() };
    lab.scratch.write("edges.txt", "a $(false) 1\n");
    let template = |setup: &str| {
        format!(
            "format = 1\nname = 'static'\nforget_seconds = 0\nsetup = '''{setup}'''\ncommand = 'sleep 600 & exec sleep 600'\n"
        )
    };
    lab.scratch.write(
        "static.toml",
        template(
            r#"set -- $DISCO_LINKS
            echo 0 >/proc/sys/net/ipv6/conf/$1/disable_ipv6
            ip address add fd00::1$2/64 dev $1 nodad
            echo "$DISCO_NODE" >name
            echo fd00::1$2"#,
        ),
    );
    lab.ok("up edges.txt --router static.toml");
    assert!(lab.ok("exec a -- ping -c 1 false").contains("fd00::11"));
    let pid = lab.json("nodes")[1]["pid"].as_u64().unwrap() as u32;
    assert_eq!(fs::read_to_string(format!("/proc/{pid}/cwd/name")).unwrap(), "$(false)\n");
    assert_fails(lab.run("show a"), 2, "this lab runs static");
    let helper = crate::support::children(pid)[0];
    lab.ok("down");
    wait_until("the daemon's own child has ended", || !is_alive(helper));

    lab.scratch.write("mute.toml", template("echo hello"));
    assert_fails(lab.scratch.disco("run edges.txt --router mute.toml"), 1, "must print the node's IPv6 address");
    lab.scratch.write("absent.toml", template("") + "programs = ['no-such-router']");
    assert_fails(lab.scratch.disco("run edges.txt --router absent.toml"), 3, "needs the program no-such-router");
    assert_fails(lab.scratch.disco("run edges.txt --router babeld --protocol s4"), 2, "for --router disco");
}

#[test]
fn one_scenario_runs_on_every_router_and_the_report_overlays_them() {
    let scratch = Scratch::privileged();
    // The crash is brief, since OSPF would take 40 s to notice it.
    let events = [
        "at = 0; action = 'node kill'; nodes = ['n1']",
        "at = 1; action = 'node start'; nodes = ['n1']",
        "action = 'link down'; nodes = ['n2', 'n3']",
        "action = 'partition'; nodes = ['n0', 'n1']",
        "action = 'link up'; pick = 'all'",
        "action = 'node move'; nodes = ['n4']; neighbors = ['n0', 'n3']",
    ];
    scratch.write("faults.toml", events.map(|event| format!("[[event]]\n{}\n", event.replace("; ", "\n"))).concat());
    let play = |router: &str| {
        let options = "--convergence packets --settle 1 --pairs 1 --timeout 200 --scenario faults.toml";
        let summary = scratch.disco_json(&format!("run ring8 --router {router} {options} --out {router}"));
        let events = summary["scenario"]["events"].as_array().unwrap();
        assert!(events[1..].iter().all(|event| event["heal_seconds"].is_number()), "{summary}");
        assert_eq!(events[2]["messages"].is_number(), router == "disco");
        assert!(events[1..].iter().all(|event| event.get("slowdown").is_some() == (router == "disco")), "{summary}");
        assert_eq!(summary.get("slowdown").is_some(), router == "disco");
    };
    std::thread::scope(|scope| {
        for router in ["disco", "babeld", "bird", "yggdrasil"] {
            scope.spawn(move || play(router));
        }
    });
    succeeded(scratch.disco("report disco babeld bird yggdrasil --out all"));
    for chart in ["delivery", "healing"] {
        let svg = fs::read_to_string(scratch.path(&format!("all/charts/{chart}.svg"))).unwrap();
        assert!(["Disco", "babeld", "bird", "yggdrasil", "n4"].iter().all(|word| svg.contains(word)), "{svg}");
    }
    scratch.write("landmarks.toml", "[[event]]\naction = 'node stop'\npick = 'landmarks'\n");
    assert_fails(scratch.disco("run ring8 --router bird --scenario landmarks.toml"), 2, "bird has no landmarks");
}

/// A lab of `a - b - c` with fixed routes, whose setup fails in a node named `bad`. `more` is the rest of its template.
pub(crate) fn static_line(more: &str) -> Lab {
    seeded_static_line(1, more)
}

pub(crate) fn seeded_static_line(seed: u64, more: &str) -> Lab {
    let lab = Lab { scratch: Scratch::privileged(), name: crate::support::unique_name() };
    let setup = r#"
        [ $DISCO_NODE != bad ] || exit 1
        cd /proc/sys/net/ipv6/conf
        echo 1 >all/forwarding
        echo 0 >lo/disable_ipv6
        ip address add fd00::1$DISCO_INDEX dev lo
        echo "$DISCO_LINKS" | while read -r link side _ _ mac _; do
            echo 0 >$link/disable_ipv6
            ip address add fe80::1$side/64 dev $link nodad
            ip neighbour add fe80::1$((1 - side)) lladdr $mac dev $link nud permanent
            for node in 0 1 2; do
                [ $node = $DISCO_INDEX ] || [ $((node < DISCO_INDEX)) != $side ] ||
                    ip route add fd00::1$node via fe80::1$((1 - side)) dev $link
            done
        done
        echo setup >>/run/log
        echo fd00::1$DISCO_INDEX"#;
    let command = "echo command >>log; exec sleep 600";
    lab.scratch.write("edges.txt", "a b 1\nb c 1\n");
    let template = format!("format = 1\nname = 'static'\ncommand = '{command}'\n{more}\n");
    lab.scratch.write("static.toml", format!("{template}setup = '''{setup}'''"));
    lab.ok(&format!("up edges.txt --router static.toml --seed {seed} --links relay"));
    lab
}

fn log_of_b(lab: &Lab) -> Vec<String> {
    let log = fs::read_to_string(format!("/proc/{}/cwd/log", lab.json("nodes")[1]["pid"])).unwrap();
    log.lines().map(|line| line.split(' ').take(2).collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn a_template_that_is_told_nothing_survives_cuts_and_restarts() {
    let lab = static_line("forget_seconds = 0");
    let reaches_c = || lab.run("exec a -- ping -c 1 -W 1 c").status.success();
    for (fault, cure) in
        [("link down a b", "link up a b"), ("node stop b", "node start b"), ("node kill b", "node start b")]
    {
        lab.ok(fault);
        assert!(!reaches_c(), "after {fault}");
        lab.ok(cure);
        lab.ok("wait");
        assert!(reaches_c(), "after {cure}");
    }
    assert_eq!(log_of_b(&lab), ["setup", "command", "command", "command"]);

    // Fixed routes cannot use a new link, and the pings show it.
    lab.ok("link add a c");
    lab.ok("link down a b");
    assert_fails(lab.run("wait --timeout 5"), 1, "has no steady answer from");
    assert_eq!(lab.json("status")["converged"], false);
}

#[test]
fn a_template_is_told_of_each_change_of_a_link() {
    let lab = static_line("forget_seconds = 0\nlink_change = 'echo \"$DISCO_CHANGES\" >>log; [ $DISCO_NODE != d ]'");
    for change in ["link down a b", "link up a b", "link set b c --latency 7", "link set b c --loss 1", "node add d b"]
    {
        lab.ok(change);
    }
    assert_fails(lab.run("link remove b d"), 1, "link_change failed: in d, it ended with exit status: 1");
    assert_eq!(log_of_b(&lab)[2..], ["down eth0", "up eth0", "set eth1", "add eth2", "remove eth2"]);
}

#[test]
fn disco_can_measure_its_own_costs_and_then_promises_no_bound() {
    let scratch = Scratch::privileged();
    let summary = scratch.disco_json("run ring6 --costs measured --pairs 4");
    assert_eq!([&summary["costs"], &summary["convergence"]], ["measured", "packets"]);
    assert!(summary["bounds"]["first"].is_null() && summary["stretch"]["later"]["path"].is_object(), "{summary}");
    assert_fails(scratch.disco("run ring6 --costs measured --convergence tables"), 2, "use --convergence packets");
}

#[test]
fn babeld_is_disturbed_only_by_a_new_cost() {
    let lab = Lab::up("line2 --router babeld --settle 0");
    let log = format!("/proc/{}/cwd/babeld.log", lab.json("nodes")[0]["pid"]);
    // It writes a line whenever it is told of an interface that it has.
    let times_told = || fs::read_to_string(&log).unwrap().matches("interface").count();
    let before = times_told();
    for latency in [10.001, 10.1, 9.9] {
        lab.ok(&format!("link set n0 n1 --latency {latency}"));
        lab.ok("exec n0 -- ping -c 1 -W 30 n1");
    }
    assert_eq!(times_told(), before);
    lab.ok("link set n0 n1 --latency 10.2");
    wait_until("babeld is told the new cost", || times_told() > before);
}
