//! Whether this host can hold a lab, and what to change if not.

use std::{fs, io, path::Path};

use disco_console::Failure;
use disco_results::Backend;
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

use super::{launcher::search_path, namespace::Namespace, netem, relay::Relay, rootless, wiring};
use crate::layout::{LOOPBACK, MAX_LINKS};

/// Descriptors and threads besides those of the nodes. Most are the probes'.
const SPARE_DESCRIPTORS: u64 = 640;
const SPARE_TASKS: u64 = 160;
/// Measured on `geo4096`, and rounded up: an agent with its namespace, and a link with its devices.
const BYTES_PER_NODE: u64 = 2 << 20;
const BYTES_PER_LINK: u64 = 200 << 10;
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

    /// About how much memory it takes.
    pub fn bytes(self) -> u64 {
        let entries = |nodes: f64| (nodes * nodes.ln()).sqrt();
        let growth = (entries(self.all_nodes as f64) / entries(MEASURED_NODES) - 1.0).max(0.0);
        let per_node = BYTES_PER_NODE + (growth * TABLE_BYTES) as u64;
        self.nodes as u64 * per_node + self.links as u64 * BYTES_PER_LINK
    }
}

/// What was found, or what is wrong and how to mend it.
pub type Finding = Result<String, String>;

/// Checks everything that a lab of this size needs, and picks the back end. It raises the soft limit on open files,
/// and moves an ordinary user into a user namespace, so it must be called before any thread is started.
pub fn check(size: Size, wanted: Option<Backend>) -> Result<Backend, Failure> {
    let problems: Vec<String> = findings(size).into_iter().filter_map(|(_, finding)| finding.err()).collect();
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
    let Size { nodes, links, sockets, .. } = size;
    let namespaces = (nodes + Relay::hubs_for(links)) as u64;
    let mut findings = vec![
        ("namespaces", privileges(namespaces)),
        ("TUN", tun()),
        ("open files", descriptors(namespaces + sockets as u64 + SPARE_DESCRIPTORS)),
        ("processes", processes(nodes as u64 + SPARE_TASKS)),
        ("memory", memory(size.bytes(), free_memory())),
    ];
    if links > MAX_LINKS {
        findings.push(("links", Err(format!("a lab has at most {MAX_LINKS} links; use `disco sim` for this graph"))));
    }
    findings
}

/// Whether a router's scripts will find this program.
pub(crate) fn program(name: &str) -> Finding {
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

fn privileges(namespaces: u64) -> Finding {
    let fix = "run as root (sudo), allow user namespaces, or give the container the privileges in docs/install.md";
    let root = nix::unistd::geteuid().is_root();
    let namespace = rootless::enter()
        .and_then(|()| Namespace::create())
        .map_err(|error| format!("cannot create a network namespace ({error}): {fix}"))?;
    namespace.disable_ipv6().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => "this kernel has no IPv6: boot it without ipv6.disable=1".into(),
        _ => format!("cannot configure a network namespace ({error}): {fix}"),
    })?;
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

fn processes(needed: u64) -> Finding {
    let running = fs::read_to_string("/proc/loadavg")
        .ok()
        .and_then(|text| text.split(['/', ' ']).nth(4)?.parse().ok())
        .unwrap_or(0);
    let kernel = ["pid_max", "threads-max"].map(|name| {
        number(format!("/proc/sys/kernel/{name}"))
            .map(|most| (most.saturating_sub(running), format!("the sysctl kernel.{name}")))
    });
    let cgroup = cgroup_room("pids.max", |group| number(group.join("pids.current")))
        .map(|room| (room, "the cgroup's pids.max (Docker's --pids-limit, systemd's TasksMax)".into()));
    match kernel.into_iter().chain([cgroup]).flatten().min() {
        Some((room, limit)) if room < needed => {
            Err(format!("the lab needs {needed} processes, and there is room for {room}: raise {limit}"))
        }
        Some((room, _)) => Ok(format!("room for {room}")),
        None => Ok("no limit found".into()),
    }
}

/// Ten times the nodes that all of this host's memory could hold. Only a file's largest component is run, and the margin
/// is for its others.
pub fn most_nodes() -> Option<usize> {
    field("/proc/meminfo", "MemTotal:").map(|kib| (10 * (kib << 10) / BYTES_PER_NODE) as usize)
}

/// The kernel's numbers for the cores that this thread may run on.
pub(crate) fn allowed_cores() -> Vec<usize> {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap_or_default();
    (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true)).collect()
}

/// In bytes, whatever this process may use of it.
pub(crate) fn free_kernel_memory() -> Option<u64> {
    field("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10)
}

/// In bytes, if anything limits it.
pub(crate) fn free_memory() -> Option<u64> {
    // A cgroup's use counts its page cache, which the kernel gives up.
    let cgroup = cgroup_room("memory.max", |group| field(group.join("memory.stat"), "anon"));
    free_kernel_memory().into_iter().chain(cgroup).min()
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

/// The least room under a limit, in this process's version 2 cgroup and those above it.
fn cgroup_room(limit: &str, used: impl Fn(&Path) -> Option<u64>) -> Option<u64> {
    let membership = fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = Path::new("/sys/fs/cgroup").join(membership.lines().find_map(|line| line.strip_prefix("0::/"))?);
    own.ancestors().filter_map(|group| Some(number(group.join(limit))?.saturating_sub(used(group)?))).min()
}

fn number(path: impl AsRef<Path>) -> Option<u64> {
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

/// The number after `key`, in a file with a key and a number on each line.
pub(super) fn field(path: impl AsRef<Path>, key: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(' ')?.split_whitespace().next()?.parse().ok())
}
