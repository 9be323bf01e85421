//! Waiting for a long request to a live lab, which Ctrl-C ends early.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use anyhow::Result;
use disco_console::{catch_interrupts, check_interrupt};
use disco_lab::supervisor::{Client, LabName};

const POLL: Duration = Duration::from_millis(100);

pub(super) fn until_interrupted<T>(lab: &LabName, request: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_interrupts()?;
    let has_ended = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| pass_interrupt_on(lab, &has_ended));
        let answer = request();
        has_ended.store(true, Ordering::Relaxed);
        answer.map_err(|error| check_interrupt().map_or_else(Into::into, |()| error))
    })
}

fn pass_interrupt_on(lab: &LabName, has_ended: &AtomicBool) {
    while !has_ended.load(Ordering::Relaxed) {
        // It is repeated, since the first may overtake the request.
        if check_interrupt().is_err() {
            _ = Client::connect(Some(lab)).and_then(Client::stop);
        }
        thread::sleep(POLL);
    }
}
