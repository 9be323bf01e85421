//! Scenarios at their limits. How fast they are read is for `make bench PARTS=scenarios`.

use crate::support::{DISCO, Scratch, assert_fails};

const SET: &str = "[[event]]\nat = 1.5\naction = 'link set'\nnodes = ['n0', 'n1']\nlatency_ms = 12.5\n";
const MISTAKE: &str = "[[event]]\naction = 'node stop'\nnodes = ['nobody']\n";

/// It has 1 GiB, and so much processor time that only work which grows faster than the file can use it up.
#[track_caller]
fn assert_refused(scenario: &str, message: &str) {
    let scratch = Scratch::new();
    scratch.write("s.toml", scenario);
    let line = "ulimit -v 1048576; ulimit -t 60; exec \"$0\" sim ring4096 --scenario s.toml";
    assert_fails(scratch.command("sh").args(["-c", line, DISCO]).output().unwrap(), 2, message);
}

#[test]
fn the_last_of_the_most_events_is_read_and_tried() {
    assert_refused(&(SET.repeat(99_999) + MISTAKE), "s.toml:499996: there is no node \"nobody\"");
    let add = |node| format!("[[event]]\naction = 'node add'\nnodes = ['x{node}']\nneighbors = ['n0']\n");
    assert_refused(&((0..15_000).map(add).collect::<String>() + MISTAKE), "s.toml:60001: there is no node");
    assert_refused(&format!("[[event]]\naction = 'node add'\npick = 15000\n{MISTAKE}"), "s.toml:4: there is no node");
}

#[test]
fn what_is_past_a_limit_is_refused_by_name() {
    assert_refused(&SET.repeat(100_001), "s.toml:500001: a scenario has at most 100,000 events");
    assert_refused(&SET.repeat(400_000), "larger than the limit of 20 MiB");
    assert_refused(&format!("x = [{}]", "1,".repeat(3 << 20)), "s.toml:1: more than the limit of 1 MiB");
    let names = "'n0',".repeat(50_000);
    assert_refused(
        &format!("[[event]]\naction = 'node move'\nnodes = [{names}]\nneighbors = [{names}]"),
        "at most 1000000 links",
    );
    assert_refused("[[event]]\naction = 'node add'\npick = 1\nrepeat = 16000\n", "may not grow the network past 20000");
}

#[test]
fn what_is_within_the_limits_cannot_fill_the_memory() {
    assert_refused(&format!("x = [{}]", "{a.a.a.a.a.a.a.a.a.a.a.a.a.a.a=1},".repeat(30_000)), "there is no key `x`");
    let many_names =
        format!("[[event]]\naction = 'node stop'\nrepeat = 100000\nnodes = [{}]\n", "'n0',".repeat(50_000));
    assert_refused(&(many_names + SET), "at most 100,000 events");
    assert_refused(&MISTAKE.replace("nobody", &"x".repeat(1_000_000)), "there is no such node");
}
