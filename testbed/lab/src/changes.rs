//! Changing a lab: making its host match a new world, and telling its routers.
//!
//! The work grows with what has changed, and not with the lab. Telling may take long, so it is a step of its own.

use std::{
    collections::BTreeMap,
    net::Ipv6Addr,
    sync::{Arc, Mutex, TryLockError},
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use disco_console::{Phase, bad_input};
use disco_results::Agents;
use disco_topology::{Change, Edit, Index, NodeAction, Reshape, Touched, World};

use crate::{
    host::{Death, LinkEnd, NodeLinks},
    lab::Lab,
    locking::Lock,
    router::{Boot, LinkNews},
    view::LabView,
};

/// While a lab is built, its host is given this many nodes in one call, so that progress can be shown.
const NODES_PER_CALL: usize = 128;

/// The generation of a lab that has no nodes yet. Its first routers wait for `Lab::start`.
pub(crate) const UNBUILT: u64 = 0;

/// Its locks are taken in the order of its fields.
pub(crate) struct Changes {
    /// Held while routers are told of changes, and while any is started or ended.
    telling: Mutex<()>,
    /// The lab as it is about to be. It is held from the start of a change until `view` shows it.
    next: Mutex<LabView>,
    view: Mutex<Arc<LabView>>,
    /// In the order in which it happened.
    untold: Mutex<Vec<Untold>>,
}

struct Untold {
    node: Index,
    news: News,
    since: Instant,
}

enum News {
    Link(Box<LinkNews>),
    /// The node has become a black hole, or has ceased to be.
    BlackHole,
}

impl Changes {
    pub(crate) fn starting_from(view: LabView) -> Self {
        let (telling, untold) = Default::default();
        Self { telling, next: Mutex::new(view.clone()), view: Mutex::new(Arc::new(view)), untold }
    }
}

impl Lab {
    /// Makes all of the changes, or none if one is impossible, and tells the routers.
    pub fn apply(&self, changes: &[Change]) -> Result<()> {
        self.edit(&Edit::each_of(changes))
    }

    /// The same for any kind of change.
    pub(crate) fn edit(&self, edits: &[Edit]) -> Result<()> {
        let made = self.edit_untold(edits);
        made.and(self.tell_routers().map(drop))
    }

    /// The same, but the routers are not told until `tell_routers`. They may see a carrier by themselves.
    pub(crate) fn edit_untold(&self, edits: &[Edit]) -> Result<()> {
        if edits.iter().any(|edit| matches!(edit, Edit::BlackHole(..))) {
            self.router().black_holes_changed(&self.view(), &[])?;
        }
        let _no_telling = edits.iter().any(Edit::is_of_node).then(|| self.changes().telling.locked());
        self.change(|world| world.edit(edits), &Phase::hidden())
    }

    pub(crate) fn set_rate_scale(&self, scale: f64) -> Result<()> {
        let made = self.change(|world| Ok(world.set_rate_scale(scale)), &Phase::hidden());
        made.and(self.tell_routers().map(drop))
    }

    pub(crate) fn set_cost_threshold(&self, share: f64) -> Result<()> {
        self.change(|world| Ok(world.set_cost_threshold(share)), &Phase::hidden())
    }

    /// Makes the host match the world after an edit, which must do the same each time that it is called.
    pub(crate) fn change(&self, edit: impl Fn(&mut World) -> Result<Touched, String>, phase: &Phase) -> Result<()> {
        let changes = self.changes();
        let mut next = changes.next.locked();
        let touched = edit(&mut next.world).map_err(|error| bad_input!("{error}"))?;
        let replaced = touched.replaced(&next.world);
        let black_holes = touched.black_holes(&next.world);
        let (began, news) = (Instant::now(), news_of(&next, &touched));
        if let Some(capacities) = &mut *self.capacities().locked() {
            capacities.follow(&next.world, touched.links().map(|(link, _)| link), began);
        }
        // Whatever fails from here on, the host is nearer to the new world than to the old.
        let mut followed = self.move_host(&mut next, &touched, &news, phase);
        if !replaced.is_empty() {
            followed = followed.and(kill_unstarted(&mut next, &replaced));
        }
        if !replaced.is_empty() || !news.is_empty() || !black_holes.is_empty() {
            next.generation += 1;
            next.changed = began;
        }

        let mut view = changes.view.locked();
        if replaced.is_empty() {
            // This copies the view only if somebody still holds it.
            let view = Arc::make_mut(&mut view);
            (view.generation, view.changed) = (next.generation, next.changed);
            edit(&mut view.world).map_err(|error| anyhow!(error))?;
        } else {
            *view = Arc::new(next.clone());
        }

        // A router that has just started knows its links.
        let listens = |node: Index| next.is_running(node) && replaced.binary_search(&node).is_err();
        let (mut untold, since) = (changes.untold.locked(), Instant::now());
        if !replaced.is_empty() {
            untold.retain(|untold| listens(untold.node));
        }
        let of_links = news
            .into_iter()
            .filter(|(_, news)| news.concerns_router())
            .map(|(node, news)| (node, News::Link(Box::new(news))));
        let of_nodes = black_holes.into_iter().map(|node| (node, News::BlackHole));
        let notable = of_links.chain(of_nodes).filter(|(node, _)| listens(*node));
        untold.extend(notable.map(|(node, news)| Untold { node, news, since }));
        followed
    }

    fn move_host(
        &self,
        next: &mut LabView,
        touched: &Touched,
        news: &[(Index, LinkNews)],
        phase: &Phase,
    ) -> Result<()> {
        let mut links: BTreeMap<Index, Vec<LinkEnd>> = touched.new_nodes().map(|node| (node, Vec::new())).collect();
        if !links.is_empty() {
            next.addresses.resize(next.topology().len(), Ipv6Addr::UNSPECIFIED);
            next.host.add_nodes(&next.topology().names)?;
        }
        let replaced = touched.replaced(&next.world);
        if !replaced.is_empty() {
            next.host.kill(&replaced)?;
        }

        news.iter().for_each(|(node, news)| links.entry(*node).or_default().push(news.now));
        let links = Vec::from_iter(links.into_iter().map(|(node, links)| NodeLinks { node, links }));
        let is_built = next.generation != UNBUILT;
        for some in links.chunks(if is_built { usize::MAX } else { NODES_PER_CALL }) {
            next.host.wire(some)?;
            some.iter().for_each(|_| phase.step());
        }
        tracing::debug!("made the links");

        let starting: Vec<Index> = replaced.into_iter().filter(|&node| next.is_running(node)).collect();
        let started = self.start_routers(next, &starting, phase);
        if is_built && !starting.is_empty() {
            next.host.release()?;
        }
        started
    }

    fn start_routers(&self, view: &mut LabView, nodes: &[Index], phase: &Phase) -> Result<()> {
        // A host can share agents out evenly only if it gets them all at once.
        let at_once = if self.router().needs().agents == Agents::Shared { usize::MAX } else { NODES_PER_CALL };
        for some in nodes.chunks(at_once) {
            let boot = |node: Index| if view.addresses[node].is_unspecified() { Boot::First } else { Boot::Again };
            let program = |&node: &Index| Ok((node, self.router().program(view, node, boot(node))?));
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

    /// Tells the routers all that they have yet to hear. Returns how long each piece of news had waited by the end.
    pub(crate) fn tell_routers(&self) -> Result<Vec<Duration>> {
        let _telling = self.changes().telling.locked();
        let untold = std::mem::take(&mut *self.changes().untold.locked());
        if untold.is_empty() {
            return Ok(Vec::new());
        }
        let (mut by_node, mut black_holes) = (BTreeMap::<Index, Vec<LinkNews>>::new(), Vec::new());
        for Untold { node, news, .. } in &untold {
            match news {
                News::Link(news) => by_node.entry(*node).or_default().push(**news),
                News::BlackHole => black_holes.push(*node),
            }
        }
        let view = self.view();
        self.router().links_changed(&view, &Vec::from_iter(by_node))?;
        if !black_holes.is_empty() {
            self.router().black_holes_changed(&view, &black_holes)?;
        }
        Ok(untold.iter().map(|untold| untold.since.elapsed()).collect())
    }

    /// Whether some router has yet to be told of a change, or is being told.
    pub(crate) fn has_untold_news(&self) -> bool {
        let telling = self.changes().telling.try_lock();
        matches!(telling, Err(TryLockError::WouldBlock)) || !self.changes().untold.locked().is_empty()
    }

    /// A router that has ended by itself. Its node counts as killed from then on.
    pub(crate) fn take_death(&self) -> Result<Option<Death>> {
        let host = self.view().host.clone();
        let Some(death) = host.take_death()? else { return Ok(None) };
        let _no_telling = self.changes().telling.locked();
        self.change(|world| world.apply(&[kill(world, death.node)]), &Phase::hidden())?;
        Ok(Some(death))
    }

    /// Ends every router, though other threads may still hold the lab. No change is made afterwards.
    pub(crate) fn end(&self) -> Result<()> {
        std::mem::forget(self.changes().next.locked());
        self.view().host.end()
    }

    pub(crate) fn view(&self) -> Arc<LabView> {
        self.changes().view.locked().clone()
    }

    /// How many changes there have been since the lab was as `view` has it. It waits for one that is under way.
    pub(crate) fn changes_since(&self, view: &LabView) -> u64 {
        self.changes().next.locked().generation - view.generation
    }
}

fn kill(world: &World, node: Index) -> Change {
    Change::Node(NodeAction::Kill, world.topology().names[node].clone(), Vec::new(), Reshape::default())
}

/// Those of these nodes whose routers did not start count as killed.
fn kill_unstarted(next: &mut LabView, nodes: &[Index]) -> Result<()> {
    let running = next.host.processes()?;
    let unstarted = nodes.iter().filter(|node| next.is_running(**node) && !running.contains_key(node));
    let kills = Vec::from_iter(unstarted.map(|node| kill(&next.world, *node)));
    next.world.apply(&kills).map(drop).map_err(|error| anyhow!(error))
}

/// Each end of a link that is not as it was, with its node.
fn news_of(next: &LabView, touched: &Touched) -> Vec<(Index, LinkNews)> {
    let mut news = Vec::new();
    for (link, before) in touched.links() {
        let now = next.world.condition(link);
        if before == Some(now) {
            continue;
        }
        for (side, node) in next.topology().links[link].ends.into_iter().enumerate() {
            let before = before.map(|before| next.link_end(link, side, before));
            news.push((node, LinkNews { before, now: next.link_end(link, side, now) }));
        }
    }
    news
}
