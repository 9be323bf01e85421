//! Every timer of Disco, with its reason, in the order of the layers. The link layer has its own.
//!
//! Where a wait also depends on a link's latency or the network's size, this file has the fixed part.

use std::{ops::Range, time::Duration};

use super::debounce::Wait;
pub(crate) use crate::link::timers::{BUNDLE_HOLD, TICK};
use crate::{
    budget::Rate,
    link::timers::KEEPALIVE,
    units::{millis, minutes, seconds},
};

// Links

/// The keepalive of an idle link in a large network.
const LONG_KEEPALIVE: Duration = seconds(30);
/// The sizes of network over which the keepalive of idle links grows evenly from the short one to the long one.
///
/// Once a network has converged, hellos are nearly all of its control traffic, and they grow with its links. A small
/// network can afford to watch every link closely. In a large one, fewer hellos are worth a later discovery
/// of failures that no packet has met. The growth is gradual, so that an error in the estimate of n changes little.
const KEEPALIVE_GROWTH_NODES: Range<f64> = 256.0..896.0;

/// The keepalive of a link that carries no packets, in a network of `n` nodes.
pub(crate) fn idle_keepalive(n: u64) -> Duration {
    let Range { start, end } = KEEPALIVE_GROWTH_NODES;
    let progress = ((n as f64 - start) / (end - start)).clamp(0.0, 1.0);
    KEEPALIVE + (LONG_KEEPALIVE - KEEPALIVE).mul_f64(progress)
}

// Routing: the estimate of n

/// An estimate is adopted when the synopsis has not changed for this long. Acting earlier, at a cold start, would have
/// every node believe in a tiny network and become a landmark.
pub(crate) const ESTIMATE_QUIET: Duration = millis(1500);
/// The quiet that a first estimate needs while a link is silent, because its other end may be about to start.
pub(crate) const SILENT_LINK_QUIET: Duration = seconds(4);
/// A network that never stops growing is never quiet, so it adopts a larger estimate this often.
pub(crate) const ESTIMATE_LONGEST_WAIT: Duration = seconds(20);
/// The same for a first estimate. When thousands of busy nodes start together, the count takes minutes to spread.
pub(crate) const FIRST_ESTIMATE_LONGEST_WAIT: Duration = minutes(2);
/// A lost neighbour is looked for in the routing table after this long, when routes have been mended. If it is not
/// there, it has left or the network has split, and the nodes are counted again.
pub(crate) const ABSENCE: Duration = millis(1500);

// Routing: landmarks and routes

/// The least time that a vicinity lacks a landmark before its owner becomes one. A route to one may be on its way.
pub(crate) const VOLUNTEER_DELAY: Duration = seconds(2);
/// Each node adds a random share of this. The first volunteers are then heard in time, so that losing every landmark
/// does not make every node one.
pub(crate) const VOLUNTEER_SPREAD: Duration = seconds(5);
/// How long offers for a destination are ignored after its route is lost. By then the withdrawal has reached the
/// neighbours, and they no longer offer paths that end at the same dead node.
pub(crate) const HOLD_DOWN: Duration = millis(300);
/// A loss within this time of the last hold-down's end may be part of the same failure, and can lengthen the next.
pub(crate) const HOLD_DOWN_MEMORY: Duration = seconds(20);
/// A stale route is withdrawn within twice its latency, and this much more for the nodes on the way.
pub(crate) const STALE_ROUTE_SLACK: Duration = millis(100);
/// How long a landmark's resignation is remembered without a route to it. Stale routes can circle for minutes.
pub(crate) const RESIGNATION_MEMORY: Duration = minutes(10);

// Names: the address and the database

/// A published address travels to the whole group, so a node waits for it and the set of landmarks to stop changing.
pub(crate) const ADDRESS_DEBOUNCE: Wait = Wait { quiet: millis(500), at_most: seconds(5) };
/// How often a node registers its address again: the paper's t.
pub(crate) const REGISTRATION_REFRESH: Duration = minutes(10);
/// How long the database keeps an entry: the paper's 2t + 1 minutes, which outlasts one missed refresh.
pub(crate) const REGISTRATION_LIFETIME: Duration = minutes(21);
/// An entry outlives its move to another owner by this much, in case the move was a passing mistake.
pub(crate) const DATABASE_HANDOVER: Duration = seconds(10);
/// What the database's answer may take on top of the way there and back, since the nodes on it may be busy.
pub(crate) const DATABASE_SLACK: Duration = millis(500);
/// The wait before each roll call for a name that two nodes may have. By the first, a restart has usually been mended.
pub(crate) const ROLL_CALL_PERIOD: Duration = seconds(3);
/// The least time between two warnings that another node has this one's name.
pub(crate) const CONFLICT_REMINDER: Duration = minutes(1);

// Names: the overlay

/// A node waits this long before it looks up its neighbours on the ring. That lets them register first, which saves
/// connections that would not last.
pub(crate) const RING_LOOKUP_DELAY: Duration = millis(700);
/// How often a finished lookup is repeated. A newcomer connects by itself, so this only catches what was missed.
pub(crate) const RING_REFRESH: Duration = minutes(10);
/// How often a silent node that was passed over is tried again, in case it has come back.
pub(crate) const SUSPECT_RECHECK: Duration = seconds(20);
/// How long a silent node is passed over after its last try. The database goes on listing a dead node.
pub(crate) const SUSPECT_MEMORY: Duration = minutes(2);
/// Announcements are gathered this long.
pub(crate) const OVERLAY_TICK: Duration = millis(50);
/// A peer gets one batch in each round trip, or in this time if that is less. Each batch crosses many links.
pub(crate) const SLOWEST_OVERLAY_PACE: Duration = millis(200);
/// How long an acknowledgement in the overlay waits for a batch to ride on. It outlasts the slowest pace.
pub(crate) const OVERLAY_ACK_DELAY: Duration = seconds(1);
/// What a peer's answer may take on top of the round trip and its tick, since the nodes on the way may be busy.
pub(crate) const OVERLAY_SLACK: Duration = millis(250);
/// Silence after which a peer is sent a hello. A dead peer matters only when there is news for it, and then the
/// missing acknowledgement shows it.
pub(crate) const OVERLAY_KEEPALIVE: Duration = minutes(15);
/// A new count of the nodes means that one has left. Every peer is sent a hello about this much later, when routes
/// have been mended.
pub(crate) const PEER_CHECK_DELAY: Duration = seconds(30);
/// How fast slow round trips are forgotten, so that retries are prompt again once queues have drained.
pub(crate) const LAG_HALF_LIFE: Duration = seconds(20);
/// New records are gathered this long before they are gossiped.
pub(crate) const GOSSIP_TICK: Duration = millis(100);
/// A new node's overlay waits for gossip to end. Its peers then have the same records, and need only a summary of them.
pub(crate) const GOSSIP_DEBOUNCE: Wait = Wait { quiet: millis(700), at_most: seconds(4) };
/// How long a rumor waits for the overlay to confirm it. That outlasts `SUSPECT_RECHECK`, which rejoins a split overlay.
pub(crate) const RUMOR_LIFETIME: Duration = seconds(30);
/// A new node that has found its peers is unsettled for at most this long while they confirm its rumors. Some never are
/// confirmed, being about nodes that have just left.
pub(crate) const FIRST_CONFIRMATION: Duration = seconds(4);
/// A withdrawn address is used this much longer, since the overlay may only be mending.
pub(crate) const ADDRESS_REMOVAL_DELAY: Duration = seconds(30);
/// A node that has learnt no new address for this long takes its table to be complete. No message says so.
pub(crate) const GROUP_QUIET: Duration = seconds(1);

// Names: disco3's scoped announcements

/// Each round of announcements after the first costs a record in the overlay, so a node lets those around it finish
/// changing before it starts one.
pub(crate) const ANNOUNCEMENT_DEBOUNCE: Wait = Wait { quiet: seconds(2), at_most: seconds(15) };
/// A refresh request sets off many announcements, so a node lets its table settle before it checks the need for one.
pub(crate) const RECHECK_DEBOUNCE: Wait = Wait { quiet: millis(500), at_most: seconds(5) };
/// An announcement is remembered for once to twice this time, so that copies on slower paths are not passed on again.
pub(crate) const ANNOUNCEMENT_MEMORY: Duration = seconds(10);
/// After a refresh request, those that reach no farther are ignored for this long. That is safe because it is less
/// than the quiet of `ANNOUNCEMENT_DEBOUNCE`: the nodes that the first one reached have yet to announce.
pub(crate) const REFRESH_REQUEST_MEMORY: Duration = seconds(1);
/// How long a handed route waits for its origin's record, which comes separately, by the overlay.
pub(crate) const HANDED_ROUTE_GRACE: Duration = minutes(2);

// Forwarding

/// A flow in use repeats its greetings this often, and so follows changes in the network.
pub(crate) const FLOW_RENEWAL: Duration = seconds(5);
/// A flow is forgotten this long after its last greeting. That outlasts two renewals.
pub(crate) const FLOW_LIFETIME: Duration = seconds(12);
/// The least time between two exchanges of greetings with one peer. Every packet asks for one until the first has ended.
pub(crate) const GREETING_GAP: Duration = millis(500);
/// How long a packet first waits for routes to be mended, which outlasts a hold-down. It doubles with each wait.
pub(crate) const PACKET_WAIT: Duration = millis(500);

// Security

/// After this long without use, a tunnel needs a new handshake. A new one costs a first packet little.
pub(crate) const TUNNEL_IDLE: Duration = seconds(15);
/// An idle tunnel is forgotten after this long. It outlasts `TUNNEL_IDLE`, for a packet that is on its way.
pub(crate) const TUNNEL_MEMORY: Duration = seconds(20);
/// What a fetch or a handshake may take on top of the way there and back.
pub(crate) const HANDSHAKE_SLACK: Duration = millis(500);
/// The longest wait for the first try of a handshake or a check. Any member can make the network look wider than it is.
pub(crate) const LONGEST_PATIENCE: Duration = seconds(3);
/// How often a flow that takes a detour tries the short way.
pub(crate) const SHORT_WAY_CHECK: Duration = seconds(5);
/// For this long after a peer first needed a detour, a new flow to it begins with a search.
pub(crate) const DETOUR_MEMORY: Duration = minutes(10);
/// After a revocation, a node waits for the new count and routes before it starts afresh. That must be done in a minute.
pub(crate) const FRESH_START: Wait = Wait { quiet: seconds(10), at_most: seconds(25) };
/// Ignore a peer's notice of an unknown session this soon after a handshake, since it concerns the old keys.
pub(crate) const NOTICE_GAP: Duration = seconds(1);
/// The handshake messages that a node works on, for all flows. Each takes about 0.2 ms, so a flood of them leaves most of
/// a core for the packets of running flows.
pub(crate) const FLOW_HANDSHAKES: Rate = Rate { interval: millis(2), burst: 1024 };
/// Those that come inside one flow's session. Nobody but its peer can use them up.
pub(crate) const RENEWALS: Rate = Rate { interval: seconds(1), burst: 4 };
/// The signed messages of the database and the overlay that a node checks, and the records in them. Each takes up to
/// 0.1 ms. A message that is passed over is sent again. Gossip has as much again.
pub(crate) const SIGNATURE_CHECKS: Rate = Rate { interval: Duration::from_micros(500), burst: 8192 };
/// Each sends a datagram by many ways, and a scan for names that nobody has would set off many.
pub(crate) const SEARCHES: Rate = Rate { interval: millis(20), burst: 500 };
/// The least time between two warnings that a record is too old.
pub(crate) const CLOCK_WARNINGS: Rate = Rate { interval: minutes(1), burst: 1 };
/// Notices go to sources that nobody has proved, so their rate is low.
pub(crate) const NOTICES: Rate = Rate { interval: millis(20), burst: 50 };
