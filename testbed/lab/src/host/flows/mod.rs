//! The flows of a load, over the kernel's own sockets in this machine's nodes. One thread serves all of them.

mod orders;
mod signals;
mod tcp;
mod udp;

use std::{
    collections::BTreeSet,
    io,
    net::SocketAddrV6,
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use disco_console::{Failure, check_interrupt};
use tokio::{runtime::Handle, sync::oneshot};

use self::signals::{Signaller, Signals};
pub(crate) use self::{
    orders::{FlowOrder, FlowReport, HostFlow, Received, Sent},
    udp::LATE,
};
use super::{counters, namespace::Nodes, requirements, strain};
use crate::locking::Lock;

pub(super) const THREAD: &str = "flows";

/// A source has one, and a target at most two: that for listening, and that of the connection.
const SOCKETS_OF_TARGET: usize = 2;
/// For pings, and for questions to the agents.
const SPARE_DESCRIPTORS: usize = 256;
const READY_POLL: Duration = Duration::from_millis(10);

type Shared<T> = Arc<Mutex<T>>;

/// There is at most one load at a time.
#[derive(Default)]
pub(super) struct Flows(Option<Session>);

impl Flows {
    /// `routers` are the processes of this machine's routers.
    pub(super) fn follow(&mut self, order: &FlowOrder, nodes: &Nodes, routers: &BTreeSet<u32>) -> Result<FlowReport> {
        let mut report = FlowReport::default();
        match order {
            FlowOrder::Listen(flows) => report.ports = self.0.insert(Session::open(flows, nodes)?).listen(nodes)?,
            FlowOrder::Connect(ports) => {
                let session = self.session()?;
                session.connect(ports, nodes)?;
                session.overflows_before = overflows(nodes)?;
                session.reading = Some(strain::Reading::take(routers));
            }
            FlowOrder::Start => self.session()?.signaller.start(),
            FlowOrder::Watch => {
                let (session, reading) = (self.session()?, strain::Reading::take(routers));
                report.strain = session.reading.as_ref().map(|earlier| reading.strain_since(earlier));
                session.reading = Some(reading);
            }
            FlowOrder::Stop => self.session()?.signaller.stop(),
            FlowOrder::CountArrivals => {
                report.arrived_bytes = self.session()?.received.iter().map(|(_, tally)| tally.locked().bytes).sum()
            }
            FlowOrder::Close => report = self.0.take().map_or(Ok(report), |session| session.close(nodes))?,
        }
        Ok(report)
    }

    fn session(&mut self) -> Result<&mut Session> {
        self.0.as_mut().context("no flows are open")
    }
}

fn overflows(nodes: &Nodes) -> Result<u64> {
    nodes
        .here
        .values()
        .map(|node| counters::overflows(node))
        .sum::<io::Result<_>>()
        .context("cannot read the nodes' counters")
}

struct Session {
    worker: Worker,
    signaller: Signaller,
    flows: Vec<HostFlow>,
    /// By the flows' numbers, for those whose source is here, and for those whose target is.
    sent: Vec<(usize, Shared<Sent>)>,
    received: Vec<(usize, Shared<Received>)>,
    overflows_before: u64,
    reading: Option<strain::Reading>,
}

impl Session {
    fn open(flows: &[HostFlow], nodes: &Nodes) -> Result<Self> {
        let here = |end: usize| flows.iter().filter(|flow| nodes.here.contains_key(&flow.ends[end])).count();
        let (needed, free) =
            (here(0) + SOCKETS_OF_TARGET * here(1) + SPARE_DESCRIPTORS, requirements::free_descriptors());
        if needed > free {
            let fix = "raise `ulimit -Hn`, or use fewer flows";
            return Err(Failure::Host(format!(
                "these flows need {needed} open files, and there is room for {free}: {fix}"
            ))
            .into());
        }
        let (signaller, sent, received) = Default::default();
        let worker = Worker::start().context("cannot start the flows' thread")?;
        Ok(Self { worker, signaller, flows: flows.into(), sent, received, overflows_before: 0, reading: None })
    }

    /// Returns the port of each flow whose target is here.
    fn listen(&mut self, nodes: &Nodes) -> Result<Vec<(usize, u16)>> {
        let (_in_runtime, mut ports) = (self.worker.runtime.enter(), Vec::new());
        for (number, flow) in self.flows.iter().enumerate() {
            let Some(node) = nodes.here.get(&flow.ends[1]) else { continue };
            let (tally, signals) = (Shared::<Received>::default(), self.signaller.signals());
            self.received.push((number, tally.clone()));
            let listen = if flow.datagrams.is_some() { udp::listen } else { tcp::listen };
            ports.push((
                number,
                listen(node, tally, signals).with_context(|| format!("cannot listen in {}", node.name))?,
            ));
        }
        Ok(ports)
    }

    /// Returns when the target of each flow from here has answered, or has had its time.
    fn connect(&mut self, ports: &[u16], nodes: &Nodes) -> Result<()> {
        let _in_runtime = self.worker.runtime.enter();
        for (number, (flow, port)) in self.flows.iter().zip(ports).enumerate() {
            let Some(node) = nodes.here.get(&flow.ends[0]) else { continue };
            let (tally, signals) = (Shared::<Sent>::default(), self.signaller.signals());
            self.sent.push((number, tally.clone()));
            let source =
                Source { flow: *flow, number, to: SocketAddrV6::new(flow.address, *port, 0, 0), tally, signals };
            match flow.datagrams {
                Some(datagrams) => {
                    udp::connect(node, source, datagrams).with_context(|| format!("cannot send from {}", node.name))?
                }
                None => tcp::connect(node.clone(), source),
            }
        }
        let began = Instant::now();
        for (number, tally) in &self.sent {
            let flow = &self.flows[*number];
            while flow.has_path && !tally.locked().is_answered && began.elapsed() < turn_of(*number) + flow.patience {
                check_interrupt()?;
                thread::sleep(READY_POLL);
            }
        }
        Ok(())
    }

    fn close(self, nodes: &Nodes) -> Result<FlowReport> {
        // Each flow makes its last entries as it is dropped.
        drop(self.worker);
        Ok(FlowReport {
            sent: self.sent.iter().map(|(number, tally)| (*number, tally.locked().clone())).collect(),
            received: self.received.iter().map(|(number, tally)| (*number, tally.locked().clone())).collect(),
            overflows: overflows(nodes)?.saturating_sub(self.overflows_before),
            ..FlowReport::default()
        })
    }
}

/// The sending end of one flow.
struct Source {
    flow: HostFlow,
    number: usize,
    to: SocketAddrV6,
    tally: Shared<Sent>,
    signals: Signals,
}

/// When a flow first calls its target. All at once would be a burst that the load itself does not have.
fn turn_of(number: usize) -> Duration {
    Duration::from_micros(500) * number as u32
}

/// The thread that runs the flows. Dropping it ends them, and closes their sockets.
struct Worker {
    runtime: Handle,
    end: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Worker {
    fn start() -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (handle, (end, ended)) = (runtime.handle().clone(), oneshot::channel());
        let thread = thread::Builder::new().name(THREAD.into()).spawn(move || _ = runtime.block_on(ended))?;
        Ok(Self { runtime: handle, end: Some((end, thread)) })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if let Some((end, thread)) = self.end.take() {
            drop(end);
            _ = thread.join();
        }
    }
}
