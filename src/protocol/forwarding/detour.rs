//! Noticing that a secure flow's packets go unanswered, and keeping to a way on which they do not.
//!
//! A *black hole* is a member that takes part in routing, and drops what it should pass on. No table shows one. So a source
//! that keeps sending and hears nothing *checks* its way: it asks its peer for a reply. If none comes, it *searches*: it sends
//! one check by many ways at once. Both ends then take the way of the first copy to arrive, which is their *detour*. They
//! leave it when a check along the short way is answered again.

use std::time::Duration;

use crate::{
    Time,
    protocol::timers,
    wire::{Course, Labels},
};

/// So many checks must be lost before a search. With fewer, a lossy link would often set one off.
const CHECKS: u32 = 3;
const SEARCHES: u32 = 6;

#[derive(Debug, Default, Clone, Copy)]
enum State {
    /// Something has come from the peer since the last packet to it.
    #[default]
    Answered,
    /// Packets have left since then. One that leaves after `doubt_at` sets off a check.
    Unanswered {
        doubt_at: Time,
    },
    Checking {
        tries: u32,
        retry_at: Time,
    },
}

#[derive(Debug)]
struct Detour {
    route: Labels,
    check_short_way_at: Time,
}

/// What is to be done about a check that has had no reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retry {
    Check(Course),
    /// No way works. The peer may have lost its keys.
    GiveUp,
}

#[derive(Debug, Default)]
pub(crate) struct Watch {
    state: State,
    detour: Option<Detour>,
}

impl Watch {
    pub(crate) fn detour(&self) -> Option<&Labels> {
        self.detour.as_ref().map(|detour| &detour.route)
    }

    /// The short way is due for a check at once, since the search may have come from an old memory or from bad luck.
    pub(crate) fn take_detour(&mut self, now: Time, route: Labels) {
        self.detour = Some(Detour { route, check_short_way_at: now });
        self.state = State::Answered;
    }

    /// Notes that a packet has left, and returns the check that should follow it. `patience` is the time for an answer.
    pub(crate) fn handle_sent(&mut self, now: Time, patience: Duration) -> Option<Course> {
        match self.state {
            State::Answered => self.state = State::Unanswered { doubt_at: now + patience },
            State::Unanswered { doubt_at } if now >= doubt_at => {
                self.state = State::Checking { tries: 1, retry_at: now + patience };
                return Some(Course::Present);
            }
            State::Unanswered { .. } | State::Checking { .. } => {}
        }
        self.check_short_way(now)
    }

    /// Returns that check, if it is due.
    pub(crate) fn check_short_way(&mut self, now: Time) -> Option<Course> {
        let detour = self.detour.as_mut().filter(|detour| now >= detour.check_short_way_at)?;
        detour.check_short_way_at = now + timers::SHORT_WAY_CHECK;
        Some(Course::Short)
    }

    /// A packet has come, or the reply to a check of the present way. Other notes take other ways, and show nothing.
    pub(crate) fn handle_answer(&mut self) {
        self.state = State::Answered;
    }

    pub(crate) fn deadline(&self) -> Time {
        if let State::Checking { retry_at, .. } = self.state { retry_at } else { Time::NEVER }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, patience: Duration) -> Option<Retry> {
        let State::Checking { tries, retry_at } = self.state else { return None };
        if now < retry_at {
            return None;
        }
        if tries >= CHECKS + SEARCHES {
            *self = Self::default();
            return Some(Retry::GiveUp);
        }
        self.state = State::Checking { tries: tries + 1, retry_at: now + patience };
        Some(Retry::Check(if tries < CHECKS { Course::Present } else { Course::Search }))
    }
}
