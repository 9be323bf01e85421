//! How all flows of a machine learn that the traffic has started, and that it has been stopped.

use std::{future::pending, time::Duration};

use tokio::{
    sync::watch,
    time::{Instant, sleep_until},
};

#[derive(Debug, Clone, Copy, Default)]
struct State {
    start: Option<Instant>,
    is_stopped: bool,
}

#[derive(Default)]
pub(super) struct Signaller(watch::Sender<State>);

impl Signaller {
    pub(super) fn signals(&self) -> Signals {
        Signals(self.0.subscribe())
    }

    pub(super) fn start(&self) {
        self.0.send_modify(|state| state.start = Some(Instant::now()));
    }

    pub(super) fn stop(&self) {
        self.0.send_modify(|state| state.is_stopped = true);
    }
}

#[derive(Clone)]
pub(super) struct Signals(watch::Receiver<State>);

impl Signals {
    /// Another machine may start a moment sooner, and what arrives from there meanwhile counts as at 0.
    pub(super) fn elapsed(&self) -> Duration {
        self.0.borrow().start.map_or(Duration::ZERO, |start| start.elapsed())
    }

    /// Returns when the traffic started.
    pub(super) async fn started(&self) -> Instant {
        let start = self.0.clone().wait_for(|state| state.start.is_some()).await.ok().and_then(|state| state.start);
        match start {
            Some(start) => start,
            None => pending().await,
        }
    }

    /// Returns when the traffic has run for this long, or has been stopped.
    pub(super) async fn ended(&self, after: Duration) {
        let mut state = self.0.clone();
        tokio::select! {
            () = async { sleep_until(self.started().await + after).await } => {}
            _ = state.wait_for(|state| state.is_stopped) => {}
        }
    }
}
