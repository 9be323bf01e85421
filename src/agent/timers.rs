//! The agent's own timers. The link layer and Disco each have a `timers.rs` too, and `clock.rs` tunes the slowing of the clock.

use std::time::Duration;

/// How long a request on the control socket may take. On an overloaded host, an agent can wait long for its turn.
pub(super) const CONTROL_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a connection for DNS or for the metrics lasts at most, so that an idle one cannot keep its place.
pub(super) const LOCAL_CLIENT_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a server fails to accept, most likely for lack of descriptors. The connection stays queued, so
/// trying again at once would spin.
pub(super) const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

/// How often the agent announces itself on an interface, and so how soon a new neighbour there is found. It sees
/// whether a name is due to be looked up as often.
pub(super) const BEACON_PERIOD: Duration = Duration::from_secs(2);
/// How long after one lookup of a peer's name the next is due, while its link is down and while it is up.
pub(super) const LOOKUP_PERIOD_DOWN: Duration = Duration::from_secs(3);
pub(super) const LOOKUP_PERIOD_UP: Duration = Duration::from_secs(29);
/// Timers that are this late go before the datagrams that are waiting. Otherwise those go first, since they may hold the
/// answers that the timers are waiting for.
pub(super) const OVERSLEPT: Duration = Duration::from_secs(10);

// TCP to the neighbours

/// How long a connection may take to open, and how long what it has sent may stay unacknowledged.
pub(super) const TCP_TIMEOUT: Duration = Duration::from_secs(5);
/// How long after a connection has failed the next to that address may be opened.
pub(super) const REDIAL: Duration = Duration::from_secs(1);
/// How long a caller has to become a neighbour. That takes five round trips. It is looked at with each beacon.
pub(super) const PROOF_TIME: Duration = Duration::from_secs(5);
/// A connection is closed after this much silence in both directions. One in use carries a probe every 3 s.
pub(super) const TCP_IDLE: Duration = Duration::from_secs(15);
/// A datagram that has waited this long for its connection is dropped, so that the flows inside slow down.
pub(super) const LONGEST_WAIT: Duration = Duration::from_millis(50);
