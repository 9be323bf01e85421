//! Templates that go wrong.

use std::{
    fs,
    io::Read,
    os::unix::fs::PermissionsExt,
    process::{Output, Stdio},
};

use crate::support::{DISCO, Running, Scratch, assert_fails, is_alive, wait_until};

fn with_setup(setup: &str) -> Scratch {
    let scratch = Scratch::privileged();
    scratch.write("t.toml", format!("format = 1\nname = 't'\nforget_seconds = 0\ncommand = ''\nsetup = '{setup}'\n"));
    scratch
}

/// The limits end a run that has none of its own.
fn run(scratch: &Scratch, options: &str) -> Output {
    let line = format!("ulimit -v 2000000; exec timeout 100 \"$0\" run line2 --router {options}");
    scratch.command("sh").args(["-c", &line, DISCO]).output().unwrap()
}

#[test]
fn a_setup_that_hangs_is_ended_at_the_timeout() {
    // The second ends by itself, but leaves a program that holds its output open.
    for setup in ["sleep 600 & echo $! >&2; wait", "sleep 600 & echo $! >&2; echo fd00::1"] {
        let output = run(&with_setup(setup), "t.toml --timeout 1");
        let sleepers: Vec<u32> = String::from_utf8_lossy(&output.stderr).lines().flat_map(str::parse).collect();
        assert_fails(output, 1, "in n0, the template's setup did not end within 1 s");
        wait_until("the setups have ended", || !sleepers.iter().any(|pid| is_alive(*pid)));
    }
}

#[test]
fn a_setup_that_prints_without_end_is_refused() {
    assert_fails(run(&with_setup("yes"), "t.toml"), 1, "printed more than the limit of 1 MiB");
}

#[test]
fn a_line_of_the_log_without_an_end_is_not_kept() {
    let scratch = with_setup("head -c 1000000 /dev/zero >&2; sleep 600");
    let mut command = scratch.command(DISCO);
    command.args("run line2 --router t.toml --timeout 60".split(' ')).stderr(Stdio::piped());
    let mut run = Running(command.spawn().unwrap());
    let mut start = vec![1; 100_000];
    let mut said = run.0.stderr.take().unwrap();
    said.read_exact(&mut start).unwrap();
    assert!(start.contains(&b'\n') && start.contains(&0));
    crate::support::signal(run.0.id(), nix::sys::signal::Signal::SIGINT);
    drop(said);
    assert_eq!(run.0.wait().unwrap().code(), Some(130));
}

#[test]
fn a_file_that_is_too_large_is_refused() {
    let scratch = with_setup("");
    scratch.write("t.toml", "a = 1\n".repeat(200_000));
    assert_fails(run(&scratch, "t.toml"), 2, "larger than the limit of 1 MiB");
}

#[test]
fn a_yggdrasil_that_is_too_old_is_the_hosts_fault() {
    let scratch = Scratch::privileged();
    scratch.write("yggdrasil", "#!/bin/sh\necho 'Build version: 0.4.7'\n");
    fs::set_permissions(scratch.path("yggdrasil"), PermissionsExt::from_mode(0o755)).unwrap();
    let line = "PATH=$PWD:$PATH exec \"$0\" run line2 --router yggdrasil";
    let output = scratch.command("sh").args(["-c", line, DISCO]).output().unwrap();
    assert_fails(output, 3, "is version 0.4.7, and the lab needs 0.5.12");
}
