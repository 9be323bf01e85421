//! Finding neighbours, and keeping strangers out.

use super::Hosts;
use crate::support::{succeeded, wait_until};

#[test]
fn two_agents_meet_through_a_third_and_strangers_get_nowhere() {
    use disco_router::inspect::DropReason;

    let hosts = Hosts::new(&["alice", "bob", "carol", "mallory", "dave"]);
    ["alice", "carol", "mallory", "dave"].iter().for_each(|other| hosts.join("bob", other));
    succeeded(hosts.run("bob", "ip address add 192.0.2.0/31 dev to-carol"));
    succeeded(hosts.run("carol", "ip address add 192.0.2.1/31 dev to-bob"));
    hosts.scratch.write("wrong", "the wrong key, long enough\n");
    // The command lines and the key file are as the first release took them.
    // Bob finds Alice on an interface and is told of Carol. Dave has the key, on an interface that Bob was not given.
    let carol = || hosts.agent("carol", "--key-file key --peer 192.0.2.0=7");
    let first_carol = carol();
    let _agents = [
        hosts.agent("alice", "--key-file key --interface to-bob --dns 127.0.0.1:5300"),
        hosts.agent("bob", "--key-file key --interface to-alice --interface to-mallory --peer 192.0.2.1=7"),
        hosts.agent("mallory", "--key-file wrong --interface to-bob"),
        hosts.agent("dave", "--key-file key --interface to-bob"),
    ];
    wait_until("Alice reaches Carol", || hosts.reaches("alice", "carol"));
    let looked_up = succeeded(hosts.run("alice", "dig +short -p 5300 @127.0.0.1 carol.disco AAAA"));
    assert_eq!(looked_up, succeeded(hosts.scratch.disco("addr carol")));

    wait_until("Bob has heard Mallory", || {
        hosts.snapshot("bob").counters.dropped.contains_key(&DropReason::Unauthenticated)
    });
    assert_eq!(hosts.snapshot("bob").neighbors.len(), 2);
    assert!(!hosts.reaches("mallory", "bob") && !hosts.reaches("dave", "bob"));
    assert!(hosts.snapshot("dave").neighbors.is_empty());
    wait_until("Alice has measured her link", || hosts.snapshot("alice").link_costs[0].0 < 1000);

    drop(first_carol);
    let _carol = carol();
    wait_until("Alice reaches the new Carol", || hosts.reaches("alice", "carol"));
}

#[test]
fn a_neighbour_of_another_wire_version_is_named_in_the_log() {
    let hosts = Hosts::pair();
    let _alice = hosts.agent("alice", "--peer 192.0.2.2");
    let hello_of_version_1 = [&[1, 0, 7][..], &[0; 21], &[9, 1], &[0; 4]].concat();
    let bob = hosts.within("bob", || std::net::UdpSocket::bind("192.0.2.2:3541").unwrap());
    wait_until("Alice names Bob's version", || {
        bob.send_to(&hello_of_version_1, "192.0.2.1:3541").unwrap();
        hosts.log("alice").contains("uses wire version 1, and this agent version 3")
    });
}

#[test]
fn a_peer_that_lists_our_second_address_is_answered_from_it() {
    // The kernel would send from the first IPv4 address, and from a temporary IPv6 one.
    for (ours, theirs) in [("192.0.2.9", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")] {
        let hosts = Hosts::pair();
        hosts.sh("alice", "echo 2 >/proc/sys/net/ipv6/conf/to-bob/use_tempaddr");
        hosts.sh("alice", "ip address add 2001:db8::1/64 dev to-bob nodad mngtmpaddr");
        hosts.sh("alice", "ip address add 192.0.2.9/24 dev to-bob");
        hosts.sh("bob", "ip address add 2001:db8::2/64 dev to-alice nodad");
        wait_until("the kernel prefers another address", || {
            !hosts.sh("alice", &format!("ip route get {theirs}")).contains(&format!("src {ours} "))
        });
        let _agents =
            [hosts.agent("alice", &format!("--peer {theirs}")), hosts.agent("bob", &format!("--peer {ours}"))];
        hosts.await_reach("bob", "alice");
    }
}

#[test]
fn an_interface_and_a_link_local_peer_on_it_are_awaited_and_followed() {
    let hosts = Hosts::new(&["alice", "bob", "carol"]);
    let _agents = [
        hosts.agent("alice", "--interface to-bob --peer [fe80::2%to-carol]:3541"),
        hosts.agent("bob", "--interface to-alice"),
        hosts.agent("carol", "--peer fe80::1%to-alice"),
    ];
    hosts.await_log("alice", "there is no interface \"to-bob\"; waiting for it");
    for _ in 0..2 {
        hosts.join("alice", "bob");
        hosts.join("alice", "carol");
        hosts.sh("alice", "ip address add fe80::1/64 dev to-carol nodad");
        hosts.sh("carol", "ip address add fe80::2/64 dev to-alice nodad");
        hosts.await_reach("bob", "carol");
        hosts.sh("alice", "ip link delete to-bob; ip link delete to-carol");
        wait_until("Alice is alone", || hosts.snapshot("alice").neighbors.iter().all(Option::is_none));
    }
}

#[test]
fn a_peers_name_is_looked_up_until_it_resolves_and_again_when_it_changes() {
    let hosts = Hosts::pair();
    hosts.scratch.write("hosts", "");
    let with_own_hosts = "mount --bind hosts /etc/hosts && exec disco agent --name alice --peer bob.invalid";
    let _agents = [hosts.start("alice", with_own_hosts), hosts.agent("bob", "--peer 192.0.2.1")];
    hosts.await_log("alice", "the peer bob.invalid:3541 is not up: its address cannot be found");
    for address in ["192.0.2.2", "192.0.2.3"] {
        hosts.sh("bob", &format!("ip -4 address flush dev to-alice; ip address add {address}/24 dev to-alice"));
        hosts.scratch.write("hosts", format!("{address} bob.invalid\n"));
        hosts.await_reach("alice", "bob");
        assert_eq!(hosts.status("alice")["neighbors"][0]["endpoint"], format!("{address}:3541"));
    }
}

#[test]
fn a_discovered_neighbour_that_has_gone_frees_its_place() {
    let hosts = Hosts::pair();
    let _alice = hosts.agent("alice", "--interface to-bob");
    let bob = hosts.agent("bob", "--interface to-alice");
    hosts.await_reach("alice", "bob");
    drop(bob);
    wait_until("Alice has no link", || hosts.status("alice")["neighbors"] == serde_json::json!([]));
}

#[test]
fn two_hosts_with_one_name_both_say_so() {
    let hosts = Hosts::new(&["alice", "bob", "twin"]);
    hosts.join("bob", "alice");
    hosts.join("bob", "twin");
    let _agents = [
        hosts.agent("alice", "--interface to-bob"),
        hosts.agent("bob", "--interface to-alice --interface to-twin"),
        hosts.start("twin", "exec disco agent --name alice --interface to-bob"),
    ];
    ["alice", "twin"].iter().for_each(|host| hosts.await_log(host, "another host has this node's name"));
    assert!(!hosts.log("bob").contains("another host"));
}
