//! Exit statuses and messages.

use serde_json::json;

use crate::support::{DISCO, Scratch, assert_fails, succeeded};

#[test]
fn bad_input_is_status_2_and_names_the_cause() {
    let scratch = Scratch::new();
    scratch.write("bad.txt", "a b 1\nb c -4\n");
    scratch.write("empty.txt", "");
    for (line, message) in [
        ("run geom64", "neither a file nor a preset"),
        ("run geo1", "between 2 and"),
        ("run bad.txt", "bad.txt:2: a latency must be"),
        ("run empty.txt", "no link"),
        ("run .", "cannot read ."),
        ("run geo8 --pairs 0", "a positive number"),
        ("run geo8 --latency-scale -1", "a positive number, or `auto`"),
        ("sim geo8 --latency-scale auto", "give a number"),
        ("sim geo8 --engine events --out bad.txt/out", "cannot write to"),
    ] {
        assert_fails(scratch.disco(line), 2, message);
    }
}

#[test]
fn a_host_that_cannot_do_it_is_status_3_and_says_what_to_change() {
    let scratch = Scratch::privileged();
    let without = |capabilities: &str, script: &str| {
        scratch.command("setpriv").args(["--bounding-set", capabilities, "sh", "-c", script, DISCO]).output().unwrap()
    };
    assert_fails(without("-all", "exec \"$0\" run geo8"), 3, "run as root");
    assert_fails(
        without("-sys_resource", "ulimit -n 64 && exec \"$0\" run geo100"),
        3,
        "the hard limit is 64: raise it",
    );
}

#[test]
fn no_convergence_is_status_1_and_gives_a_reason() {
    assert_fails(
        Scratch::privileged().disco("run ring8 --timeout 0.2"),
        1,
        "did not converge in 0 s: the nodes do not agree",
    );
}

#[test]
fn an_earlier_run_is_not_overwritten_unasked() {
    let scratch = Scratch::new();
    succeeded(scratch.disco("sim ring8 --engine events --out out"));
    assert_fails(scratch.disco("sim ring9 --engine events --out out"), 2, "--force");
    assert_eq!(scratch.json("out/summary.json")["topology"]["nodes"], 8);
    succeeded(scratch.disco("sim ring9 --engine events --out out --force"));
    assert_eq!(scratch.json("out/summary.json")["topology"]["nodes"], 9);
}

#[test]
fn topo_and_addr() {
    let scratch = Scratch::new();
    scratch.write("map.txt", "a b 1\nb c 3\nx y 2\n");
    let info = scratch.disco_json("topo info map.txt");
    assert_eq!(
        (&info["nodes"], &info["components"], &info["largest"]),
        (&json!(5), &json!(2), &json!({"nodes": 3, "links": 2}))
    );
    assert_eq!(
        scratch.disco_json("topo export map.txt")["links"][1],
        json!({"source": "b", "target": "c", "latency_ms": 3.0})
    );
    assert_eq!(succeeded(scratch.disco("addr abc")), "fdd1:ba78:16bf:8f01:cfea:4141:40de:5dae\n");
}

#[test]
fn the_manual_and_the_completions_cover_the_commands() {
    let scratch = Scratch::new();
    let page = crate::support::succeeded(scratch.disco("man"));
    assert!(
        page.contains(".SH \"disco link set\"") && page.contains("latency\\-scale") && !page.contains("lab-agent"),
        "{page}"
    );
    scratch.write("disco.bash", crate::support::succeeded(scratch.disco("completions bash")));
    let complete = "source disco.bash; COMP_WORDS=(disco sim --protocol nd); COMP_CWORD=3; _disco disco nd --protocol; echo $COMPREPLY";
    assert_eq!(
        crate::support::succeeded(scratch.command("bash").args(["-c", complete]).output().unwrap()),
        "nddisco\n"
    );
}
