//! `disco agent`, started by hand in namespaces made with `ip netns`.

use std::process::{Command, Output, Stdio};

use crate::support::{DISCO, Running, Scratch, assert_fails, succeeded, unique_name, wait_until};

/// Namespaces that are deleted when this is dropped.
struct Hosts {
    scratch: Scratch,
    prefix: String,
    names: &'static [&'static str],
}

impl Hosts {
    fn new(names: &'static [&'static str]) -> Self {
        let hosts = Self { scratch: Scratch::privileged(), prefix: unique_name(), names };
        for name in names {
            succeeded(Command::new("ip").args(["netns", "add", &hosts.namespace(name)]).output().unwrap());
            succeeded(hosts.run(name, "ip link set lo up"));
        }
        hosts
    }

    fn namespace(&self, name: &str) -> String {
        format!("{}-{name}", self.prefix)
    }

    fn command(&self, name: &str, line: &str) -> Command {
        let mut command = self.scratch.command("ip");
        command
            .args(["netns", "exec", &self.namespace(name)])
            .args(line.split(' ').map(|word| if word == "disco" { DISCO } else { word }));
        command
    }

    fn run(&self, name: &str, line: &str) -> Output {
        self.command(name, line).output().unwrap()
    }

    /// Each end's interface is named after the other host.
    fn join(&self, a: &str, b: &str) {
        succeeded(self.run(a, &format!("ip link add to-{b} type veth peer name to-{a} netns {}", self.namespace(b))));
        succeeded(self.run(a, &format!("ip link set to-{b} up")));
        succeeded(self.run(b, &format!("ip link set to-{a} up")));
    }

    fn agent(&self, name: &str, options: &str) -> Running {
        Running(
            self.command(name, &format!("disco agent --name {name} {options}")).stderr(Stdio::null()).spawn().unwrap(),
        )
    }

    fn reaches(&self, from: &str, to: &str) -> bool {
        let address = succeeded(self.scratch.disco(&format!("addr {to}")));
        self.run(from, &format!("ping -c 1 -W 1 {}", address.trim())).status.success()
    }

    fn snapshot(&self, name: &str) -> disco_router::inspect::Snapshot {
        let namespace = std::fs::File::open(format!("/run/netns/{}", self.namespace(name))).unwrap();
        let ask = move || {
            nix::sched::setns(namespace, nix::sched::CloneFlags::CLONE_NEWNET).unwrap();
            disco_router::agent::control::Client::connect("disco0").unwrap().snapshot().unwrap()
        };
        std::thread::spawn(ask).join().unwrap()
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.names
            .iter()
            .for_each(|name| _ = Command::new("ip").args(["netns", "delete", &self.namespace(name)]).status());
    }
}

#[test]
fn two_agents_meet_through_a_third_and_strangers_get_nowhere() {
    use disco_router::inspect::DropReason;

    let hosts = Hosts::new(&["alice", "bob", "carol", "mallory", "dave"]);
    ["alice", "carol", "mallory", "dave"].iter().for_each(|other| hosts.join("bob", other));
    succeeded(hosts.run("bob", "ip address add 192.0.2.0/31 dev to-carol"));
    succeeded(hosts.run("carol", "ip address add 192.0.2.1/31 dev to-bob"));
    hosts.scratch.write("key", "the right key, long enough\n");
    hosts.scratch.write("wrong", "the wrong key, long enough\n");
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
    let hosts = Hosts::new(&["alice", "bob"]);
    hosts.join("alice", "bob");
    succeeded(hosts.run("alice", "ip address add 192.0.2.0/31 dev to-bob"));
    succeeded(hosts.run("bob", "ip address add 192.0.2.1/31 dev to-alice"));
    let log = std::fs::File::create(hosts.scratch.path("log")).unwrap();
    let mut alice = hosts.command("alice", "disco agent --name alice --peer 192.0.2.1");
    let _alice = Running(alice.stderr(log).spawn().unwrap());

    let hello_of_version_1 = [&[1, 0, 7][..], &[0; 21], &[9, 1], &[0; 4]].concat();
    let namespace = std::fs::File::open(format!("/run/netns/{}", hosts.namespace("bob"))).unwrap();
    let bind = move || {
        nix::sched::setns(namespace, nix::sched::CloneFlags::CLONE_NEWNET).unwrap();
        std::net::UdpSocket::bind("192.0.2.1:3541").unwrap()
    };
    let bob = std::thread::spawn(bind).join().unwrap();
    wait_until("Alice names Bob's version", || {
        bob.send_to(&hello_of_version_1, "192.0.2.0:3541").unwrap();
        std::fs::read_to_string(hosts.scratch.path("log"))
            .unwrap()
            .contains("uses wire version 1, and this agent version 2")
    });
}

#[test]
fn bad_options_are_refused() {
    let hosts = Hosts::new(&["alice"]);
    hosts.scratch.write("short", "abc");
    for (options, message) in [
        ("--seed 1", "--interface"),
        ("--interface nope", "no interface \"nope\""),
        ("--peer 127.0.0.1=fast", "expected a number"),
        ("--interface lo --key-file short", "must hold 16 to"),
        ("--interface lo --dns 0.0.0.0:5300", "use a loopback address"),
    ] {
        assert_fails(hosts.run("alice", &format!("disco agent --name alice {options}")), 2, message);
    }
}
