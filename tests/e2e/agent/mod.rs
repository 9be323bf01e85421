//! `disco agent`, started by hand in namespaces made with `ip netns`.

mod identities;
mod meeting;
mod paths;
mod service;

use std::{
    fs::{self, File},
    path::Path,
    process::{Command, Output, Stdio},
};

use disco_router::{NodeId, agent::control::Client, inspect::Snapshot};
use serde_json::Value;

use crate::support::{DISCO, Running, Scratch, succeeded, unique_name, wait_until};

/// Namespaces that are deleted when this is dropped. Their folder has a network's key, in `key`.
struct Hosts {
    scratch: Scratch,
    prefix: String,
    names: &'static [&'static str],
}

fn address(name: &str) -> std::net::Ipv6Addr {
    NodeId::from_name(name).unwrap().ipv6()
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

    fn snapshot(&self, name: &str) -> Snapshot {
        self.within(name, || Client::connect("disco0").unwrap().snapshot().unwrap())
    }

    fn status(&self, name: &str) -> Value {
        serde_json::from_str(&self.sh(name, "disco agent-status --json")).unwrap()
    }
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
