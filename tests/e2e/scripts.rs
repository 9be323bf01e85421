//! The scripts behind `make`, with stand-ins for the programs that would change the host.

use std::{fs, os::unix::fs::PermissionsExt, process::Output};

use crate::support::{Scratch, assert_fails, is_alive, succeeded, wait_until};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts");

/// A folder whose programs come first on the path.
struct StandIns(Scratch);

impl StandIns {
    fn add(&self, program: &str, script: &str) {
        let path = self.0.path(program);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, format!("#!/bin/sh\n{script}\n")).unwrap();
        fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
    }

    /// Each offer is a package, its version and its suite. Installing any of them would remove `removed`.
    fn of_apt(offers: &[[&str; 3]], removed: &str) -> Self {
        let system = Self(Scratch::new());
        let line = |[package, version, suite]: &[&str; 3]| {
            format!("{package:>10} | {version} | file:/mirror {suite}/main amd64 Packages\n")
        };
        system.0.write("offers", offers.iter().map(line).collect::<String>());
        system.add("apt-cache", r#"if [ $1 = madison ]; then cat offers; else awk '{ print $1 }' offers; fi"#);
        let apt_get = format!(
            r#"case "$*" in
            *--simulate*rustup) exit 100 ;;
            *--simulate*) echo "Remv {removed} [1]" ;;
            install*) echo "$*" >>done ;;
            esac"#
        );
        system.add("apt-get", &apt_get);
        system.add("rustup", "exit 127");
        system.add("id", "echo 0");
        system
    }

    /// `$0` is the folder of the project's scripts.
    fn run(&self, line: &str) -> Output {
        let mut bash = self.0.command("bash");
        bash.args(["-ec", &format!("PATH=$PWD:$PATH; {line}"), SCRIPTS]).env_remove("SUDO_USER").output().unwrap()
    }

    fn install_rust(&self) -> String {
        succeeded(self.run("$0/install-rust 1.91"));
        fs::read_to_string(self.0.path("done")).unwrap()
    }
}

const OLD: [&str; 3] = ["cargo", "1.85.1+dfsg1-1", "trixie"];
const BACKPORT: [&str; 3] = ["cargo", "1.99.1+dfsg1-1~bpo13+1", "trixie-backports"];
const WEB: [&str; 3] = ["cargo-web", "1.96.0+dfsg1-1~deb13u1", "trixie"];

#[test]
fn rust_comes_from_the_systems_packages_and_then_from_its_backports() {
    let numbered = [["cargo-1.80", "1.80.1-0ubuntu1", "noble"], ["cargo-1.91", "1.91.1-0ubuntu1", "noble-updates"]];
    for (offers, expected) in [
        (&[BACKPORT, OLD, WEB][..], " cargo-web rustfmt-web rust-web-clippy "),
        (&[BACKPORT, OLD], " --target-release trixie-backports cargo rustfmt rust-clippy "),
        (&numbered, " cargo-1.91 rustfmt-1.91 rust-1.91-clippy "),
    ] {
        let done = StandIns::of_apt(offers, "rustc").install_rust();
        assert!(done.contains(expected) && done.lines().count() == 1, "{done}");
    }
}

#[test]
fn suites_that_apts_sources_lack_are_tried_too() {
    let system = StandIns::of_apt(&[BACKPORT], "rustc");
    let has_backports = r#"grep -qs -- -backports "${APT_CONFIG%/*}"/sources/later.list"#;
    system.add("apt-cache", &format!("{has_backports} || exit 0; [ $1 = madison ] && cat offers || echo cargo"));
    assert!(system.install_rust().contains(" --target-release trixie-backports cargo "));
}

#[test]
fn rustup_is_next_and_no_other_package_is_ever_removed() {
    for system in [StandIns::of_apt(&[OLD], "rustc"), StandIns::of_apt(&[WEB], "rustup")] {
        system.add("rustup", r#"[ $1 = --version ] || echo "$*" >>done"#);
        assert!(system.install_rust().starts_with("toolchain install 1.91 "));
    }
}

#[test]
fn otherwise_the_user_gets_the_exact_command() {
    assert_fails(StandIns::of_apt(&[OLD], "rustc").run("$0/install-rust 1.91"), 3, "https://sh.rustup.rs | sh");
    let without_root = StandIns::of_apt(&[WEB], "rustc");
    without_root.add("id", "echo 1000");
    assert_fails(without_root.run("$0/install-rust 1.91"), 3, "sudo apt-get install cargo-web");
}

#[test]
fn a_rust_that_is_too_old_is_passed_over() {
    let system = StandIns::of_apt(&[], "");
    for (folder, version) in [("old", "1.63.0"), ("new", "1.100.0")] {
        for tool in ["cargo", "rustc"] {
            system.add(&format!("{folder}/{tool}"), &format!("echo {tool} {version}"));
        }
    }
    assert_eq!(succeeded(system.run("PATH=$PWD/old:$PWD/new:$PATH $0/with-rust cargo")), "cargo 1.100.0\n");
}

#[test]
fn a_script_ends_its_running_jobs_and_signals_none_that_has_ended() {
    let script = r#"source $0/background
        true & wait $!
        true & while [ -e /proc/$! ]; do sleep 0.01; done
        sleep 600 >/dev/null 2>&1 & echo $!
        kill() { echo "${*: -1}" | tr -d -; builtin kill "$@"; }
        end_background_jobs"#;
    let printed = succeeded(StandIns(Scratch::new()).run(script));
    let ids: Vec<u32> = printed.lines().map(|line| line.parse().unwrap()).collect();
    assert!(ids.len() > 1 && ids.iter().all(|id| *id == ids[0]), "{ids:?}");
    wait_until("the running job has ended", || !is_alive(ids[0]));
}
