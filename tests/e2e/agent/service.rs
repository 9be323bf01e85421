//! What keeps an agent running for months: its configuration, signals, status, counters and DNS.

use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;

use super::{Hosts, address};
use crate::support::{Running, assert_fails, children, signal, wait_until};

fn exit_status(agent: &mut Running) -> Option<i32> {
    wait_until("the agent ends", || agent.0.try_wait().unwrap().is_some());
    agent.0.wait().unwrap().code()
}

#[test]
fn a_reload_adds_and_removes_peers_and_a_broken_file_changes_nothing() {
    let hosts = Hosts::pair();
    let configure = |rest: &str| hosts.scratch.write("agent.toml", format!("format = 1\nname = 'alice'\n{rest}"));
    configure("key_file = 'key'");
    let systemd = UnixDatagram::bind(hosts.scratch.path("notify")).unwrap();
    systemd.set_nonblocking(true).unwrap();
    let alice = hosts.start("alice", "NOTIFY_SOCKET=notify exec disco agent --config agent.toml");
    let _bob = hosts.agent("bob", "--key-file key --listen");
    let mut said = [0; 7];
    wait_until("Alice is ready", || systemd.recv(&mut said).is_ok());
    assert_eq!(&said, b"READY=1");
    let reload = |rest: &str| {
        configure(rest);
        signal(alice.0.id(), Signal::SIGHUP);
    };

    reload("key_file = 'key'\npeers = ['192.0.2.2']");
    hosts.await_reach("alice", "bob");
    reload("peers = 7");
    hosts.await_log("alice", "the agent goes on as it was");
    reload("key_file = 'key'\npeers = ['192.0.2.3', '192.0.2.2']\nport = 7");
    hosts.await_log("alice", "start the agent again for the rest");
    wait_until("Alice has two links", || hosts.snapshot("alice").neighbors.len() == 2);
    assert!(hosts.reaches("alice", "bob") && !hosts.log("alice").contains("has gone"));
    reload("key_file = 'key'");
    hosts.await_log("bob", "has gone");
    assert_eq!(hosts.status("alice")["neighbors"], serde_json::json!([]));
}

#[test]
fn the_status_and_the_counters_show_each_link_and_why_one_is_down() {
    let hosts = Hosts::pair();
    hosts.scratch.write("wrong", "the wrong key, long enough\n");
    assert_fails(hosts.run("alice", "disco agent-status"), 2, "no agent has the device \"disco0\"");
    let _alice = hosts.agent("alice", "--key-file key --peer 192.0.2.2 --peer 203.0.113.1 --metrics 127.0.0.1:9354");
    let bob = hosts.agent("bob", "--key-file wrong --peer 192.0.2.1");
    hosts.await_log("alice", "alice is");
    wait_until("Alice says what is wrong", || {
        let status = hosts.sh("alice", "disco agent-status");
        status.contains("192.0.2.2:3541 is not up: its datagrams are not made with this key")
            && status.contains("203.0.113.1:3541 is not up: the host cannot send there")
    });

    drop(bob);
    let _bob = hosts.agent("bob", "--key-file key --peer 192.0.2.1");
    hosts.await_reach("alice", "bob");
    wait_until("the link is measured", || {
        let link = &hosts.status("alice")["neighbors"][0];
        link["mtu"] == 1500 && link["round_trip_ms"].as_f64() > Some(0.0) && link["loss"].is_number()
    });
    let (status, bob) = (hosts.status("alice"), address("bob").to_string());
    assert_eq!(
        [&status["name"], &status["routes"][0]["destination"], &status["routes"][0]["via"]],
        ["alice", &bob, &bob]
    );
    assert!(hosts.log("alice").contains(&format!("the neighbour {bob} at 192.0.2.2:3541 is up")));
    let page = hosts.sh("alice", "curl -sf --noproxy 127.0.0.1 http://127.0.0.1:9354/metrics");
    for line in [
        "# TYPE disco_dropped_total counter",
        "disco_neighbors 1",
        r#"disco_link_up{port="1",peer="203.0.113.1:3541"} 0"#,
    ] {
        assert!(page.lines().any(|there| there == line), "{page}");
    }
}

#[test]
fn as_a_containers_first_process_it_says_goodbye_on_sigterm() {
    let hosts = Hosts::pair();
    // With a key, Bob heeds no ICMP error, and an idle link would be silent for half a minute before he gave up.
    let container = "exec unshare --pid --kill-child disco agent --name alice --key-file key --peer 192.0.2.2";
    let mut alice = hosts.start("alice", container);
    let _bob = hosts.agent("bob", "--key-file key --peer 192.0.2.1");
    hosts.await_log("bob", "is up");
    hosts.await_log("alice", "is up");
    signal(children(alice.0.id())[0], Signal::SIGTERM);
    assert_eq!(exit_status(&mut alice), Some(0));
    // The goodbye was in Bob's socket before the first question, so he has read it before the last of these.
    assert!((0..20).any(|_| hosts.snapshot("bob").neighbors == [None]));
}

#[test]
fn an_agent_whose_device_is_harmed_ends_with_an_error() {
    let hosts = Hosts::new(&["alice"]);
    // The agent may end, and take the device along, before a command has finished with it.
    for harm in [
        "ip link delete disco0",
        "ip link set disco0 down; ip link set disco0 up || true",
        "ip address flush dev disco0 || true",
        "ip route delete fdd1::/16",
        "ip address delete 10.7.0.1/32 dev disco0",
        "ip route delete 10.2.0.0/16",
    ] {
        let mut alice = hosts.agent("alice", "--interface lo --address 10.7.0.1 --route 10.2.0.0/16=bob");
        hosts.await_log("alice", "alice is");
        hosts.sh("alice", harm);
        assert_eq!(exit_status(&mut alice), Some(1), "{harm}");
        assert!(hosts.log("alice").contains("the device disco0 has"), "{harm}");
    }
}

/// The queries are those of section 8 of RFC 8906.
#[test]
fn every_dns_query_gets_an_answer() {
    let hosts = Hosts::new(&["alice"]);
    let _alice = hosts.agent("alice", "--interface lo --dns 127.0.0.153:53");
    hosts.await_log("alice", "alice is");
    let bob = address("bob").to_string();
    for (query, expected) in [
        ("bob.disco SSHFP", &["status: NOERROR", "ANSWER: 0"][..]),
        ("+tcp bob.disco AAAA", &["status: NOERROR", &bob]),
        ("+noedns soa disco", &["status: NOERROR", "flags: qr aa", "ANSWER: 1", "ADDITIONAL: 0"]),
        ("+noedns type1000 disco", &["status: NOERROR", "ANSWER: 0"]),
        ("+noedns +cd soa disco", &["status: NOERROR", "ANSWER: 1"]),
        ("+noedns +ad soa disco", &["status: NOERROR", "ANSWER: 1"]),
        ("+noedns +zflag soa disco", &["status: NOERROR", "flags: qr aa ra; QUERY"]),
        ("+noedns +rec soa disco", &["status: NOERROR", "flags: qr aa rd"]),
        ("+noedns +opcode=15 +header-only", &["opcode: RESERVED15, status: NOTIMP", "QUERY: 0"]),
        ("+edns=0 soa disco", &["status: NOERROR", "EDNS: version: 0"]),
        ("+edns=1 +noednsneg soa disco", &["status: BADVERS", "EDNS: version: 0", "ANSWER: 0"]),
        ("+ednsopt=100 soa disco", &["status: NOERROR", "ANSWER: 1"]),
        ("+ednsflags=0x40 soa disco", &["status: NOERROR", "flags:; udp"]),
        ("+dnssec +bufsize=512 +ignore dnskey disco", &["status: NOERROR", "flags: do;"]),
        ("+cookie +nsid +expire +subnet=0.0.0.0/0 soa disco", &["status: NOERROR", "ANSWER: 1"]),
        ("example.org AAAA", &["status: REFUSED"]),
    ] {
        let said = hosts.sh("alice", &format!("dig @127.0.0.153 +norec +noad +nocookie {query}"));
        assert!(expected.iter().all(|words| said.contains(words)), "{query}: {said}");
    }
}

#[test]
fn an_agent_whose_name_dns_cannot_reach_says_so_as_it_starts() {
    let hosts = Hosts::new(&["Bob"]);
    let _bob = hosts.agent("Bob", "--interface lo");
    hosts.await_log("Bob", "\"Bob\" cannot be reached as NAME.disco, since DNS ignores letter case");
}

#[test]
fn bad_options_are_refused() {
    let hosts = Hosts::new(&["alice"]);
    hosts.scratch.write("short", "abc");
    hosts.sh("alice", "ip route add 10.9.0.0/24 dev lo metric 100");
    for (options, message) in [
        ("--seed 1", "--interface"),
        ("--interface a/b", "no interface can have that name"),
        ("--peer 127.0.0.1=fast", "expected a number"),
        ("--listen", "give --key-file"),
        ("--interface lo --direct", "give --key-file or --identity"),
        ("--interface lo --share 10.1.2.3/16", "write 10.1.0.0/16"),
        ("--interface lo --route 10.1.0.0/16", "as in 192.168.2.0/24=bob"),
        ("--interface lo --address 10.1.0.1/24", "expected one IPv4 address"),
        ("--interface lo --share 10.1.0.0/16 --route 10.1.2.0/24=bob", "10.1.0.0/16 overlaps the route of 10.1.2.0/24"),
        ("--interface lo --address 10.1.2.3 --route 10.1.2.0/24=bob", "overlaps the shared prefix 10.1.2.3/32"),
        ("--interface lo --route 10.9.0.0/24=bob", "the host has a route for it already"),
        ("--config absent.toml", "absent.toml: cannot read it"),
        ("--interface lo --key-file short", "must hold 16 to"),
        ("--interface lo --dns 0.0.0.0:5300", "use a loopback address"),
        ("--interface lo --metrics 0.0.0.0:9354", "use a loopback address"),
    ] {
        assert_fails(hosts.run("alice", &format!("disco agent --name alice {options}")), 2, message);
    }
}
