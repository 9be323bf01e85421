//! What reaches a terminal, a log and a disk.

use std::process::Output;

use crate::support::{DISCO, Scratch, assert_fails, succeeded};

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[test]
fn a_terminal_gets_colour_unless_no_color_is_set() {
    let on_terminal = |no_color: &str| {
        let scratch = Scratch::new();
        let mut command = scratch.command("script");
        command.args(["-qec", "\"$DISCO\" --help", "/dev/null"]).env_remove("CLICOLOR").env_remove("CLICOLOR_FORCE");
        succeeded(command.envs([("DISCO", DISCO), ("TERM", "xterm"), ("NO_COLOR", no_color)]).output().unwrap())
    };
    assert_eq!(["", "1"].map(|no_color| on_terminal(no_color).contains('\x1b')), [true, false]);
}

#[test]
fn a_log_gets_one_plain_line_a_step_and_more_only_with_rust_log() {
    let scratch = Scratch::privileged();
    let run = |filter: &str| scratch.command(DISCO).args(["run", "line3"]).env("RUST_LOG", filter).output().unwrap();
    let (quiet, verbose) = (run(""), run("disco_router=debug"));
    let steps: Vec<_> =
        stderr(&quiet).lines().filter_map(|line| line.split([' ', ',']).next().map(String::from)).collect();
    assert_eq!(steps[..5], ["built", "converged", "probed", "took", "results"]);
    assert!(
        stderr(&verbose).contains("agent{name=\"n1\"}: disco_router::protocol: estimates 3 nodes"),
        "{}",
        stderr(&verbose)
    );
    for output in [quiet, verbose] {
        assert!(!(stderr(&output) + &succeeded(output)).contains(['\x1b', '\r']));
    }
    let mistyped = scratch.command(DISCO).args(["addr", "a"]).env("RUST_LOG", "disco=loud").output().unwrap();
    assert_fails(mistyped, 0, "RUST_LOG is ignored");
}

#[test]
fn a_full_disk_is_named_and_leaves_no_partial_file() {
    let scratch = Scratch::privileged();
    let script = r#"mkdir disk && mount -t tmpfs -o size=16k none disk || exit 99
        "$0" sim geo64 --out disk/out; status=$?; echo files: $(ls -A disk/out); exit $status"#;
    let output = scratch.command("unshare").args(["--mount", "sh", "-c", script, DISCO]).output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(stdout.contains("1000 of 1000 pairs"), "the figures still get out: {stdout}");
    let files = stdout.split("files:").nth(1).unwrap();
    assert!(!["summary.json", "pairs.csv", ".tmp"].iter().any(|name| files.contains(name)), "{files}");
    assert!(stderr(&output).contains("cannot write disk/out/"), "{}", stderr(&output));
    assert_fails(output, 3, "free some space, or choose another --out");
}

#[test]
fn force_on_a_full_disk_leaves_the_earlier_run_and_report_whole() {
    let scratch = Scratch::privileged();
    // Each amount of free space lets the new files get a different way.
    let script = r#"mkdir disk && mount -t tmpfs -o size=2m none disk || exit 99
        "$0" sim ring8 --out disk/out && cp -r disk/out earlier && "$0" sim geo64 --out other || exit 98
        for free in 0 8k 32k 48k; do
            cat /dev/zero >disk/filling; truncate -s -$free disk/filling
            "$0" sim geo64 --out disk/out --force; [ $? = 3 ] && diff -r earlier disk/out || exit 1
            "$0" report other --out disk/out --force; [ $? = 3 ] && diff -r earlier disk/out || exit 2
        done"#;
    succeeded(scratch.command("unshare").args(["--mount", "sh", "-c", script, DISCO]).output().unwrap());
}
