//! Frames that the links lost without being told to, by where they were lost.

use std::ops::Add;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Drops {
    /// In the queues of the relay or of netem.
    pub in_queues: u64,
    /// In the kernel's queue of frames that have arrived, which all namespaces share.
    pub in_backlog: u64,
    pub between_hosts: u64,
}

impl Drops {
    pub(crate) fn total(self) -> u64 {
        self.in_queues + self.in_backlog + self.between_hosts
    }

    /// Where most were lost, and what to do about it.
    pub(crate) fn advice(self) -> Option<String> {
        let advice = match self.in_queues.max(self.in_backlog).max(self.between_hosts) {
            0 => return None,
            most if most == self.in_backlog => {
                "in the kernel's backlog. Use a smaller lab, or give it a scheduling group of its own: put \
                 `systemd-run --scope -p CPUWeight=100` before the command"
            }
            most if most == self.in_queues => "in their own queues. Use a smaller lab, or send less traffic through it",
            _ => "between the hosts. Check their network for loss, or use fewer hosts",
        };
        Some(format!("The links dropped {} frames, mostly {advice}", self.total()))
    }
}

impl Add for Drops {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            in_queues: self.in_queues + other.in_queues,
            in_backlog: self.in_backlog + other.in_backlog,
            between_hosts: self.between_hosts + other.between_hosts,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_advice_is_for_where_most_were_lost() {
        let advice = |in_queues, in_backlog, between_hosts| Drops { in_queues, in_backlog, between_hosts }.advice();
        assert_eq!(advice(0, 0, 0), None);
        assert!(advice(1, 5, 0).unwrap().contains("6 frames, mostly in the kernel's backlog"));
        assert!(advice(5, 1, 1).unwrap().contains("7 frames, mostly in their own queues"));
        assert!(advice(0, 0, 2).unwrap().contains("2 frames, mostly between the hosts"));
    }
}
