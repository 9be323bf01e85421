//! Starting a worker on each machine, and checking that together they can hold a lab.

use std::{
    hash::{BuildHasher, RandomState},
    time::Duration,
};

use anyhow::Result;
use disco_console::{Failure, check_interrupt};
use disco_results::Backend;
use disco_topology::Topology;

use super::{
    connection::{Connection, Starting, call_all},
    host::Cluster,
    kernels::{Kernel, means_of},
    machines::Machines,
    partition::{Plan, partition, shares},
    placement::Placement,
    protocol::{Call, Checked, Offer, Preparation, VERSION},
};
use crate::{
    host::{
        HostId, Membership, PingResult,
        requirements::{self, Finding, Needs, Size},
    },
    router::AnyRouter,
};

/// The delay between two hosts is half of the quickest of this many round trips.
const PINGS_FOR_DELAY: usize = 32;

/// It has three stages: starting the workers, checking each host, and checking the network between them. It stops after
/// one that finds a fault.
#[derive(Default)]
pub struct Examination {
    /// Each with its host and its topic.
    pub findings: Vec<(String, String, Finding)>,
    cluster: Option<Cluster>,
}

impl Machines {
    /// Without a router, it checks only what every router needs.
    pub fn examine(
        &self,
        topology: &Topology,
        router: Option<&AnyRouter>,
        wanted: Option<Backend>,
    ) -> Result<Examination> {
        let mut examination = Examination::default();
        let (workers, offers): (Vec<_>, Vec<_>) = examination.start(self)?.into_iter().unzip();
        if examination.has_fault() {
            return Ok(examination);
        }

        let kernels = Kernel::all_of(&offers);
        let needs = router.map(AnyRouter::needs).unwrap_or_default();
        let shares = shares(&means_of(&offers, &kernels), Size::of(topology, 0).bytes_with(&needs));
        let owners = partition(topology, &shares)?;
        let parts = Plan::of(topology, &owners, workers.len()).hosts;
        let sockets_for = |nodes| router.map_or(0, |router| router.sockets_for(nodes));
        let sizes: Vec<Size> = parts.iter().map(|part| part.size(topology.len(), sockets_for(part.nodes))).collect();
        let backend = examination.check_hosts(&workers, &sizes, &needs, wanted)?;
        examination.check_shared_memory(&workers, &sizes, &needs, &kernels);
        if examination.has_fault() {
            return Ok(examination);
        }

        // The standard library takes the keys of its hashes from the operating system.
        let lab = RandomState::new().hash_one(());
        let begin =
            |me: HostId| Preparation::Begin(backend, sizes[me].links, Membership { lab, me, hosts: sizes.len() });
        call_all::<_, ()>(workers.iter().zip((0..).map(begin)))?;
        let delays = examination.check_network(&workers, &offers)?;
        examination.cluster = Some(Cluster::new(workers, kernels, backend, Placement::new(owners, shares, delays)));
        Ok(examination)
    }
}

impl Examination {
    pub fn has_fault(&self) -> bool {
        self.findings.iter().any(|(.., finding)| finding.is_err())
    }

    pub(crate) fn into_cluster(self) -> Result<Cluster, Failure> {
        let fault =
            |(host, _, finding): &(String, String, Finding)| Some(format!("{host}: {}", finding.as_ref().err()?));
        let faults: Vec<String> = self.findings.iter().filter_map(fault).collect();
        let refusal = || Failure::Host(format!("these hosts cannot run the lab:\n  - {}", faults.join("\n  - ")));
        self.cluster.filter(|_| faults.is_empty()).ok_or_else(refusal)
    }

    fn note(&mut self, host: &str, topic: &str, finding: Finding) {
        self.findings.push((host.into(), topic.into(), finding));
    }

    fn start(&mut self, machines: &Machines) -> Result<Vec<(Connection, Offer)>> {
        let starting: Vec<_> = machines.routes.iter().map(|route| Starting::launch(route, machines.port)).collect();
        let mut workers = Vec::new();
        for (route, starting) in machines.routes.iter().zip(starting) {
            match starting.and_then(Starting::await_greeting) {
                Ok((worker, offer)) => {
                    self.note(&route.host, "worker", Ok(format!("version {VERSION}, with {} cores", offer.cores)));
                    workers.push((worker, offer));
                }
                Err(error) => self.note(&route.host, "worker", Err(format!("{error:#}"))),
            }
            check_interrupt()?;
        }
        Ok(workers)
    }

    /// Picks the back end, which is the same on every host.
    fn check_hosts(
        &mut self,
        workers: &[Connection],
        sizes: &[Size],
        needs: &Needs,
        wanted: Option<Backend>,
    ) -> Result<Backend> {
        let checks = sizes.iter().map(|size| Preparation::Check(*size, needs.clone()));
        let checked: Vec<Checked> = call_all(workers.iter().zip(checks))?;
        let all_have_netem = checked.iter().all(|host| host.has_netem);
        let backend = wanted.unwrap_or(if all_have_netem { Backend::Netem } else { Backend::Relay });
        for (worker, Checked { findings, has_netem }) in workers.iter().zip(checked) {
            let host = &worker.route.host;
            findings.into_iter().for_each(|(topic, finding)| self.note(host, &topic, finding));
            let links = match backend {
                Backend::Netem if !has_netem => {
                    Err("it has no netem: have sch_netem loaded, or use --links relay".into())
                }
                _ => Ok(backend.to_string()),
            };
            self.note(host, "links", links);
        }
        Ok(backend)
    }

    /// Parts that each fit their host may not fit together.
    fn check_shared_memory(&mut self, workers: &[Connection], sizes: &[Size], needs: &Needs, kernels: &[Kernel]) {
        for kernel in kernels {
            let [first, others @ ..] = &kernel.hosts[..] else { continue };
            let needed = kernel.hosts.iter().map(|host| sizes[*host].bytes_with(needs)).sum();
            if let Err(fault) = requirements::memory(needed, kernel.free_memory)
                && !others.is_empty()
            {
                let others: Vec<&str> = others.iter().map(|host| &*workers[*host].route.host).collect();
                let fault = format!("it is one machine with {}, and there {fault}", others.join(", "));
                self.note(&workers[*first].route.host, "machine", Err(fault));
            }
        }
    }

    /// Returns the delay from each host to each.
    fn check_network(&mut self, workers: &[Connection], offers: &[Offer]) -> Result<Vec<Vec<Duration>>> {
        let count = workers.len();
        let mut delays = vec![vec![Duration::ZERO; count]; count];
        let mut unreached = vec![Vec::new(); count];
        // In each round, every host pings a different one.
        for round in 1..count {
            let peer = |host: HostId| (host + round) % count;
            let meet = |host: HostId| Call::Meet(peer(host), offers[peer(host)].addresses.clone());
            let met: Vec<bool> = call_all(workers.iter().zip((0..).map(meet)))?;
            for host in 0..count {
                // One at a time, since hosts may share their cores.
                let ping = || workers[host].call::<Option<PingResult>>(&Call::Ping(peer(host), PINGS_FOR_DELAY));
                match met[host].then(ping).transpose()?.flatten() {
                    Some(ping) => delays[host][peer(host)] = ping.round_trip / 2,
                    None => unreached[host].push(whereabouts(&workers[peer(host)], &offers[peer(host)])),
                }
            }
        }
        for (host, worker) in workers.iter().enumerate() {
            let longest = delays[host].iter().max().copied().unwrap_or_default();
            let finding = match &unreached[host][..] {
                [] => Ok(format!("the other hosts are at most {:.3} ms away", longest.as_secs_f64() * 1e3)),
                hosts => Err(format!(
                    "UDP does not reach {}: have one port opened between the hosts, and give it with --tunnel-port",
                    hosts.join(", ")
                )),
            };
            self.note(&worker.route.host, "network", finding);
        }
        Ok(delays)
    }
}

fn whereabouts(worker: &Connection, offer: &Offer) -> String {
    let addresses: Vec<String> = offer.addresses.iter().map(ToString::to_string).collect();
    format!("{} ({})", worker.route.host, addresses.join(" or "))
}
