//! `disco key`, and agents that prove their names.

use std::{fs, os::unix::fs::PermissionsExt};

use disco_router::inspect::DropReason;
use nix::sys::signal::Signal;

use super::Hosts;
use crate::{
    released::{SECOND, assert_keeps, copy_release, shape},
    support::{Scratch, assert_fails, signal, succeeded, wait_until},
};

#[test]
fn key_files_are_private_and_never_overwritten() {
    let scratch = Scratch::new();
    let name = succeeded(scratch.disco("key new own.key"));
    assert!(
        succeeded(scratch.disco("key show own.key"))
            .contains(&succeeded(scratch.disco(&format!("addr {}", name.trim()))))
    );
    let makers = ["key new own.key", "key authority ca", "key issue alice --authority ca --out alice.key"];
    makers[1..].iter().for_each(|line| _ = succeeded(scratch.disco(line)));
    let files = ["own.key", "ca/authority.key", "ca/authority.pub", "alice.key"];
    let contents = || files.map(|file| fs::read_to_string(scratch.path(file)).unwrap());
    let before = contents();
    makers.iter().for_each(|line| assert_fails(scratch.disco(line), 2, "never overwritten"));
    assert_eq!(contents(), before);
    assert!(before.iter().all(|text| text.starts_with("format = 1\n")));
    assert_eq!(files.map(|file| fs::metadata(scratch.path(file)).unwrap().permissions().mode() & 0o777), [0o600; 4]);

    succeeded(scratch.disco("key issue brief --authority ca --out brief.key --days 0.00000001"));
    for (options, message) in [
        ("--identity own.key --authority ca/authority.pub", "was not issued by"),
        ("--identity alice.key --authority ca/authority.key", "authority.pub"),
        ("--identity alice.key --name bob", "leave out --name"),
        ("--identity alice.key --protocol disco3", "cannot be secure"),
        ("--identity own.key --listen", "anybody could join"),
        ("--identity brief.key", "has expired"),
        ("--name alice --allow bob", "--identity"),
    ] {
        assert_fails(scratch.disco(&format!("agent --peer 127.0.0.1:9 {options}")), 2, message);
    }
}

#[test]
fn members_meet_and_strangers_the_expired_and_the_revoked_do_not() {
    let hosts = Hosts::new(&["alice", "hub", "bob", "carol", "stranger", "brief"]);
    hosts.issue(&["alice", "hub", "bob", "carol"]);
    ["alice", "bob", "carol", "stranger", "brief"].iter().for_each(|other| hosts.join("hub", other));
    hosts.sh("hub", "disco key new stranger.key");
    let interfaces = ["alice", "bob", "carol", "stranger", "brief"].map(|other| format!("--interface to-{other}"));
    let alice = hosts.member("alice", "--interface to-hub --revoked ca/revoked.toml --allow bob");
    let hub_options = format!("--authority ca/authority.pub {}", interfaces.join(" "));
    let hub = hosts.member("hub", &hub_options);
    let [bob, carol, _stranger] = ["bob", "carol", "stranger"].map(|name| hosts.member(name, "--interface to-hub"));
    hosts.await_reach("bob", "alice");
    hosts.await_reach("carol", "bob");
    assert!(!hosts.reaches("carol", "alice") && !hosts.reaches("stranger", "hub"));
    hosts.await_drop("alice", DropReason::NotAllowed);
    hosts.await_drop("hub", DropReason::Impostor);

    // Only Alice is told, and the hub acts on it.
    hosts.sh("alice", "disco key revoke bob --authority ca");
    signal(alice.0.id(), Signal::SIGHUP);
    hosts.sh("brief", "disco key issue brief --authority ca --out brief.key --days 0.0001");
    let brief = hosts.member("brief", "--interface to-hub");
    hosts.await_drop("hub", DropReason::Revoked);
    hosts.await_drop("hub", DropReason::Expired);
    assert!(!hosts.reaches("bob", "carol") && !hosts.reaches("brief", "hub"));
    assert!(hosts.sh("hub", "disco agent-status").contains("its identity has been revoked"));
    let limits = fs::read_to_string(format!("/proc/{}/limits", hub.0.id())).unwrap();
    assert!(
        limits.lines().any(|line| line.split_whitespace().eq("Max core file size 0 0 bytes".split(' '))),
        "{limits}"
    );

    // The hub restarts, and nobody who knows of the revocation is left to tell it.
    drop((alice, bob, carol, brief, hub));
    let _agents = [hosts.member("hub", &hub_options), hosts.member("bob", "--interface to-hub --state-dir wiped")];
    wait_until("the hub answers again", || hosts.run("hub", "disco agent-status").status.success());
    hosts.await_drop("hub", DropReason::Revoked);
}

#[test]
fn only_a_name_that_was_issued_is_revoked_unless_the_authority_is_older_than_its_list() {
    let scratch = Scratch::new();
    for line in ["key authority ca", "key issue alice --authority ca --out alice.key"] {
        succeeded(scratch.disco(line));
    }
    let revoked = |folder: &str| fs::read_to_string(scratch.path(folder).join("revoked.toml")).unwrap();
    assert_fails(scratch.disco("key revoke alcie --authority ca"), 2, "has never been issued");
    succeeded(scratch.disco("key revoke alice --authority ca"));
    succeeded(scratch.disco("key revoke bob --authority ca --force"));
    assert_eq!(["alcie", "alice", "bob"].map(|name| revoked("ca").contains(name)), [false, true, true]);

    copy_release(SECOND, &scratch);
    succeeded(scratch.disco("key issue carol --authority keys/ca --out carol.key"));
    for (name, is_warned) in [("bob", true), ("carol", false)] {
        let output = scratch.disco(&format!("key revoke {name} --authority keys/ca"));
        assert!(output.status.success() && revoked("keys/ca").contains(name));
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("is spelt right"), is_warned);
    }
}

#[test]
fn names_that_are_keys_meet_inside_a_network_with_a_shared_key() {
    let hosts = Hosts::pair();
    hosts.sh("alice", "disco key new alice.key");
    let bob = hosts.sh("bob", "disco key new bob.key");
    let _agents =
        [hosts.member("alice", "--key-file key --peer 192.0.2.2"), hosts.member("bob", "--key-file key --listen")];
    hosts.await_reach("alice", bob.trim());
}

#[test]
fn released_keys_and_a_released_configuration_make_a_network() {
    let hosts = Hosts::pair();
    copy_release(SECOND, &hosts.scratch);
    hosts.sh("bob", "disco key show keys/own.key");
    let bob = |identity: &str| {
        hosts.start("bob", &format!("exec disco agent --identity keys/{identity} --key-file keys/shared.key --listen"))
    };
    let _alice = hosts.start("alice", "exec disco agent --config agent.toml");
    let honest = bob("bob.key");
    hosts.await_reach("bob", "alice");
    wait_until("Alice has joined the overlay", || hosts.status("alice")["overlay"][0].is_string());
    assert_keeps(&hosts.scratch.json("agent-status.json"), &shape(&hosts.status("alice")), "agent-status");

    drop(honest);
    let _revoked = bob("mallory.key");
    hosts.await_drop("alice", DropReason::Revoked);
}
