//! What a supervisor does for its callers. It writes no file for them, and runs no command of theirs.

use std::{
    io,
    os::unix::net::UnixStream,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use disco_console::{Phase, bad_input, check_interrupt, interrupt};
use disco_results::probe::{self, PairCount};
use disco_router::agent::Config;
use disco_scenario::{Play, Script, Settings};
use disco_topology::{Edit, Index};

use super::{
    events::Event,
    headcount::{Headcount, Place},
    picture::Picture,
    protocol::{Entrance, ExtraRequest, Request, VERSION},
    show::NodeView,
    socket::LabName,
    status::{NodeList, Status},
    subscribers::Subscribers,
    trace::TraceView,
};
use crate::{
    convergence::{Converged, Verdict},
    host::{HostLost, LinkState, NamespaceHandle},
    lab::Lab,
    layout::interface_name,
    locking::Lock,
    measure::Start,
    play::{Afterwards, Patrol},
    reply::reply_line,
    timed_run::TimedRun,
    traffic::TrafficOrder,
    view::LabView,
    wait::{POLL, Watch},
};

/// How many deaths `status` recalls.
const MAX_DEATHS: usize = 5;

pub(super) struct Supervisor {
    name: LabName,
    lab: Lab,
    start: Start,
    patience: Duration,
    deaths: Mutex<Vec<String>>,
    subscribers: Subscribers,
    /// The probes, traces and loads that are under way.
    measuring: Headcount,
    pictures_taken: AtomicU64,
    /// It counts the one client for which the lab plays its timeline.
    playing: Headcount,
    /// And the one for which it only carries a load.
    carrying: Headcount,
    /// Ends either.
    stop: AtomicBool,
    /// The last generation of the lab that is known to have converged. It is held while a change is made and announced,
    /// which keeps the events in order.
    converged: Mutex<u64>,
}

impl Supervisor {
    pub(super) fn new(name: LabName, lab: Lab, start: Start, patience: Duration) -> Self {
        let converged = Mutex::new(lab.view().generation);
        let (deaths, subscribers, measuring, pictures_taken, playing, carrying, stop) = Default::default();
        Self {
            name,
            lab,
            start,
            patience,
            deaths,
            subscribers,
            measuring,
            pictures_taken,
            playing,
            carrying,
            stop,
            converged,
        }
    }

    /// The reply to a request that has just one.
    pub(super) fn answer(&self, request: Request) -> String {
        self.note_deaths();
        let (lab, view) = (&self.lab, &*self.lab.view());
        let _measuring = matches!(request, Request::Trace(_) | Request::Probe { .. }).then(|| self.measuring.enter());
        match request {
            Request::Status => {
                let deaths = self.deaths.locked().clone();
                reply_line(Ok(Status::of(lab, self.name.clone(), deaths)))
            }
            Request::Nodes => reply_line(NodeList::of(view)),
            Request::Picture => {
                let number = self.pictures_taken.fetch_add(1, Ordering::Relaxed);
                // A play ends with probes.
                let may_ping = self.measuring.count() == 0 && (self.playing.count() == 0 || lab.is_playing());
                reply_line(Picture::take(lab, view, may_ping.then_some(number)))
            }
            Request::Enter { node, neighbor } => reply_line(entrance(view, &node, neighbor.as_deref())),
            Request::Show(node) => reply_line(find(view, &node).and_then(|node| NodeView::of(lab, view, node))),
            Request::Trace(ends) => reply_line(trace(lab, view, &ends)),
            Request::Change(changes) => reply_line(self.change(&Edit::each_of(&changes))),
            Request::Wait(patience) => reply_line(self.wait(patience.unwrap_or(self.patience))),
            Request::Probe { pairs, seed } => reply_line(self.probe(view, pairs, seed)),
            Request::Events | Request::Down => reply_line(Ok(())),
        }
    }

    pub(super) fn answer_extra(&self, request: ExtraRequest) -> String {
        self.note_deaths();
        match request {
            ExtraRequest::Change(edits) => reply_line(self.change(&edits)),
            ExtraRequest::Traffic(order) => reply_line(self.carry(&order)),
            ExtraRequest::Slowdown(within) => {
                let slowdowns = self.lab.router().slowdowns(&self.lab.view(), Instant::now().checked_sub(within));
                reply_line(Ok(slowdowns.into_iter().reduce(f64::max)))
            }
            ExtraRequest::Play { settings, pairs, traffic } => {
                reply_line(self.play(&settings, pairs, traffic.as_ref()))
            }
            ExtraRequest::Stop => {
                self.stop.store(true, Ordering::Relaxed);
                reply_line(Ok(()))
            }
        }
    }

    pub(super) fn send_events(&self, stream: &UnixStream) -> io::Result<()> {
        let router = self.lab.router().routing().router;
        let hello =
            Event::Hello { version: VERSION, lab: self.name.clone(), router, nodes: self.lab.view().topology().len() };
        self.subscribers.serve(stream, &(reply_line(Ok(())) + &hello.line(Instant::now())))
    }

    pub(super) fn note_deaths(&self) {
        let _in_order = self.converged.locked();
        loop {
            let cause = match self.lab.take_death() {
                Ok(None) => return,
                Ok(Some(death)) => {
                    let node = self.lab.view().name(death.node).into();
                    self.subscribers.publish(&Event::Died { node, cause: death.cause.clone() });
                    death.cause
                }
                Err(error) if error.is::<HostLost>() => return self.give_up(&error),
                Err(_) if check_interrupt().is_err() => return,
                Err(error) => format!("{error:#}"),
            };
            let mut deaths = self.deaths.locked();
            deaths.insert(0, cause);
            deaths.truncate(MAX_DEATHS);
        }
    }

    /// A lab cannot go on without one of its hosts.
    fn give_up(&self, error: &anyhow::Error) {
        if check_interrupt().is_ok() {
            self.subscribers.publish(&Event::HostLost { cause: format!("{error:#}") });
            interrupt();
        }
    }

    fn change(&self, changes: &[Edit]) -> Result<()> {
        let _in_order = self.converged.locked();
        self.refuse_while_playing()?;
        let (before, began) = (self.lab.view(), Instant::now());
        let applied = self.lab.edit(changes);
        // A change can be made and still fail, if a router cannot be told of it.
        if self.lab.changes_since(&before) > 0 && !self.subscribers.is_empty() {
            let after = self.lab.view();
            for event in changes.iter().filter_map(|change| Event::of_change(change, after.topology())) {
                self.subscribers.publish_as_of(&event, began);
            }
            if let Err(error) = &applied {
                let mut intended = before.world.clone();
                _ = intended.edit(changes);
                let did_not_start = |node: &Index| intended.boot(*node).is_some() && !after.is_running(*node);
                for node in (0..after.topology().len()).filter(did_not_start) {
                    self.subscribers
                        .publish(&Event::Died { node: after.name(node).into(), cause: format!("{error:#}") });
                }
            }
        }
        applied
    }

    fn refuse_while_playing(&self) -> Result<()> {
        match self.playing.count() {
            0 => Ok(()),
            _ => Err(bad_input!("the lab is playing its timeline; wait for `disco play`, or end that with Ctrl-C")),
        }
    }

    /// A lab plays, or carries a load, for one client at a time.
    fn take_turn(&self, at: &Headcount) -> Result<Place> {
        let _in_order = self.converged.locked();
        self.refuse_while_playing()?;
        if self.carrying.count() > 0 {
            return Err(bad_input!("the lab is carrying other traffic; wait for that, or end it with Ctrl-C"));
        }
        self.stop.store(false, Ordering::Relaxed);
        Ok(at.enter())
    }

    fn play(&self, settings: &Settings, pairs: PairCount, traffic: Option<&TrafficOrder>) -> Result<TimedRun> {
        let lab = &self.lab;
        let stands_still =
            || bad_input!("this lab stands still; start one from a file that moves, as docs/moving.md shows");
        let timeline = lab.timeline().ok_or_else(stands_still)?;
        settings.check(lab.view().topology())?;
        let _playing = self.take_turn(&self.playing)?;
        let (script, seed) = (Script::Timeline(timeline), lab.view().seed);
        let play = Play { script, settings, seed, patience: self.patience, stop: &self.stop };

        let rewind = timeline.way_to_start(&lab.view().world);
        lab.edit(&rewind)?;
        lab.stop_clock(Duration::ZERO);
        Watch::new(lab).until_converged(self.patience, &Phase::hidden(), || play.check_stop())?;
        if !rewind.is_empty() {
            lab.settle(self.patience)?;
        }
        self.subscribers.publish(&Event::PlayStarted);
        let played = lab.play_under(Patrol::Supervisor, play, traffic, &self.start, Afterwards { pairs, idle: None });
        let changes = played
            .as_ref()
            .ok()
            .and_then(|(timed, _)| timed.extras.playback.as_ref())
            .map_or(0, |playback| playback.changes);
        self.subscribers.publish(&Event::PlayEnded { changes });
        Ok(played?.0)
    }

    fn carry(&self, order: &TrafficOrder) -> Result<TimedRun> {
        let (_carrying, _measuring) = (self.take_turn(&self.carrying)?, self.measuring.enter());
        let earlier_deaths = self.deaths.locked().clone();
        self.subscribers.publish(&Event::TrafficStarted);
        let traffic = self.lab.carry_unless(order, &self.stop);
        self.subscribers.publish(&Event::TrafficEnded);
        self.note_deaths();
        let deaths = self.deaths.locked().clone();
        ensure!(deaths == earlier_deaths, "{}; that was during the traffic, so it has no figures", deaths[0]);
        let mut timed = self.lab.unprobed(&self.start);
        timed.extras.traffic = Some(traffic?);
        Ok(timed)
    }

    /// Returns the seconds until the lab had converged.
    fn wait(&self, patience: Duration) -> Result<f64> {
        let (began, mut watch) = (Instant::now(), Watch::new(&self.lab));
        let converged = watch.until_converged(patience, &Phase::hidden(), || {
            self.note_deaths();
            Ok(())
        })?;
        self.announce(watch.view(), &converged);
        Ok((converged.since - began).as_secs_f64())
    }

    /// Judging costs the routers something, so it is done only after a change, and only while somebody is listening.
    pub(super) fn watch_for_convergence(&self) {
        let mut watch = Watch::new(&self.lab);
        while !self.subscribers.is_empty()
            && self.playing.count() == 0
            && *self.converged.locked() != self.lab.view().generation
        {
            match watch.poll() {
                Ok(Verdict::Converged(converged)) => self.announce(watch.view(), &converged),
                Ok(Verdict::NotYet(_) | Verdict::Undecided) => std::thread::sleep(POLL),
                Err(_) => return,
            }
        }
    }

    fn announce(&self, view: &LabView, converged: &Converged) {
        // The agents are asked before the lock is taken, so that a slow one holds up no change.
        let slowdown = if self.subscribers.is_empty() { None } else { self.lab.slowdown_since(view.changed) };
        let mut known = self.converged.locked();
        if *known < view.generation && self.lab.changes_since(view) == 0 {
            *known = view.generation;
            self.subscribers.publish_as_of(&Event::Converged { slowdown }, converged.since);
        }
    }

    fn probe(&self, view: &LabView, pairs: PairCount, seed: Option<u64>) -> Result<TimedRun> {
        let pairs = probe::choose(view.graph(), pairs, seed.unwrap_or(view.seed))?;
        let state = self.lab.state(view)?;
        self.subscribers.publish(&Event::ProbeStarted { pairs: pairs.len() });
        let run = self.lab.measure_as(view, &self.start, state, &pairs, None);
        self.subscribers.publish(&match &run {
            Ok(TimedRun { run, .. }) => {
                let delivered = run.samples.iter().filter(|sample| sample.is_delivered()).count();
                Event::ProbeFinished { pairs: pairs.len(), delivered }
            }
            Err(error) => Event::ProbeFailed { cause: format!("{error:#}") },
        });
        run
    }

    pub(super) fn end(&self) -> Result<()> {
        let ended = self.lab.end();
        self.subscribers.close();
        ended
    }
}

fn find(view: &LabView, name: &str) -> Result<Index> {
    view.topology().find(name).map_err(|error| bad_input!("{error}"))
}

fn trace(lab: &Lab, view: &LabView, [from, to]: &[String; 2]) -> Result<TraceView> {
    TraceView::take(lab, view, find(view, from)?, find(view, to)?)
}

fn entrance(view: &LabView, name: &str, neighbor: Option<&str>) -> Result<Entrance> {
    let node = find(view, name)?;
    let interface = match neighbor {
        None => Config::DEFAULT_DEVICE.into(),
        Some(other) => {
            let peer = find(view, other)?;
            let link =
                view.links_of(node).into_iter().find(|link| link.peer == peer && link.state != LinkState::Removed);
            interface_name(link.ok_or_else(|| bad_input!("there is no link between {name} and {other}"))?.port)
        }
    };
    let hosts: Vec<_> = view.addresses.iter().copied().zip(view.topology().aliases()).collect();
    let NamespaceHandle { descriptor, remote } = view.host.namespace_handle(node, &hosts)?;
    Ok(Entrance { descriptor, remote, alias: hosts[node].1.clone(), interface, hosts })
}
