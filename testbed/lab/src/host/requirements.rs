//! Whether this host can hold a lab, and what to change if not.

use std::{fs, io, path::Path};

use disco_console::Failure;
use disco_results::{Agents, Backend};
use disco_topology::Topology;
use nix::{
    sched::{CpuSet, sched_getaffinity},
    sys::{
        resource::{Resource, getrlimit, setrlimit},
        socket::{AddressFamily, SockFlag, SockType, socket},
    },
    unistd::Pid,
};
use serde::{Deserialize, Serialize};

use super::{
    launcher::search_path,
    namespace::Namespace,
    netem, priority,
    relay::Relay,
    room::{self, ProcessRoom, field, number},
    rootless, sharing, wiring,
};
use crate::layout::{LOOPBACK, MAX_LINKS};

/// Descriptors and threads besides those of the nodes. Most are the probes'.
const SPARE_DESCRIPTORS: u64 = 640;
const SPARE_TASKS: u64 = 160;
/// The most pairs that are probed at once, however many descriptors are free.
const MOST_SERIES: usize = 2048;
/// More threads that ask the routers would only wait for each other.
const MOST_CALLERS: usize = 8;
/// Measured on `geo4096`, and rounded up: an agent with its namespace, the same if agents share processes, and a link
/// with its devices.
const BYTES_PER_NODE: u64 = 2 << 20;
const BYTES_PER_SHARING_NODE: u64 = 1100 << 10;
const BYTES_PER_LINK: u64 = 200 << 10;
/// An estimate: what is left of a node's bytes without its agent.
const BYTES_PER_NAMESPACE: u64 = 512 << 10;
/// The part of a node's bytes that grows with its tables, and the size of network at which it was measured.
const TABLE_BYTES: f64 = (1 << 20) as f64;
const MEASURED_NODES: f64 = 4096.0;

/// What one host has to hold.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Size {
    pub nodes: usize,
    pub links: usize,
    /// Those that judging convergence holds open.
    pub sockets: usize,
    /// On all hosts together.
    pub all_nodes: usize,
}

impl Size {
    /// Of a whole lab.
    pub fn of(topology: &Topology, sockets: usize) -> Self {
        Self { nodes: topology.len(), links: topology.links.len(), sockets, all_nodes: topology.len() }
    }

    /// About how much memory it takes with Disco's agents.
    pub fn bytes(self) -> u64 {
        self.bytes_with(&Needs::default())
    }

    pub(crate) fn bytes_with(self, needs: &Needs) -> u64 {
        let entries = |nodes: f64| (nodes * nodes.ln()).sqrt();
        let growth = (entries(self.all_nodes as f64) / entries(MEASURED_NODES) - 1.0).max(0.0);
        let as_measured = if needs.agents == Agents::Shared { BYTES_PER_SHARING_NODE } else { BYTES_PER_NODE };
        let per_node = match needs.router_mib {
            Some(mib) => BYTES_PER_NAMESPACE + (u64::from(mib) << 20),
            None => as_measured + (growth * TABLE_BYTES) as u64,
        };
        self.nodes as u64 * per_node + self.links as u64 * BYTES_PER_LINK
    }
}

/// What a router asks of a host. The default is what Disco's agents ask, with a process each.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Needs {
    pub programs: Vec<String>,
    /// The memory that it takes in each node.
    pub router_mib: Option<u16>,
    pub agents: Agents,
}

/// What was found, or what is wrong and how to mend it.
pub type Finding = Result<String, String>;

/// Checks everything that a lab of this size needs, and picks the back end. It raises the soft limit on open files,
/// and moves an ordinary user into a user namespace, so it must be called before any thread is started.
pub fn check(size: Size, wanted: Option<Backend>) -> Result<Backend, Failure> {
    check_with(size, &Needs::default(), wanted)
}

pub(crate) fn check_with(size: Size, needs: &Needs, wanted: Option<Backend>) -> Result<Backend, Failure> {
    let problems: Vec<String> = findings_with(size, needs).into_iter().filter_map(|(_, found)| found.err()).collect();
    if !problems.is_empty() {
        return Err(Failure::Host(format!("this host cannot run the lab:\n  - {}", problems.join("\n  - "))));
    }

    match wanted {
        Some(Backend::Relay) => Ok(Backend::Relay),
        _ if has_netem().map_err(Failure::Host)? => Ok(Backend::Netem),
        None => Ok(Backend::Relay),
        Some(Backend::Netem) => {
            Err(Failure::Host("this kernel has no netem; install its sch_netem module, or use --links relay".into()))
        }
    }
}

/// What `check` looks at, by topic.
pub fn findings(size: Size) -> Vec<(&'static str, Finding)> {
    findings_with(size, &Needs::default())
}

pub(crate) fn findings_with(size: Size, needs: &Needs) -> Vec<(&'static str, Finding)> {
    let Size { nodes, links, sockets, .. } = size;
    let namespaces = (nodes + Relay::hubs_for(links)) as u64;
    // The order matters: `privileges` may enter a user namespace, after which the limit on processes is fixed, and
    // before which no thread may be started.
    let routers = if needs.agents == Agents::Shared { sharing::most_tasks(nodes) } else { nodes };
    let processes = processes(routers as u64 + SPARE_TASKS);
    let mut findings = vec![
        ("namespaces", privileges(namespaces)),
        ("IPv6", ipv6()),
        ("TUN", tun()),
        ("open files", descriptors(namespaces + sockets as u64 + SPARE_DESCRIPTORS)),
        ("processes", processes),
        ("memory", memory(size.bytes_with(needs), room::free_memory())),
        ("priority", real_time_priority()),
    ];
    findings.extend(needs.programs.iter().map(|name| ("program", program(name))));
    if links > MAX_LINKS {
        findings.push(("links", Err(format!("a lab has at most {MAX_LINKS} links; use `disco sim` for this graph"))));
    }
    findings
}

/// Whether a router's scripts will find this program.
fn program(name: &str) -> Finding {
    let found = std::env::split_paths(&search_path()).map(|folder| folder.join(name)).find(|path| path.is_file());
    let path = found.ok_or(format!("the router needs the program {name}: install it, or add its folder to PATH"))?;
    Ok(path.display().to_string())
}

/// The back end that `auto` would choose. Call it after `findings`.
pub fn backend() -> Finding {
    Ok(if has_netem()? { "netem" } else { "the relay, since this kernel has no netem" }.into())
}

pub(crate) fn has_netem() -> Result<bool, String> {
    netem::is_available()
        .map_err(|error| format!("cannot find out whether this kernel has netem: {error}; use --links relay"))
}

/// The kernel has these settings even where they switch IPv6 off, and a lab's namespaces have their own.
fn ipv6() -> Finding {
    if Path::new("/proc/sys/net/ipv6").exists() {
        return Ok("the kernel has it".into());
    }
    let boot_options = fs::read_to_string("/proc/cmdline").unwrap_or_default();
    if boot_options.split_whitespace().any(|option| option == "ipv6.disable=1") {
        return Err("this kernel was booted with ipv6.disable=1: take that out of its command line, and reboot".into());
    }
    Err("this kernel has no IPv6: run `modprobe ipv6`, without the option disable=1".into())
}

fn privileges(namespaces: u64) -> Finding {
    let root = nix::unistd::geteuid().is_root();
    let restriction = if root { None } else { rootless::restriction() };
    let fix = match restriction {
        Some(remedy) => format!("run as root (sudo), or {remedy}"),
        None => {
            "run as root (sudo), allow user namespaces, or give the container the privileges in docs/install.md".into()
        }
    };
    let namespace = rootless::enter()
        .and_then(|()| Namespace::create())
        .map_err(|error| format!("cannot create a network namespace ({error}): {fix}"))?;
    namespace.widen_tcp().map_err(|error| format!("cannot configure a network namespace ({error}): {fix}"))?;
    let packet_socket = || socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None);
    namespace
        .enter(packet_socket)
        .and_then(|socket| Ok(socket?))
        .map_err(|error| format!("cannot open a raw socket ({error}): {fix}"))?;
    let loopback_up = async |netlink: &rtnetlink::Handle| wiring::set_up(netlink, LOOPBACK, true).await;
    namespace.netlink(loopback_up).map_err(|error| format!("cannot configure an interface ({error}): {fix}"))?;
    match number("/proc/sys/user/max_net_namespaces") {
        Some(most) if most < namespaces => {
            Err(format!("the lab needs {namespaces} namespaces: raise the sysctl user.max_net_namespaces from {most}"))
        }
        _ if root => Ok("can be created".into()),
        _ => Ok("can be created without root, in a user namespace".into()),
    }
}

fn tun() -> Finding {
    match fs::File::options().read(true).write(true).open("/dev/net/tun") {
        Ok(_) => Ok("/dev/net/tun opens".into()),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Err(format!("cannot open /dev/net/tun ({error}): run as root (sudo)"))
        }
        Err(error) => Err(format!(
            "cannot open /dev/net/tun ({error}): run `modprobe tun`, and give a container --device /dev/net/tun"
        )),
    }
}

fn descriptors(needed: u64) -> Finding {
    let (_, hard) =
        getrlimit(Resource::RLIMIT_NOFILE).map_err(|error| format!("cannot read the limit on open files: {error}"))?;
    let limit = hard.max(needed);
    setrlimit(Resource::RLIMIT_NOFILE, limit, limit)
        .map(|()| format!("up to {limit}"))
        .map_err(|_| format!("the lab needs {needed} open files, and the hard limit is {hard}: raise it (ulimit -Hn, or Docker's --ulimit nofile={needed})"))
}

pub(super) fn free_descriptors() -> usize {
    let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(0, |(soft, _)| soft as usize);
    let open = fs::read_dir("/proc/self/fd").map_or(0, Iterator::count);
    limit.saturating_sub(open)
}

/// How many series of echoes, with two sockets each, fit in the descriptors that are free.
pub(super) fn room_for_series() -> usize {
    // Half of them are left for questions to the agents, and for another probe.
    (free_descriptors() / 4).clamp(1, MOST_SERIES)
}

fn processes(needed: u64) -> Finding {
    match room::for_processes() {
        Some(ProcessRoom { processes, limit }) if processes < needed => {
            Err(format!("the lab needs {needed} processes, and there is room for {processes}: raise {limit}"))
        }
        Some(room) => Ok(format!("room for {}", room.processes)),
        None => Ok("no limit found".into()),
    }
}

/// A lab runs without it too.
fn real_time_priority() -> Finding {
    if priority::is_allowed() {
        return Ok("the routers will have real-time priority".into());
    }
    Ok("the routers will lack real-time priority, so some packets will be slow: it takes root and, in a container, \
        --cap-add=SYS_NICE, or else `ulimit -r 2`"
        .into())
}

/// Ten times the nodes that all of this host's memory could hold. Only a file's largest component is run, and the margin
/// is for its others.
pub fn most_nodes() -> Option<usize> {
    field("/proc/meminfo", "MemTotal:").map(|kib| (10 * (kib << 10) / BYTES_PER_NODE) as usize)
}

/// How many cores this process can keep busy, which a quota may limit.
pub(crate) fn usable_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// How many threads should put questions to this host's routers at once.
pub(crate) fn callers() -> usize {
    usable_cores().min(MOST_CALLERS)
}

/// The kernel's numbers for the cores that this thread may run on.
pub(crate) fn allowed_cores() -> Vec<usize> {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap_or_default();
    (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true)).collect()
}

pub(crate) fn memory(needed: u64, free: Option<u64>) -> Finding {
    match free {
        Some(room) if room < needed => Err(format!(
            "the lab needs about {} MiB of memory, and {} MiB is free: free some, or use a smaller graph or `disco sim`",
            needed >> 20,
            room >> 20
        )),
        Some(room) => Ok(format!("{} MiB free", room >> 20)),
        None => Ok("no limit found".into()),
    }
}
