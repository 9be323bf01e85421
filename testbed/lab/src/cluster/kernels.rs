//! Hosts that are containers or namespaces of one machine share its kernel, and so its cores and its memory. Each of them
//! may offer all of those, and they must be counted once.

use std::collections::{BTreeMap, BTreeSet};

use super::protocol::Offer;
use crate::host::HostId;

pub(super) struct Kernel {
    pub hosts: Vec<HostId>,
    /// Those that its hosts can use between them.
    pub cores: usize,
    /// In bytes, if it is known.
    pub free_memory: Option<u64>,
}

/// What a host can count on when the others on its kernel are busy too.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Means {
    pub cores: f64,
    /// In bytes, if anything limits it.
    pub memory: Option<f64>,
}

impl Kernel {
    pub(super) fn all_of(offers: &[Offer]) -> Vec<Self> {
        let mut hosts_by_kernel = BTreeMap::<&str, Vec<HostId>>::new();
        for (host, offer) in offers.iter().enumerate() {
            hosts_by_kernel.entry(&offer.kernel).or_default().push(host);
        }
        hosts_by_kernel.into_values().map(|hosts| Self::of(hosts, offers)).collect()
    }

    fn of(hosts: Vec<HostId>, offers: &[Offer]) -> Self {
        let own_offers = || hosts.iter().map(|host| &offers[*host]);
        let allowed: BTreeSet<usize> = own_offers().flat_map(|offer| offer.allowed_cores.iter().copied()).collect();
        let offered: usize = own_offers().map(|offer| offer.cores).sum();
        let free_memory = own_offers().filter_map(|offer| offer.kernel_memory).min();
        Self { cores: offered.min(allowed.len()).max(1), free_memory, hosts }
    }
}

/// Each host's offer, cut down in proportion where a kernel's hosts have offered more than it has.
pub(super) fn means_of(offers: &[Offer], kernels: &[Kernel]) -> Vec<Means> {
    let mut means = vec![Means::default(); offers.len()];
    for kernel in kernels {
        let own_offers = || kernel.hosts.iter().map(|host| &offers[*host]);
        let offered_cores: f64 = own_offers().map(|offer| offer.cores as f64).sum();
        let offered_memory: f64 = own_offers().filter_map(|offer| offer.memory).map(|bytes| bytes as f64).sum();
        let part_of_cores = kernel.cores as f64 / offered_cores;
        let part_of_memory = kernel.free_memory.map_or(1.0, |free| (free as f64 / offered_memory).min(1.0));
        for (host, offer) in kernel.hosts.iter().zip(own_offers()) {
            let memory = offer.memory.map(|bytes| bytes as f64 * part_of_memory);
            means[*host] = Means { cores: offer.cores as f64 * part_of_cores, memory };
        }
    }
    means
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    /// On a machine with 800 bytes free.
    fn offer(kernel: &str, allowed: Range<usize>, cores: usize, memory: u64) -> Offer {
        let (kernel, allowed_cores) = (kernel.into(), allowed.collect());
        Offer { cores, allowed_cores, memory: Some(memory), kernel, kernel_memory: Some(800), addresses: vec![] }
    }

    fn means(offers: &[Offer]) -> Vec<(f64, f64)> {
        let kernels = Kernel::all_of(offers);
        means_of(offers, &kernels).iter().map(|means| (means.cores, means.memory.unwrap())).collect()
    }

    #[test]
    fn what_two_hosts_share_is_counted_once() {
        let offers = [offer("a", 0..4, 4, 800), offer("b", 0..4, 4, 800), offer("a", 0..4, 4, 800)];
        assert_eq!(means(&offers), [(2.0, 400.0), (4.0, 800.0), (2.0, 400.0)]);
    }

    #[test]
    fn hosts_with_their_own_cores_or_quotas_keep_them() {
        assert_eq!(means(&[offer("a", 0..1, 1, 100), offer("a", 1..4, 3, 300)]), [(1.0, 100.0), (3.0, 300.0)]);
        assert_eq!(Kernel::all_of(&[offer("a", 0..8, 1, 100), offer("a", 0..8, 2, 100)])[0].cores, 3);
    }
}
