//! A node's links: who is at the other end, and the exchange of synopses and routes with them.

use std::time::Duration;

use fastrand::Rng;

use super::{
    connection::{Connection, Event, Timing},
    feed::Feed,
    group::Group,
    latency::{self, Meter},
    outbox::Outbox,
    routes::{Hop, Routes},
    scoped::Scoped,
    synopsis::{Doubt, Synopsis},
    timers,
};
use crate::{
    Cost, NodeId, Port, Time,
    inspect::Traffic,
    units::earliest,
    wire::{self, Body, Frame, LinkItem, RouteItem, Token, WireError, codec},
};

/// One that turns out to have left is enough to start a new count.
const MAX_ABSENCES: usize = 1024;

/// How soon a frame's effects should reach the neighbours.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Urgency {
    Never,
    NextTick,
    Now,
}

#[derive(Debug)]
struct Link {
    port: Port,
    cost: Cost,
    /// The cost was not given.
    measured: bool,
    carrier: bool,
    connection: Connection,
    neighbor: Option<Neighbor>,
}

#[derive(Debug)]
struct Neighbor {
    hop: Hop,
    feed: Feed,
    /// The last version of our synopsis that it was sent, and the last that it was seen to have.
    synopsis_version: u64,
    agreed_version: u64,
    meter: Meter,
}

/// A neighbour that was lost during `epoch`, to be looked for at `due`.
#[derive(Debug)]
struct Absence {
    id: NodeId,
    epoch: u64,
    due: Time,
}

/// The state that the neighbours' messages act on.
pub(super) struct Tables<'a> {
    pub routes: &'a mut Routes,
    pub synopsis: &'a mut Synopsis,
    pub outbox: &'a mut Outbox,
    pub group: &'a Group,
    pub scoped: Option<&'a mut Scoped>,
}

impl Tables<'_> {
    fn link_changed(&mut self, now: Time, port: Port, up: bool) {
        self.scoped.iter_mut().for_each(|scoped| scoped.handle_link(now, port, up));
    }
}

#[derive(Debug)]
pub(super) struct Neighbors {
    me: NodeId,
    rng: Rng,
    links: Vec<Link>,
    absences: Vec<Absence>,
    idle_keepalive: Duration,
    /// The clock runs slow, and would make links look short.
    pub slowed: bool,
}

impl Neighbors {
    pub(super) fn new(me: NodeId, rng: Rng) -> Self {
        Self { me, rng, links: Vec::new(), absences: Vec::new(), idle_keepalive: timers::LINK_KEEPALIVE, slowed: false }
    }

    pub(super) fn add(&mut self, now: Time, given: Option<Cost>) -> Port {
        let (port, cost) = (Port(self.links.len() as u32), given.unwrap_or(latency::UNMEASURED).max(Cost(1)));
        let connection = Connection::new(
            now,
            self.me,
            Timing { keepalive: self.idle_keepalive, retry: retry(cost) },
            self.rng.fork(),
        );
        self.links.push(Link { port, cost, measured: given.is_none(), carrier: true, connection, neighbor: None });
        port
    }

    pub(super) fn set_cost(&mut self, now: Time, port: Port, given: Option<Cost>, tables: &mut Tables) {
        if let Some(link) = self.links.get_mut(port.index()) {
            link.measured = given.is_none();
            link.set_cost(now, given.unwrap_or(link.cost), tables);
        }
    }

    pub(super) fn handle_estimate(&mut self, n: u64) {
        self.idle_keepalive = timers::idle_keepalive(n);
        self.links.iter_mut().for_each(|link| link.connection.timing.keepalive = self.idle_keepalive);
    }

    /// A packet is leaving on this port. Returns when the link next needs attention.
    pub(super) fn handle_use(&mut self, now: Time, port: Port) -> Time {
        self.links
            .get_mut(port.index())
            .map_or(Time::NEVER, |link| link.connection.check_after(now, timers::USED_LINK_SILENCE))
    }

    /// A routed packet has come on this port. Returns the link, if a neighbour answers there.
    pub(super) fn handle_arrival(&mut self, port: Port) -> Option<Hop> {
        self.links.get_mut(port.index())?.connection.handle_sign_of_life();
        self.hop(port)
    }

    pub(super) fn costs(&self) -> impl Iterator<Item = Cost> {
        self.links.iter().map(|link| link.cost)
    }

    /// The link on a port, while a neighbour answers there.
    pub(super) fn hop(&self, port: Port) -> Option<Hop> {
        Some(self.links.get(port.index())?.neighbor.as_ref()?.hop)
    }

    pub(super) fn hop_to(&self, id: NodeId) -> Option<Hop> {
        self.links.iter().filter_map(|link| self.hop(link.port)).find(|hop| hop.neighbor == id)
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = Option<NodeId>> {
        self.links.iter().map(|link| self.hop(link.port).map(|hop| hop.neighbor))
    }

    pub(super) fn is_alone(&self) -> bool {
        self.links.iter().all(|link| link.neighbor.is_none())
    }

    pub(super) fn is_settled(&self, routes: &Routes, synopsis: &Synopsis) -> bool {
        let told =
            |neighbor: &Neighbor| neighbor.feed.is_current(routes) && neighbor.synopsis_version == synopsis.version();
        let settled = |link: &Link| link.neighbor.as_ref().is_none_or(|n| told(n) && link.connection.is_free());
        self.absences.is_empty() && self.links.iter().all(settled)
    }

    pub(super) fn doubt(&self, synopsis: &Synopsis) -> Doubt {
        let doubt = |link: &Link| match &link.neighbor {
            Some(neighbor) if neighbor.agreed_version != synopsis.version() => Doubt::Disagreement,
            None if link.carrier => Doubt::SilentLink,
            _ => Doubt::None,
        };
        self.links.iter().map(doubt).max().unwrap_or(Doubt::None)
    }

    pub(super) fn deadline(&self) -> Time {
        let retries = self.links.iter().filter(|link| link.carrier).map(Link::deadline);
        earliest(retries.chain(self.absences.iter().map(|absence| absence.due)))
    }

    pub(super) fn handle_carrier(&mut self, now: Time, port: Port, up: bool, tables: &mut Tables) {
        if let Some(link) = self.links.get_mut(port.index()).filter(|link| link.carrier != up) {
            link.carrier = up;
            link.connection.reset(now);
            link.lose_neighbor(now, tables, &mut self.absences);
        }
    }

    pub(super) fn handle_frame(
        &mut self,
        now: Time,
        port: Port,
        frame: Frame,
        tables: &mut Tables,
    ) -> Result<Urgency, WireError> {
        let Some(link) = self.links.get_mut(port.index()).filter(|link| link.carrier) else {
            return Ok(Urgency::Never);
        };
        if let Body::Echo { number, question } = frame.body {
            return Ok(if question || !self.slowed {
                link.handle_echo(now, number, question, tables)
            } else {
                Urgency::Never
            });
        }
        let routine = if matches!(frame.body, Body::Hello { .. }) { Urgency::Never } else { Urgency::NextTick };
        let event = link.connection.handle_frame(now, frame);
        link.transmit(tables.outbox);
        Ok(match event {
            None => routine,
            Some(Event::Batch(batch)) => {
                let items = codec::decode_all(&batch)?;
                link.neighbor.as_mut().map_or(routine, |neighbor| neighbor.apply(now, items, tables))
            }
            Some(event) => {
                let lost = link.lose_neighbor(now, tables, &mut self.absences);
                // A link that loops back to this node leads nowhere.
                if let Event::Up(neighbor) = event
                    && neighbor != self.me
                {
                    let hop = Hop { port, neighbor, cost: link.cost };
                    link.neighbor = Some(Neighbor {
                        hop,
                        feed: Feed::new(),
                        synopsis_version: 0,
                        agreed_version: 0,
                        meter: Meter::default(),
                    });
                    tables.synopsis.allow_for_link(link.cost.duration());
                    tables.link_changed(now, port, true);
                }
                if lost { Urgency::Now } else { Urgency::NextTick }
            }
        })
    }

    /// Retries, gives up on silent neighbours, and looks for the lost ones.
    pub(super) fn handle_timeout(&mut self, now: Time, tables: &mut Tables) {
        for link in self.links.iter_mut().filter(|link| link.carrier) {
            if !link.connection.handle_timeout(now) {
                link.lose_neighbor(now, tables, &mut self.absences);
            }
            if link.measured && link.neighbor.as_mut().is_some_and(|neighbor| neighbor.meter.handle_timeout(now)) {
                link.echo(now.0, true, tables.outbox);
            }
        }
        for absence in self.absences.extract_if(.., |absence| now >= absence.due) {
            if absence.epoch == tables.synopsis.epoch() && tables.routes.get(absence.id).is_none() {
                tables.synopsis.request_recount();
            }
        }
    }

    /// Tells every neighbour whose channel is free what has changed.
    pub(super) fn flush(&mut self, now: Time, Tables { routes, synopsis, outbox, scoped, .. }: &mut Tables) {
        let floor = routes.take_floor();
        let mut read_by_all = routes.version();
        for link in &mut self.links {
            if let Some(neighbor) = &mut link.neighbor {
                neighbor.feed.lower_floor(floor);
                link.connection.flush(now, |batch| {
                    if std::mem::replace(&mut neighbor.synopsis_version, synopsis.version()) != synopsis.version() {
                        codec::encode_into(&synopsis.item(), batch);
                    }
                    neighbor.feed.compose(routes, neighbor.hop, batch);
                    scoped.iter_mut().for_each(|scoped| scoped.compose(link.port, batch));
                });
                read_by_all = read_by_all.min(neighbor.feed.cursor());
            }
            link.transmit(outbox);
        }
        routes.forget_withdrawn(now, read_by_all);
    }
}

fn retry(cost: Cost) -> Duration {
    2 * cost.duration() + timers::TICK + timers::LINK_SLACK
}

impl Link {
    fn deadline(&self) -> Time {
        let meter = self.neighbor.as_ref().filter(|_| self.measured).map(|neighbor| neighbor.meter.deadline());
        self.connection.deadline().min(meter.unwrap_or(Time::NEVER))
    }

    fn set_cost(&mut self, now: Time, cost: Cost, tables: &mut Tables) {
        let cost = cost.max(Cost(1));
        self.connection.timing.retry = retry(cost);
        if std::mem::replace(&mut self.cost, cost) != cost
            && let Some(neighbor) = &mut self.neighbor
        {
            neighbor.hop.cost = cost;
            neighbor.feed.handle_new_cost();
            tables.routes.handle_new_cost(neighbor.hop);
            tables.link_changed(now, self.port, true);
            tables.synopsis.allow_for_link(cost.duration());
        }
    }

    fn handle_echo(&mut self, now: Time, number: u64, question: bool, tables: &mut Tables) -> Urgency {
        if question {
            self.echo(number, false, tables.outbox);
        } else if let Some(neighbor) = self.neighbor.as_mut().filter(|_| self.measured)
            && let Some(cost) = neighbor.meter.handle_answer(now, Time(number), self.cost)
        {
            self.set_cost(now, cost, tables);
            return Urgency::NextTick;
        }
        Urgency::Never
    }

    /// Echoes stand outside the session, so they carry no tokens.
    fn echo(&self, number: u64, question: bool, outbox: &mut Outbox) {
        let frame = Frame { from: Token(0), to: Token(0), body: Body::Echo { number, question } };
        outbox.transmit(self.port, Traffic::Hello, wire::link_datagram(&frame));
    }

    fn transmit(&mut self, outbox: &mut Outbox) {
        for frame in self.connection.frames() {
            let traffic = if matches!(frame.body, Body::Data { .. }) { Traffic::Routing } else { Traffic::Hello };
            outbox.transmit(self.port, traffic, wire::link_datagram(&frame));
        }
    }

    /// Returns whether there was one.
    fn lose_neighbor(&mut self, now: Time, tables: &mut Tables, absences: &mut Vec<Absence>) -> bool {
        let Some(Neighbor { hop, .. }) = self.neighbor.take() else { return false };
        tracing::debug!("lost the neighbour on port {}", self.port.0);
        tables.routes.handle_link_down(now, self.port);
        tables.link_changed(now, self.port, false);
        absences.retain(|absence| absence.id != hop.neighbor);
        absences.truncate(MAX_ABSENCES - 1);
        absences.push(Absence { id: hop.neighbor, epoch: tables.synopsis.epoch(), due: now + timers::ABSENCE });
        true
    }
}

impl Neighbor {
    fn apply(
        &mut self,
        now: Time,
        items: Vec<LinkItem>,
        Tables { routes, synopsis, group, scoped, outbox }: &mut Tables,
    ) -> Urgency {
        let mut lost = false;
        for item in items {
            let announces = matches!(
                item,
                LinkItem::Route(RouteItem::Offer(_) | RouteItem::Withdraw(_) | RouteItem::Resigned(..))
                    | LinkItem::Scoped(_)
            );
            outbox.counters.announcements += u64::from(announces);
            match item {
                LinkItem::Synopsis { epoch, registers } => {
                    if synopsis.merge(now, epoch, &registers) {
                        self.agreed_version = synopsis.version();
                    }
                }
                LinkItem::Route(RouteItem::Offer(offer)) => {
                    lost |= outbox.note(routes.handle_offer(now, self.hop, offer)).unwrap_or(false)
                }
                LinkItem::Route(RouteItem::Withdraw(id)) => lost |= routes.handle_withdrawal(now, self.hop.port, id),
                LinkItem::Route(RouteItem::Resigned(id, term)) => lost |= routes.handle_resignation(now, id, term),
                LinkItem::Route(RouteItem::Want(id)) => self.feed.handle_want(routes, id),
                LinkItem::Route(RouteItem::WantAll) => self.feed.handle_want_all(routes),
                LinkItem::Route(RouteItem::Radius { floor, now }) => self.feed.handle_radius(routes, floor, now),
                LinkItem::Scoped(heard) => {
                    if let Some(scoped) = scoped {
                        outbox.note(scoped.handle_announcement(now, routes, group, self.hop, heard));
                    }
                }
                LinkItem::Stir(budget) => {
                    scoped.iter_mut().for_each(|scoped| scoped.handle_stir(now, routes, Some(self.hop), budget))
                }
            }
        }
        // Withdrawals skip the tick that offers wait for, so they overtake any stale route.
        if lost { Urgency::Now } else { Urgency::NextTick }
    }
}
