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
