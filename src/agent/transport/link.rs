//! The agent's end of one link: where its datagrams go, how large they may be, and how well it works.

use std::{io, net::IpAddr};

use nix::libc::EMSGSIZE;

use super::{
    auth::Guard,
    heartbeat::Heartbeats,
    listing::Listing,
    message::Message,
    outlet::Sender,
    pieces::Pieces,
    size::{Probe, Search},
    socket::Path,
    trouble::Trouble,
};
use crate::{
    Node, NodeId, Port, Time,
    agent::{
        clock::real_time,
        status::LinkStatus,
        timers::{self, Ticks},
    },
    wire,
};

/// How a link came to be.
#[derive(Debug)]
pub(super) enum Origin {
    /// From the configuration's `links`, or over the control socket.
    Given,
    Listed(Box<Listing>),
    /// Heard on an interface.
    Discovered,
    /// It called, and proved that it is a member.
    Caller,
    /// The link is gone, and its port is free for another.
    Vacant,
}

#[derive(Debug)]
enum Size {
    /// The path is taken to be fixed, so the link sends no probes of any kind.
    Given(u16),
    Probed(Box<Search>),
}

#[derive(Debug)]
pub(super) struct LinkEnd {
    pub origin: Origin,
    pub interface: Option<String>,
    pub one_by_one: bool,
    pub guard: Guard,
    pub pieces: Pieces,
    /// No challenge is answered before this.
    pub next_pass: Time,
    /// `None` while a listed peer has no address.
    path: Option<Path>,
    size: Size,
    heartbeats: Heartbeats,
    /// Who answers, as the log last said.
    neighbor: Option<NodeId>,
    /// Since a datagram was last accepted.
    pub silence: Ticks,
    /// The latest sign of why the link is down, and its age.
    sign: (Trouble, Ticks),
    logged_trouble: Option<Trouble>,
}

impl LinkEnd {
    pub(super) fn new(origin: Origin, interface: Option<String>, mtu: Option<u16>) -> Self {
        Self {
            origin,
            interface,
            one_by_one: false,
            guard: Guard::new(),
            pieces: Pieces::new(),
            next_pass: Time(0),
            path: None,
            size: mtu
                .map_or_else(|| Size::Probed(Search::new(true).into()), |mtu| Size::Given(mtu.max(Search::SMALLEST))),
            heartbeats: Heartbeats::default(),
            neighbor: None,
            silence: 0,
            sign: (Trouble::Silent, 0),
            logged_trouble: None,
        }
    }

    pub(super) fn path(&self) -> Option<Path> {
        self.path
    }

    pub(super) fn listing(&self) -> Option<&Listing> {
        if let Origin::Listed(listing) = &self.origin { Some(listing) } else { None }
    }

    pub(super) fn is_up(&self) -> bool {
        self.neighbor.is_some()
    }

    pub(super) fn is_vacant(&self) -> bool {
        matches!(self.origin, Origin::Vacant)
    }

    /// Whether the other end asked for the link, and nobody here did.
    pub(super) fn is_unlisted(&self) -> bool {
        matches!(self.origin, Origin::Discovered | Origin::Caller)
    }

    pub(super) fn needs_ticks(&self) -> bool {
        matches!(self.size, Size::Probed(_)) && !self.is_vacant()
    }

    /// Only `Links` calls it, which knows each link by its address.
    pub(super) fn set_path(&mut self, path: Option<Path>) {
        self.path = path;
        self.forget_size();
    }

    /// The other end knows this host by one of its addresses, and may take no datagram from another.
    pub(super) fn send_from(&mut self, local: Option<IpAddr>) {
        if let (Some(path), Size::Probed(_)) = (&mut self.path, &self.size) {
            path.local = local;
        }
    }

    pub(super) fn note(&mut self, trouble: Trouble) {
        if !self.is_up() {
            self.sign = (trouble, 0);
        }
    }

    /// A datagram has come. That is the weakest sign, so it replaces no refusal of the peer's identity.
    pub(super) fn note_heard(&mut self) {
        if !matches!(self.sign.0, Trouble::Impostor | Trouble::Expired | Trouble::Revoked) {
            self.note(Trouble::OneWay);
        }
    }

    /// The datagram may wait in the batch, and a failure may be that of earlier ones.
    pub(super) fn send(&mut self, sender: &mut Sender, datagram: Vec<u8>) -> io::Result<()> {
        let Some(path) = self.path else { return Ok(()) };
        let mtu = usize::from(self.mtu());
        let size = sender.outlet.overhead(path) + datagram.len();
        if let Size::Probed(search) = &mut self.size {
            search.note_sent(size.min(mtu));
        }
        // A copy that travelled with its original could be lost with it.
        let alone = self.one_by_one || wire::is_repeat(&datagram);
        let mut push = |sender: &mut Sender, datagram| {
            let sealed = sender.outlet.seal(&mut self.guard, datagram);
            sender.outlet.batch.push(&sender.outlet.socket, path, sealed, alone)
        };
        if size <= mtu {
            return push(sender, datagram);
        }
        let pieces = self.pieces.split(&datagram, mtu - sender.own_overhead(path));
        for piece in pieces.ok_or(io::Error::from_raw_os_error(EMSGSIZE))? {
            sender.wrap(piece).into_iter().try_for_each(|piece| push(sender, piece))?;
        }
        Ok(())
    }

    /// Sends a message of the agent's own, at once.
    pub(super) fn send_now(&mut self, sender: &mut Sender, message: Vec<u8>) -> io::Result<()> {
        let (Some(path), Some(datagram)) = (self.path, sender.wrap(message)) else { return Ok(()) };
        sender.outlet.socket.send(path, &sender.outlet.seal(&mut self.guard, datagram))
    }

    pub(super) fn handle_answer(&mut self, sender: &mut Sender, number: u64) {
        self.heartbeats.handle_answer(real_time(), number);
        self.probe_size(sender, |search| search.handle_answer(number));
    }

    pub(super) fn handle_tick(&mut self, sender: &mut Sender, tick: Ticks) {
        self.silence = self.silence.saturating_add(1);
        self.sign.1 += 1;
        if self.sign.1 > timers::TROUBLE_MEMORY {
            self.sign = (Trouble::Silent, 0);
        }
        if tick.is_multiple_of(timers::HEARTBEAT_PERIOD) {
            self.send_heartbeat(sender);
        }
        if self.is_up() {
            self.probe_size(sender, Search::handle_tick);
        }
    }

    /// Takes note of who answers now.
    pub(super) fn handle_neighbor(&mut self, sender: &mut Sender, neighbor: Option<NodeId>) {
        if let Some(old) = self.neighbor.take_if(|old| Some(*old) != neighbor) {
            tracing::info!("the neighbour {} at {} has gone", old.ipv6(), self.peer());
            self.sign = (Trouble::Silent, 0);
        }
        if let (None, Some(new)) = (self.neighbor, neighbor) {
            tracing::info!("the neighbour {} at {} is up", new.ipv6(), self.peer());
            self.neighbor = neighbor;
            self.logged_trouble = None;
            if self.needs_ticks() {
                self.heartbeats = Heartbeats::default();
                self.send_heartbeat(sender);
                self.forget_size();
                self.probe_size(sender, Search::search_on);
            }
        }
    }

    /// Says why a listed peer is down, if that is news.
    pub(super) fn log_trouble(&mut self, port: Port, node: &Node) {
        let trouble = self.trouble(port, node).filter(|_| self.listing().is_some());
        if let Some(trouble) = trouble.filter(|trouble| self.logged_trouble.as_ref() != Some(trouble)) {
            tracing::warn!("the peer {} is not up: {trouble}", self.peer());
            self.logged_trouble = Some(trouble);
        }
    }

    pub(super) fn status(&self, port: Port, node: &Node) -> LinkStatus {
        LinkStatus {
            port,
            peer: self.peer(),
            address: self.path.map(|path| path.remote),
            interface: self.interface.clone(),
            round_trip: self.heartbeats.round_trip().filter(|_| self.is_up()),
            loss: self.heartbeats.loss().filter(|_| self.is_up()),
            mtu: self.is_up().then(|| self.mtu()),
            trouble: self.trouble(port, node).map(|trouble| trouble.to_string()),
        }
    }

    pub(super) fn peer(&self) -> String {
        match (self.listing(), self.path) {
            (Some(listing), _) => listing.peer.to_string(),
            (None, path) => path.map_or(String::new(), |path| path.remote.to_string()),
        }
    }

    fn trouble(&self, port: Port, node: &Node) -> Option<Trouble> {
        match self.listing() {
            _ if self.is_up() => None,
            Some(listing) if listing.addresses.is_empty() => Some(listing.trouble.clone()),
            Some(_) if self.path.is_none() => Some(Trouble::Duplicate),
            _ if node.hears_own_name(port) => Some(Trouble::SameName),
            _ => Some(self.sign.0.clone()),
        }
    }

    fn mtu(&self) -> u16 {
        match &self.size {
            Size::Given(mtu) => *mtu,
            Size::Probed(search) => search.mtu(),
        }
    }

    fn forget_size(&mut self) {
        if let (Size::Probed(search), Some(path)) = (&mut self.size, self.path) {
            **search = Search::new(path.remote.is_ipv4());
        }
    }

    fn send_heartbeat(&mut self, sender: &mut Sender) {
        let probe = Message::Probe(self.heartbeats.beat(real_time()));
        if let Err(error) = self.send_now(sender, probe.emit()) {
            self.note(Trouble::CannotSend(error.to_string()));
        }
    }

    /// Takes a step of the search, and sends the probe that it calls for.
    fn probe_size(&mut self, sender: &mut Sender, step: impl FnOnce(&mut Search) -> Option<Probe>) {
        let (Size::Probed(search), Some(path)) = (&mut self.size, self.path) else { return };
        let Some(Probe { number, size, .. }) = step(search) else { return };
        let mut probe = Message::Probe(number).emit();
        probe.resize(usize::from(size) - sender.own_overhead(path), 0);
        // The host refuses at once what exceeds its own interface's MTU.
        if self.send_now(sender, probe).is_err_and(|error| error.raw_os_error() == Some(EMSGSIZE)) {
            self.probe_size(sender, Search::handle_failure as fn(&mut Search) -> _);
        }
    }
}
