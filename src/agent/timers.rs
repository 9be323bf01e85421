//! The agent's own timers. The protocol's are in `protocol/timers.rs`, and `clock.rs` tunes the slowing of the clock.

use std::time::Duration;

/// How often the agent announces itself on an interface, and so how soon a new neighbour there is found.
pub(super) const BEACON_PERIOD: Duration = Duration::from_secs(2);
/// The least time between two challenges on a link, so that replayed datagrams cannot provoke a flood of them.
pub(super) const CHALLENGE_INTERVAL: Duration = Duration::from_millis(200);
/// How long a request on the control socket may take. On an overloaded host, an agent can wait long for its turn.
pub(super) const CONTROL_TIMEOUT: Duration = Duration::from_secs(60);
/// The pause after the control socket fails to accept, most likely for lack of descriptors. The connection stays
/// queued, so trying again at once would spin.
pub(super) const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);
