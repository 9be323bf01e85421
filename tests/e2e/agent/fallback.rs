//! Links that fall back to TCP.

use std::{
    io::{ErrorKind, Read, Write},
    net::{TcpStream, UdpSocket},
    sync::atomic::{AtomicBool, Ordering},
};

use disco_router::inspect::DropReason;

use super::{Hosts, Start, address, send_a_megabyte, with_key};
use crate::support::wait_until;

impl Hosts {
    fn block_udp(&self, name: &str, verdict: &str) {
        self.filter(name, "block", "type filter hook input priority 0", &format!("udp dport 443 {verdict}"));
    }

    fn is_on_tcp(&self, name: &str) -> bool {
        let link = &self.status(name)["neighbors"][0];
        link["up"] == true && link["tcp"] == true
    }
}

#[test]
fn udp_is_blocked_and_unblocked_under_a_running_transfer() {
    for (start, bobs, verdict) in
        [(Hosts::agent as Start, "--peer 192.0.2.1:443", "reject"), (Hosts::member, "--listen", "drop")]
    {
        let hosts = Hosts::pair();
        hosts.issue(&["alice", "bob"]);
        let _alice = start(&hosts, "alice", "--tcp --port 443 --peer 192.0.2.2:443");
        let _bob = start(&hosts, "bob", &format!("--tcp --port 443 {bobs}"));
        hosts.await_reach("alice", "bob");
        let connection = hosts.connect("alice", ("bob", address("bob").into()));
        let send_until_on_tcp = |is_wanted: bool| {
            wait_until(&format!("both links' use of TCP is {is_wanted}"), || {
                send_a_megabyte(&connection);
                ["alice", "bob"].iter().all(|name| hosts.is_on_tcp(name) == is_wanted)
            });
            send_a_megabyte(&connection);
        };
        send_until_on_tcp(false);
        ["alice", "bob"].iter().for_each(|name| hosts.block_udp(name, verdict));
        send_until_on_tcp(true);
        assert!(hosts.sh("alice", "disco agent-status").contains(" TCP"));
        ["alice", "bob"].iter().for_each(|name| _ = hosts.sh(name, "nft delete table inet block"));
        send_until_on_tcp(false);
        hosts.await_log("alice", "has returned to UDP");
    }
}

#[test]
fn callers_that_prove_nothing_are_limited_and_a_full_connection_holds_up_no_other() {
    let hosts = Hosts::new(&["alice", "hub", "bob"]);
    hosts.join_at([("alice", "192.0.2.2/24"), ("hub", "192.0.2.1/24")]);
    hosts.join_at([("bob", "198.51.100.2/24"), ("hub", "198.51.100.1/24")]);
    hosts.block_udp("hub", "drop");
    let _alice = with_key(&hosts, "alice", "--tcp --peer 192.0.2.1:443");
    hosts.await_log("alice", "alice is");
    wait_until("Alice says why", || {
        hosts.sh("alice", "disco agent-status").contains("TCP fails too (Connection refused")
    });
    let _hub = with_key(&hosts, "hub", "--tcp --port 443 --listen");
    hosts.await_reach("alice", "hub");

    let call = || TcpStream::connect("192.0.2.1:443").unwrap();
    let callers: Vec<TcpStream> = hosts.within("alice", || (0..100).map(|_| call()).collect());
    callers.iter().for_each(|caller| caller.set_nonblocking(true).unwrap());
    _ = (&callers[99]).write_all(b"\x16\x03\x01 a greeting of TLS, which is no datagram");
    let open = || {
        callers
            .iter()
            .filter(|caller| { *caller }.read(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock))
            .count()
    };
    hosts.await_drop("hub", DropReason::Throttled);
    wait_until("the hub keeps at most 64", || open() <= 64);
    let _bob = with_key(&hosts, "bob", "--tcp --peer 198.51.100.1:443");
    hosts.await_reach("bob", "alice");

    // The hub is given far more for Alice than her link can take.
    hosts.sh("hub", "tc qdisc add dev to-alice root tbf rate 2mbit burst 8kb latency 20ms");
    let _sink = hosts.within("alice", || UdpSocket::bind((address("alice"), 9)).unwrap());
    let (source, is_over) = (hosts.within("hub", || UdpSocket::bind("[::]:0").unwrap()), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the flood is over", || {
                (0..100).for_each(|_| _ = source.send_to(&[0; 1200], (address("alice"), 9)));
                is_over.load(Ordering::Relaxed)
            })
        });
        hosts.await_drop("hub", DropReason::SendFailed);
        hosts.transfer("hub", ("bob", address("bob").into()), || {});
        is_over.store(true, Ordering::Relaxed);
    });
    wait_until("the hub has closed them all", || open() == 0);
    hosts.await_reach("bob", "alice");
}
