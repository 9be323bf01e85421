//! Direct paths through NATs.

use std::{net::UdpSocket, thread, time::Duration};

use disco_router::{agent::control::Client, inspect::Traffic};

use super::{Hosts, Start, address, with_key};
use crate::support::{Running, wait_until};

/// The flows here send a request this often, so their counts stand for times that a busy host does not stretch.
const INTERVAL: Duration = Duration::from_millis(100);

/// Alice's and Bob's sockets.
struct Flow([UdpSocket; 2]);

impl Flow {
    fn open(hosts: &Hosts) -> Self {
        let open = |[name, other]: [&str; 2]| {
            let socket = hosts.within(name, || UdpSocket::bind((address(name), 7)).unwrap());
            socket.connect((address(other), 7)).and(socket.set_nonblocking(true)).unwrap();
            socket
        };
        Self([["alice", "bob"], ["bob", "alice"]].map(open))
    }

    /// Sends a datagram each way, and returns whether each end has received one within the interval.
    fn beat(&self) -> bool {
        self.0.iter().for_each(|socket| _ = socket.send(b"beat"));
        thread::sleep(INTERVAL);
        let received = self.0.each_ref().map(|socket| std::iter::from_fn(|| socket.recv(&mut [0; 9]).ok()).count());
        !received.contains(&0)
    }
}

fn start_all(hosts: &Hosts, start: Start) -> [Running; 3] {
    let options =
        [("hub", "--listen"), ("alice", "--direct --peer 192.0.2.1"), ("bob", "--direct --peer 198.51.100.1")];
    let agents = options.map(|(name, options)| start(hosts, name, options));
    hosts.await_reach("alice", "bob");
    agents
}

fn both_go_direct(hosts: &Hosts) -> bool {
    let status = |name| hosts.within(name, || Client::connect("disco0").unwrap().status().unwrap());
    ["alice", "bob"].into_iter().all(|name| status(name).direct.iter().any(|path| path.in_use))
}

#[test]
fn two_nats_go_direct_within_five_seconds_and_fall_back_within_two() {
    // A NAT without a firewall gives its host another port, if the other end's knock comes before that host's own.
    for (start, has_firewalls) in [(Hosts::member as Start, true), (with_key, false)] {
        let hosts = Hosts::behind_nats("masquerade");
        for nat in ["nat-a", "nat-b"].into_iter().filter(|_| has_firewalls) {
            hosts.filter(nat, "firewall", "type filter hook input priority 0", "iifname to-hub drop");
        }
        let _agents = start_all(&hosts, start);
        let flow = Flow::open(&hosts);
        assert!((0..50).any(|_| flow.beat() && both_go_direct(&hosts)), "not direct after 5 s");
        assert!(hosts.sh("alice", "disco agent-status").contains("198.51.100.2:3541"));
        assert_eq!(hosts.snapshot("alice").neighbors.iter().flatten().count(), 1);

        let forwarded = || hosts.snapshot("hub").counters.sent[&Traffic::Data].bytes;
        wait_until("a transfer passes the hub by", || {
            let before = forwarded();
            hosts.transfer("alice", ("bob", address("bob").into()), || {});
            forwarded() - before < 10_000
        });

        hosts.sh("hub", "echo 0 >/proc/sys/net/ipv4/ip_forward");
        assert!((0..20).any(|_| flow.beat() && !both_go_direct(&hosts)), "not back on the route after 2 s");
        hosts.await_log("alice", "at 198.51.100.2:3541 has gone");
    }
}

#[test]
fn a_nat_that_defeats_it_gets_four_small_datagrams_and_the_flow_goes_on() {
    let hosts = Hosts::behind_nats("masquerade fully-random");
    hosts.filter(
        "hub",
        "watch",
        "type filter hook prerouting priority 0",
        "ip daddr 198.51.100.2 meta l4proto udp counter",
    );
    let _agents = start_all(&hosts, Hosts::member);
    let flow = Flow::open(&hosts);
    let counted = |words: &str| hosts.sh("hub", "nft list table inet watch").contains(words);
    wait_until("Alice has knocked four times", || flow.beat() && counted("packets 4 "));
    (0..40).for_each(|_| _ = flow.beat());
    assert!(counted("packets 4 bytes 216") && !both_go_direct(&hosts));
    hosts.transfer("alice", ("bob", address("bob").into()), || {});
}
