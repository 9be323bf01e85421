//! Paths with a small MTU, filters and NAT.

use std::{net::UdpSocket, time::Duration};

use super::{FORWARD, Hosts, Start, address, with_key};
use crate::support::wait_until;

#[test]
fn tcp_passes_a_narrow_path_that_drops_fragments_and_says_nothing() {
    let hosts = Hosts::new(&["alice", "router", "bob"]);
    hosts.join_at([("alice", "192.0.2.1/24"), ("router", "192.0.2.2/24")]);
    hosts.join_at([("bob", "198.51.100.1/24"), ("router", "198.51.100.2/24")]);
    for (host, gateway, prefix) in [("alice", "192.0.2.2", "2001:db8:a:"), ("bob", "198.51.100.2", "2001:db8:b:")] {
        hosts.sh("router", &format!("ip address add {prefix}:2/64 dev to-{host} nodad"));
        hosts.sh(host, &format!("ip address add {prefix}:1/64 dev to-router nodad"));
        hosts.sh(host, &format!("ip route add default via {gateway}; ip route add default via {prefix}:2"));
    }
    hosts.sh("router", FORWARD);
    let narrow_to = |mtu: u16| {
        let rules = "flush ruleset
            table inet narrow {
                chain forward {
                    type filter hook forward priority 0
                    ip frag-off & 0x3fff != 0 drop
                    exthdr frag exists drop
                }
                chain output {
                    type filter hook output priority 0
                    icmp type destination-unreachable drop
                    icmpv6 type packet-too-big drop
                }
            }\n";
        hosts.scratch.write("rules", rules);
        let routes = [
            "192.0.2.1/32 dev to-alice",
            "198.51.100.1/32 dev to-bob",
            "2001:db8:a::1/128 dev to-alice",
            "2001:db8:b::1/128 dev to-bob",
        ];
        routes.iter().for_each(|route| _ = hosts.sh("router", &format!("ip route replace {route} mtu lock {mtu}")));
        hosts.sh("router", "nft -f rules");
    };
    let found = || hosts.status("alice")["neighbors"][0]["mtu"].clone();

    narrow_to(1420);
    let agents = [hosts.agent("alice", "--peer 198.51.100.1"), hosts.agent("bob", "--peer 192.0.2.1")];
    hosts.await_reach("alice", "bob");
    hosts.transfer("alice", ("bob", address("bob").into()), || wait_until("Alice finds the size", || found() == 1420));
    drop(agents);

    hosts.issue(&["alice", "bob"]);
    let agents = [hosts.member("alice", "--peer 198.51.100.1"), hosts.member("bob", "--peer 192.0.2.1")];
    hosts.await_reach("alice", "bob");
    hosts.transfer("alice", ("bob", address("bob").into()), || wait_until("Alice finds the size", || found() == 1420));
    drop(agents);

    // The path shrinks under a running transfer.
    narrow_to(1500);
    let _agents = [
        hosts.agent("alice", "--key-file key --peer 2001:db8:b::1"),
        hosts.agent("bob", "--key-file key --peer 2001:db8:a::1"),
    ];
    hosts.await_reach("alice", "bob");
    wait_until("Alice finds the size", || found() == 1500);
    hosts.transfer("alice", ("bob", address("bob").into()), || narrow_to(1280));
    assert_eq!(found(), 1280);
}

#[test]
fn two_hosts_behind_nats_meet_through_a_third_and_tcp_survives_a_new_address() {
    meet_from_behind_nats(with_key);
    meet_from_behind_nats(Hosts::member);
}

fn meet_from_behind_nats(start: Start) {
    let hosts = Hosts::behind_nats("masquerade random");
    let _agents = [
        start(&hosts, "hub", "--listen"),
        start(&hosts, "alice", "--peer 192.0.2.1"),
        start(&hosts, "bob", "--peer 198.51.100.1"),
    ];
    hosts.await_reach("alice", "bob");
    let renumber = "ip -4 address flush dev to-hub; ip address add 198.51.100.77/24 dev to-hub";
    hosts.transfer("alice", ("bob", address("bob").into()), || _ = hosts.sh("nat-b", renumber));
    assert!(hosts.sh("hub", "disco agent-status").contains("198.51.100.77:"));
}

#[test]
fn a_listener_keeps_nothing_of_a_recording_and_answers_it_with_no_more() {
    play_a_recording(with_key);
    play_a_recording(Hosts::member);
}

fn play_a_recording(start: Start) {
    let hosts = Hosts::pair();
    hosts.issue(&["alice", "bob"]);
    // What Bob sends to a port where no agent answers is a recording of a member's datagrams.
    let recorder = hosts.within("alice", || UdpSocket::bind("192.0.2.1:9").unwrap());
    let bob = start(&hosts, "bob", "--peer 192.0.2.1:9");
    let mut buffer = [0; 2000];
    recorder.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let mut recording = vec![vec![], vec![2; 3], vec![2; 100]];
    recording.extend((0..3).map(|_| recorder.recv(&mut buffer).map(|length| buffer[..length].to_vec()).unwrap()));
    drop(bob);

    let _alice = start(&hosts, "alice", "--listen");
    hosts.await_log("alice", "alice is");
    let stranger = hosts.within("bob", || UdpSocket::bind("192.0.2.2:9").unwrap());
    stranger.set_nonblocking(true).unwrap();
    let mut challenges = 0;
    for datagram in recording {
        let drops = || hosts.snapshot("alice").counters.dropped.values().sum::<u64>();
        let before = drops();
        stranger.send_to(&datagram, "192.0.2.1:3541").unwrap();
        wait_until("it is dropped or challenged", || match stranger.recv(&mut buffer) {
            Ok(length) => {
                assert!(length <= datagram.len());
                challenges += 1;
                true
            }
            Err(_) => drops() > before,
        });
    }
    assert!(challenges > 0);
    assert_eq!(hosts.status("alice")["neighbors"], serde_json::json!([]));
}
