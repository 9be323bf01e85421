//! The clients that follow a lab's events. None of them can hold the lab up.

use std::{
    io::{self, Write},
    os::{fd::AsFd, unix::net::UnixStream},
    sync::{
        Arc, Mutex,
        mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    },
    thread,
    time::{Duration, Instant},
};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::{events::Event, headcount::Headcount};
use crate::locking::Lock;

/// A subscriber that falls this many events behind is cut off.
const BACKLOG: usize = 16_384;
/// How often a subscriber with nothing to hear is checked for having left.
const IDLE_CHECK: Duration = Duration::from_millis(500);
/// How long the last events get to reach the subscribers when the lab ends.
const FAREWELL: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Subscribers {
    queues: Mutex<Vec<SyncSender<Arc<str>>>>,
    listening: Headcount,
}

impl Subscribers {
    pub(super) fn is_empty(&self) -> bool {
        self.listening.count() == 0
    }

    pub(super) fn publish(&self, event: &Event) {
        self.publish_as_of(event, Instant::now());
    }

    pub(super) fn publish_as_of(&self, event: &Event, happened: Instant) {
        let line: Arc<str> = event.line(happened).into();
        self.queues.locked().retain(|queue| queue.try_send(line.clone()).is_ok());
    }

    /// Writes `greeting`, and then every event, until the subscriber leaves or the lab ends.
    pub(super) fn serve(&self, mut stream: &UnixStream, greeting: &str) -> io::Result<()> {
        let _place = self.listening.enter();
        let (queue, lines) = mpsc::sync_channel(BACKLOG);
        self.queues.locked().push(queue);
        stream.write_all(greeting.as_bytes())?;
        while let Some(line) = next_line(&lines, stream)? {
            stream.write_all(line.as_bytes())?;
        }
        Ok(())
    }

    /// Tells them that the lab has ended, and gives them a moment to hear it.
    pub(super) fn close(&self) {
        self.publish(&Event::Down);
        self.queues.locked().clear();
        let deadline = Instant::now() + FAREWELL;
        while !self.is_empty() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

/// `None` once there will be no more, or nobody is there to read them.
fn next_line(lines: &Receiver<Arc<str>>, stream: &UnixStream) -> io::Result<Option<Arc<str>>> {
    loop {
        match lines.recv_timeout(IDLE_CHECK) {
            Ok(line) => return Ok(Some(line)),
            Err(RecvTimeoutError::Timeout) if !has_hung_up(stream)? => {}
            Err(_) => return Ok(None),
        }
    }
}

fn has_hung_up(stream: &UnixStream) -> io::Result<bool> {
    // The kernel reports a hang-up without being asked for it.
    Ok(poll(&mut [PollFd::new(stream.as_fd(), PollFlags::empty())], PollTimeout::ZERO)? > 0)
}
