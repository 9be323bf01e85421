//! The kernel's counts of the frames on a lab's links.

use std::{fs, io};

use super::namespace::Node;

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

    /// The sum over the node's links, which leaves out its router's own devices.
    pub(super) fn total(&self, column: Sent) -> u64 {
        let links = self.0.lines().filter_map(|line| line.trim_start().strip_prefix("eth")?.split_once(':'));
        links.filter_map(|(_, counters)| counters.split_whitespace().nth(column as usize)?.parse::<u64>().ok()).sum()
    }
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
    fn the_drops_of_all_cores_are_added() {
        assert_eq!(sum_of_drops("00025fd9 000000ff 00000000\n00002296 00000011 00000001\n"), 272);
    }
}
