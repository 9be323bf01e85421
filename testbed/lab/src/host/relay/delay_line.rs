//! The thread that takes frames from the hubs, holds them, and sends them on.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    io::{self, IoSliceMut},
    os::fd::{AsFd, AsRawFd},
    sync::{Arc, atomic::Ordering::Relaxed},
    thread,
    time::{Duration, Instant, SystemTime},
};

use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, ppoll},
    sys::socket::{self, ControlMessageOwned, LinkAddr, MsgFlags},
};

use super::hubs::Shared;
use crate::{
    host::{HostId, virtio},
    layout::End,
};

/// Frames beyond this many bytes in flight are dropped, and counted.
const MAX_HELD: usize = 512 << 20;
/// A longer sleep would hold up the end of the lab.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// With coarse timing, a relay that holds more frames than this wakes only once in each step. Waking for every frame
/// interrupts an agent each time, which makes a crowded lab take about a tenth longer to converge.
const CROWD: usize = 64;
const COARSE_STEP: Duration = Duration::from_micros(900);
/// Frames read from one hub before those that are due get their turn.
const BURST: usize = 64;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Frame {
    due: Instant,
    serial: u64,
    to: End,
    /// The host of that end, if it is not this one.
    elsewhere: Option<HostId>,
    bytes: Box<[u8]>,
}

/// What is left in a hub's socket after a burst has been read.
#[derive(PartialEq, Eq)]
enum Backlog {
    Drained,
    More,
}

pub(super) struct DelayLine {
    shared: Arc<Shared>,
    held: BinaryHeap<Reverse<Frame>>,
    held_bytes: usize,
    serial: u64,
    start: Instant,
}

impl DelayLine {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, held: BinaryHeap::new(), held_bytes: 0, serial: 0, start: Instant::now() }
    }

    pub(super) fn run(mut self) -> io::Result<()> {
        nix::sys::prctl::set_timerslack(1)?;
        let shared = self.shared.clone();
        let mut hubs: Vec<PollFd> =
            shared.sockets.iter().map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        let (mut buffer, mut control) = (vec![0; 1 << 17], vec![0; 64]);
        let mut drained = true;
        while !shared.stop.load(Relaxed) {
            self.release();
            let next = self.held.peek().map(|Reverse(frame)| frame.due.saturating_duration_since(Instant::now()));
            let mut wait = next.unwrap_or(LONGEST_SLEEP).min(LONGEST_SLEEP);
            if let Some(nap) = self.nap(wait).filter(|_| drained) {
                thread::sleep(nap);
                wait = Duration::ZERO;
                self.release();
            }
            match ppoll(&mut hubs, Some(wait.into()), None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            drained = true;
            for hub in hubs.iter().filter(|hub| hub.any() == Some(true)) {
                drained &= self.take_in(hub, &mut buffer, &mut control)? == Backlog::Drained;
            }
        }
        Ok(())
    }

    /// How long to sleep without watching the hubs, if at all. The next frame is due after `wait`.
    fn nap(&self, wait: Duration) -> Option<Duration> {
        if self.held.len() > CROWD && self.shared.is_coarse.load(Relaxed) {
            return Some(COARSE_STEP);
        }
        // Whatever arrives during a short sleep is not due before it ends, and need not cut it short.
        Some(wait).filter(|wait| !wait.is_zero() && Some(*wait) < self.shared.lines().shortest_delay)
    }

    fn take_in(&mut self, hub: &PollFd, buffer: &mut [u8], control: &mut [u8]) -> io::Result<Backlog> {
        for _ in 0..BURST {
            let mut buffers = [IoSliceMut::new(buffer)];
            let message = match socket::recvmsg::<LinkAddr>(
                hub.as_fd().as_raw_fd(),
                &mut buffers,
                Some(control),
                MsgFlags::empty(),
            ) {
                Ok(message) => message,
                Err(Errno::EAGAIN) => return Ok(Backlog::Drained),
                // The kernel could not describe this frame with a virtio header.
                Err(Errno::EINVAL) => {
                    self.shared.count_drop();
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            let age = message.cmsgs()?.find_map(|control| match control {
                ControlMessageOwned::ScmTimestampns(stamp) => {
                    (SystemTime::UNIX_EPOCH + Duration::from(stamp)).elapsed().ok()
                }
                _ => None,
            });
            let (length, from) =
                (message.bytes, message.address.and_then(|address| End::from_hub_index(address.ifindex())));
            if let Some(from) = from {
                self.hold(from, &buffer[..length], age.unwrap_or_default());
            }
        }
        Ok(Backlog::More)
    }

    fn hold(&mut self, from: End, bytes: &[u8], age: Duration) {
        let (now, mut lines) = (self.start.elapsed(), self.shared.lines());
        let Some((Some(line), directions)) = lines.links.get_mut(from.link()) else { return };
        let size = virtio::on_wire(bytes);
        let Some(due) = directions[from.side()].pass(line, from, now.saturating_sub(age), size) else { return };
        if self.held_bytes + bytes.len() > MAX_HELD {
            self.shared.count_drop();
            return;
        }
        (self.serial, self.held_bytes) = (self.serial + 1, self.held_bytes + bytes.len());
        self.held.push(Reverse(Frame {
            due: self.start + due,
            serial: self.serial,
            to: from.other(),
            elsewhere: line.far_end.map(|(_, host)| host),
            bytes: bytes.into(),
        }));
    }

    fn release(&mut self) {
        let now = Instant::now();
        while self.held.peek().is_some_and(|Reverse(frame)| frame.due <= now)
            && let Some(Reverse(Frame { to, elsewhere, mut bytes, .. })) = self.held.pop()
        {
            self.held_bytes -= bytes.len();
            if let Some((_, directions)) = self.shared.lines().links.get_mut(to.link()) {
                directions[to.other().side()].counter.bytes += virtio::on_wire(&bytes).bytes as u64;
            }
            let Some((host, tunnel)) = elsewhere.zip(self.shared.tunnel.as_ref()) else {
                self.shared.deliver(to, &bytes);
                continue;
            };
            match virtio::finish(&mut bytes) {
                Some(frame) => tunnel.send(host, to.link(), frame),
                None => self.shared.count_drop(),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use disco_router::Cost;
    use disco_topology::{Duplex, Shape};

    use super::*;
    use crate::host::relay::Line;

    #[test]
    fn frames_keep_their_order_when_a_later_one_looks_older() {
        let shared = Shared::default();
        shared.lines().links.push((Some(Line::default()), Default::default()));
        let (mut line, from) = (DelayLine::new(Arc::new(shared)), End::of(0, 0));
        line.hold(from, &[1], Duration::ZERO);
        line.hold(from, &[2], Duration::from_secs(1));
        let order: Vec<u8> = std::iter::from_fn(|| Some(line.held.pop()?.0.bytes[0])).collect();
        assert_eq!(order, [1, 2]);
    }

    #[test]
    fn frames_wait_for_a_step_only_in_a_crowd_and_when_that_is_allowed() {
        let shared = Arc::new(Shared::default());
        shared.lines().links.push((Some(Line::default()), Default::default()));
        shared.lines().shortest_delay = Some(Duration::from_millis(10));
        let (mut line, soon) = (DelayLine::new(shared.clone()), Duration::from_micros(20));
        let mut nap = |more_frames: usize, is_coarse| {
            (0..more_frames).for_each(|_| line.hold(End::of(0, 0), &[1], Duration::ZERO));
            shared.is_coarse.store(is_coarse, Relaxed);
            line.nap(soon).unwrap()
        };
        assert_eq!([nap(CROWD, true), nap(1, true), nap(0, false)], [soon, COARSE_STEP, soon]);
    }

    /// The numbers, out of 200, of the frames that cross link 0. `other_frames` go over link 1 before each.
    fn survivors(seed: u64, other_frames: usize) -> Vec<u8> {
        let (shared, shape) = (Arc::new(Shared::default()), Shape { loss: 0.5, ..Shape::delay(Cost(1)) });
        shared.lines().set([0, 1].map(|link| (link, Some(Line { shapes: Duplex::both(shape), far_end: None, seed }))));
        let mut line = DelayLine::new(shared);
        for number in 0..200 {
            (0..other_frames).for_each(|_| line.hold(End::of(1, 0), &[0], Duration::ZERO));
            line.hold(End::of(0, 0), &[number], Duration::ZERO);
        }
        let in_order = std::iter::from_fn(|| Some(line.held.pop()?.0));
        in_order.filter(|frame| frame.to.link() == 0).map(|frame| frame.bytes[0]).collect()
    }

    #[test]
    fn a_links_losses_follow_the_seed_whatever_other_links_carry() {
        assert_eq!(survivors(1, 0), survivors(1, 3));
        assert_ne!(survivors(1, 0), survivors(2, 0));
    }
}
