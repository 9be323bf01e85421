//! Meeting a peer, and reliable delivery to it: on a link, or in Disco's overlay.
//!
//! Each end names its side with a random token, which serves for one meeting only. A frame counts only if it carries
//! both current tokens, so nothing from before a restart is ever applied, and no clock is needed.

use std::time::Duration;

use fastrand::Rng;

use super::{
    channel::{Progress, Receiver, Sender},
    liveness::{Liveness, PATIENCE},
    timers,
};
use crate::{
    NodeId, Time,
    units::earliest,
    wire::{Body, Frame, Segment, Token},
};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Timing {
    /// Silence after which the peer is asked whether it is there.
    pub keepalive: Duration,
    /// How long an answer may take.
    pub retry: Duration,
    /// How much longer the first try waits, because the nodes on the way may hold it back for a bundle.
    pub holding: Duration,
    /// The least time between two batches.
    pub pace: Duration,
    /// How long an acknowledgement waits for a batch to ride on. Both ends must use the same.
    pub ack_delay: Duration,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// A peer has been met. Whatever was said at an earlier meeting is void.
    Up(NodeId),
    Batch(Vec<u8>),
    Closed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Presence {
    /// The peer has answered, or has tries left.
    Alive,
    /// The peer has not answered for too long. The connection has said goodbye to it, and started over.
    TimedOut,
}

#[derive(Debug)]
pub(crate) struct Connection {
    me: NodeId,
    pub timing: Timing,
    rng: Rng,
    /// This end's token for its next meeting with a peer. A hello that is addressed to it cannot be an old one.
    next_token: Token,
    /// The token of the last meeting that timed out.
    given_up: Option<Token>,
    open: Option<Open>,
    pub liveness: Liveness,
    out: Vec<Frame>,
}

/// What a connection has while a peer answers.
#[derive(Debug)]
struct Open {
    peer: NodeId,
    ours: Token,
    theirs: Token,
    sender: Sender,
    receiver: Receiver,
    /// When the segments in flight are sent again.
    resend_at: Time,
    /// When an acknowledgement goes out by itself.
    ack_at: Time,
    /// No batch starts before this.
    paced_until: Time,
    /// A flush came before `paced_until`, so there may be news to send then.
    is_held_back: bool,
}

impl Open {
    fn frame(&self, body: Body) -> Frame {
        Frame { from: self.ours, to: self.theirs, body }
    }

    /// Every data frame acknowledges all that has arrived.
    fn data(&mut self, segment: Option<Segment>) -> Frame {
        self.ack_at = Time::NEVER;
        self.frame(Body::Data { ack: self.receiver.ack(), segment })
    }

    fn flush_deadline(&self) -> Time {
        if self.is_held_back { self.ack_at.min(self.paced_until) } else { self.ack_at }
    }
}

impl Connection {
    pub(crate) fn new(now: Time, me: NodeId, timing: Timing, mut rng: Rng) -> Self {
        let next_token = Token(rng.u32(1..));
        Self { me, timing, rng, next_token, given_up: None, open: None, liveness: Liveness::new(now), out: Vec::new() }
    }

    pub(crate) fn peer(&self) -> Option<NodeId> {
        self.open.as_ref().map(|open| open.peer)
    }

    /// Whether it is open with nothing in flight.
    pub(crate) fn is_idle(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.sender.is_idle())
    }

    /// Whether a frame with these tokens belongs to the present meeting.
    pub(crate) fn is_current(&self, from: Token, to: Token) -> bool {
        self.open.as_ref().is_some_and(|open| open.theirs == from && open.ours == to)
    }

    /// Whether this end goes by that token, or is about to.
    pub(crate) fn has_token(&self, token: Token) -> bool {
        self.next_token == token || self.open.as_ref().is_some_and(|open| open.ours == token)
    }

    /// When to call [`handle_timeout`](Self::handle_timeout), and then [`flush`](Self::flush).
    pub(crate) fn deadline(&self) -> Time {
        earliest([self.liveness.deadline(), self.resend_at(), self.flush_deadline()])
    }

    /// When to call [`flush`](Self::flush), even if there is nothing new to say.
    pub(crate) fn flush_deadline(&self) -> Time {
        self.open.as_ref().map_or(Time::NEVER, Open::flush_deadline)
    }

    pub(crate) fn frames(&mut self) -> impl ExactSizeIterator<Item = Frame> + use<> {
        std::mem::take(&mut self.out).into_iter()
    }

    /// Forgets the peer and starts looking for one.
    pub(crate) fn reset(&mut self, now: Time) {
        self.open = None;
        self.next_token = Token(self.rng.u32(1..));
        self.liveness.start_over(now);
    }

    /// Asks by then whether the peer is there, unless it shows that by itself.
    pub(crate) fn check(&mut self, at: Time) {
        if self.is_idle() && self.liveness.tries() == 0 {
            self.liveness.try_by(at);
        }
    }

    /// A shorter one holds for the present silence too.
    pub(super) fn set_keepalive(&mut self, keepalive: Duration) {
        if keepalive < std::mem::replace(&mut self.timing.keepalive, keepalive) {
            self.liveness.rest = self.liveness.rest.min(keepalive + self.timing.retry);
        }
    }

    /// Sends the next hello at once, if there is no peer.
    pub(crate) fn greet_now(&mut self, now: Time) {
        if self.open.is_none() {
            self.liveness.try_by(now);
        }
    }

    /// Lets the next batch start at once, whatever the pace.
    pub(crate) fn hurry(&mut self, now: Time) {
        if let Some(open) = &mut self.open {
            open.paced_until = now;
        }
    }

    /// The peer has shown that it hears this end. Of its frames, only an acknowledgement of something new does that by
    /// itself.
    pub(crate) fn handle_proof(&mut self, now: Time) {
        if self.open.is_some() {
            self.liveness.handle_proof(now);
        }
    }

    /// Sends a hello that asks for no answer.
    pub(super) fn report(&mut self) {
        self.out.extend(self.open.as_ref().map(|open| open.frame(self.hello(false))));
    }

    /// Leaves the first hello to the peer.
    pub(crate) fn stay_passive(&mut self, now: Time) {
        self.await_answer(now, Duration::ZERO);
    }

    pub(crate) fn close(&mut self) {
        self.out.extend(self.open.take().map(|open| open.frame(Body::Close)));
    }

    pub(crate) fn handle_frame(&mut self, now: Time, frame: Frame) -> Option<Event> {
        let Frame { from, to, body } = frame;
        let is_current = self.is_current(from, to);
        match body {
            Body::Hello { id, reply } if is_current || to == self.next_token => {
                let event = (!is_current).then(|| self.begin(now, id, from));
                if reply {
                    self.report();
                }
                // One question and its answer serve both ends. So the end with the larger id normally never asks.
                let share = if id < self.me { 1.25 } else { 0.75 + self.rng.f64() / 4.0 };
                self.rest(share);
                event
            }
            Body::Data { ack, segment } if is_current => {
                // A node's links fall quiet together. If their hellos came together too, its crash could go unnoticed for
                // a whole period.
                let share = 0.2 + 0.8 * self.rng.f64();
                self.rest(share);
                let (open, Timing { retry, holding, ack_delay, .. }) = (self.open.as_mut()?, self.timing);
                if open.sender.handle_ack(ack) == Progress::Advanced {
                    open.resend_at =
                        if open.sender.is_idle() { Time::NEVER } else { now + retry + holding + ack_delay };
                    self.liveness.handle_proof(now);
                }
                let segment = segment?;
                open.ack_at = open.ack_at.min(now + if segment.urgent { timers::TICK } else { ack_delay });
                open.receiver.handle_segment(segment).map(Event::Batch)
            }
            Body::Close => is_current.then(|| {
                self.reset(now);
                Event::Closed
            }),
            Body::Hello { reply: false, .. } if self.given_up == Some(to) => {
                self.given_up = None;
                self.liveness.handle_late_answer();
                None
            }
            Body::Hello { .. } | Body::Data { .. } => {
                self.challenge(from, to);
                None
            }
        }
    }

    /// Answers a frame with other tokens. It may be from a peer that has restarted, or only late. The present meeting
    /// goes on until its sender has answered in turn.
    fn challenge(&mut self, from: Token, to: Token) {
        let token = match &self.open {
            None => self.next_token,
            // It is for an earlier meeting or boot of this end, and its sender has met the present one since.
            Some(open) if ![Token::UNKNOWN, open.ours, self.next_token].contains(&to) => return,
            Some(open) if from == open.theirs && to != self.next_token => open.ours,
            Some(_) => self.next_token,
        };
        self.out.push(Frame { from: token, to: from, body: self.hello(true) });
    }

    /// Retries what is unanswered.
    pub(crate) fn handle_timeout(&mut self, now: Time) -> Presence {
        if now < self.liveness.deadline().min(self.resend_at()) {
            return Presence::Alive;
        }
        if self.liveness.is_exhausted() {
            // If only one direction has failed, the goodbye saves the peer finding that out.
            self.given_up = self.open.as_ref().map(|open| open.ours);
            self.close();
            self.reset(now);
            return Presence::TimedOut;
        }
        // A silent peer may be overloaded, so it gets one segment. Its answer says which others it lacks.
        let most = if self.liveness.tries() == 0 { usize::MAX } else { 1 };
        let (question, answer_by) = (self.hello(true), self.await_answer(now, Duration::ZERO));
        match &mut self.open {
            None => self.out.push(Frame { from: self.next_token, to: Token::UNKNOWN, body: question }),
            Some(open) if now < open.resend_at => self.out.push(open.frame(question)),
            Some(open) => {
                let segments: Vec<Segment> = open.sender.unacknowledged().take(most).collect();
                self.out.extend(segments.into_iter().map(|segment| open.data(Some(segment))));
                open.resend_at = answer_by;
            }
        }
        Presence::Alive
    }

    /// Sends the batch that `compose` writes, if the pace and the window allow one, or an acknowledgement that is due.
    pub(crate) fn flush(&mut self, now: Time, compose: impl FnOnce(&mut Vec<u8>)) {
        let Some(open) = &mut self.open else { return };
        let mut batch = Vec::new();
        open.is_held_back = now < open.paced_until;
        if !open.is_held_back && open.sender.has_room() {
            compose(&mut batch);
        }
        if batch.is_empty() {
            if now >= open.ack_at {
                self.out.push(open.data(None));
            }
            return;
        }
        let was_idle = open.sender.is_idle();
        open.paced_until = now + self.timing.pace;
        let segments = open.sender.start(&batch);
        self.out.extend(segments.into_iter().map(|segment| open.data(Some(segment))));
        if was_idle {
            let answer_by = self.await_answer(now, self.timing.ack_delay);
            self.open.iter_mut().for_each(|open| open.resend_at = answer_by);
        }
    }

    fn begin(&mut self, now: Time, peer: NodeId, theirs: Token) -> Event {
        let ours = std::mem::replace(&mut self.next_token, Token(self.rng.u32(1..)));
        self.open = Some(Open {
            peer,
            ours,
            theirs,
            sender: Sender::default(),
            receiver: Receiver::default(),
            resend_at: Time::NEVER,
            ack_at: Time::NEVER,
            paced_until: Time(0),
            is_held_back: false,
        });
        self.liveness.handle_meeting(now);
        Event::Up(peer)
    }

    fn resend_at(&self) -> Time {
        self.open.as_ref().map_or(Time::NEVER, |open| open.resend_at)
    }

    /// Sets the share of the keepalive that passes between a proof and the next question.
    fn rest(&mut self, share: f64) {
        self.liveness.rest = self.timing.keepalive.mul_f64(share) + self.timing.retry;
    }

    /// Counts a try, and returns when its answer is due. A first try allows for the delay that the peer is entitled to.
    /// Each later one waits a little longer, up to twice the time of the first.
    fn await_answer(&mut self, now: Time, ack_delay: Duration) -> Time {
        let tries = self.liveness.tries();
        let allowance = if tries == 0 { self.timing.holding + ack_delay } else { Duration::ZERO };
        let answer_by = now + allowance + self.timing.retry * (PATIENCE + tries.min(PATIENCE)) / PATIENCE;
        self.liveness.count_try(now, answer_by);
        answer_by
    }

    fn hello(&self, reply: bool) -> Body {
        Body::Hello { id: self.me, reply }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMING: Timing = Timing {
        keepalive: Duration::from_secs(4),
        retry: Duration::from_millis(400),
        holding: Duration::ZERO,
        pace: Duration::from_millis(100),
        ack_delay: Duration::from_millis(300),
    };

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
    fn a_late_hello_from_a_boot_that_never_connected_displaces_nothing() {
        let (mut ghost, mut a, mut b) = (end(1, 1), end(1, 3), end(2, 2));
        b.handle_timeout(Time(0));
        b.frames().for_each(|frame| drop(ghost.handle_frame(Time(0), frame)));
        exchange(&mut a, &mut b);

        let late = ghost.frames().next().unwrap();
        assert_eq!(b.handle_frame(Time(0), late), None);
        a.flush(Time(0), |batch| batch.push(1));
        assert_eq!(exchange(&mut a, &mut b).0, [Event::Batch(vec![1])]);
    }

    #[test]
    fn batches_keep_the_pace_and_acknowledgements_ride_on_them() {
        let (mut a, mut b) = (end(1, 1), end(2, 2));
        exchange(&mut a, &mut b);
        a.flush(Time(0), |batch| batch.push(1));
        a.flush(Time(50_000), |_| panic!("too early for a batch"));
        assert_eq!(a.deadline(), Time(0) + TIMING.pace);
        assert_eq!(exchange(&mut a, &mut b).0, [Event::Batch(vec![1])]);

        b.flush(Time(50_000), |_| {});
        assert_eq!((b.out.len(), b.deadline()), (0, Time(0) + TIMING.ack_delay));
        b.flush(Time(100_000), |batch| batch.push(2));
        assert_eq!(exchange(&mut b, &mut a).1.len(), 1);
        assert!(a.is_idle());
    }

    #[test]
    fn a_silent_peer_is_given_up_after_eight_questions() {
        let (mut a, mut b) = (end(1, 1), end(2, 2));
        exchange(&mut a, &mut b);
        let mut now = a.deadline();
        while a.handle_timeout(now) == Presence::Alive {
            assert_eq!(a.frames().count(), 1);
            assert!(a.liveness.tries() <= PATIENCE);
            now = a.deadline();
        }
        assert_eq!(a.peer(), None);
        assert!((8_000_000..=9_000_000).contains(&now.0), "{now:?}");
        assert!(a.frames().any(|frame| b.handle_frame(now, frame) == Some(Event::Closed)));
    }

    /// Sends a packet into a dead link. Returns the questions that follow, and the milliseconds until it is given up.
    fn lose_packet(a: &mut Connection) -> (Vec<Frame>, u64) {
        a.liveness.handle_packet_sent(Time(0), Duration::from_millis(20));
        let mut questions = Vec::new();
        loop {
            let now = a.deadline();
            match a.handle_timeout(now) {
                Presence::Alive => questions.extend(a.frames()),
                Presence::TimedOut => return (questions, now.0 / 1000),
            }
        }
    }

    #[test]
    fn under_a_packet_that_takes_a_second_and_a_peer_that_was_only_slow_gets_twice_the_questions() {
        let (mut a, mut b) = (end(1, 1), end(2, 2));
        exchange(&mut a, &mut b);
        let (questions, milliseconds) = lose_packet(&mut a);
        assert_eq!((questions.len(), milliseconds), (8, 930));

        a.out.splice(..0, questions);
        a.greet_now(Time(0));
        exchange(&mut a, &mut b);
        assert_eq!(lose_packet(&mut a).0.len(), 16);
    }
}
