//! Every timer of the link layer, with its reason. Where a wait also depends on a link's latency, this is the fixed part.

use std::time::Duration;

use crate::{
    budget::Rate,
    units::{millis, minutes, seconds},
};

// Batches and bundles

/// Changes for the neighbours are gathered this long, so that many share a datagram.
pub(crate) const TICK: Duration = millis(50);
/// The least time between two batches on a link, unless they are hurried. It slows only news that keeps coming, and
/// saves offering routes that are about to be bettered.
pub(super) const PACE: Duration = millis(100);
/// How long an acknowledgement waits for a batch to ride on. It outlasts a round of Disco's synopsis.
pub(super) const ACK_DELAY: Duration = millis(500);
/// A link counts as busy when it keeps carrying control datagrams more often than this.
pub(crate) const BUSY_LINK: Duration = millis(20);
/// The longest that a message waits at a busy link, for others to share its datagram.
pub(crate) const BUNDLE_HOLD: Duration = millis(20);

// Liveness

/// What an answer may take on top of the link's round trip and the neighbour's tick, since its host may be busy.
pub(super) const SLACK: Duration = millis(250);
/// Silence after which a neighbour is sent a hello. It can be this long because the carrier reports most failures at
/// once, and a link that carries packets is watched much more closely. No traffic is lost while an idle link is dead.
pub(crate) const KEEPALIVE: Duration = seconds(12);
/// The same just after a neighbour has come or gone with no carrier to tell of it.
pub(super) const SHORTEST_KEEPALIVE: Duration = millis(500);
/// A neighbour that answers after this much silence has come into reach. One that answers sooner was only starting.
pub(super) const LONG_SILENCE: Duration = seconds(3);
/// After a packet has left, the neighbour has this long, plus a round trip, to show that it hears. Then it is asked.
pub(super) const USED_LINK_SILENCE: Duration = millis(200);
/// The interval between those questions. Eight of them fit in half a second.
pub(super) const QUESTION_INTERVAL: Duration = millis(60);
/// The receiver of a packet sends a hello after this long, if it has sent nothing else. That saves the questions.
pub(super) const REPORT_DELAY: Duration = millis(150);

// Measuring

/// The interval between the probes of an idle link. They also keep a NAT's mapping alive.
pub(super) const IDLE_PROBES: Duration = seconds(3);
/// The same on a link that carries packets, so that the start of any loss soon shows.
pub(super) const USED_PROBES: Duration = millis(500);
/// The same on a link that is new, or loses datagrams. Telling a loss of 10% takes about 60 datagrams.
pub(super) const QUICK_PROBES: Duration = millis(200);
/// A link's latency must stay higher this long before its cost rises.
pub(super) const LASTING_RISE: Duration = seconds(12);
/// How long a padded probe has for its answer: the least that RFC 8899 allows.
pub(super) const SIZE_PROBE_WAIT: Duration = seconds(1);
/// How often a link that carries large datagrams checks that they still pass.
pub(super) const SIZE_CHECK: Duration = seconds(2);
/// How often a link looks for a larger size: RFC 8899's `PMTU_RAISE_TIMER`.
pub(super) const SIZE_RAISE: Duration = minutes(10);

// Links that are down

/// How often such a link is looked after. It tries another address if it has been silent all that time.
pub(super) const REVIEW: Duration = seconds(2);
/// A link that nobody listed is forgotten after this much silence. Its port is then free for another.
pub(super) const UNLISTED_LIFETIME: Duration = seconds(30);
/// How long a failure counts as the reason why a link is down, and how long a link is down before the log says why.
pub(super) const TROUBLE_MEMORY: Duration = seconds(6);
/// A cookie is good for once to twice this time. That is less than `UNLISTED_LIFETIME`, so a recorded call cannot bring
/// a forgotten link back.
pub(super) const COOKIE_PERIOD: Duration = seconds(10);

// Falling back to TCP

/// A link that is down tries UDP alone for this long.
pub(super) const UDP_HEAD_START: Duration = seconds(1);
/// The interval between the probes of UDP on a link that has fallen back, and the same after one has been answered.
pub(super) const UDP_PROBES: Duration = seconds(1);
pub(super) const QUICK_UDP_PROBES: Duration = millis(100);
/// For this long after a probe of UDP was answered, datagrams over TCP do not make a link fall back.
pub(super) const UDP_TRUST: Duration = seconds(3);
/// A link that falls back this soon after it has returned stays twice as long as the last time, up to this.
pub(super) const LONGEST_STAY: Duration = seconds(30);
/// What an answer over TCP may take on top of the round trip, since a lost segment holds up all that follow it.
pub(super) const RETRANSMISSION: Duration = millis(700);

// Direct links

/// How often a neighbour is asked where it sees this host.
pub(super) const ADDRESS_REFRESH: Duration = seconds(10);

// Keys

/// The least time between two copies of a call. It is less than the time between hellos, which set them off.
pub(super) const CALL_GAP: Duration = millis(250);
/// The same on a link that is up, whose present keys serve meanwhile.
pub(super) const RENEWAL_GAP: Duration = seconds(1);
/// An unanswered call is replaced after this long, with new secrets. It outlasts the round trip of the slowest link.
pub(super) const CALL_LIFETIME: Duration = seconds(30);
/// A session that has brought no neighbour after this long is renewed, since the other end may have lost it.
pub(super) const FRUITLESS_SESSION: Duration = seconds(5);
/// Sessions are looked over at least this often, for members whose identities have expired.
pub(super) const SESSION_REVIEW: Duration = seconds(20);
/// The handshake messages that a node works on, for each link and for all strangers. Each takes about 0.2 ms, so a
/// flood of them leaves most of a core for packets.
pub(super) const HANDSHAKES: Rate = Rate { interval: millis(100), burst: 10 };
pub(super) const STRANGERS_HANDSHAKES: Rate = Rate { interval: millis(2), burst: 1024 };
/// The share of that which one host can take. Many callers may be behind one NAT, so it is not less.
pub(super) const HOST_HANDSHAKES: Rate = Rate { interval: millis(50), burst: 64 };
