//! The routers and the scripts in a lab's nodes, from the supervisor's side.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Read},
    net::Ipv6Addr,
    os::{fd::OwnedFd, unix::net::UnixStream},
    process::Stdio,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use disco_console::{Failure, check_interrupt};
use disco_results::Agents;
use disco_topology::Index;

use super::{
    calls::{Death, Program, Script},
    launcher::{HOST_CANNOT, Launch, Report, Tenant},
    namespace::Node,
    process::{Process, Starter},
    sharing::{self, Ending},
    sys,
};

/// How often a wait for the gate looks for interrupts and deaths.
const GATE_POLL: Duration = Duration::from_millis(200);
const SCRIPTS_AT_ONCE: usize = 64;
/// How long a script may run, or a process take to stop one of its agents. Every later change of the lab waits for them.
const PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(2);

type Starting<'a> = (Arc<Node>, &'a Program);

/// A process, and the nodes whose routers it still holds.
struct House {
    process: Process,
    nodes: BTreeMap<Index, Arc<Node>>,
}

impl House {
    fn take_ending(&mut self) -> io::Result<Option<Ending>> {
        self.process.intercom.as_mut().map_or(Ok(None), sharing::Intercom::take_ending)
    }

    fn report_failures(&mut self, failures: &mut BTreeMap<Index, String>) -> io::Result<()> {
        while let Some(Ending { node, failure }) = self.take_ending()? {
            failures.extend(failure.map(|failure| (node, failure)));
        }
        Ok(())
    }
}

/// A router dies with its process. An agent that shares one can also fail by itself.
fn is_dead(node: Index, has_process_ended: bool, failures: &BTreeMap<Index, String>) -> bool {
    has_process_ended || failures.contains_key(&node)
}

/// Dropping it ends every router.
pub(super) struct Processes {
    houses: Vec<House>,
    starter: Starter,
    /// The gates at which the latest routers wait.
    gates: Vec<UnixStream>,
    /// The agents that have failed in a process that goes on, and that nobody has been told of.
    failures: BTreeMap<Index, String>,
    /// The forwarding that was switched off in each node whose router was killed.
    paused_forwarding: BTreeMap<Index, Vec<&'static str>>,
    nice: bool,
}

impl Processes {
    /// With `nice`, the routers give way to everything else.
    pub(super) fn new(nice: bool) -> io::Result<Self> {
        let (houses, gates, failures, paused_forwarding) = Default::default();
        Ok(Self { houses, starter: Starter::new()?, gates, failures, paused_forwarding, nice })
    }

    pub(super) fn start(&mut self, routers: &[Starting]) -> Result<Vec<(Index, Ipv6Addr)>> {
        let (mut gate, their_gate) = UnixStream::pair()?;
        let shares = |(_, program): &Starting| matches!(program, Program::Agent { housing: Agents::Shared, .. });
        let per_process = if routers.iter().all(shares) { sharing::agents_per_process(routers.len()) } else { 1 };
        for together in routers.chunks(per_process) {
            check_interrupt()?;
            self.start_process(together, OwnedFd::from(their_gate.try_clone()?).into())?;
        }
        gate.set_read_timeout(Some(GATE_POLL))?;
        let addresses = self.await_reports(&mut gate, routers)?;
        self.gates.push(gate);
        Ok(addresses.into_iter().filter(|(_, address)| !address.is_unspecified()).collect())
    }

    fn start_process(&mut self, routers: &[Starting], gate: Stdio) -> Result<()> {
        for (node, _) in routers {
            node.namespace.resume_forwarding(&self.paused_forwarding.remove(&node.index).unwrap_or_default())?;
        }
        let (first, _) = &routers[0];
        let process = self.starter.start(first, &launch_of(routers), gate);
        let process = process.with_context(|| format!("cannot start the agent of {}", first.name))?;
        if self.nice {
            sys::make_nicest(process.id());
        }
        let nodes = routers.iter().map(|(node, _)| (node.index, node.clone())).collect();
        self.houses.push(House { process, nodes });
        Ok(())
    }

    /// The address that each of these routers reports.
    fn await_reports(&mut self, gate: &mut UnixStream, routers: &[Starting]) -> Result<BTreeMap<Index, Ipv6Addr>> {
        let (started, mut addresses) = (Instant::now(), BTreeMap::new());
        while addresses.len() < routers.len() {
            let mut report = Report::default();
            // Each router writes its report at once, so none is ever read in part.
            match gate.read_exact(report.as_flattened_mut()) {
                Ok(()) => _ = addresses.insert(u128::from_be_bytes(report[0]) as Index, report[1].into()),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    check_interrupt()?;
                    self.check_alive(routers)?;
                    let mut awaited = routers.iter().filter(|(node, _)| !addresses.contains_key(&node.index));
                    awaited.try_for_each(|(node, program)| check_in_time(node, program, started))?;
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(addresses)
    }

    fn check_alive(&mut self, starting: &[Starting]) -> Result<()> {
        match self.take_death_among(|index| starting.iter().any(|(node, _)| node.index == index))? {
            Some(death) if death.exit_status == Some(HOST_CANNOT) => bail!(Failure::Host(death.cause)),
            Some(death) => bail!(death.cause),
            None => Ok(()),
        }
    }

    pub(super) fn release(&mut self) -> io::Result<()> {
        self.gates.drain(..).try_for_each(|gate| gate.shutdown(std::net::Shutdown::Both))
    }

    /// The routers say no goodbye. When it returns, their devices and ports are free.
    pub(super) fn kill(&mut self, nodes: &[Index]) -> Result<()> {
        let killed = self.end_routers(nodes)?;
        killed.iter().try_for_each(|node| self.pause_forwarding(node))
    }

    /// Returns those of the nodes that had one.
    fn end_routers(&mut self, nodes: &[Index]) -> Result<Vec<Arc<Node>>> {
        let doomed: BTreeSet<Index> = nodes.iter().copied().collect();
        let mut killed = Vec::new();
        let mut stopping = Vec::new();
        for (place, House { process, nodes }) in self.houses.iter_mut().enumerate() {
            let leaving: BTreeMap<_, _> = nodes.extract_if(.., |node, _| doomed.contains(node)).collect();
            // An agent that has failed is gone already.
            let running =
                BTreeSet::from_iter(leaving.keys().copied().filter(|node| self.failures.remove(node).is_none()));
            match &mut process.intercom {
                // Even when they all go, this is quicker than a signal, after which the kernel closes their devices in turn.
                Some(intercom) => {
                    intercom.stop(running.iter().copied());
                    stopping.push((place, running));
                }
                None if nodes.is_empty() => process.signal_end(),
                None => {}
            }
            killed.extend(leaving.into_values());
        }
        let stopped = stopping.into_iter().try_for_each(|(place, nodes)| self.await_endings(place, nodes));
        let empty = Vec::from_iter(self.houses.extract_if(.., |house| house.nodes.is_empty()));
        empty.iter().for_each(|house| house.process.signal_end());
        drop(empty);
        stopped.map(|()| killed)
    }

    /// Waits until the house at this place has stopped these agents.
    fn await_endings(&mut self, place: usize, mut stopping: BTreeSet<Index>) -> Result<()> {
        let (house, deadline) = (&mut self.houses[place], Instant::now() + PATIENCE);
        while !stopping.is_empty() && !house.process.has_ended() {
            check_interrupt()?;
            match house.take_ending()? {
                Some(Ending { node, .. }) if stopping.remove(&node) => {}
                Some(Ending { node, failure }) => self.failures.extend(failure.map(|failure| (node, failure))),
                None if Instant::now() < deadline => thread::sleep(POLL),
                None => bail!("process {} did not stop an agent within {} s", house.process.id(), PATIENCE.as_secs()),
            }
        }
        Ok(())
    }

    /// A daemon that routes through the kernel leaves its routes behind, and its dead node would go on forwarding.
    fn pause_forwarding(&mut self, node: &Node) -> Result<()> {
        let paused =
            node.namespace.pause_forwarding().with_context(|| format!("cannot stop {} forwarding", node.name))?;
        self.paused_forwarding.insert(node.index, paused);
        Ok(())
    }

    pub(super) fn run(&self, scripts: &[(Arc<Node>, &Script)]) -> Result<()> {
        let mut outcomes = Vec::new();
        for batch in scripts.chunks(SCRIPTS_AT_ONCE) {
            let start = |(node, script): &(Arc<Node>, &Script)| {
                self.starter.start(node, &Launch::Script(node.index, Script::clone(script)), Stdio::null())
            };
            let running = batch.iter().map(start).collect::<Result<Vec<_>>>()?;
            let deadline = Instant::now() + PATIENCE;
            // One failure is no reason to leave the other nodes untold.
            let in_nodes = running.into_iter().zip(batch);
            outcomes.extend(in_nodes.map(|(process, (node, _))| self.await_script(process, node, deadline)));
        }
        outcomes.into_iter().collect()
    }

    fn await_script(&self, mut process: Process, node: &Node, deadline: Instant) -> Result<()> {
        while !process.has_ended() {
            check_interrupt()?;
            if Instant::now() > deadline {
                bail!("in {}, it did not end within {} s", node.name, PATIENCE.as_secs());
            }
            thread::sleep(POLL);
        }
        match process.end()? {
            status if status.success() => Ok(()),
            status => bail!("in {}, it ended with {}", node.name, self.starter.describe(status)),
        }
    }

    pub(super) fn pids(&self) -> BTreeMap<Index, u32> {
        self.houses.iter().flat_map(|house| house.nodes.keys().map(|node| (*node, house.process.id()))).collect()
    }

    pub(super) fn take_death(&mut self) -> Result<Option<Death>> {
        self.take_death_among(|_| true)
    }

    fn take_death_among(&mut self, is_wanted: impl Fn(Index) -> bool) -> Result<Option<Death>> {
        let Some(death) = self.find_death(is_wanted)? else { return Ok(None) };
        self.kill(&[death.node])?;
        Ok(Some(death))
    }

    /// Whether the node has a router that is not known to have died.
    pub(super) fn seems_alive(&mut self, node: Index) -> io::Result<bool> {
        let Some(house) = self.houses.iter_mut().find(|house| house.nodes.contains_key(&node)) else {
            return Ok(false);
        };
        house.report_failures(&mut self.failures)?;
        Ok(!is_dead(node, house.process.has_ended(), &self.failures))
    }

    fn find_death(&mut self, is_wanted: impl Fn(Index) -> bool) -> Result<Option<Death>> {
        for house in &mut self.houses {
            house.report_failures(&mut self.failures)?;
            let has_ended = house.process.has_ended();
            let is_sought = |node: Index| is_dead(node, has_ended, &self.failures) && is_wanted(node);
            let Some(node) = house.nodes.values().find(|node| is_sought(node.index)) else {
                continue;
            };
            let (how, exit_status) = match self.failures.get(&node.index) {
                Some(failure) => (format!("since {failure}"), None),
                None => {
                    let status = house.process.end()?;
                    (format!("with {}", self.starter.describe(status)), status.code())
                }
            };
            let shared = if house.process.intercom.is_some() { "shared " } else { "" };
            let (name, pid) = (&node.name, house.process.id());
            let cause = format!("the agent of {name} ({shared}process {pid}) ended unexpectedly, {how}");
            return Ok(Some(Death { node: node.index, cause, exit_status }));
        }
        Ok(None)
    }
}

/// Only agents can be more than one.
fn launch_of(routers: &[Starting]) -> Launch {
    let mut tenants = Vec::new();
    for (node, program) in routers {
        match program {
            Program::Daemon { setup, command, .. } => {
                return Launch::Daemon { node: node.index, setup: setup.clone(), command: command.clone() };
            }
            Program::Agent { config, .. } => {
                let namespace = (!tenants.is_empty()).then(|| node.namespace.path());
                tenants.push(Tenant { node: node.index, name: node.name.clone(), config: config.clone(), namespace });
            }
        }
    }
    Launch::Agents(tenants)
}

fn check_in_time(node: &Node, program: &Program, started: Instant) -> Result<()> {
    match program {
        Program::Daemon { patience, .. } if started.elapsed() > *patience => bail!(
            "in {}, the template's setup did not end within {} s; it must leave nothing running, and --timeout \
             gives it longer",
            node.name,
            patience.as_secs_f64().ceil()
        ),
        _ => Ok(()),
    }
}

impl Drop for Processes {
    /// Signals them all before any is waited for, which is much faster than one by one.
    fn drop(&mut self) {
        let shared = self.houses.iter().filter(|house| house.process.intercom.is_some());
        _ = self.end_routers(&Vec::from_iter(shared.flat_map(|house| house.nodes.keys().copied())));
        self.houses.iter().for_each(|house| house.process.signal_end());
    }
}
