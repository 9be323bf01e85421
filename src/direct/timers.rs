//! Every timer of the direct paths, with its reason.

use std::time::Duration;

use crate::{
    budget::Rate,
    units::{millis, minutes, seconds},
};

/// A flow is *busy* once `BUSY_PACKETS` of its packets have passed within this time. A ping a second is not.
pub(super) const BUSY_WINDOW: Duration = seconds(4);
/// A flow without packets for this long gives up its direct link, and is forgotten.
pub(super) const IDLE: Duration = minutes(1);
/// The interval between the copies of an offer.
pub(super) const OFFER_GAP: Duration = seconds(1);
/// The interval between knocks. Whoever accepts an offer waits this long for the other end to knock first.
pub(super) const KNOCK_GAP: Duration = millis(400);
/// How long after the last knock a link may take to come up.
pub(super) const HANDSHAKE: Duration = seconds(3);
/// The interval between the pings that measure a flow's route, while it has a direct link.
pub(super) const PING_GAP: Duration = seconds(1);
/// The wait after a direct link has gone down.
pub(super) const RETRY: Duration = seconds(5);
/// The wait after an attempt has failed doubles from the first to the second. A NAT seldom changes its ways.
pub(super) const FIRST_BACKOFF: Duration = seconds(30);
pub(super) const LONGEST_BACKOFF: Duration = minutes(10);
/// The offers that a node makes or accepts: for each peer, and in all. A member can name anybody's address in one.
pub(super) const PEERS_OFFERS: Rate = Rate { interval: seconds(10), burst: 3 };
pub(super) const OFFERS: Rate = Rate { interval: millis(200), burst: 32 };
