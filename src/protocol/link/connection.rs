//! Discovery, liveness and reliable delivery between two nodes, on a link or in the overlay.
//!
//! Each end names its side with a random token, and draws a new one whenever it forgets the peer. A frame counts only
//! if it carries both current tokens, so nothing from before a restart is ever applied, and no clock is needed.

use std::time::Duration;

use fastrand::Rng;

use super::channel::{Receiver, Sender};
use crate::{
    NodeId, Time,
    wire::{Body, Frame, Segment, Token},
};

/// Unanswered tries after which a peer that has always answered at once counts as gone.
const PATIENCE: u32 = 8;
const MAX_PATIENCE: u32 = 40;
const RETIRED_TOKENS: usize = 4;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Timing {
    /// Silence after which the peer is asked whether it is there.
    pub keepalive: Duration,
    /// How long an answer may take.
    pub retry: Duration,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// A session began. Whatever an earlier one said is void.
    Up(NodeId),
    Batch(Vec<u8>),
    Closed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Liveness {
    /// The peer has answered, or has tries left.
    Alive,
    /// The peer has been silent too long. The connection has forgotten it and started over.
    TimedOut,
}

#[derive(Debug)]
pub(crate) struct Connection {
    me: NodeId,
    pub timing: Timing,
    rng: Rng,
    token: Token,
    session: Option<Session>,
    /// The peer's earlier tokens. A late hello with one of them must not displace the current session.
    retired: Vec<Token>,
    /// When to try again, or to ask after a silent peer.
    due: Time,
    heard: Time,
    /// Tries since the peer was last heard.
    tries: u32,
    patience: u32,
    out: Vec<Frame>,
}

#[derive(Debug)]
struct Session {
    peer: NodeId,
    token: Token,
    sender: Sender,
    receiver: Receiver,
    owes_ack: bool,
}

impl Connection {
    pub(crate) fn new(now: Time, me: NodeId, timing: Timing, mut rng: Rng) -> Self {
        let token = Token(rng.u32(1..));
        Self {
            me,
            timing,
            rng,
            token,
            session: None,
            retired: Vec::new(),
            due: now,
            heard: now,
            tries: 0,
            patience: PATIENCE,
            out: Vec::new(),
        }
    }

    pub(crate) fn peer(&self) -> Option<NodeId> {
        self.session.as_ref().map(|session| session.peer)
    }

    /// Whether the peer has used up half of its tries.
    pub(crate) fn is_doubtful(&self) -> bool {
        self.tries > self.patience / 2
    }

    /// Whether a session is up with nothing in flight.
    pub(crate) fn is_free(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.sender.is_free())
    }

    pub(crate) fn deadline(&self) -> Time {
        self.due
    }

    pub(crate) fn frames(&mut self) -> impl Iterator<Item = Frame> + use<> {
        std::mem::take(&mut self.out).into_iter()
    }

    /// Forgets the peer and starts looking for one.
    pub(crate) fn reset(&mut self, now: Time) {
        *self = Self::new(now, self.me, self.timing, self.rng.fork());
    }

    /// Asks whether the peer is there, without waiting for the keepalive.
    pub(crate) fn check(&mut self, at: Time) {
        if self.is_free() && self.tries == 0 {
            self.due = self.due.min(at);
        }
    }

    /// Asks whether the peer is there, if it has been silent for this long. The question waits for one retry period, so
    /// that it does not delay the packet that prompted it. Returns the new deadline.
    pub(crate) fn check_after(&mut self, now: Time, silence: Duration) -> Time {
        if now >= self.heard + silence {
            self.check(now + self.timing.retry);
        }
        self.due
    }

    /// Other traffic has come from the peer, and may be crowding out its answers. The questions go on, but those so far
    /// no longer count against it.
    pub(crate) fn handle_sign_of_life(&mut self) {
        self.tries = self.tries.min(1);
    }

    /// Leaves the first hello to the peer.
    pub(crate) fn stay_passive(&mut self, now: Time) {
        self.await_answer(now);
    }

    pub(crate) fn close(&mut self) {
        if let Some(session) = self.session.take() {
            self.out.push(Frame { from: self.token, to: session.token, body: Body::Close });
        }
    }

    pub(crate) fn handle_frame(&mut self, now: Time, frame: Frame) -> Option<Event> {
        if self.retired.contains(&frame.from) {
            return None;
        }
        let for_us = frame.to == self.token;
        let session = self.session.as_mut().filter(|session| for_us && session.token == frame.from);
        let event = match (frame.body, session) {
            (Body::Hello { id, reply }, session) if for_us => {
                let event = session.is_none().then(|| self.begin(id, frame.from));
                if reply {
                    self.hello(frame.from, false);
                }
                event
            }
            (Body::Data { ack, segment }, Some(session)) => {
                session.sender.handle_ack(ack);
                session.owes_ack |= segment.is_some();
                segment.and_then(|segment| session.receiver.handle_segment(segment)).map(Event::Batch)
            }
            (Body::Close, Some(_)) => {
                self.reset(now);
                return Some(Event::Closed);
            }
            (Body::Close, None) | (Body::Echo { .. }, _) => return None,
            (_, _) => {
                self.hello(frame.from, true);
                return None;
            }
        };
        self.heard(now);
        event
    }

    /// Retries what is unanswered.
    pub(crate) fn handle_timeout(&mut self, now: Time) -> Liveness {
        if now < self.due {
            return Liveness::Alive;
        }
        if self.tries >= self.patience {
            self.reset(now);
            return Liveness::TimedOut;
        }
        match &self.session {
            Some(session) if session.sender.is_free() => self.hello(session.token, true),
            Some(_) if self.tries == 0 => self.send_segments(usize::MAX),
            // A silent peer may be overloaded, so it gets one segment. Its answer says which others it lacks.
            Some(_) => self.send_segments(1),
            None => self.hello(Token::UNKNOWN, true),
        }
        self.await_answer(now);
        Liveness::Alive
    }

    /// Sends the batch that `compose` writes, if the channel is free, and any acknowledgement that is owed.
    pub(crate) fn flush(&mut self, now: Time, compose: impl FnOnce(&mut Vec<u8>)) {
        let Some(session) = &mut self.session else { return };
        let mut batch = Vec::new();
        if session.sender.is_free() {
            compose(&mut batch);
        }
        if !batch.is_empty() {
            session.sender.start(&batch);
            self.send_segments(usize::MAX);
            self.await_answer(now);
        } else if session.owes_ack {
            self.send_data(None);
        }
    }

    fn begin(&mut self, peer: NodeId, token: Token) -> Event {
        let session =
            Session { peer, token, sender: Sender::default(), receiver: Receiver::default(), owes_ack: false };
        if let Some(old) = self.session.replace(session) {
            self.retired.insert(0, old.token);
            self.retired.truncate(RETIRED_TOKENS);
        }
        self.tries = 0;
        Event::Up(peer)
    }

    fn heard(&mut self, now: Time) {
        // A peer that needed several tries is behind loss or overload. It gets four more for each retry before it
        // counts as gone, and loses one of them with each later answer.
        if self.tries > 0 {
            let earned = PATIENCE + 4 * (self.tries - 1);
            self.patience = (self.patience - 1).max(earned).min(MAX_PATIENCE);
        }
        self.tries = 0;
        self.heard = now;
        if self.is_free() {
            // One question and its answer reassure both ends. So the end with the larger id waits longer, and normally
            // never has to ask.
            let waits_longer = self.peer().is_some_and(|peer| peer < self.me);
            let share = if waits_longer { 1.25 } else { 0.75 + self.rng.f64() / 4.0 };
            self.due = now + self.timing.keepalive.mul_f64(share) + self.timing.retry;
        }
    }

    /// Each unanswered try waits a little longer, up to twice the time of the first.
    fn await_answer(&mut self, now: Time) {
        self.due = now + self.timing.retry * (PATIENCE + self.tries.min(PATIENCE)) / PATIENCE;
        self.tries += 1;
    }

    fn hello(&mut self, to: Token, reply: bool) {
        self.out.push(Frame { from: self.token, to, body: Body::Hello { id: self.me, reply } });
    }

    fn send_segments(&mut self, most: usize) {
        let segments: Vec<_> =
            self.session.iter().flat_map(|session| session.sender.unacknowledged()).take(most).collect();
        segments.into_iter().for_each(|segment| self.send_data(Some(segment)));
    }

    fn send_data(&mut self, segment: Option<Segment>) {
        let Some(session) = &mut self.session else { return };
        session.owes_ack = false;
        let body = Body::Data { ack: session.receiver.ack(), segment };
        self.out.push(Frame { from: self.token, to: session.token, body });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMING: Timing = Timing { keepalive: Duration::from_secs(4), retry: Duration::from_millis(400) };

    fn end(id: u128, seed: u64) -> Connection {
        Connection::new(Time(0), NodeId::from_bits(id), TIMING, Rng::with_seed(seed))
    }

    /// Carries frames both ways until there are none. Returns `b`'s events and the frames that it was given.
    fn exchange(a: &mut Connection, b: &mut Connection) -> (Vec<Event>, Vec<Frame>) {
        let (mut events, mut seen) = (Vec::new(), Vec::new());
        a.handle_timeout(Time(0));
        while !(a.out.is_empty() && b.out.is_empty()) {
            seen.extend(a.out.clone());
            events.extend(a.frames().filter_map(|frame| b.handle_frame(Time(0), frame)));
            b.frames().for_each(|frame| drop(a.handle_frame(Time(0), frame)));
        }
        (events, seen)
    }

    #[test]
    fn frames_from_before_a_restart_are_ignored() {
        let (mut a, mut b) = (end(1, 1), end(2, 2));
        let (events, mut old) = exchange(&mut a, &mut b);
        assert_eq!(events, [Event::Up(a.me)]);
        a.flush(Time(0), |batch| batch.push(1));
        old.extend(a.frames());

        let mut a = end(1, 3);
        assert_eq!(exchange(&mut a, &mut b).0, [Event::Up(a.me)]);
        old.into_iter().for_each(|frame| assert_eq!(b.handle_frame(Time(0), frame), None));
        a.flush(Time(0), |batch| batch.push(2));
        assert_eq!(exchange(&mut a, &mut b).0, [Event::Batch(vec![2])]);
    }

    #[test]
    fn a_silent_peer_is_given_up_after_eight_questions() {
        let (mut a, mut b) = (end(1, 1), end(2, 2));
        exchange(&mut a, &mut b);
        let mut now = a.deadline();
        while a.handle_timeout(now) == Liveness::Alive {
            assert_eq!(a.frames().count(), 1);
            assert!(a.tries <= PATIENCE);
            now = a.deadline();
        }
        assert_eq!(a.peer(), None);
        assert!((8_000_000..=9_000_000).contains(&now.0), "{now:?}");
    }
}
