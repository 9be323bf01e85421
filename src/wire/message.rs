//! Control messages. The order of fields and variants is the wire format.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::{Attestation, Labels, Path, Proof, Scope};
use crate::{
    Cost, NodeId,
    identity::{Bytes, Revocation},
};

/// One end's random name for a connection. It is never 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Token(pub u32);

impl Token {
    /// Stands for an end that is not known yet.
    pub(crate) const UNKNOWN: Self = Self(0);
}

/// One datagram of a connection between neighbours, on a link or in the overlay.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Frame {
    pub from: Token,
    pub to: Token,
    pub body: Body,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Body {
    Hello { id: NodeId, reply: bool },
    Data { ack: Ack, segment: Option<Segment> },
    Close,
}

/// Every segment before `next` has arrived, and so has `next + i` if bit i of `ahead` is set.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Ack {
    pub next: u64,
    pub ahead: u64,
}

/// A part of a batch.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Segment {
    /// Counts the segments of a session, from 0.
    pub serial: u64,
    pub ends_batch: bool,
    /// The sender is waiting for the acknowledgement, so that must not be delayed.
    pub urgent: bool,
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
}

/// A batch on a link.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LinkBatch {
    pub revocations: Vec<Revocation>,
    /// For the routing above the link.
    #[serde(with = "serde_bytes")]
    pub news: Vec<u8>,
}

/// What Disco's news for a neighbour is made of.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum LinkItem {
    Synopsis {
        epoch: Epoch,
        #[serde(with = "serde_bytes")]
        registers: Vec<u8>,
    },
    Route(RouteItem),
    Scoped(Announcement),
    /// Asks the nodes around for new announcements (`disco3`). It holds a budget in microseconds, and concerns every
    /// node whose distance from the receiver is less than the budget plus that node's distance from its landmark.
    RefreshRequest(i64),
}

impl LinkItem {
    /// Whether it counts as an announcement in a node's counters.
    pub(crate) fn is_announcement(&self) -> bool {
        matches!(
            self,
            Self::Route(RouteItem::Offer(_) | RouteItem::Withdraw(_) | RouteItem::Resigned(..)) | Self::Scoped(_)
        )
    }
}

/// Names one count of the nodes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Epoch {
    /// It follows from the revocations that the sender knows. Each new one leaves all earlier counts behind.
    pub era: u64,
    /// It goes round in a circle, so every epoch has a next one.
    pub number: u64,
}

impl Epoch {
    pub(crate) fn next(self) -> Self {
        Self { number: self.number.wrapping_add(1), ..self }
    }

    /// Whether it is less than half of the circle ahead. Of two that are opposite, the greater is.
    pub(crate) fn follows(self, other: Self) -> bool {
        let (ahead, behind) = (self.number.wrapping_sub(other.number), other.number.wrapping_sub(self.number));
        self.era == other.era && (ahead, other.number) < (behind, self.number)
    }
}

/// A way back to `origin`, for the resolvers around it (`disco3`).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Announcement {
    pub origin: NodeId,
    /// The origin's record that it belongs to. A later record voids it.
    pub round: Round,
    /// The origin's landmark, and its distance from it: ρ.
    pub landmark: NodeId,
    pub depth: Cost,
    /// The way that it has come, as far as the sender: its cost, and the ports on which it arrived.
    pub cost: Cost,
    pub arrivals: Labels,
    /// Once it is being handed over, the resolver that it is for.
    pub resolver: Option<NodeId>,
}

impl Announcement {
    /// Whether it is of another boot, of a later round, or shorter than one of this round and cost.
    pub(crate) fn replaces(&self, round: Round, cost: Cost) -> bool {
        let is_shorter = self.round == round && self.cost < cost;
        self.round.boot != round.boot || self.round.supersedes(round) || is_shorter
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum RouteItem {
    Offer(Offer),
    Withdraw(NodeId),
    /// The sender has forgotten the alternatives to its route: offer yours again, unless it costs more than this. The
    /// link's cost is already taken off. A sender that has no route gives no limit.
    Want(NodeId, Option<Cost>),
    /// The sender accepts offers within `now`, and may have forgotten all those beyond `floor`. Both are measured from
    /// the receiver: the link's cost is already taken off.
    Radius {
        floor: Radius,
        now: Radius,
    },
    /// The sender's link has become cheaper than this, so routes may have come within their scope.
    Cheaper(Cost),
    /// This term of a landmark is over, so every route that claims it is stale.
    Resigned(NodeId, Term),
    /// The sender's nearest neighbours, each with the cost of its link. It replaces the last such list.
    Adjacent(Vec<(NodeId, Cost)>),
}

/// Names one unbroken time as a landmark: in an offer, or in a resignation.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Term {
    /// In a secure network, a node's first number is the date of its boot. Otherwise it is random, and they have no order.
    pub number: u64,
    /// In a secure network: the landmark's own word.
    pub proof: Option<Box<Attestation>>,
}

impl Term {
    pub(crate) fn unsigned(number: u64) -> Self {
        Self { number, proof: None }
    }

    pub(crate) fn signed_part(landmark: NodeId, number: u64) -> Vec<u8> {
        super::codec::encode(&(landmark, number))
    }

    /// Whether this resignation ends the term with that number.
    pub(crate) fn ends(&self, number: u64) -> bool {
        if self.proof.is_some() { number <= self.number } else { number == self.number }
    }
}

/// Tells one boot of a node from the next, but for a chance of one in 65,536. It is short, since every offer has one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BootTag(pub [u8; 2]);

/// The sender's route to `destination`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub destination: NodeId,
    pub boot: BootTag,
    pub landmark: Option<Term>,
    pub scope: Scope,
    pub cost: Cost,
    pub path: Path,
    /// The explicit route from the destination to the receiver.
    pub back: Labels,
}

/// A node's place in the order of nearness.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rank {
    pub cost: Cost,
    pub id: NodeId,
}

impl Ord for Rank {
    fn cmp(&self, other: &Self) -> Ordering {
        self.cost.cmp(&other.cost).then_with(|| self.id.tie_break().cmp(&other.id.tie_break()))
    }
}

impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// How far a vicinity reaches. Larger radii compare greater.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Radius {
    #[default]
    Empty,
    UpTo(Rank),
    Unbounded,
}

impl Radius {
    pub(crate) fn contains(self, rank: Rank) -> bool {
        Self::UpTo(rank) <= self
    }

    /// The same radius, measured from the far end of a link.
    pub(crate) fn beyond_link(self, link: Cost) -> Self {
        let Self::UpTo(Rank { cost, id }) = self else { return self };
        cost.0.checked_sub(link.0).map_or(Self::Empty, |cost| Self::UpTo(Rank { cost: Cost(cost), id }))
    }
}

/// Where a node is: its nearest landmark, and the explicit route from there.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Address {
    pub landmark: NodeId,
    pub route: Labels,
}

impl Address {
    /// A landmark's own address.
    pub(crate) fn of_landmark(landmark: NodeId) -> Self {
        Self { landmark, route: Labels::default() }
    }
}

/// An address as its owner published it. Serial numbers compare only within one boot.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Record {
    pub address: Address,
    pub boot: u32,
    pub serial: u64,
    /// In a secure network.
    pub proof: Option<Box<Proof>>,
}

impl Record {
    /// What the owner signs.
    pub(crate) fn signed_part(&self, owner: NodeId, prekey: Bytes<32>) -> Vec<u8> {
        super::codec::encode(&(owner, &self.address, self.boot, self.serial, prekey))
    }

    pub(crate) fn round(&self) -> Round {
        Round { boot: self.boot, serial: self.serial }
    }

    pub(crate) fn supersedes(&self, other: &Self) -> bool {
        self.round().supersedes(other.round())
    }
}

/// Names one of a node's records.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Round {
    pub boot: u32,
    pub serial: u64,
}

impl Round {
    /// Whether it is known to be later. Boots are random numbers, and have no order.
    pub(crate) fn supersedes(self, other: Self) -> bool {
        self.boot == other.boot && self.serial > other.serial
    }
}

/// A question for the database: which node is at `key`, or next to it on `side`?
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Query {
    pub key: NodeId,
    pub side: Side,
}

impl Query {
    /// How far a node is from the key, on the side asked for.
    pub(crate) fn distance(self, id: NodeId) -> u128 {
        match self.side {
            Side::Above => self.key.up_to(id),
            Side::Below => id.up_to(self.key),
            Side::Either => self.key.up_to(id).min(id.up_to(self.key)),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Side {
    Above,
    Below,
    #[default]
    Either,
}

/// The payload of [`Kind::Resolution`](super::Kind::Resolution).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ResolutionMessage {
    /// A record replaces one of another boot only if it names that boot. A late one, from before a restart, cannot.
    Register {
        record: Record,
        replaces: Option<u32>,
    },
    Registered {
        serial: u64,
    },
    /// The answer to a `Register` that did not name the boot of the present entry.
    Occupied {
        boot: u32,
    },
    Lookup {
        query: Query,
        reply_to: Address,
    },
    Found {
        query: Query,
        id: NodeId,
        address: Address,
    },
}

/// The payload of [`Kind::RollCall`](super::Kind::RollCall).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum RollCall {
    Question {
        round: u8,
    },
    Answer {
        round: u8,
        boot: BootTag,
    },
    /// Two boots have answered to the receiver's name.
    Conflict,
}

/// The payload of [`Kind::Overlay`](super::Kind::Overlay).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct OverlayMessage {
    pub reply_to: Address,
    /// How far the sender is from its landmark.
    pub depth: Cost,
    /// The sender's clock, in milliseconds that wrap, and that of the message that this one answers.
    pub sent: u16,
    pub echo: Option<u16>,
    pub frame: Frame,
}

/// What a batch in the overlay is made of.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum OverlayItem {
    /// Whether the receiver is the sender's successor, predecessor or finger.
    Chosen(bool),
    Announce(NodeId, Record),
    Withdraw(NodeId),
    /// Announces every record that the sender would pass on to the receiver, in the hope that it has the same ones.
    Summary(Digest),
    /// The records of a summary are not those that the sender has: announce each of them.
    WantRecords,
}

/// The start of the SHA-256 of some ids with their records, in the order of the ids.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Digest(pub [u8; 16]);

/// The payload of [`Kind::Gossip`](super::Kind::Gossip).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct GossipMessage {
    /// The sender has just chosen the receiver as a partner, and asks for all its records.
    pub wants_all: bool,
    pub records: Vec<(NodeId, Record)>,
}

/// The payload of [`Kind::Greeting`](super::Kind::Greeting).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Greeting {
    pub address: Address,
    pub step: Step,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Step {
    Open,
    Probe,
    /// Carries what the `Probe` cost.
    Answer(Cost),
    /// Carries what the `Answer` cost.
    Done(Cost),
    /// Goes back along a `Probe` or an `Answer`, taking shortcuts.
    Upstream,
    /// Goes back along an `Upstream`, taking shortcuts.
    Downstream,
    /// Goes back along a `Downstream` exactly.
    Retrace,
}
