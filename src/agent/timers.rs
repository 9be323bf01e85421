//! The agent's own timers. The protocol's are in `protocol/timers.rs`, and `clock.rs` tunes the slowing of the clock.

use std::time::Duration;

/// The least time between two challenges on a link, so that replayed datagrams cannot provoke a flood of them.
pub(super) const CHALLENGE_INTERVAL: Duration = Duration::from_millis(200);
/// How long a request on the control socket may take. On an overloaded host, an agent can wait long for its turn.
pub(super) const CONTROL_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a connection for DNS or for the metrics lasts at most, so that an idle one cannot keep its place.
pub(super) const LOCAL_CLIENT_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a server fails to accept, most likely for lack of descriptors. The connection stays queued, so
/// trying again at once would spin.
pub(super) const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

/// The links are looked after this often. It is also the least time that RFC 8899 gives a probe for its answer.
pub(super) const TICK: Duration = Duration::from_secs(1);

/// The waits below are counted in ticks, so that none runs out while the agent is suspended.
pub(super) type Ticks = u32;

/// How often the agent announces itself on an interface, and so how soon a new neighbour there is found.
pub(super) const BEACON_PERIOD: Ticks = 2;
/// How often a link's round trip is timed. It keeps a NAT's mapping alive, and soon shows the other end a new address.
pub(super) const HEARTBEAT_PERIOD: Ticks = 3;
/// A link that is down tries another address once it has been silent this long.
pub(super) const SILENCE_TO_TRY_ELSEWHERE: Ticks = 2;
/// A link that nobody listed is forgotten after this much silence. Its port is then free for another.
pub(super) const LINK_LIFETIME: Ticks = 30;
/// How long a failure counts as the reason why a link is down. It outlasts two heartbeats, which would renew it.
pub(super) const TROUBLE_MEMORY: Ticks = 7;
/// How often a peer's name is looked up while its link is down, and while it is up.
pub(super) const LOOKUP_PERIOD_DOWN: Ticks = 5;
pub(super) const LOOKUP_PERIOD_UP: Ticks = 30;
/// How often a link that carries large datagrams checks that they still pass.
pub(super) const SIZE_CHECK_PERIOD: Ticks = 2;
/// How often a link looks for a larger size: RFC 8899's `PMTU_RAISE_TIMER`.
pub(super) const SIZE_RAISE_PERIOD: Ticks = 600;
/// A challenge to a stranger can be answered for once to twice this time. That is less than `LINK_LIFETIME`, so a
/// recorded answer cannot bring a forgotten link back.
pub(super) const COOKIE_PERIOD: Ticks = 10;
