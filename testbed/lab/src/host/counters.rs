//! The kernel's counts of the frames on a lab's links.

use std::{collections::HashMap, fs, io};

use disco_router::Port;

use super::{LinkCounter, namespace::Node, netem::DropCounts};
use crate::layout::{End, interface_index, interface_name};

/// A column of `/proc/net/dev`.
#[derive(Debug, Clone, Copy)]
pub(super) enum Sent {
    Bytes = 8,
    Frames = 9,
    Dropped = 11,
}

/// The text of `/proc/net/dev` in one node.
pub(super) struct Interfaces(String);

impl Interfaces {
    pub(super) fn of(node: &Node) -> io::Result<Self> {
        node.namespace.enter(|| fs::read_to_string("/proc/thread-self/net/dev"))?.map(Self)
    }

    /// Each interface's name, with its number in that column.
    fn each(&self, column: Sent) -> impl Iterator<Item = (&str, u64)> {
        let rows = self.0.lines().filter_map(|line| line.trim_start().split_once(':'));
        rows.filter_map(move |(name, counters)| {
            Some((name, counters.split_whitespace().nth(column as usize)?.parse().ok()?))
        })
    }

    /// The sum over the node's links, which leaves out its router's own devices.
    pub(super) fn total(&self, column: Sent) -> u64 {
        self.each(column).filter(|(name, _)| is_link(name)).map(|(_, count)| count).sum()
    }
}

fn is_link(interface: &str) -> bool {
    interface.starts_with("eth")
}

/// Of these ends of a node's links. A frame counts as sent when it leaves its qdisc. Only netem drops any.
pub(super) fn of_ends(node: &Node, ends: &[(End, Port)], asks_netem: bool) -> io::Result<Vec<(End, LinkCounter)>> {
    let interfaces = Interfaces::of(node)?;
    let bytes: HashMap<&str, u64> = interfaces.each(Sent::Bytes).collect();
    let drops = asks_netem.then(|| node.namespace.netlink(DropCounts::read)).transpose()?;
    let counter = |port| LinkCounter {
        bytes: bytes.get(&*interface_name(port)).copied().unwrap_or(0),
        dropped: drops.as_ref().map_or(0, |drops| drops.all(interface_index(port))),
    };
    Ok(ends.iter().map(|(end, port)| (*end, counter(*port))).collect())
}

/// The packets that a node has dropped because a program was too slow to take them: from a TUN device, or from a socket
/// of UDP.
pub(super) fn overflows(node: &Node) -> io::Result<u64> {
    let read = |file| node.namespace.enter(|| fs::read_to_string(format!("/proc/thread-self/net/{file}")))?;
    let at_devices = Interfaces::of(node)?
        .each(Sent::Dropped)
        .filter(|(name, _)| !is_link(name))
        .map(|(_, count)| count)
        .sum::<u64>();
    Ok(at_devices + full_udp_buffers(&read("snmp")?, &read("snmp6")?))
}

/// The first file has a line of names and then one of numbers. The second has a name and a number on each line.
fn full_udp_buffers(snmp: &str, snmp6: &str) -> u64 {
    let mut udp = snmp.lines().filter(|line| line.starts_with("Udp:")).map(str::split_whitespace);
    let over_ipv4 = udp.next().zip(udp.next()).into_iter().flat_map(|(names, numbers)| names.zip(numbers));
    let over_ipv6 = snmp6.lines().filter_map(|line| line.split_once(char::is_whitespace));
    let full = over_ipv4.chain(over_ipv6).filter(|(name, _)| ["RcvbufErrors", "Udp6RcvbufErrors"].contains(name));
    full.filter_map(|(_, number)| number.trim().parse::<u64>().ok()).sum()
}

/// The queues in which frames wait between the two ends of a veth pair. Each core has one for all namespaces, which
/// usually holds 1,000 frames. It overflows if the routers keep the kernel's thread that empties it from running.
#[derive(Debug)]
pub(super) struct Backlog {
    dropped_before: u64,
}

impl Backlog {
    pub(super) fn watch() -> Self {
        Self { dropped_before: backlog_drops() }
    }

    /// The frames dropped since then, which include those of the rest of the host.
    pub(super) fn dropped(&self) -> u64 {
        backlog_drops().saturating_sub(self.dropped_before)
    }
}

fn backlog_drops() -> u64 {
    sum_of_drops(&fs::read_to_string("/proc/net/softnet_stat").unwrap_or_default())
}

/// Each core has a line of hexadecimal numbers, and the second is its drops.
fn sum_of_drops(softnet_stat: &str) -> u64 {
    softnet_stat.lines().filter_map(|core| u64::from_str_radix(core.split(' ').nth(1)?, 16).ok()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_links_of_a_node_count() {
        let table = Interfaces(
            "Inter-|   Receive                                                |  Transmit
 face |bytes    packets errs drop fifo frame compressed multicast|bytes    packets errs drop fifo colls carrier compressed
    lo:      90       1    0    0    0     0          0         0       90       1    0    0    0     0       0          0
  eth0:    1000      10    0    7    0     0          0         0     2000      20    0    3    0     0       0          0
 eth12:123456789      5    0    0    0     0          0         0      500       5    0    1    0     0       0          0
disco0:     800       8    0    0    0     0          0         0      800       8    0    9    0     0       0          0
"
            .into(),
        );
        assert_eq!([Sent::Bytes, Sent::Frames, Sent::Dropped].map(|column| table.total(column)), [2500, 25, 4]);
    }

    #[test]
    fn full_buffers_count_in_both_families() {
        let snmp = "Tcp: InSegs\nTcp: 9\nUdp: InErrors RcvbufErrors\nUdp: 70 7\nUdpLite: RcvbufErrors\nUdpLite: 100\n";
        assert_eq!(
            full_udp_buffers(snmp, "Udp6InErrors     \t5\nUdp6RcvbufErrors   \t4\nUdpLite6RcvbufErrors\t100\n"),
            11
        );
    }

    #[test]
    fn the_drops_of_all_cores_are_added() {
        assert_eq!(sum_of_drops("00025fd9 000000ff 00000000\n00002296 00000011 00000001\n"), 272);
    }
}
