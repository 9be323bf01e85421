//! A load from when its sockets are opened until the last of its packets has arrived.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, ensure};
use disco_console::{Phase, bad_input, check_interrupt, say};
use disco_results::{
    probe::{Pair, patience},
    traffic::Traffic,
};
use disco_topology::{Flow, QUEUE, World};

use super::{
    Capacities, TrafficOrder,
    figures::Observed,
    plan::{Path, Plan},
};
use crate::{
    host::{
        Counting, FlowOrder, Host, LinkCounter, Strain,
        flows::{HostFlow, LATE},
    },
    lab::Lab,
    layout::End,
    locking::Lock,
    wait::POLL,
};

const WATCH_PERIOD: Duration = Duration::from_secs(1);
/// The last packets have arrived when none has for this long, and for the longest trip of any flow.
const QUIET: Duration = Duration::from_millis(300);
const LONGEST_DRAIN: Duration = Duration::from_secs(20);
const FULL_FRAME_BITS: f64 = 8.0 * 1514.0;

/// A thread of its own times the flows, so that its owner can play a timeline meanwhile. Dropping it ends them.
pub(crate) struct Running {
    /// The one message starts the flows, and the end of the channel stops them.
    start: Option<Sender<()>>,
    thread: Option<JoinHandle<Result<Traffic>>>,
    /// The links keep their scaled rates for as long as this is held. A player must see no change but its own.
    _carrier: Arc<Carrier>,
}

impl Running {
    /// Scales the links' rates, and returns when the flows are ready. Without a `length`, they run until `stop`.
    pub(crate) fn prepare(lab: &Lab, order: &TrafficOrder, length: Option<Duration>) -> Result<Self> {
        if !lab.router().delivers() {
            return Err(bad_input!("this lab has no router to carry traffic; choose one with --router"));
        }
        let view = lab.view();
        let plan = Plan::of(order, &view.world, lab.demands(), view.seed, length)?;
        drop(view);
        if order.scale.is_none() && plan.scale != 1.0 {
            say(format_args!("chose --traffic-scale {}, so that the load fits on a small host", plan.scale));
        }
        let carrier = Arc::new(Carrier::claim(lab, plan, order.load.name())?);
        let phase = Phase::start("connecting", 1);
        carrier.connect()?;
        drop(phase);
        let before = carrier.counters()?;
        let (start, started) = mpsc::channel();
        let for_thread = carrier.clone();
        let thread = thread::Builder::new().name("traffic".into()).spawn(move || for_thread.run(before, &started))?;
        Ok(Self { start: Some(start), thread: Some(thread), _carrier: carrier })
    }

    pub(crate) fn start(&self) {
        self.start.as_ref().map(|start| start.send(()));
    }

    /// Lets the flows run to their end. It fails after Ctrl-C, and when `stop` is set.
    pub(crate) fn await_end(self, stop: &AtomicBool, show: impl Fn(Duration)) -> Result<Traffic> {
        let began = Instant::now();
        while self.thread.as_ref().is_some_and(|thread| !thread.is_finished()) {
            check_interrupt()?;
            ensure!(!stop.load(Ordering::Relaxed), "interrupted");
            show(began.elapsed());
            thread::sleep(POLL);
        }
        self.stop()
    }

    /// Ends the flows now, unless they have ended.
    pub(crate) fn stop(mut self) -> Result<Traffic> {
        self.join().unwrap_or_else(|| Err(anyhow!("the traffic's thread panicked")))
    }

    fn join(&mut self) -> Option<Result<Traffic>> {
        self.start = None;
        self.thread.take()?.join().ok()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.join();
    }
}

/// A lab's one load. Dropping it closes the flows, and gives the links their own rates back.
struct Carrier {
    lab: Lab,
    host: Arc<dyn Host>,
    plan: Plan,
    load: String,
}

impl Carrier {
    fn claim(lab: &Lab, plan: Plan, load: &str) -> Result<Self> {
        let mut capacities = lab.capacities().locked();
        if capacities.is_some() {
            return Err(bad_input!("the lab is carrying other traffic; wait for that, or end it with Ctrl-C"));
        }
        *capacities = Some(Capacities::default());
        drop(capacities);
        let carrier = Self { lab: lab.share(), host: lab.view().host.clone(), plan, load: load.into() };
        lab.set_rate_scale(carrier.plan.scale).map(|()| carrier)
    }

    fn connect(&self) -> Result<()> {
        let addresses = self.lab.view().addresses.clone();
        let flow = |(flow, path): (&Flow, &Option<Path>)| {
            let (length, [source, target]) = (flow.length_within(self.plan.length), flow.ends);
            let shortest = path.as_ref().map(|path| path.cost).unwrap_or_default();
            HostFlow {
                ends: flow.ends,
                address: addresses[target],
                datagrams: self.plan.datagrams(flow),
                start: flow.start,
                length,
                has_path: path.as_ref().is_some_and(|path| path.is_up),
                patience: patience(Pair { source, target, shortest }),
            }
        };
        let flows = self.plan.flows.iter().zip(&self.plan.paths).map(flow).collect();
        let mut ports = vec![0; self.plan.flows.len()];
        for (number, port) in self.host.flows(&FlowOrder::Listen(flows))?.into_iter().flat_map(|report| report.ports) {
            ports[number] = port;
        }
        self.host.flows(&FlowOrder::Connect(ports)).map(drop)
    }

    fn counters(&self) -> Result<Counters> {
        let unasked_drops = self.host.link_drops()?.total();
        Ok(Counters { links: self.link_counters()?, unasked_drops })
    }

    fn link_counters(&self) -> Result<BTreeMap<End, LinkCounter>> {
        Ok(self.host.link_counters(Counting::BytesAndDrops)?.into_iter().collect())
    }

    fn run(&self, before: Counters, started: &Receiver<()>) -> Result<Traffic> {
        started.recv()?;
        let start = Instant::now();
        let capacities = Capacities::starting(&self.lab.view().world, start);
        *self.lab.capacities().locked() = Some(capacities);
        self.host.flows(&FlowOrder::Start)?;

        let (mut strains, mut is_stopped) = (Vec::new(), false);
        let end = Instant::now() + self.plan.length;
        loop {
            let left = end.saturating_duration_since(Instant::now());
            is_stopped |= started.recv_timeout(left.min(WATCH_PERIOD)) == Err(RecvTimeoutError::Disconnected);
            if is_stopped || Instant::now() >= end {
                break;
            }
            strains.push(self.strain()?);
        }
        if is_stopped {
            self.host.flows(&FlowOrder::Stop)?;
        }
        let length = start.elapsed().min(self.plan.length);
        let links = self.link_counters()?;
        let counted = Instant::now();
        let capacities = self.lab.capacities().locked().as_ref().map(|all| all.bits_until(counted)).unwrap_or_default();
        strains.push(self.strain()?);
        if !is_stopped {
            // A datagram that was due just before the end may still leave.
            thread::sleep(LATE);
            self.host.flows(&FlowOrder::Stop)?;
        }
        self.drain()?;

        let reports = self.host.flows(&FlowOrder::Close)?;
        let unasked_drops = self.host.link_drops()?.total().saturating_sub(before.unasked_drops);
        let links =
            links.into_iter().map(|(end, now)| (end, now.since(before.links.get(&end).copied().unwrap_or_default())));
        let observed = Observed {
            length,
            counted: counted - start,
            links: links.collect(),
            capacities,
            strains,
            reports,
            unasked_drops,
        };
        Ok(observed.into_traffic(&self.load, &self.plan, &self.lab.view().world))
    }

    /// Of each machine.
    fn strain(&self) -> Result<Vec<Strain>> {
        Ok(self.host.flows(&FlowOrder::Watch)?.into_iter().filter_map(|report| report.strain).collect())
    }

    fn drain(&self) -> Result<()> {
        let view = self.lab.view();
        let longest = self.plan.paths.iter().flatten().map(|path| longest_trip(path, &view.world)).max();
        let quiet = QUIET + longest.unwrap_or_default();
        drop(view);
        let (began, mut arrived, mut since) = (Instant::now(), 0, Instant::now());
        while since.elapsed() < quiet && began.elapsed() < LONGEST_DRAIN + quiet {
            thread::sleep(POLL);
            let now = self.host.flows(&FlowOrder::CountArrivals)?.iter().map(|report| report.arrived_bytes).sum();
            if std::mem::replace(&mut arrived, now) != now {
                since = Instant::now();
            }
        }
        Ok(())
    }
}

/// How long a packet may be under way: behind full queues, and along a route with three times the latency.
fn longest_trip(path: &Path, world: &World) -> Duration {
    let on_link = |end: &End| {
        let shape = world.condition(end.link()).shapes.0[end.side()];
        let sending = shape.rate.map(|rate| Duration::from_secs_f64(FULL_FRAME_BITS / rate as f64));
        let waiting = sending.map_or(Duration::ZERO, |sending| QUEUE + sending);
        Duration::from_micros(3 * shape.latency.0 + shape.jitter.0) + waiting
    };
    path.ends.iter().map(on_link).sum()
}

impl Drop for Carrier {
    fn drop(&mut self) {
        _ = self.host.flows(&FlowOrder::Close);
        _ = self.lab.set_rate_scale(1.0);
        *self.lab.capacities().locked() = None;
    }
}

struct Counters {
    links: BTreeMap<End, LinkCounter>,
    unasked_drops: u64,
}
