//! The process that holds one machine's part of a lab.
//!
//! It takes calls only from its standard input, which belongs to the coordinator that launched it. When that ends or
//! falls silent, so does the worker, and its nodes with it.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Write},
    net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket},
    os::fd::{AsFd, AsRawFd, OwnedFd},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use disco_console::{Failure, catch_interrupts, check_interrupt, interrupt};
use disco_topology::Index;
use nix::{
    poll::{PollFd, PollFlags, ppoll},
    sys::memfd::{MFdFlags, memfd_create},
};
use serde::de::DeserializeOwned;

use super::protocol::{Call, Checked, GREETING, Offer, Preparation, VERSION};
use crate::{
    host::{Host, LocalHost, Lookout, Sighting, Tunnel, clock, requirements, room},
    locking::Lock,
    reply::reply_line,
    router::Share,
    scale,
};

/// The first argument of a process that must call `serve`. The second is the tunnel's port.
pub const SUBCOMMAND: &str = "lab-worker";

/// A worker gives up on a coordinator that has sent nothing in this many waits, not even a heartbeat.
const WAITS_OF_SILENCE: usize = 60;
const WAIT: Duration = Duration::from_secs(1);

/// It must be called before any thread is started.
pub fn serve(port: &str) -> Result<()> {
    // The socket is opened first: a worker without root leaves the machine's network when it is checked.
    let socket = Tunnel::bind(port.parse()?).map_err(|error| {
        Failure::Host(format!("cannot use UDP port {port} ({error}): choose another --tunnel-port"))
    })?;
    write_line(&format!("{GREETING} {VERSION} {}\n", serde_json::to_string(&offer(&socket)?)?))?;
    catch_interrupts()?;
    let mut calls = Calls(BufReader::new(io::stdin().as_fd().try_clone_to_owned()?.into()));
    let Some(worker) = prepare(&mut calls, socket)?.map(Arc::new) else { return Ok(()) };

    let mut answer_calls = || {
        while let Some((number, call)) = calls.next()? {
            let worker = worker.clone();
            thread::Builder::new().spawn(move || write_line(&format!("{number} {}", worker.answer(call))))?;
        }
        Ok(())
    };
    let outcome = answer_calls();
    // Calls that are under way give up, and with them their locks.
    interrupt();
    worker.host.end().and(outcome)
}

fn write_line(line: &str) -> io::Result<()> {
    io::stdout().lock().write_all(line.as_bytes())
}

struct Calls(BufReader<File>);

impl Calls {
    /// `None` when the coordinator has hung up.
    fn next<C: DeserializeOwned>(&mut self) -> Result<Option<(u64, C)>> {
        loop {
            self.await_input()?;
            let mut line = String::new();
            self.0.read_line(&mut line)?;
            match line.split_once(' ') {
                _ if !line.ends_with('\n') => return Ok(None),
                Some((number, call)) => return Ok(Some((number.parse()?, serde_json::from_str(call)?))),
                // A heartbeat. If it cannot be answered, the input is about to end.
                None => _ = write_line("\n"),
            }
        }
    }

    fn await_input(&self) -> Result<()> {
        for _ in 0..WAITS_OF_SILENCE {
            check_interrupt()?;
            let mut input = [PollFd::new(self.0.get_ref().as_fd(), PollFlags::POLLIN)];
            if !self.0.buffer().is_empty() || ppoll(&mut input, Some(WAIT.into()), None) == Ok(1) {
                return Ok(());
            }
        }
        bail!("the coordinator has fallen silent")
    }
}

fn offer(socket: &UdpSocket) -> Result<Offer> {
    let port = socket.local_addr()?.port();
    Ok(Offer {
        cores: requirements::usable_cores(),
        allowed_cores: requirements::allowed_cores(),
        memory: room::free_memory(),
        kernel: fs::read_to_string("/proc/sys/kernel/random/boot_id").context("cannot read the kernel's boot id")?,
        kernel_memory: room::free_kernel_memory(),
        addresses: own_addresses()?.into_iter().map(|address| SocketAddr::new(address, port)).collect(),
    })
}

/// First the one at which SSH reached this machine, if it did. A machine with no other has its loopback address.
fn own_addresses() -> Result<Vec<IpAddr>> {
    let session = std::env::var("SSH_CONNECTION").unwrap_or_default();
    let by_ssh: Option<IpAddr> = session.split(' ').nth(2).and_then(|address| address.parse().ok());
    let on_interface = |interface: nix::ifaddrs::InterfaceAddress| {
        let address = interface.address?;
        let ipv6 = || Some(address.as_sockaddr_in6()?.ip()).filter(|ip| !ip.is_unicast_link_local());
        address.as_sockaddr_in().map(|ipv4| IpAddr::from(ipv4.ip())).or_else(|| ipv6().map(IpAddr::from))
    };
    let mut addresses: Vec<IpAddr> = nix::ifaddrs::getifaddrs()?.filter_map(on_interface).collect();
    addresses.retain(|address| !address.is_loopback());
    addresses.sort_by_key(|address| Some(*address) != by_ssh);
    if addresses.is_empty() {
        addresses.push(Ipv4Addr::LOCALHOST.into());
    }
    Ok(addresses)
}

/// `None` if the coordinator hangs up first.
fn prepare(calls: &mut Calls, socket: UdpSocket) -> Result<Option<Worker>> {
    while let Some((number, step)) = calls.next()? {
        match step {
            Preparation::Check(size, needs) => {
                let findings = requirements::findings_with(size, &needs).into_iter();
                let findings = findings.map(|(topic, finding)| (topic.into(), finding)).collect();
                let checked = Checked { findings, has_netem: requirements::has_netem() == Ok(true) };
                write_line(&format!("{number} {}", reply_line(Ok(checked))))?;
            }
            Preparation::Begin(backend, links, membership) => {
                let tunnel = Arc::new(Tunnel::new(socket, membership));
                let host = LocalHost::new(backend, links, Some(tunnel.clone()))?;
                let hosts_file = Mutex::new(memfd_create(c"hosts", MFdFlags::MFD_CLOEXEC)?);
                write_line(&format!("{number} {}", reply_line(Ok(()))))?;
                return Ok(Some(Worker { host, tunnel, share: Share::default(), hosts_file }));
            }
        }
    }
    Ok(None)
}

struct Worker {
    host: LocalHost,
    tunnel: Arc<Tunnel>,
    /// Does the tasks that the router delegates.
    share: Share,
    /// The nodes' host names, for visitors. Its descriptor keeps its number when the file is replaced.
    hosts_file: Mutex<OwnedFd>,
}

impl Worker {
    fn answer(&self, call: Call) -> String {
        let host = &self.host;
        match call {
            Call::Meet(other, addresses) => reply_line(Ok(self.tunnel.meet(other, &addresses).is_some())),
            Call::Ping(other, count) => reply_line(Ok(self.tunnel.ping(other, count))),
            Call::HopCost => reply_line(scale::hop_cost(host.backend())),
            Call::Place(places) => reply_line(host.place_nodes(&places)),
            Call::Wire(nodes) => reply_line(host.wire(&nodes)),
            Call::SetPrecision(precision) => reply_line(host.set_precision(precision)),
            Call::Start(routers) => reply_line(host.start(&routers)),
            Call::Release => reply_line(host.release()),
            Call::Kill(nodes) => reply_line(host.kill(&nodes)),
            Call::Run(scripts) => reply_line(host.run(&scripts)),
            Call::TakeDeath => reply_line(host.take_death()),
            Call::Processes => reply_line(host.processes()),
            Call::NamespaceHandle(node, hosts) => reply_line(self.namespace_handle(node, &hosts)),
            Call::Ask(nodes, request) => reply_line(host.ask(&nodes, &request)),
            Call::Delegate(nodes, task) => reply_line(self.share.work(host, &nodes, &task)),
            Call::OpenEchoes(identifier, ends) => reply_line(host.open_echoes_as(identifier, ends)),
            Call::SendEcho(identifier, sequence) => reply_line(host.send_echo(identifier, sequence)),
            Call::TakeSightings(identifier, at) => reply_line(self.take_sightings(identifier, at)),
            Call::CloseEchoes(identifier) => reply_line(host.close_echoes(identifier)),
            Call::BeginTiming(cores, routers) => reply_line(host.begin_timing_on(cores, routers)),
            Call::EndTiming => reply_line(host.end_timing()),
            Call::Usage(idle) => reply_line(host.usage(idle)),
            Call::LinkDrops => reply_line(host.link_drops()),
            Call::LinkBytes => reply_line(host.link_bytes()),
            Call::LinkCounters(counting) => reply_line(host.link_counters(counting)),
            Call::Flows(order) => reply_line(host.flows(&order)),
        }
    }

    fn namespace_handle(&self, node: Index, hosts: &[(std::net::Ipv6Addr, String)]) -> Result<(i32, u32, i32)> {
        let mut file = File::from(memfd_create(c"hosts", MFdFlags::MFD_CLOEXEC)?);
        file.write_all(&serde_json::to_vec(hosts)?)?;
        let mut hosts_file = self.hosts_file.locked();
        nix::unistd::dup3(&file, &mut hosts_file, nix::fcntl::OFlag::O_CLOEXEC)?;
        Ok((self.host.namespace_handle(node, hosts)?.descriptor, std::process::id(), hosts_file.as_raw_fd()))
    }

    fn take_sightings(&self, identifier: u16, at: Lookout) -> Result<Vec<Sighting>> {
        let mut sightings = self.host.take_sightings(identifier, at)?;
        sightings.iter_mut().for_each(|sighting| sighting.at = clock::from_time_of_day(sighting.at));
        Ok(sightings)
    }
}
