//! The supervisor of a lab that stays up. It writes no file and runs no command for its callers.

use std::{
    io::{BufRead, BufReader, Read, Write},
    os::unix::net::{UnixListener, UnixStream},
    sync::{Arc, Mutex, PoisonError, RwLock},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use disco_console as failure;
use disco_console::{Phase, bad_input};
use disco_results::{
    Run, Seconds, audit,
    probe::{self, PairCount},
    state::NodeState,
};
use disco_router::agent::Config;
use disco_topology::{Index, LinkStatus};
use serde::Serialize;

use super::{
    Daemon, Doorway, LabName, NodeList, NodeView, Request, Status, TraceView,
    messages::{NodeEntry, Refusal},
    socket,
};
use crate::{Convergence, Lab, interface_name};

/// Requests served at once. The threads never end, since an agent dies with the thread that started it.
const WORKERS: usize = 16;
const MAX_REQUEST: u64 = 1 << 20;
const PATROL: Duration = Duration::from_millis(250);
const MAX_DEATHS: usize = 5;

pub struct Server {
    name: LabName,
    lab: RwLock<Option<Lab>>,
    patience: Duration,
    seconds: Seconds,
    deaths: Mutex<Vec<String>>,
}

impl Server {
    /// Detaches, and serves until `Down` or a signal. `seconds` are those of the lab's start.
    pub fn run(daemon: Daemon, status: u8, lab: Lab, patience: Duration, seconds: Seconds) -> Result<()> {
        let server = Arc::new(Self {
            name: daemon.name.clone(),
            lab: RwLock::new(Some(lab)),
            patience,
            seconds,
            deaths: Mutex::default(),
        });
        let listener = Arc::new(daemon.detach(status)?);
        for _ in 0..WORKERS {
            let (server, listener) = (server.clone(), listener.clone());
            thread::Builder::new().name("server".into()).spawn(move || server.work(&listener))?;
        }
        while failure::check_interrupt().is_ok() {
            thread::sleep(PATROL);
            if let Ok(Some(lab)) = server.lab.try_write().as_deref_mut() {
                server.note_deaths(lab);
            }
        }
        drop(server.lab.write().unwrap_or_else(PoisonError::into_inner).take());
        Ok(())
    }

    fn note_deaths(&self, lab: &mut Lab) {
        let mut deaths = self.deaths.lock().unwrap_or_else(PoisonError::into_inner);
        while let Err(death) = lab.check() {
            deaths.insert(0, format!("{death:#}"));
            deaths.truncate(MAX_DEATHS);
        }
    }

    fn work(&self, listener: &UnixListener) {
        for stream in listener.incoming() {
            match stream {
                Ok(stream) if socket::is_owner(&stream) => self.serve(stream),
                Ok(_) => {}
                Err(_) => thread::sleep(PATROL),
            }
        }
    }

    fn serve(&self, mut stream: UnixStream) {
        let mut line = String::new();
        let read = stream
            .set_read_timeout(Some(Duration::from_secs(10)))
            .and_then(|()| BufReader::new((&stream).take(MAX_REQUEST)).read_line(&mut line));
        let request = read
            .map_err(anyhow::Error::from)
            .and_then(|_| serde_json::from_str(&line).context("not a request; is the lab from another version?"));
        let down = matches!(request, Ok(Request::Down));
        let refuse =
            |error| serde_json::to_vec(&Err::<(), Refusal>((failure::exit_status(&error), format!("{error:#}"))));
        _ = stream.write_all(&request.and_then(|request| self.answer(request)).or_else(refuse).unwrap_or_default());
        if down {
            // The caller takes the end of the connection for the end of the lab, so it stays open until exit.
            std::mem::forget(stream);
            failure::interrupt();
        }
    }

    fn answer(&self, request: Request) -> Result<Vec<u8>> {
        match request {
            Request::Status => reply(self.read(|lab| self.status(lab))),
            Request::Nodes => reply(self.read(|lab| Ok(nodes(lab)))),
            Request::Enter { node, neighbor } => reply(self.read(|lab| doorway(lab, &node, neighbor.as_deref()))),
            Request::Show(node) => reply(self.read(|lab| NodeView::of(lab, find(lab, &node)?))),
            Request::Trace([from, to]) => {
                reply(self.read(|lab| TraceView::take(lab, find(lab, &from)?, find(lab, &to)?)))
            }
            Request::Change(changes) => {
                let mut lab = self.lab.write().unwrap_or_else(PoisonError::into_inner);
                let lab = lab.as_mut().context("the lab is going down")?;
                self.note_deaths(lab);
                reply(lab.apply(&changes))
            }
            Request::Wait(patience) => reply(self.wait(patience.unwrap_or(self.patience))),
            Request::Probe { pairs, seed } => reply(self.read(|lab| self.probe(lab, pairs, seed))),
            Request::Down => reply(Ok(())),
        }
    }

    fn read<T>(&self, work: impl FnOnce(&Lab) -> Result<T>) -> Result<T> {
        if let Ok(Some(lab)) = self.lab.try_write().as_deref_mut() {
            self.note_deaths(lab);
        }
        work(self.lab.read().unwrap_or_else(PoisonError::into_inner).as_ref().context("the lab is going down")?)
    }

    /// Holds the lab only while it looks, so that it can be changed meanwhile. Returns the seconds waited.
    fn wait(&self, patience: Duration) -> Result<f64> {
        let (start, mut convergence) = (Instant::now(), Convergence::default());
        loop {
            let waited = start.elapsed();
            if self.read(|lab| convergence.poll_within(lab, start, patience))?.is_some() {
                return Ok(waited.as_secs_f64());
            }
            thread::sleep(Convergence::POLL);
        }
    }

    fn status(&self, lab: &Lab) -> Result<Status> {
        let (world, topology) = (lab.world(), lab.topology());
        let busy = (0..topology.len()).find(|&node| !lab.is_settled(node).unwrap_or(false));
        let reason = match busy {
            // All that is known of another router is that it had converged when the lab came up.
            _ if lab.template().is_some() => None,
            Some(node) => Some(format!("{} is busy", topology.names[node])),
            None => audit(lab.graph(), &topology.names, &lab.snapshots()?).err(),
        };
        let is_running = |node: &Index| world.life(*node).is_some();
        Ok(Status {
            lab: self.name.clone(),
            pid: std::process::id(),
            link_backend: lab.backend(),
            seed: lab.seed(),
            nodes: topology.len(),
            running: (0..topology.len()).filter(is_running).count(),
            links: (0..topology.links.len()).filter(|&link| world.link_status(link) != LinkStatus::Removed).count(),
            working_links: world.working().links.len(),
            components: lab.graph().components().iter().filter(|nodes| is_running(&nodes[0])).count(),
            converged: reason.is_none(),
            reason,
            deaths: self.deaths.lock().unwrap_or_else(PoisonError::into_inner).clone(),
        })
    }

    fn probe(&self, lab: &Lab, pairs: PairCount, seed: Option<u64>) -> Result<Run> {
        let pairs = probe::choose(lab.graph(), pairs, seed.unwrap_or(lab.seed()))?;
        let (nodes, usage) = (
            if lab.template().is_some() { Vec::new() } else { NodeState::of_all(&lab.snapshots()?) },
            Some(lab.usage(None)?),
        );
        Ok(Run { usage, ..lab.measure(nodes, &pairs, Seconds { probe: 0.0, ..self.seconds }, Phase::hidden())? })
    }
}

fn reply(value: Result<impl Serialize>) -> Result<Vec<u8>> {
    Ok(serde_json::to_vec(&Ok::<_, Refusal>(value?))?)
}

fn find(lab: &Lab, name: &str) -> Result<Index> {
    lab.topology().find(name).map_err(|error| bad_input!("{error}"))
}

fn nodes(lab: &Lab) -> NodeList {
    let topology = lab.topology();
    let entry = |(node, alias): (Index, String)| NodeEntry {
        name: topology.names[node].clone(),
        address: lab.address(node),
        pid: lab.pid(node),
        alias,
        status: lab.world().status(node),
    };
    NodeList(topology.aliases().into_iter().enumerate().map(entry).collect())
}

fn doorway(lab: &Lab, name: &str, neighbor: Option<&str>) -> Result<Doorway> {
    let node = find(lab, name)?;
    let interface = match neighbor {
        None => Config::DEFAULT_DEVICE.into(),
        Some(other) => {
            let peer = find(lab, other)?;
            let port = lab
                .graph()
                .ports(node)
                .find(|(_, edge)| edge.peer == peer && lab.world().link_status(edge.link) != LinkStatus::Removed);
            interface_name(port.ok_or_else(|| bad_input!("there is no link between {name} and {other}"))?.0)
        }
    };
    let hosts: Vec<_> = nodes(lab).0.into_iter().map(|entry| (entry.address, entry.alias)).collect();
    Ok(Doorway { descriptor: lab.namespace(node).descriptor(), alias: hosts[node].1.clone(), interface, hosts })
}
