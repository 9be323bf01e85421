//! A neighbour that keeps to the wire format, acknowledges nothing, and claims whatever costs the most.

use std::{ops::Range, time::Duration};

use etherparse::PacketBuilder;
use serde::Serialize;

use crate::{
    Cost, Node, NodeId, Options, Output, Port, Protocol, Time,
    inspect::{DropReason, Stage},
    link::channel::Sender,
    link::timers,
    router::Router,
    wire::*,
};

/// What `docs/security.md` promises for a node with one link.
const LIMIT: u64 = (320 + 8) << 20;
const VICTIM: u128 = 1 << 111;
const NEIGHBOR: u128 = 1 << 110;
const LONGEST: usize = 16_383;
const MANY: u128 = 70_000;

fn id(bits: u128) -> NodeId {
    NodeId::from_bits(bits)
}

fn labels(bytes: usize) -> Labels {
    Labels::from_bytes(&vec![0; bytes])
}

/// Any that is not empty leads to the faulty neighbour.
fn address(bytes: usize) -> Address {
    Address { landmark: id(VICTIM), route: labels(bytes) }
}

fn record(bytes: usize) -> Record {
    Record { address: address(bytes), boot: 0, serial: 0, proof: None }
}

fn register(bytes: usize) -> ResolutionMessage {
    ResolutionMessage::Register { record: record(bytes), replaces: None }
}

/// Enough of the longest routes to use up a table's bytes, and enough short ones for its entries.
fn long_then_many(first: u128, long: u128) -> impl Iterator<Item = (NodeId, usize)> {
    (0..MANY).map(move |number| (id(first + number), if number < long { LONGEST } else { 1 }))
}

/// On the link, or in the overlay under any name.
struct Session {
    overlay: Option<NodeId>,
    token: Token,
    sender: Sender,
    segments: u64,
}

struct Attack {
    victim: Node,
    now: Time,
    serial: u32,
}

impl Attack {
    /// The victim is the only landmark, and so holds the whole database.
    fn start() -> (Self, Session) {
        let options = Options { protocol: Protocol::Disco3, ..Options::default() };
        let mut attack = Self { victim: Node::new(id(VICTIM), 1, 1, options), now: Time(0), serial: 0 };
        attack.victim.add_link(Time(0), Some(Cost(1000)));
        let mut link = attack.open(None).unwrap();
        attack.tell(&mut link, [LinkItem::Synopsis { epoch: Epoch::default(), registers: Vec::new() }]);
        // This synopsis never agrees with the victim's, which delays its first estimate.
        attack.wait(130);
        assert!(attack.victim.snapshot().landmark);
        (attack, link)
    }

    fn wait(&mut self, seconds: u32) {
        for _ in 0..5 * seconds {
            self.now = self.now + Duration::from_millis(200);
            self.victim.handle_timeout(self.now);
            // A neighbour that keeps claiming to hear is never dropped.
            self.route(Header::new(Kind::Ip, id(NEIGHBOR), id(VICTIM)), &[]);
        }
    }

    /// Returns what the victim sends in answer.
    fn send(&mut self, mut datagram: Vec<u8>) -> Vec<Vec<u8>> {
        self.serial += 1;
        Stamp { serial: Some(self.serial), repeat: false, wanted: 0, heard: self.serial as u16 }
            .append_to(&mut datagram);
        self.victim.handle_datagram(self.now, Port(0), &datagram);
        let sent = |output| if let Output::Transmit(_, datagram) = output { Some(datagram) } else { None };
        std::iter::from_fn(|| self.victim.poll_output()).filter_map(sent).collect()
    }

    fn route(&mut self, header: Header, payload: &[u8]) -> Vec<Vec<u8>> {
        self.send(header.emit(payload, Vec::new()).unwrap())
    }

    fn post(&mut self, kind: Kind, from: NodeId, message: &impl Serialize) -> Vec<Vec<u8>> {
        let trail = (kind == Kind::Greeting).then(Trail::default);
        self.route(Header { trail, ..Header::new(kind, from, id(VICTIM)) }, &codec::encode(message))
    }

    fn frame(&mut self, overlay: Option<NodeId>, to: Token, body: Body) -> Vec<Vec<u8>> {
        let frame = Frame { from: Token(1), to, body };
        let Some(from) = overlay else { return self.send(Inner::Frame(frame).emit()) };
        self.post(
            Kind::Overlay,
            from,
            &OverlayMessage { reply_to: address(1), depth: Cost(0), sent: 0, echo: None, frame },
        )
    }

    fn open(&mut self, overlay: Option<NodeId>) -> Option<Session> {
        let hello = Body::Hello { id: overlay.unwrap_or(id(NEIGHBOR)), reply: false };
        // The link is left to rest, so that the answer is not held for a bundle.
        self.now = self.now + timers::BUNDLE_HOLD;
        self.victim.0.links.release(self.now);
        self.now = self.now + timers::BUSY_LINK;
        let answer = self.frame(overlay, Token(0), hello.clone()).pop()?;
        let bytes = &Stamp::split(&answer).unwrap().0[2..];
        let Frame { from: token, .. } = match overlay {
            Some(_) => codec::decode::<OverlayMessage>(Header::parse(Kind::Overlay, bytes).unwrap().1).unwrap().frame,
            None => codec::decode(bytes).unwrap(),
        };
        self.frame(overlay, token, hello);
        Some(Session { overlay, token, sender: Sender::default(), segments: 0 })
    }

    fn tell(&mut self, session: &mut Session, items: impl IntoIterator<Item = impl Serialize>) {
        let (mut items, mut batch) = (items.into_iter().peekable(), Vec::new());
        while let Some(item) = items.next() {
            codec::encode_into(&item, &mut batch);
            if batch.len() > 20_000 || items.peek().is_none() {
                let mut batch = std::mem::take(&mut batch);
                if session.overlay.is_none() {
                    batch = codec::encode(&LinkBatch { revocations: Vec::new(), news: batch });
                }
                for segment in session.sender.start(&batch) {
                    let body = Body::Data { ack: Ack { next: 0, ahead: 0 }, segment: Some(segment) };
                    self.frame(session.overlay, session.token, body);
                    session.segments += 1;
                }
                session.sender.handle_ack(Ack { next: session.segments, ahead: 0 });
            }
        }
    }

    fn dropped(&self, reason: DropReason) -> u64 {
        // A snapshot would copy the flooded tables.
        let Router { links, routing, .. } = &self.victim.0;
        [links.counters(), &routing.outbox.counters].iter().filter_map(|counters| counters.dropped.get(&reason)).sum()
    }

    /// Asserts that the flood is more than there is room for.
    #[track_caller]
    fn overflow(&mut self, flood: impl FnOnce(&mut Self)) {
        let before = self.dropped(DropReason::TableFull);
        flood(self);
        assert!(self.dropped(DropReason::TableFull) > before);
    }

    fn fill_database(&mut self, first: u128) {
        for (from, bytes) in long_then_many(first, 500) {
            self.post(Kind::Resolution, from, &register(bytes));
        }
    }

    fn fill_flows(&mut self, first: u128) {
        for (from, bytes) in long_then_many(first, 500).take(4200) {
            self.post(Kind::Greeting, from, &Greeting { address: address(bytes), step: Step::Probe });
        }
    }

    fn announce(&mut self, peer: &mut Session, first: u128) {
        self.tell(peer, long_then_many(first, 500).map(|(origin, bytes)| OverlayItem::Announce(origin, record(bytes))));
    }

    fn gossip(&mut self, first: u128) {
        for (origin, bytes) in long_then_many(first, 500).take(9000) {
            let message = GossipMessage { wants_all: true, records: vec![(origin, record(bytes))] };
            self.post(Kind::Gossip, id(NEIGHBOR), &message);
        }
    }

    /// Each is owed every address that the victim has.
    fn add_listeners(&mut self, numbers: Range<u128>) {
        numbers.for_each(|number| _ = self.open(Some(id(VICTIM + number))));
    }
}

fn offer(destination: NodeId, hops: usize, back: usize) -> LinkItem {
    let path: Path = codec::decode(&codec::encode(&serde_bytes::ByteBuf::from(vec![7; 6 * hops]))).unwrap();
    let (scope, cost, back) = (Scope::VicinityOnly, Cost(1), labels(back));
    LinkItem::Route(RouteItem::Offer(Offer {
        destination,
        boot: BootTag::default(),
        landmark: Some(Term::unsigned(0)),
        scope,
        cost,
        path,
        back,
    }))
}

fn scoped(origin: NodeId, bytes: usize, resolver: Option<NodeId>) -> LinkItem {
    let (landmark, depth, cost, arrivals) = (origin, Cost(1 << 40), Cost(0), labels(bytes));
    LinkItem::Scoped(Announcement {
        origin,
        round: Round { boot: 0, serial: 0 },
        landmark,
        depth,
        cost,
        arrivals,
        resolver,
    })
}

#[test]
fn with_every_table_flooded_a_node_stays_within_its_limit() {
    let memory = allocation_counter::measure(|| {
        let (mut attack, mut link) = Attack::start();
        let mut peer = attack.open(Some(id(NEIGHBOR))).unwrap();
        attack.overflow(|attack| attack.announce(&mut peer, 0));
        attack.tell(&mut peer, (0..MANY).map(|origin| OverlayItem::Withdraw(id(origin))));
        attack.overflow(|attack| attack.announce(&mut peer, MANY));
        attack.overflow(|attack| attack.gossip(2 * MANY));
        attack.overflow(|attack| attack.add_listeners(1..70));
        attack.overflow(|attack| attack.fill_database(0));
        attack.overflow(|attack| attack.fill_flows(0));
        for resolver in [None, Some(id(VICTIM))] {
            let announcements = long_then_many(0, 500).map(|(origin, bytes)| scoped(origin, bytes, resolver));
            attack.overflow(|attack| attack.tell(&mut link, announcements));
        }
        let offers = long_then_many(0, 800).map(|(destination, bytes)| offer(destination, bytes / 4, bytes));
        attack.overflow(|attack| attack.tell(&mut link, offers));
        let wants = (0..MANY).map(|destination| LinkItem::Route(RouteItem::Want(id(destination), None)));
        attack.tell(&mut link, wants);
        attack.wait(1);
    });
    assert!((LIMIT / 2..LIMIT).contains(&memory.bytes_max), "{} MiB", memory.bytes_max >> 20);
}

#[test]
fn long_routes_use_up_a_table_before_it_is_full() {
    let (mut attack, mut link) = Attack::start();
    let mut peer = attack.open(Some(id(NEIGHBOR))).unwrap();
    attack.tell(&mut link, (0..900).map(|number| offer(id(number), 4095, LONGEST)));
    attack.tell(&mut peer, (0..600).map(|origin| OverlayItem::Announce(id(origin), record(LONGEST))));
    let snapshot = attack.victim.snapshot();
    assert_eq!((snapshot.routes.len(), snapshot.group.len()), (819, 512));
    assert_eq!(attack.dropped(DropReason::TableFull), 81 + 88);
}

#[test]
fn members_that_come_and_go_do_not_pile_up_for_a_silent_peer() {
    let (mut attack, _) = Attack::start();
    let mut peer = attack.open(Some(id(NEIGHBOR))).unwrap();
    attack.add_listeners(1..17);
    let come_and_go = |origin| [OverlayItem::Announce(id(origin), record(1)), OverlayItem::Withdraw(id(origin))];
    attack.overflow(|attack| attack.tell(&mut peer, (0..20_000).flat_map(come_and_go)));
}

#[test]
fn endless_paths_and_routes_are_refused_and_counted() {
    let (mut attack, mut link) = Attack::start();
    let (mut peer, endless) = (attack.open(Some(id(NEIGHBOR))).unwrap(), 20_000);
    attack.tell(
        &mut link,
        [offer(id(1), 1, 1), offer(id(1), 4096, 1), offer(id(2), 1, endless), scoped(id(3), endless, None)],
    );
    attack.tell(&mut peer, [OverlayItem::Announce(id(4), record(endless))]);
    attack.post(Kind::Resolution, id(5), &register(endless));
    let snapshot = attack.victim.snapshot();
    assert!(snapshot.routes.is_empty() && snapshot.group.is_empty() && !snapshot.database.contains_key(&id(5)));
    assert_eq!(attack.dropped(DropReason::TooLong), 5);
}

#[test]
fn forged_labels_and_unknown_destinations_leave_nothing_behind() {
    let (mut attack, _) = Attack::start();
    let mut flood = |destinations: Range<u128>| {
        for to in destinations.map(id) {
            let mut packet = Vec::new();
            let udp = PacketBuilder::ipv6(id(NEIGHBOR).ipv6().octets(), to.ipv6().octets(), 64).udp(1, 2);
            udp.write(&mut packet, &[]).unwrap();
            // Ports that the victim does not have, and a label without an end.
            let route = Labels::from_bytes(&[[0x77, 0xff][to.to_bits() as usize % 2]; 9]);
            attack.route(Header { stage: Stage::Explicit, route, ..Header::new(Kind::Ip, id(NEIGHBOR), to) }, &packet);
        }
    };
    // The first ones take all the room that there is for packets that wait.
    flood(0..1000);
    assert_eq!(allocation_counter::measure(|| flood(1000..10_000)).bytes_current, 0);
    attack.wait(4);
    assert_eq!(attack.dropped(DropReason::UnknownName), 10_000);
}
