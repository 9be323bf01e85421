//! `disco agent`, started by hand in namespaces made with `ip netns`.

mod direct;
mod fallback;
mod identities;
mod meeting;
mod networks;
mod paths;
mod service;

use std::{
    fs::{self, File},
    io::{Read, Write},
    net::{IpAddr, TcpListener, TcpStream},
    path::Path,
    process::{Command, Output, Stdio},
    time::Duration,
};

use disco_router::{
    NodeId,
    agent::control::Client,
    inspect::{DropReason, Snapshot},
};
use serde_json::Value;

use crate::support::{DISCO, Running, Scratch, succeeded, unique_name, wait_until};

const FORWARD: &str = "echo 1 >/proc/sys/net/ipv4/ip_forward; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding";

/// Namespaces that are deleted when this is dropped. Their folder has a network's key, in `key`.
struct Hosts {
    scratch: Scratch,
    prefix: String,
    names: &'static [&'static str],
}

fn address(name: &str) -> std::net::Ipv6Addr {
    NodeId::from_name(name).unwrap().ipv6()
}

/// Starts an agent on a host, with options.
type Start = fn(&Hosts, &str, &str) -> Running;

fn with_key(hosts: &Hosts, name: &str, options: &str) -> Running {
    hosts.agent(name, &format!("--key-file key {options}"))
}

impl Hosts {
    fn new(names: &'static [&'static str]) -> Self {
        let hosts = Self { scratch: Scratch::privileged(), prefix: unique_name(), names };
        hosts.scratch.write("key", "the right key, long enough\n");
        for name in names {
            succeeded(Command::new("ip").args(["netns", "add", &hosts.namespace(name)]).output().unwrap());
            hosts.sh(name, "ip link set lo up");
        }
        hosts
    }

    /// Alice at 192.0.2.1, and Bob at 192.0.2.2.
    fn pair() -> Self {
        let hosts = Self::new(&["alice", "bob"]);
        hosts.join_at([("alice", "192.0.2.1/24"), ("bob", "192.0.2.2/24")]);
        hosts
    }

    /// Alice and Bob are each behind a NAT with this rule. The hub is at 192.0.2.1 and 198.51.100.1, and routes between
    /// the NATs. Each of the three has an identity.
    fn behind_nats(rule: &str) -> Self {
        let hosts = Self::new(&["alice", "nat-a", "hub", "nat-b", "bob"]);
        hosts.issue(&["alice", "hub", "bob"]);
        hosts.sh("hub", FORWARD);
        for (host, nat, outside) in [("alice", "nat-a", "192.0.2"), ("bob", "nat-b", "198.51.100")] {
            hosts.join_at([(host, "10.0.0.2/24"), (nat, "10.0.0.1/24")]);
            hosts.join_at([(nat, &format!("{outside}.2/24")), ("hub", &format!("{outside}.1/24"))]);
            hosts.sh(host, "ip route add default via 10.0.0.1");
            hosts.sh(nat, &format!("{FORWARD}; ip route add default via {outside}.1"));
            hosts.filter(nat, "nat", "type nat hook postrouting priority srcnat", &format!("oifname to-hub {rule}"));
        }
        hosts
    }

    /// Adds a table of nftables, with one chain and one rule.
    fn filter(&self, name: &str, table: &str, hook: &str, rule: &str) {
        self.sh(name, &format!("nft 'table inet {table} {{ chain rules {{ {hook}; {rule}; }}; }}'"));
    }

    fn namespace(&self, name: &str) -> String {
        format!("{}-{name}", self.prefix)
    }

    /// A line for the shell, which has `disco` in its path and expands no pattern.
    fn command(&self, name: &str, line: &str) -> Command {
        let path = format!("{}:{}", Path::new(DISCO).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = self.scratch.command("ip");
        command.args(["netns", "exec", &self.namespace(name), "sh", "-efc", line]).env("PATH", path);
        // What an agent keeps must not go to this machine's /var/lib.
        command.env("STATE_DIRECTORY", self.scratch.path(&format!("{name}.state")));
        command
    }

    fn run(&self, name: &str, line: &str) -> Output {
        self.command(name, line).output().unwrap()
    }

    #[track_caller]
    fn sh(&self, name: &str, line: &str) -> String {
        succeeded(self.run(name, line))
    }

    /// Calls a function in a host's namespace.
    fn within<T: Send>(&self, name: &str, work: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/run/netns/{}", self.namespace(name))).unwrap();
        let there = || nix::sched::setns(namespace, nix::sched::CloneFlags::CLONE_NEWNET).map(|()| work()).unwrap();
        std::thread::scope(|scope| scope.spawn(there).join().unwrap())
    }

    /// Each end's interface is named after the other host.
    fn join(&self, a: &str, b: &str) {
        self.sh(a, &format!("ip link add to-{b} up type veth peer name to-{a} netns {}", self.namespace(b)));
        self.sh(b, &format!("ip link set to-{a} up"));
    }

    fn join_at(&self, [(a, a_address), (b, b_address)]: [(&str, &str); 2]) {
        self.join(a, b);
        self.sh(a, &format!("ip address add {a_address} dev to-{b}"));
        self.sh(b, &format!("ip address add {b_address} dev to-{a}"));
    }

    /// Its standard error becomes the host's log.
    fn start(&self, name: &str, line: &str) -> Running {
        let log = File::create(self.scratch.path(&format!("{name}.log"))).unwrap();
        Running(self.command(name, line).stdout(Stdio::null()).stderr(log).spawn().unwrap())
    }

    fn agent(&self, name: &str, options: &str) -> Running {
        self.start(name, &format!("exec disco agent --name {name} {options}"))
    }

    /// Makes an authority in `ca`, and an identity for each name.
    fn issue(&self, names: &[&str]) {
        succeeded(self.scratch.disco("key authority ca"));
        for name in names {
            succeeded(self.scratch.disco(&format!("key issue {name} --authority ca --out {name}.key")));
        }
    }

    /// An agent with the identity that is named after its host.
    fn member(&self, name: &str, options: &str) -> Running {
        self.start(name, &format!("exec disco agent --identity {name}.key {options}"))
    }

    fn log(&self, name: &str) -> String {
        fs::read_to_string(self.scratch.path(&format!("{name}.log"))).unwrap_or_default()
    }

    #[track_caller]
    fn await_log(&self, name: &str, words: &str) {
        wait_until(&format!("{name} says: {words}"), || self.log(name).contains(words));
    }

    fn reaches(&self, from: &str, to: &str) -> bool {
        self.run(from, &format!("ping -c 1 -W 1 {}", address(to))).status.success()
    }

    #[track_caller]
    fn await_reach(&self, from: &str, to: &str) {
        wait_until(&format!("{from} reaches {to}"), || self.reaches(from, to));
    }

    /// Both ends of a TCP connection to an address of the second host.
    fn connect(&self, from: &str, (to, address): (&str, IpAddr)) -> [TcpStream; 2] {
        let listener = self.within(to, || TcpListener::bind((address, 0)).unwrap());
        let sender = self.within(from, || TcpStream::connect(listener.local_addr().unwrap()).unwrap());
        let (receiver, patience) = (listener.accept().unwrap().0, Some(Duration::from_secs(120)));
        receiver.set_read_timeout(patience).and(sender.set_write_timeout(patience)).unwrap();
        [sender, receiver]
    }

    /// Sends 2 MB over TCP, and checks each byte. `halfway` is called while the sender is still at it.
    fn transfer(&self, from: &str, to: (&str, IpAddr), halfway: impl FnOnce()) {
        let connection = self.connect(from, to);
        send_a_megabyte(&connection);
        halfway();
        send_a_megabyte(&connection);
    }

    #[track_caller]
    fn await_drop(&self, name: &str, reason: DropReason) {
        wait_until(&format!("{name} counts {reason:?}"), || self.snapshot(name).counters.dropped.contains_key(&reason));
    }

    fn snapshot(&self, name: &str) -> Snapshot {
        self.within(name, || Client::connect("disco0").unwrap().snapshot().unwrap())
    }

    fn status(&self, name: &str) -> Value {
        serde_json::from_str(&self.sh(name, "disco agent-status --json")).unwrap()
    }
}

fn send_a_megabyte([sender, receiver]: &[TcpStream; 2]) {
    let sent: Vec<u8> = (0..1_000_000).map(|place| (place % 251) as u8).collect();
    let mut received = vec![0; sent.len()];
    std::thread::scope(|scope| {
        scope.spawn(|| (&mut &*sender).write_all(&sent).unwrap());
        (&mut &*receiver).read_exact(&mut received).unwrap();
    });
    assert!(received == sent);
}

impl Drop for Hosts {
    fn drop(&mut self) {
        for name in self.names {
            if std::thread::panicking() {
                eprintln!("the log of {name}:\n{}", self.log(name));
            }
            _ = Command::new("ip").args(["netns", "delete", &self.namespace(name)]).status();
        }
    }
}
