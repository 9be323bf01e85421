//! Other routers on the same links, and what a lab takes of the host.

use std::fs;

use crate::support::{Lab, Scratch, assert_fails, is_alive, succeeded, wait_until};

#[test]
fn yggdrasil_and_babeld_get_the_same_probes() {
    let scratch = Scratch::privileged();
    let check = |router: &str| {
        let summary =
            scratch.disco_json(&format!("run ring12 --router {router} --settle 2 --idle 1 --pairs 4 --out {router}"));
        assert_eq!((&summary["router"], &summary["pairs"]["delivered"]), (&router.into(), &4.into()));
        let later = &summary["stretch"]["later"];
        assert!(later["path"].is_null() && later["measured"]["p50"].as_f64().unwrap() >= 1.0, "{summary}");
        assert!(
            summary["resources"]["pss_kib"]["mean"].as_f64().unwrap() > 0.0 && summary["resources"]["idle"].is_object()
        );
        let pairs = fs::read_to_string(scratch.path(&format!("{router}/pairs.csv"))).unwrap();
        pairs.lines().map(|row| row.split(',').take(4).collect::<String>()).collect::<Vec<_>>()
    };
    let pairs = std::thread::scope(|scope| {
        ["yggdrasil", "babeld"].map(|router| scope.spawn(move || check(router))).map(|thread| thread.join().unwrap())
    });
    assert_eq!(pairs[0], pairs[1]);
    succeeded(scratch.disco("report yggdrasil babeld --out both"));
    assert!(fs::read_to_string(scratch.path("both/charts/stretch-first.svg")).unwrap().contains("Measured stretch"));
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
