//! A timer that wakes the agent once.
//!
//! A tokio timer wakes the process at each level of its timer wheel, which is three times for a keepalive. Waking is
//! most of what an idle agent costs, so the agent uses a `timerfd`.

use std::{io, time::Duration};

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::unix::AsyncFd;

use super::{
    clock::{Moment, real_time},
    sys::{self, Timer},
};

pub(super) struct Alarm {
    timer: AsyncFd<Timer>,
    due: Option<Moment>,
}

impl Alarm {
    pub(super) fn open() -> io::Result<Self> {
        let timer = TimerFd::new(ClockId::CLOCK_BOOTTIME, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        Ok(Self { timer: sys::register(Timer(timer))?, due: None })
    }

    /// Returns at `due`, or at once if an earlier wait was given up after its time had come.
    pub(super) async fn wait_until(&mut self, due: Moment) -> io::Result<()> {
        if self.due.replace(due) != Some(due) {
            // A wait of zero would disarm the timer.
            let wait = due.saturating_sub(real_time()).max(Duration::from_nanos(1));
            self.timer.get_ref().0.set(Expiration::OneShot(wait.into()), TimerSetTimeFlags::empty())?;
        }
        // Setting it clears its count, so it never has to be read.
        self.timer.readable().await?.clear_ready();
        self.due = None;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn it_rings_for_a_time_that_has_passed_and_for_one_that_was_brought_forward() {
        let (mut alarm, start) = (Alarm::open().unwrap(), real_time());
        for _ in 0..2 {
            alarm.wait_until(start).await.unwrap();
        }
        assert!(alarm.wait_until(start + Duration::from_secs(3600)).now_or_never().is_none());
        let soon = real_time() + Duration::from_millis(5);
        alarm.wait_until(soon).await.unwrap();
        assert!(real_time() >= soon);
    }
}
