//! Building a lab, and changing it.

use std::{
    collections::HashSet,
    net::Ipv6Addr,
    sync::{Arc, Mutex},
    time::Instant,
};

use anyhow::{Result, anyhow};
use disco_console::{Phase, bad_input};
use disco_results::{Agents, Outline, probe::Pair};
use disco_topology::{Change, Graph, Index, NodeAction, Reshape, Topology, World};

use crate::{
    convergence::Judge,
    host::{AnyHost, Death, NodeLinks},
    locking::Lock,
    router::{AnyRouter, Boot, LinkNews, Router},
    tables::Tables,
    view::{LabView, unordered},
};

/// A host is given this many nodes in one call, so that progress can be shown.
const NODES_PER_CALL: usize = 128;

/// The generation of a lab that has no nodes yet. Its first routers wait for `Lab::start`.
const UNBUILT: u64 = 0;

/// What a lab is built from.
pub struct Setup {
    pub topology: Topology,
    /// What its latencies have been multiplied by, for the results.
    pub latency_scale: f64,
    pub router: AnyRouter,
    pub host: AnyHost,
    pub seed: u64,
    /// Pairs that will be probed. Judging convergence keeps them cold if it can.
    pub spared: Vec<Pair>,
}

/// Threads may share it, and a change waits only for another change. Dropping it leaves nothing behind, and neither
/// does the death of this process.
///
/// Its nodes run this program again, which must then call [`launcher::serve`](crate::launcher::serve).
pub struct Lab {
    router: Box<dyn Router>,
    pub(crate) latency_scale: f64,
    view: Mutex<Arc<LabView>>,
    /// Held from the start of a change until `view` shows it.
    changing: Mutex<()>,
    /// The pairs of the latest probe, or of the coming one.
    spared: Mutex<HashSet<[Index; 2]>>,
}

impl Lab {
    /// Takes two steps of `phase` a node. The routers get ready, and wait for `Lab::start`.
    pub fn build(setup: Setup, phase: &Phase) -> Result<Self> {
        let Setup { topology, latency_scale, router, host, seed, spared } = setup;
        let empty = LabView {
            host: host.0,
            world: World::new(Topology::default()),
            addresses: Vec::new(),
            seed,
            generation: UNBUILT,
            changed: Instant::now(),
            contacts: Arc::default(),
        };
        let lab = Self {
            router: router.0,
            latency_scale,
            view: Mutex::new(Arc::new(empty)),
            changing: Mutex::default(),
            spared: Mutex::default(),
        };
        lab.spare(&spared);
        lab.follow(World::new(topology), phase)?;
        Ok(lab)
    }

    /// Makes all of the changes, or none if one is impossible.
    pub fn apply(&self, changes: &[Change]) -> Result<()> {
        let _changing = self.changing.locked();
        self.apply_alone(changes)
    }

    fn apply_alone(&self, changes: &[Change]) -> Result<()> {
        let world = self.view().world.after(changes).map_err(|error| bad_input!("{error}"))?;
        self.follow(world, &Phase::hidden())
    }

    /// Makes the host match a world.
    fn follow(&self, world: World, phase: &Phase) -> Result<()> {
        let old = self.view();
        let mut new =
            LabView { world, generation: old.generation + 1, changed: Instant::now(), ..LabView::clone(&old) };
        new.addresses.resize(new.topology().len(), Ipv6Addr::UNSPECIFIED);
        new.host.add_nodes(&new.topology().names)?;
        // Whatever fails from here on, the host is nearer to the new world than to the old.
        let followed = self.move_host(&old, &mut new, phase);
        let running = new.host.processes()?;
        let not_started = (0..new.topology().len()).filter(|node| new.is_running(*node) && !running.contains_key(node));
        let kills: Vec<Change> = not_started.map(|node| kill(new.name(node))).collect();
        new.world = new.world.after(&kills).map_err(|error| anyhow!(error))?;
        *self.view.locked() = Arc::new(new);
        followed
    }

    fn move_host(&self, old: &LabView, new: &mut LabView, phase: &Phase) -> Result<()> {
        let nodes = 0..new.topology().len();
        let (replaced, kept): (Vec<Index>, Vec<Index>) =
            nodes.clone().partition(|&node| old.world.boot(node) != new.world.boot(node));
        new.host.kill(&replaced)?;

        let links: Vec<NodeLinks> = nodes.map(|node| new.links_of(node)).collect();
        for some in links.chunks(NODES_PER_CALL) {
            new.host.wire(some)?;
            some.iter().for_each(|_| phase.step());
        }
        tracing::debug!("made the links");

        let starting: Vec<Index> = replaced.into_iter().filter(|&node| new.is_running(node)).collect();
        let started = self.start_routers(new, &starting, phase);
        if old.generation == UNBUILT {
            return started;
        }
        new.host.release()?;

        // They are told last, so that the new neighbours that they hear of are running.
        let mut news = Vec::new();
        for node in kept.into_iter().filter(|&node| new.is_running(node)) {
            news.push((node, link_news(old, &links[node])));
        }
        started.and(self.router.links_changed(new, &news))
    }

    fn start_routers(&self, view: &mut LabView, nodes: &[Index], phase: &Phase) -> Result<()> {
        // A host can share agents out evenly only if it gets them all at once.
        let at_once = if self.router.needs().agents == Agents::Shared { usize::MAX } else { NODES_PER_CALL };
        for some in nodes.chunks(at_once) {
            let boot = |node: Index| if view.addresses[node].is_unspecified() { Boot::First } else { Boot::Again };
            let program = |&node: &Index| Ok((node, self.router.program(view, node, boot(node))?));
            let programs: Vec<_> = some.iter().map(program).collect::<Result<_>>()?;
            let started = view.host.start(&programs);
            if started.is_err() {
                // The others would wait at a gate that nobody opens.
                view.host.kill(some)?;
            }
            started?.into_iter().for_each(|(node, address)| view.addresses[node] = address);
            some.iter().for_each(|_| phase.step());
        }
        Ok(())
    }

    /// A router that has ended by itself. Its node counts as killed from then on.
    pub(crate) fn take_death(&self) -> Result<Option<Death>> {
        let _changing = self.changing.locked();
        let view = self.view();
        let Some(death) = view.host.take_death()? else { return Ok(None) };
        self.apply_alone(&[kill(view.name(death.node))])?;
        Ok(Some(death))
    }

    /// Fails, saying which and why, if a router or the relay has died.
    pub fn check(&self) -> Result<()> {
        self.take_death()?.map_or(Ok(()), |death| Err(anyhow!(death.cause)))
    }

    /// Ends every router, though other threads may still hold the lab. No change is made afterwards.
    pub(crate) fn end(&self) -> Result<()> {
        std::mem::forget(self.changing.locked());
        self.view().host.end()
    }

    pub(crate) fn view(&self) -> Arc<LabView> {
        self.view.locked().clone()
    }

    /// How many changes there have been since the lab was as `view` has it. It waits for one that is under way.
    pub(crate) fn changes_since(&self, view: &LabView) -> u64 {
        let _changing = self.changing.locked();
        self.view().generation - view.generation
    }

    pub fn graph(&self) -> Graph {
        self.view().graph().clone()
    }

    pub(crate) fn router(&self) -> &dyn Router {
        &*self.router
    }

    pub(crate) fn judge(&self) -> Box<dyn Judge + '_> {
        self.router.judge(self.spared.locked().clone())
    }

    pub(crate) fn spare(&self, pairs: &[Pair]) {
        *self.spared.locked() = pairs.iter().map(|pair| unordered([pair.source, pair.target])).collect();
    }

    /// Fails, saying why, for a router that has none to show.
    pub(crate) fn tables(&self) -> Result<&dyn Tables> {
        self.router.insight().tables().ok_or_else(|| {
            let name = self.router.routing().router;
            bad_input!("this lab runs {name}, whose tables cannot be read; use `disco exec` and its own tools, or `disco probe`")
        })
    }

    /// The most that any running node has slowed its clock since then. `None` for a router that does not say.
    pub(crate) fn slowdown_since(&self, since: Instant) -> Option<f64> {
        self.router.slowdowns(&self.view(), Some(since)).into_iter().reduce(f64::max)
    }

    /// `None` for a router without tables.
    pub(crate) fn outlines(&self, view: &LabView) -> Result<Option<Vec<Outline>>> {
        self.router.insight().tables().map(|tables| tables.outlines(view)).transpose()
    }
}

fn kill(name: &str) -> Change {
    Change::Node(NodeAction::Kill, name.into(), Vec::new(), Reshape::default())
}

/// The links of a node that are not as they were in `old`.
fn link_news(old: &LabView, NodeLinks { node, links }: &NodeLinks) -> Vec<LinkNews> {
    let before = old.links_of(*node).links;
    let news = links.iter().enumerate().map(|(port, now)| LinkNews { before: before.get(port).copied(), now: *now });
    news.filter(|link| link.before != Some(link.now)).collect()
}
