//! Routers with any routing, joined by simulated links, and the clock that they run on.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Result, bail};
use disco_console::bad_input;
use disco_results::Setup;
use disco_router::{
    NodeId, Time,
    identity::Date,
    inspect::Trace,
    unstable::{AnyRouting, LinkSettings, Links, Router, Routing, Secrets, Welcome},
};
use disco_topology::{Change, Condition, Edit, Graph, Index, Touched, World};
use fastrand::Rng;
use rayon::prelude::*;

use super::{
    echo::{self, Sighting},
    host::{Agenda, Host, Surroundings},
    regions::{NODES_PER_REGION, Regions},
    underlay::{End, Hosts, MTU, Mishap, Underlay, Wiring},
};

/// How often `run_until` looks at its condition.
const STEP: Duration = Duration::from_millis(100);
/// How long a listed peer's name takes to follow it to a new address.
const LOOKUP_DELAY: Duration = Duration::from_secs(20);
/// Fewer events than this take less time than waking another core for them.
const WORTH_A_CORE: usize = 8;

/// What happens at a set time.
#[derive(Debug)]
enum Plan {
    #[cfg_attr(not(test), expect(dead_code, reason = "only chaos has these"))]
    Mishap(End, Mishap),
    /// The node at the other end looks up where this one is.
    Lookup(End),
    /// The first node pings the second, with this identifier and sequence number.
    #[cfg(test)]
    Ping([Index; 2], u16, u16),
}

pub struct Simulation<R: Routing = AnyRouting> {
    world: World,
    pub(super) seed: u64,
    pub(super) setup: Setup,
    options: fn(&Setup, NodeId, &str) -> R::Options,
    common: Hosts,
    hosts: Vec<Option<Host<R>>>,
    underlay: Underlay,
    /// The probability that a link delivers a datagram twice.
    pub duplication: f64,
    rng: Rng,
    now: Time,
    /// Those of one moment are in the order in which they were made.
    plans: BTreeMap<Time, Vec<Plan>>,
    /// How many regions there should be, unless the cores and the network's size decide.
    pub(crate) wanted_regions: Option<usize>,
    regions: Regions,
    /// By region.
    agendas: Vec<Agenda>,
}

impl<R: Routing + Send> Simulation<R> {
    /// Starts every node at time 0, with the options that it is given by its id and its name.
    pub(crate) fn start(
        world: World,
        seed: u64,
        setup: Setup,
        options: fn(&Setup, NodeId, &str) -> R::Options,
        common: Hosts,
    ) -> Self {
        let mut simulation = Self {
            world,
            seed,
            setup,
            options,
            common,
            hosts: Vec::new(),
            underlay: Underlay::default(),
            duplication: 0.0,
            rng: Rng::with_seed(seed),
            now: Time(0),
            plans: BTreeMap::new(),
            wanted_regions: None,
            regions: Regions::one(0),
            agendas: Vec::new(),
        };
        simulation.follow(&Touched::all_of(&simulation.world));
        simulation
    }

    pub fn apply(&mut self, changes: &[Change]) -> Result<()> {
        self.edit(&Edit::each_of(changes))
    }

    pub(crate) fn edit(&mut self, edits: &[Edit]) -> Result<()> {
        // The edits may end the node that has failed.
        self.check_faults()?;
        let touched = self.world.edit(edits).map_err(|error| bad_input!("{error}"))?;
        self.follow(&touched);
        Ok(())
    }

    pub(crate) fn set_cost_threshold(&mut self, share: f64) {
        let touched = self.world.set_cost_threshold(share);
        self.follow(&touched);
    }

    fn follow(&mut self, touched: &Touched) {
        self.hosts.resize_with(self.world.topology().len(), || None);
        self.underlay.follow(&self.world, touched);
        let has_new_nodes = self.regions.of.len() < self.hosts.len();
        if !has_new_nodes {
            self.regions.allow_for(&self.world, touched.links().map(|(link, _)| link));
        }
        if has_new_nodes || self.regions.lookahead.is_zero() {
            self.divide();
        }

        let replaced = touched.replaced(&self.world);
        let mut news: BTreeMap<Index, Vec<End>> = replaced.iter().map(|node| (*node, Vec::new())).collect();
        for (link, before) in touched.links() {
            let known = |link: Condition| (link.told.cost, link.has_carrier);
            let is_news = before.map(known) != Some(known(self.world.condition(link)));
            for end in End::both(link) {
                let node = end.node(&self.world);
                if is_news || replaced.binary_search(&node).is_ok() {
                    news.entry(node).or_default().push(end);
                }
            }
        }
        for (node, ends) in news {
            if replaced.binary_search(&node).is_ok() {
                let queue = &mut self.agendas[self.regions.of[node]].queue;
                self.hosts[node].take().and_then(|host| queue.remove(&host.timer?));
                self.hosts[node] = self.world.boot(node).map(|_| self.boot(node));
            }
            ends.into_iter().for_each(|end| self.tell_of_link(end));
        }
        for node in replaced.into_iter().chain(touched.black_holes(&self.world)) {
            let is_one = self.world.is_black_hole(node);
            self.hosts[node].iter_mut().for_each(|host| host.router.routing.set_black_hole(is_one));
        }
    }

    fn divide(&mut self) {
        let usual = || rayon::current_num_threads().min(self.hosts.len() / NODES_PER_REGION);
        let regions = Regions::divide(&self.world, self.wanted_regions.unwrap_or_else(usual));
        let nobody_moves = regions.count == self.agendas.len() && regions.of.starts_with(&self.regions.of);
        self.regions = regions;
        if nobody_moves {
            return;
        }
        let fresh = (0..self.regions.count).map(|_| Agenda::default()).collect();
        for Agenda { queue, outgoing, sightings } in std::mem::replace(&mut self.agendas, fresh) {
            self.agendas[0].outgoing.extend(queue.into_iter().chain(outgoing));
            self.agendas[0].sightings.extend(sightings);
        }
        hand_over(&mut self.agendas, &self.regions);
    }

    fn boot(&mut self, index: Index) -> Host<R> {
        let (id, name) = (self.world.topology().ids[index], &self.world.topology().names[index]);
        let identity = self.setup.security(self.seed, name).map(|security| (security.identity, Date(0)));
        let entropy = std::array::from_fn(|_| self.rng.u8(..));
        let secrets = Secrets { entropy, fresh_entropy: None, key: self.common.key.clone(), identity };
        let mut router = Router::new(id, self.seed, (self.options)(&self.setup, id, name), secrets);
        if self.common.tcp {
            router.links.use_tcp();
        }
        if self.common.direct {
            router.use_direct_paths();
        }
        let welcome = Welcome { listens: self.common.wiring == Wiring::Called, ..Welcome::default() };
        router.change_links(self.now, |links| links.set_welcome(self.now, welcome));
        Host::new(index, router, self.rng.fork())
    }

    /// Tells a node of a link that is new to it, or whose cost or carrier has changed.
    fn tell_of_link(&mut self, end: End) {
        let (index, far) = (end.node(&self.world), end.other());
        let (wiring, address) = (self.common.wiring, self.underlay.address(far).socket());
        if wiring == Wiring::Called && far.calls() {
            return;
        }
        let Condition { told, has_carrier: carrier, .. } = self.world.condition(end.link());
        let cost = (wiring != Wiring::Called).then_some(told.cost);
        let add = |links: &mut Links, now| {
            if wiring == Wiring::Lab {
                let mut settings = LinkSettings::to(address);
                settings.mtu = Some(MTU);
                return links.set_link(now, settings);
            }
            let port = links.add_listed(now, address.to_string());
            links.set_addresses(now, port, Ok(vec![address]));
            port
        };
        self.drive(index, |Host { router, ports, .. }, now| {
            router.change_links(now, |links| {
                let known = ports.iter().find(|(end, _)| *end == far).map(|(_, port)| *port);
                let port = known.unwrap_or_else(|| add(links, now));
                ports.extend(known.is_none().then_some((far, port)));
                links.set_cost(now, port, cost);
                links.handle_carrier(now, port, carrier);
            });
        });
    }

    pub fn world(&self) -> &World {
        &self.world
    }

    pub fn graph(&self) -> &Graph {
        self.world.graph()
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// `None` for a node that is not running.
    pub(crate) fn router(&self, node: Index) -> Option<&Router<R>> {
        Some(&self.hosts[node].as_ref()?.router)
    }

    pub(crate) fn routers(&self) -> impl Iterator<Item = Option<&Router<R>>> {
        (0..self.hosts.len()).map(|node| self.router(node))
    }

    /// Fails, naming the node, if a plugin has panicked or has a timer that does not advance.
    pub fn check_faults(&self) -> Result<()> {
        let fault = self.routers().enumerate().find_map(|(node, router)| Some((node, router?.routing.fault()?)));
        fault.map_or(Ok(()), |(node, fault)| bail!("at {}, {fault}", self.world.topology().names[node]))
    }

    /// Names a node that has yet to do all that it knows to do, if there is one.
    pub(crate) fn verify_settled(&self) -> Result<(), String> {
        let busy = self.routers().position(|router| router.is_some_and(|router| !router.is_settled()));
        busy.map_or(Ok(()), |node| Err(format!("{} is still busy", self.world.topology().names[node])))
    }

    /// The echoes delivered since the last call, each with its time and the node that got it.
    pub(crate) fn take_sightings(&mut self) -> Vec<(Time, Index, Sighting)> {
        let mut sightings = Vec::from_iter(self.agendas.iter_mut().flat_map(|agenda| agenda.sightings.drain(..)));
        sightings.sort_by_key(|(at, node, _)| (*at, *node));
        sightings
    }

    /// The requests among them.
    pub(crate) fn take_traces(&mut self) -> Vec<(Index, Trace)> {
        let request = |(_, node, sighting)| match sighting {
            Sighting::Request(trace) => Some((node, trace)),
            Sighting::Reply { .. } => None,
        };
        self.take_sightings().into_iter().filter_map(request).collect()
    }

    /// Sends an echo request that its target answers.
    pub(crate) fn ping(&mut self, ends: [Index; 2], identifier: u16, sequence: u16) {
        self.echo_with(ends, identifier, sequence, &echo::PING);
    }

    /// Sends an echo request. Nothing answers it.
    pub fn echo(&mut self, from: Index, to: Index, identifier: u16, sequence: u16) {
        self.echo_with([from, to], identifier, sequence, &[]);
    }

    pub(crate) fn echo_with(&mut self, ends: [Index; 2], identifier: u16, sequence: u16, payload: &[u8]) {
        let addresses = ends.map(|node| self.world.topology().ids[node].ipv6().octets());
        if let Some(packet) = echo::request(addresses, identifier, sequence, payload) {
            self.drive(ends[0], |host, now| host.router.handle_packet(now, &packet));
        }
    }

    #[cfg(test)]
    pub(crate) fn plan(&mut self, after: Duration, end: End, mishap: Mishap) {
        self.plans.entry(self.now + after).or_default().push(Plan::Mishap(end, mishap));
    }

    /// Plans ten pings a second, from now on.
    #[cfg(test)]
    pub(crate) fn plan_pings(&mut self, ends: [Index; 2], identifier: u16, count: u16) {
        for sequence in 0..count {
            let at = self.now + Duration::from_millis(100) * sequence.into();
            self.plans.entry(at).or_default().push(Plan::Ping(ends, identifier, sequence));
        }
    }

    /// Has a node's router do something unusual, if it is running.
    #[cfg(test)]
    pub(crate) fn meddle(&mut self, node: Index, meddle: impl FnOnce(&mut Router<R>, Time)) {
        self.drive(node, |host, now| meddle(&mut host.router, now));
    }

    pub(crate) fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        while let Some(due) = self.plans.first_entry().filter(|plans| *plans.key() <= end) {
            let (at, plans) = due.remove_entry();
            self.advance(at);
            plans.into_iter().for_each(|plan| self.carry_out(plan));
        }
        self.advance(end);
    }

    fn advance(&mut self, end: Time) {
        hand_over(&mut self.agendas, &self.regions);
        match self.regions.count {
            // Sharing the hosts out would take a time that grows with the network.
            _ if next_event(&self.agendas) > end => self.now = end,
            1 => self.run_to(end),
            // From inside the pool of threads, sharing work out wakes nobody who is awake already.
            _ => rayon::scope(|_| self.run_to(end)),
        }
    }

    /// The regions run side by side for a lookahead at a time, and then hand over what they have for each other.
    fn run_to(&mut self, end: Time) {
        let Self { hosts, underlay, regions, agendas, duplication, .. } = self;
        let around = Surroundings { underlay, regions, duplication: *duplication };
        let mut shares = Vec::from_iter(agendas.iter().map(|_| Vec::from_iter(hosts.iter().map(|_| None))));
        for (node, host) in hosts.iter_mut().enumerate() {
            shares[regions.of[node]][node] = host.as_mut();
        }
        loop {
            hand_over(agendas, regions);
            let next = next_event(agendas);
            if next > end {
                break;
            }
            let last = end.min(next + regions.lookahead.saturating_sub(Duration::from_micros(1)));
            let is_busy = |agenda: &&Agenda| agenda.queue.keys().nth(WORTH_A_CORE).is_some_and(|turn| turn.at <= last);
            let run = |(agenda, share): (&mut Agenda, &mut Vec<_>)| agenda.run(last, share, around);
            if agendas.iter().filter(is_busy).count() > 1 {
                agendas.par_iter_mut().zip(&mut shares).for_each(run);
            } else {
                agendas.iter_mut().zip(&mut shares).for_each(run);
            }
        }
        self.now = end;
    }

    /// Returns whether the condition came true within `patience`.
    pub fn run_until(&mut self, patience: Duration, mut condition: impl FnMut(&Self) -> bool) -> bool {
        let deadline = self.now + patience;
        while !condition(self) {
            if self.now >= deadline {
                return false;
            }
            self.run_for(STEP);
        }
        true
    }

    fn carry_out(&mut self, plan: Plan) {
        match plan {
            Plan::Mishap(end, mishap) => {
                self.underlay.suffer(end, mishap);
                self.plans.entry(self.now + LOOKUP_DELAY).or_default().push(Plan::Lookup(end));
            }
            #[cfg(test)]
            Plan::Ping(ends, identifier, sequence) => self.ping(ends, identifier, sequence),
            Plan::Lookup(far) => {
                let found = Ok(vec![self.underlay.address(far).socket()]);
                self.drive(far.other().node(&self.world), |Host { router, ports, .. }, now| {
                    let Some(&(_, port)) = ports.iter().find(|(end, _)| *end == far) else { return };
                    router.change_links(now, |links| links.set_addresses(now, port, found));
                });
            }
        }
    }

    /// Gives a node an input from outside the network.
    fn drive(&mut self, index: Index, input: impl FnOnce(&mut Host<R>, Time)) {
        let Self { hosts, underlay, regions, agendas, duplication, now, .. } = self;
        let Some(host) = &mut hosts[index] else { return };
        input(host, *now);
        let around = Surroundings { underlay, regions, duplication: *duplication };
        host.carry_out(*now, &mut agendas[regions.of[index]], around);
    }
}

fn next_event(agendas: &[Agenda]) -> Time {
    let firsts = agendas.iter().filter_map(|agenda| Some(agenda.queue.first_key_value()?.0.at));
    firsts.min().unwrap_or(Time::NEVER)
}

/// Puts the events that regions have made for each other into their queues.
fn hand_over(agendas: &mut [Agenda], regions: &Regions) {
    for region in 0..agendas.len() {
        for (turn, (node, input)) in std::mem::take(&mut agendas[region].outgoing) {
            agendas[regions.of[node]].queue.insert(turn, (node, input));
        }
    }
}
