//! Networks behind a host: two sites, and an exit node.

use disco_router::inspect::DropReason;

use super::{FORWARD, Hosts, Start, address};
use crate::support::{Running, wait_until};

const MANUAL: &str = include_str!("../../../docs/agent.md");
const ALICES_SITE: &str =
    "--share 192.168.1.0/24 --share fd00:1::/64 --route 192.168.2.0/24=bob --route fd00:2::/64=bob";
const BOBS_SITE: &str =
    "--share 192.168.2.0/24 --share fd00:2::/64 --route 192.168.1.0/24=alice --route fd00:1::/64=alice";
const PRINTER: [&str; 2] = ["192.168.2.10", "fd00:2::10"];

impl Hosts {
    /// Gives the two hosts `.1` and `.10` of a network in each family. The second gets the first as its router.
    fn join_lan(&self, [router, device]: [&str; 2], [ipv4, ipv6]: [&str; 2]) {
        self.join_at([(router, &format!("{ipv4}.1/24")), (device, &format!("{ipv4}.10/24"))]);
        self.sh(router, &format!("ip address add {ipv6}::1/64 dev to-{device} nodad"));
        self.sh(device, &format!("ip address add {ipv6}::10/64 dev to-{router} nodad"));
        self.sh(device, &format!("ip route add default via {ipv4}.1; ip route add default via {ipv6}::1"));
    }

    /// A laptop behind Alice, and a printer behind Bob. Alice, Bob and Mallory each have a link to the hub.
    fn two_sites() -> Self {
        let hosts = Self::new(&["laptop", "alice", "hub", "bob", "printer", "mallory"]);
        hosts.join_lan(["alice", "laptop"], ["192.168.1", "fd00:1"]);
        hosts.join_lan(["bob", "printer"], ["192.168.2", "fd00:2"]);
        for (number, host) in ["alice", "bob", "mallory"].into_iter().enumerate() {
            hosts.join_lan(["hub", host], [&format!("198.18.{number}"), &format!("2001:db8:{number}")]);
        }
        hosts
    }

    fn ping(&self, from: &str, options: &str) -> Result<String, String> {
        let output = self.run(from, &format!("ping -c 1 -W 1 {options} 2>&1"));
        let said = String::from_utf8(output.stdout).unwrap();
        if output.status.success() { Ok(said) } else { Err(said) }
    }

    #[track_caller]
    fn await_ping(&self, from: &str, options: &str) {
        wait_until(&format!("{from} gets a reply to ping {options}"), || self.ping(from, options).is_ok());
    }

    #[track_caller]
    fn await_error(&self, from: &str, options: &str, words: &str) {
        let says_them = || self.ping(from, options).is_err_and(|said| said.to_lowercase().contains(words));
        wait_until(&format!("ping {options} says: {words}"), says_them);
    }

    /// Runs a block of the manual as it stands there, but for the service, which the tests start themselves.
    fn follow_manual(&self, name: &str, block: &str) {
        self.sh(name, &format!("sudo() {{ \"$@\"; }}; systemctl() {{ :; }}\n{block}"));
    }

    fn start_with_config(&self, name: &str, lines: &str) -> Running {
        let first = if name == "hub" { "listen = true" } else { "peers = ['198.18.0.1']" };
        self.scratch.write(&format!("{name}.toml"), format!("format = 1\nname = '{name}'\n{first}\n{lines}"));
        self.start(name, &format!("exec disco agent --key-file key --config {name}.toml"))
    }
}

/// The blocks of code in one section of the manual.
fn blocks<const N: usize>(heading: &str) -> [&'static str; N] {
    let section = MANUAL.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let blocks = section.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap().1);
    Vec::from_iter(blocks).try_into().unwrap()
}

#[test]
fn two_lans_without_agents_reach_each_other_and_a_forged_source_gets_nowhere() {
    join_two_sites(Hosts::agent);
    join_two_sites(Hosts::member);
}

fn join_two_sites(start: Start) {
    let hosts = Hosts::two_sites();
    hosts.issue(&["alice", "hub", "bob", "mallory"]);
    ["alice", "bob"].iter().for_each(|gateway| _ = hosts.sh(gateway, FORWARD));
    let routes = || hosts.sh("alice", "ip route; ip -6 route; ip rule; ip -6 rule; ip -brief -4 address");
    let before = routes();
    let alice = start(&hosts, "alice", &format!("--peer 198.18.0.1 {ALICES_SITE} --route 192.168.3.0/24=bob"));
    let _hub = start(&hosts, "hub", "--peer 198.18.0.10 --peer 198.18.1.10 --peer 198.18.2.10");
    let bob = start(&hosts, "bob", &format!("--peer 198.18.1.1 {BOBS_SITE}"));
    let _mallory = start(&hosts, "mallory", &format!("--peer 198.18.2.1 {ALICES_SITE} --address 192.168.1.66"));
    for printer in PRINTER {
        hosts.await_ping("laptop", printer);
        hosts.await_ping("alice", printer);
        hosts.transfer("laptop", ("printer", printer.parse().unwrap()), || {});
    }

    hosts.sh("laptop", "ip route flush cache; ip -6 route flush cache");
    for printer in PRINTER {
        hosts.await_error("laptop", &format!("-M do -s 1400 {printer}"), "1320");
        hosts.await_ping("laptop", &format!("-s 20000 {printer}"));
    }
    hosts.await_ping("printer", "-M dont -s 1400 192.168.1.10");
    hosts.await_error("laptop", "-t 2 192.168.2.10", "from 192.168.2.1 icmp_seq=1 time to live exceeded");
    hosts.await_error("laptop", "-t 2 fd00:2::10", &format!("from {} icmp_seq=1 time exceeded", address("bob")));

    // Neither another name nor a device at the right site can send from an address that is not its own.
    hosts.filter(
        "printer",
        "watch",
        "type filter hook prerouting priority 0",
        "ip saddr { 192.168.1.66, 10.6.6.6 } counter",
    );
    hosts.sh("laptop", "ip address add 10.6.6.6/32 dev lo");
    hosts.sh("alice", "echo 0 >/proc/sys/net/ipv4/conf/all/rp_filter; ip route add 10.6.6.6 via 192.168.1.10");
    hosts.await_error("mallory", "192.168.2.10", "packet filtered");
    hosts.await_error("laptop", "-I 10.6.6.6 192.168.2.10", "packet filtered");
    hosts.await_error("laptop", "192.168.3.1", "packet filtered");
    let drops = [("bob", DropReason::Spoofed), ("alice", DropReason::Spoofed), ("bob", DropReason::NotShared)];
    drops.into_iter().for_each(|(host, reason)| hosts.await_drop(host, reason));
    assert!(hosts.sh("printer", "nft list table inet watch").contains("packets 0 "));

    // Both are killed.
    drop((alice, bob));
    hosts.sh("alice", "ip route delete 10.6.6.6");
    assert_eq!(routes(), before);
}

#[test]
fn the_manual_joins_two_sites_and_the_status_says_when_forwarding_is_off() {
    let [alices, bobs, forward, check, addresses] = blocks("Two sites");
    let hosts = Hosts::two_sites();
    hosts.sh("hub", FORWARD);
    hosts.sh("alice", &FORWARD.replace('1', "0"));
    let configs = [("hub", ""), ("alice", alices), ("bob", bobs)];
    let agents = configs.map(|(name, lines)| hosts.start_with_config(name, lines));
    hosts.await_log("alice", "forwarding is off");
    hosts.await_ping("alice", "192.168.2.1");
    let status = hosts.sh("alice", "disco agent-status");
    for words in ["sysctl net.ipv4.ip_forward=1", "sysctl net.ipv6.conf.all.forwarding=1", "routed to bob"] {
        assert!(status.contains(words), "{status}");
    }
    ["alice", "bob"].iter().for_each(|gateway| hosts.follow_manual(gateway, forward));
    assert_eq!(hosts.status("alice")["warnings"], serde_json::json!([]));
    PRINTER.iter().for_each(|printer| hosts.await_ping("laptop", printer));
    hosts.follow_manual("laptop", check);

    drop(agents);
    let bobs = "address = '10.7.0.2'\nroutes = ['10.7.0.1=alice']";
    let _agents =
        [("hub", ""), ("alice", addresses), ("bob", bobs)].map(|(name, lines)| hosts.start_with_config(name, lines));
    hosts.await_ping("alice", "10.7.0.2");
}

/// The server has a route only to the hub, so a reply shows that the request has left from there.
#[test]
fn the_manuals_exit_node_carries_everything_but_the_agents_own_datagrams() {
    let [hubs, nat, alices] = blocks("An exit node");
    let hosts = Hosts::new(&["alice", "provider", "hub", "server"]);
    hosts.join_lan(["provider", "alice"], ["198.18.1", "2001:db8:1"]);
    hosts.join_lan(["hub", "provider"], ["198.18.0", "2001:db8:0"]);
    hosts.join_at([("hub", "203.0.113.1/24"), ("server", "203.0.113.10/24")]);
    hosts.sh(
        "hub",
        "ip link set to-server down name eth0; ip link set eth0 up; ip address add 2001:db8:e::1/64 dev eth0 nodad",
    );
    hosts.sh("server", "ip address add 2001:db8:e::10/64 dev to-hub nodad");
    hosts.sh("hub", "ip route add 198.18.1.0/24 via 198.18.0.10; ip route add 2001:db8:1::/64 via 2001:db8::10");
    hosts.sh("provider", FORWARD);
    hosts.sh(
        "alice",
        "echo 0 | tee /proc/sys/net/ipv4/conf/all/rp_filter /proc/sys/net/ipv4/conf/to-provider/rp_filter",
    );
    hosts.follow_manual("hub", nat);
    let hub = hosts.start_with_config("hub", &format!("tcp = true\n{hubs}"));
    hosts.scratch.write("alice.toml", format!("format = 1\nname = 'alice'\n{alices}"));
    let servers = ["203.0.113.10", "2001:db8:e::10"];

    for options in ["--peer 198.18.0.1", "--peer 2001:db8::1", "--peer 2001:db8::1 --tcp", "--peer 198.18.0.1 --tcp"] {
        if options.ends_with("--tcp") {
            hosts.filter("provider", "block", "type filter hook forward priority 0", "meta l4proto udp drop");
        }
        let _alice = hosts.start("alice", &format!("exec disco agent --key-file key --config alice.toml {options}"));
        for server in servers {
            hosts.await_ping("alice", server);
            hosts.transfer("alice", ("server", server.parse().unwrap()), || {});
        }
        hosts.sh("alice", "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter");
        assert!(hosts.sh("alice", "disco agent-status").contains("to-provider drops the neighbours' datagrams"));
        hosts.sh("alice", "echo 0 >/proc/sys/net/ipv4/conf/all/rp_filter");
    }
    assert!(hosts.sh("alice", "ip route get 203.0.113.10").contains("via 198.18.1.1"));

    // Only the hub calls, and Alice's answers must not enter her tunnel either.
    drop(hub);
    for alice in ["198.18.1.10", "2001:db8:1::10"] {
        let _hub = hosts.start("hub", &format!("exec disco agent --key-file key --config hub.toml --peer {alice}"));
        let _alice = hosts.start("alice", "exec disco agent --key-file key --config alice.toml --listen --tcp");
        hosts.await_ping("alice", servers[0]);
    }
    let _hub = hosts.start("hub", "exec disco agent --key-file key --config hub.toml");

    // The host's own default route moves to another interface.
    hosts.sh("provider", "nft delete table inet block; ip link delete to-alice");
    let _alice = hosts.start("alice", "exec disco agent --key-file key --config alice.toml --peer 198.18.0.1");
    hosts.await_log("alice", "alice is");
    hosts.join_lan(["provider", "alice"], ["198.18.1", "2001:db8:1"]);
    hosts.sh("alice", "echo 0 >/proc/sys/net/ipv4/conf/to-provider/rp_filter");
    hosts.await_ping("alice", servers[0]);
}
